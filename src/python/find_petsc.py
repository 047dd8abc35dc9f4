"""Prints, as JSON, the PETSC_DIR and PETSC_ARCH of this Python's petsc4py, or null if it has none.

The build runs this file in a process of its own. It starts neither PETSc nor MPI, which a login node may forbid.
"""

import importlib.util
import json
from pathlib import Path


def petsc_of_petsc4py() -> dict[str, str]:
    import petsc4py.lib

    folder = Path(petsc4py.get_config()["PETSC_DIR"])
    # One petsc4py may be built for several arches, of which this is the one that it would import.
    _, arch = petsc4py.lib.getPathArchPETSc()
    if not folder.is_dir() and importlib.util.find_spec("petsc"):
        # pip built petsc4py beside a temporary copy of the package petsc, and it runs on the installed one.
        import petsc

        folder = Path(petsc.get_petsc_dir())
    # An installed PETSc has no folder for its arch.
    has_arch = (folder / arch).is_dir()
    return {"PETSC_DIR": str(folder), "PETSC_ARCH": arch if has_arch else ""}


if __name__ == "__main__":
    print(json.dumps(petsc_of_petsc4py() if importlib.util.find_spec("petsc4py") else None))
