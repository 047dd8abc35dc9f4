"""The step of `pip install` that builds the library and the command, for the PETSc that petsc4py uses."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path
from typing import Any, NoReturn

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

FILES = ("libddschur.dylib" if sys.platform == "darwin" else "libddschur.so", "ddschur")
HERE = Path(__file__).parent


def stop(message: str) -> NoReturn:
    raise SystemExit(f"\nddschur: {message}\n")


def find_cargo() -> str:
    """The cargo on the path, or else rustup's, which a notebook's path often lacks."""
    rustup_folder = Path(os.environ.get("CARGO_HOME", Path.home() / ".cargo")) / "bin"
    cargo = shutil.which("cargo") or shutil.which("cargo", path=rustup_folder)
    if cargo is None:
        stop(
            "cargo, which builds the library, was not found. Install Rust with rustup (https://rustup.rs), "
            "or on Debian 12: apt-get install cargo-web."
        )
    return cargo


def without_isolation() -> dict[str, str]:
    """The environment without the two variables by which pip hides the installed packages from a build."""
    return {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "PYTHONNOUSERSITE")}


def ask_petsc4py(environment: dict[str, str]) -> dict[str, str] | None:
    """PETSC_DIR and PETSC_ARCH, if a Python that is started in this environment has petsc4py."""
    done = subprocess.run([sys.executable, HERE / "find_petsc.py"], env=environment, capture_output=True, text=True)
    if done.returncode != 0:
        stop(f"petsc4py is installed, but does not say which PETSc it uses:\n{done.stderr}")
    return json.loads(done.stdout.splitlines()[-1])


def find_petsc() -> dict[str, str]:
    """The variables that name the PETSc to build for."""
    found = ask_petsc4py(dict(os.environ)) or ask_petsc4py(without_isolation())
    if found is not None:
        return found
    if not os.environ.get("PETSC_DIR"):
        stop(
            f"the library is built for the PETSc of petsc4py, and {sys.executable} has no petsc4py. Install that "
            "first. If it is there, but hidden from this build, install hatchling and add --no-build-isolation, or "
            "set PETSC_DIR and PETSC_ARCH to its PETSc."
        )
    return {"PETSC_DIR": os.environ["PETSC_DIR"], "PETSC_ARCH": os.environ.get("PETSC_ARCH", "")}


def build(root: Path) -> Path:
    """Returns the folder of the results."""
    cargo = find_cargo()
    petsc = find_petsc()
    print(f"ddschur: building for the PETSc in {Path(petsc['PETSC_DIR'], petsc['PETSC_ARCH'])}", flush=True)
    # In a folder of its own, because `make` may have built the library for another PETSc.
    target = root / os.environ.get("CARGO_TARGET_DIR", "target") / "python"
    # The script points the mpi crate to PETSc's MPI.
    command = ["sh", "src/configure/cargo.sh", "build", "--release", "--locked", "--keep-going"]
    environment = os.environ | petsc | {"CARGO": cargo, "CARGO_TARGET_DIR": str(target)}
    if subprocess.run(command, cwd=root, env=environment).returncode != 0:
        stop(f"cargo could not build the library, for the reason above. To build afresh, remove {target}.")
    return target / "release"


class LibraryHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        folder = build(Path(self.root))
        for name in FILES:
            if version == "editable":
                in_source = HERE / "ddschur" / name
                # A running Python may have the old file mapped, so that is not written over.
                in_source.unlink(missing_ok=True)
                shutil.copy(folder / name, in_source)
            else:
                build_data["force_include"][str(folder / name)] = f"ddschur/{name}"
        # The library is loaded by ctypes, so it suits any Python on this platform.
        platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
        build_data["tag"] = f"py3-none-{platform}"
        build_data["pure_python"] = False
