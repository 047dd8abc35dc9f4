"""The CMake package, and whole builds with stand-ins for the compilers and the PETSc of a cluster."""

import fcntl
import os
import re
import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path

import pytest
from harness import CONFIGURATION, PETSC_DIR, ROOT, figures, launch, petsc
from test_applications import EXAMPLES, make, slow

VERSION = re.findall(r'^version = "(.*)"', (ROOT / "Cargo.toml").read_text(), re.MULTILINE)[0]
PROJECT = """
cmake_minimum_required(VERSION 3.19)
project(application {language})
find_package(ddschur {version} REQUIRED)
find_package(ddschur REQUIRED)
message(STATUS "plugin: ${{ddschur_PLUGIN}}")
add_executable(application {source})
target_link_libraries(application PRIVATE ddschur::ddschur m)
"""


@pytest.fixture(scope="module")
def prefix(tmp_path_factory: pytest.TempPathFactory) -> Path:
    """An installation that is not where it was meant to be."""
    stage = tmp_path_factory.mktemp("stage")
    make("--assume-old=build", "install", f"DESTDIR={stage}", "PREFIX=/elsewhere")
    return stage / "elsewhere"


def configure(
    folder: Path, prefix: Path, language: str, version: str, source: Path
) -> subprocess.CompletedProcess[str]:
    (folder / "CMakeLists.txt").write_text(PROJECT.format(language=language, version=version, source=source))
    return launch(0, "cmake -S . -B build", f"-DCMAKE_PREFIX_PATH={prefix}", cwd=folder, check=False)


def test_cmake_target_builds_a_c_example(prefix: Path, tmp_path: Path) -> None:
    done = configure(tmp_path, prefix, "C", VERSION, EXAMPLES / "shell.c")
    assert done.returncode == 0 and f"plugin: {prefix}/lib/libddschur.so" in done.stdout, done.stderr
    launch(0, "cmake --build build", cwd=tmp_path)
    assert figures(launch(2, tmp_path / "build/application"))[1] <= 1e-5


@pytest.mark.skipif("PETSC_FUNCTION_NAME_CXX " not in CONFIGURATION, reason="needs a PETSc configured with C++")
def test_cmake_target_serves_a_project_without_c(prefix: Path, tmp_path: Path) -> None:
    source = tmp_path / "main.cpp"
    source.write_text(
        "#include <ddschur.h>\n"
        "int main() { return PetscInitializeNoArguments() || PCDDSchurRegister() || MPI_Barrier(PETSC_COMM_WORLD)"
        " || PetscFinalize(); }\n"
    )
    done = configure(tmp_path, prefix, "CXX", "0.0.1", source)
    assert done.returncode == 0, done.stderr
    launch(0, "cmake --build build", cwd=tmp_path)
    launch(2, tmp_path / "build/application")


@pytest.mark.parametrize("version", ["99", f"0.0.1...<{VERSION}", "0.0.1...0.0.2", "0.0.1 EXACT"])
def test_cmake_refuses_a_version_that_is_not_asked_for(version: str, prefix: Path, tmp_path: Path) -> None:
    done = configure(tmp_path, prefix, "NONE", version, EXAMPLES / "shell.c")
    assert done.returncode != 0 and f"version: {VERSION}" in done.stderr, done.stderr


# Intel's wrapper quotes its paths. Cray's hands -show to the compiler, which does not know it.
QUOTING = """#!/bin/sh
[ "$1" = -show ] && exec echo 'gcc -I"{mpi}/include" -L"{mpi}/lib" -Xlinker -rpath -Xlinker "{mpi}/lib" -lmpi'
exec gcc -I"{mpi}/include" "$@" -L"{mpi}/lib" -lmpi
"""
SILENT = """#!/bin/sh
exec gcc -I"{mpi}/include" "$@" -L"{mpi}/lib" -lmpi
"""


def write_script(path: Path, text: str) -> None:
    path.write_text(text)
    path.chmod(0o755)


