"""The two builds of application.c: on the PETSc that ddschur was built for, and on the one that has a current MUMPS."""

import os
import re
import subprocess
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from common import MPIEXEC, OUT


@dataclass(frozen=True)
class Build:
    driver: Path
    mpiexec: str
    headers: Path

    def version(self) -> str:
        """PETSc's."""
        text = (self.headers / "petscversion.h").read_text()
        return ".".join(re.findall(r"#define PETSC_VERSION_(?:MAJOR|MINOR|SUBMINOR) +(\d+)", text))

    def binary_types(self) -> tuple[str, str]:
        """NumPy's names for the indices and the scalars in this PETSc's files."""
        configuration = (self.headers / "petscconf.h").read_text()
        index = "i8" if "PETSC_USE_64BIT_INDICES " in configuration else "i4"
        scalar = "c16" if "PETSC_USE_COMPLEX " in configuration else "f8"
        return index, scalar


@cache
def own_build() -> Build:
    question = ["pkg-config", "--variable=includedir", os.environ.get("PETSC_PC", "PETSc")]
    headers = Path(subprocess.check_output(question, text=True).strip())
    return Build(OUT / "programs/application", MPIEXEC, headers)


def peer_build() -> Build:
    prefix = OUT.parent / "peer"
    if not (prefix / "bin/application").exists():
        raise SystemExit(f"{prefix} lacks the PETSc with a current MUMPS; `make bench-inputs` installs it")
    return Build(prefix / "bin/application", str(prefix / "bin/mpiexec"), prefix / "include")