class Cluster:
    """Debian's PETSc and Open MPI under other names. Only the given wrapper knows where this MPI is."""

    target = ROOT / "target/clusters"

    def __init__(self, root: Path, wrapper: str) -> None:
        self.mpi = root / "vendor mpi"
        (self.mpi / "lib").mkdir(parents=True)
        headers = launch(0, "mpicc.openmpi --showme:incdirs").stdout.split()[0]
        libraries = launch(0, "mpicc.openmpi --showme:libdirs").stdout.split()[0]
        shutil.copytree(headers, self.mpi / "include")
        (self.mpi / "lib/libmpi.so").symlink_to(f"{libraries}/libmpi.so")

        (root / "bin").mkdir()
        write_script(root / "bin/wrapper", wrapper.format(mpi=self.mpi))
        (root / "bin/mpicc").symlink_to("/usr/bin/mpicc.mpich")

        self.headers = root / "include"
        shutil.copytree(PETSC_DIR / "include", self.headers)
        (root / "lib/pkgconfig").mkdir(parents=True)
        (root / "lib/pkgconfig/PETSc.pc").write_text(
            f"ccompiler={root}/bin/wrapper\nName: PETSc\nDescription: A stand-in\nVersion: 3\n"
            f"Cflags: -I{self.headers}\nLibs: {' '.join(petsc('--libs'))}\n"
        )
        self.variables = {
            "PATH": f"{root}/bin:{os.environ['PATH']}",
            "PETSC_DIR": str(root),
            "CARGO_TARGET_DIR": str(self.target),
            "CARGO_PROFILE_RELEASE_OPT_LEVEL": "0",
            "MAKEFLAGS": "",
        }

    def shell(self, commands: str) -> subprocess.CompletedProcess[str]:
        environment = os.environ | self.variables
        return subprocess.run(["sh", "-ec", commands], cwd=ROOT, env=environment, text=True, capture_output=True)

    def build(self, commands: str) -> None:
        done = self.shell(commands)
        assert done.returncode == 0, done.stderr[-4000:]

    def solve(self) -> subprocess.CompletedProcess[str]:
        return launch(2, self.target / "release/ddschur", "solve --problem poisson2d --cells 30", check=False)

    def check(self) -> None:
        """Asserts that the build solves, and that it looks for MPI where the wrapper has it."""
        assert "converged" in self.solve().stdout
        linked = launch(0, "readelf -d", self.target / "release/libddschur.so").stdout
        assert f"{self.mpi}/lib" in linked and "libmpich" not in linked


class TestWholeBuilds:
    pytestmark = slow

    @pytest.fixture(autouse=True)
    def one_at_a_time(self) -> Iterator[None]:
        """They share a folder, so each but the first finds the mpi crate as another MPI has left it."""
        Cluster.target.mkdir(parents=True, exist_ok=True)
        with open(Cluster.target / "lock", "w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            yield

    @pytest.mark.parametrize("wrapper", [QUOTING, SILENT], ids=["quoted paths", "no -show"])
    def test_make_needs_only_petsc_dir(self, wrapper: str, tmp_path: Path) -> None:
        cluster = Cluster(tmp_path, wrapper)
        cluster.build("make")
        cluster.check()

    def test_cargo_refuses_another_mpi_and_its_advice_works(self, tmp_path: Path) -> None:
        cluster = Cluster(tmp_path, SILENT)
        refused = cluster.shell("cargo clean --release -p mpi-sys; cargo build --release")
        assert refused.returncode != 0 and "built for another MPI than PETSc's" in refused.stderr
        unset, export, clean = re.findall(r"^ *((?:unset|export|cargo clean) .*)", refused.stderr, re.MULTILINE)
        # Cargo keeps the crate for the wrong MPI, whatever the variables say now.
        stale = cluster.shell(f"export MPICC={tmp_path}/bin/wrapper; cargo build --release")
        assert stale.returncode != 0 and "built for another MPI than PETSc's" in stale.stderr
        cluster.build(f"{unset}; {export}; {clean}; cargo build --release")
        cluster.check()

    def test_snapshot_builds_and_refuses_the_release_of_its_number(self, tmp_path: Path) -> None:
        cluster = Cluster(tmp_path, QUOTING)
        header = cluster.headers / "petscversion.h"
        header.write_text(re.sub(r"(define PETSC_VERSION_RELEASE +)1", r"\g<1>0", header.read_text()))
        cluster.build("make")
        assert "built for a development snapshot of PETSc" in cluster.solve().stderr
