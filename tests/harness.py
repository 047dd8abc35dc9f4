"""Running the built plugin in real PETSc programs. `make test` builds them and sets the environment."""

import json
import os
import re
import subprocess
import sys
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import splu

ROOT = Path(__file__).resolve().parent.parent
OUT = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")) / "release"
LIBRARY = "libddschur.dylib" if sys.platform == "darwin" else "libddschur.so"
PLUGIN, COMMAND, PROGRAMS = OUT / LIBRARY, OUT / "ddschur", OUT / "programs"
HYBRID = "-ksp_type ddschur"
LINEAR = "-ksp_type gmres -ksp_pc_side right -ksp_gmres_restart 300 -ksp_gmres_cgs_refinement_type refine_always"
MODES = [HYBRID, LINEAR]
ENVIRONMENT = os.environ | {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OPENBLAS_NUM_THREADS": "1",
}


def petsc(question):
    return subprocess.check_output(["pkg-config", question, os.environ.get("PETSC_PC", "PETSc")], text=True).split()


PETSC_DIR = Path(petsc("--variable=prefix")[0])
CONFIGURATION = (PETSC_DIR / "include/petscconf.h").read_text()
IS_COMPLEX = "PETSC_USE_COMPLEX " in CONFIGURATION
HAS_MUMPS = "PETSC_HAVE_MUMPS " in CONFIGURATION and not os.environ.get("DDSCHUR_WITHOUT_MUMPS")
INDEX = ">i8" if "PETSC_USE_64BIT_INDICES " in CONFIGURATION else ">i4"
SCALAR = ">c16" if IS_COMPLEX else ">f8"
VERSION = tuple(map(int, petsc("--modversion")[0].split(".")[:2]))
on_debians_petsc = pytest.mark.skipif(
    "PETSC_DIR" in os.environ, reason="needs the companions of Debian's default PETSc"
)


def dd(**options):
    """Options of the plugin, as text."""
    return " ".join(f"-pc_ddschur_{name} {value}" for name, value in options.items())


def launch(ranks, *words, limit=120, check=True, cwd=None, **variables):
    """Runs a program, under mpiexec if `ranks` is given. A hang fails the test."""
    command = [os.environ.get("MPIEXEC", "mpiexec"), "-n", str(ranks)] if ranks else []
    for word in words:
        command += word.split() if isinstance(word, str) else [str(word)]
    # Launchers that start together race for a shared session folder.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as session:
        environment = ENVIRONMENT | {"TMPDIR": session} | variables
        command = ["timeout", str(limit), *command]
        done = subprocess.run(
            command,
            env=environment,
            cwd=cwd,
            text=True,
            errors="replace",
            capture_output=True,
            stdin=subprocess.DEVNULL,
        )
    assert done.returncode != 124, f"no end after {limit} s\n{done.stdout[-2000:]}{done.stderr[-2000:]}"
    assert "panicked" not in done.stderr, done.stderr[:3000]
    assert not check or done.returncode == 0, done.stdout[-2000:] + done.stderr[:4000]
    return done


def figures(done):
    iterations, residual = re.search(r"iterations (\d+), true residual ([-+.\dEe]*\d)", done.stdout).groups()
    return int(iterations), float(residual)


def compiled(source, folder, compiler="ccompiler", flags=None):
    flags = flags or petsc("--cflags") + petsc("--libs")
    subprocess.run(
        [*petsc(f"--variable={compiler}"), "-O1", source, *flags, "-lm", "-o", "program"], cwd=folder, check=True
    )
    return folder / "program"


def gallery(problem, *words, ranks=2):
    """The report of the command on a gallery problem."""
    return json.loads(launch(ranks, COMMAND, f"solve --json --problem {problem}", *words).stdout)


def binary(item):
    """A sparse matrix or a vector in PETSc's format."""
    if not sp.issparse(item):
        return np.array([1211214, len(item)], INDEX).tobytes() + np.asarray(item, SCALAR).tobytes()
    matrix = item.tocsr().sorted_indices()
    integers = np.concatenate([[1211216, *matrix.shape, matrix.nnz], np.diff(matrix.indptr), matrix.indices])
    return integers.astype(INDEX).tobytes() + matrix.data.astype(SCALAR).tobytes()


def vectors(path):
    data, found = Path(path).read_bytes(), []
    while data:
        header = 2 * np.dtype(INDEX).itemsize
        found.append(np.frombuffer(data, SCALAR, np.frombuffer(data, INDEX, 2)[1], header))
        data = data[header + found[-1].nbytes :]
    return found


@dataclass
class Case:
    """One solve. `flags` are the driver's own switches."""

    matrix: sp.spmatrix
    options: str = HYBRID
    rhs: np.ndarray = None
    guess: np.ndarray = None
    operator: sp.spmatrix = None
    subdomains: list = None
    neumann: list = None
    null: np.ndarray = None
    left_null: np.ndarray = None
    near_null: np.ndarray = None
    fields: np.ndarray = None
    coordinates: np.ndarray = None
    gradient: sp.spmatrix = None
    flags: str = ""

    def but(self, options="", flags="", **changes):
        return replace(self, options=f"{self.options} {options}", flags=f"{self.flags} {flags}", **changes)

    @property
    def system(self):
        matrix = self.matrix if self.operator is None else self.operator
        return matrix.T if "-transpose" in self.flags else matrix

    @property
    def b(self):
        if self.rhs is None:
            return self.system @ np.random.default_rng(0).uniform(-1, 1, (self.matrix.shape[1], 1))
        return self.rhs.reshape(len(self.rhs), -1)

    def write(self, base):
        b = self.b
        guess = np.zeros((self.matrix.shape[1], b.shape[1])) if self.guess is None else self.guess.reshape(b.shape)
        spaces = (self.null, self.left_null, self.near_null)
        spaces = [[] if vectors is None else list(np.linalg.qr(vectors)[0].T) for vectors in spaces]
        matrices = [matrix for matrix in (self.matrix, self.operator) if matrix is not None]
        Path(f"{base}.system").write_bytes(b"".join(map(binary, [*matrices, *sum(spaces, []), *b.T, *guess.T])))
        given = zip(self.subdomains, self.neumann) if self.neumann else [[own] for own in self.subdomains or []]
        Path(f"{base}.subdomains").write_bytes(b"".join(binary(item) for items in given for item in items))
        for name in ("fields", "coordinates", "gradient"):
            if (item := getattr(self, name)) is not None:
                Path(f"{base}.{name}").write_bytes(binary(item if sp.issparse(item) else item.ravel()))
        switches = {
            "fields": int(self.fields is not None),
            "rows_per_point": 0 if self.coordinates is None else len(b) // len(self.coordinates),
            "gradient": int(self.gradient is not None),
            "columns": b.shape[1],
            "operator": len(matrices) - 1,
            "null": len(spaces[0]),
            "left_null": len(spaces[1]),
            "near_null": len(spaces[2]),
            "subdomains": len(self.subdomains or []),
            "neumann": int(bool(self.neumann)),
            "give": int(bool(self.subdomains) and "-storage is" not in self.flags),
            "ksp_initial_guess_nonzero": int(self.guess is not None),
        }
        words = " ".join(f"-{name} {value}" for name, value in switches.items())
        words += f" -ksp_rtol 1e-9 -ksp_max_it 2000 -pc_ddschur_report {base}.json {self.options} {self.flags}"
        Path(f"{base}.options").write_text(re.sub(r" +(?=-[a-z])", "\n", words) + "\n")


class Result:
    def __init__(self, case, base, ranks, done):
        records = [Path(f"{base}.rank{rank}").read_text().split("\n", 1) for rank in range(ranks)]
        assert all(record == records[0] for record in records), f"the ranks disagree: {records}"
        self.code, self.reason, self.iterations, changed = map(int, records[0][0].split())
        self.case, self.error, self.printed = case, records[0][1], done.stdout + done.stderr
        columns, count = vectors(f"{base}.result"), case.b.shape[1]
        self.x = np.stack(columns[count:], 1)
        assert not changed, "the matrix was changed"
        np.testing.assert_array_equal(np.stack(columns[:count], 1), case.b, "the right-hand side was changed")
        report = Path(f"{base}.json")
        self.report = json.loads(report.read_text()) if report.exists() else {}

    def __repr__(self):
        seen = {key: self.report.get(key) for key in ("fallbacks", "failure", "subdomains", "matrix_kind")}
        return (
            f"<{self.case.options}{self.case.flags}: reason {self.reason}, {self.iterations} its {self.error} {seen}>"
        )

    @property
    def residual(self):
        """The largest true relative residual."""
        b = self.case.b
        return np.max(np.linalg.norm(b - self.case.system @ self.x, axis=0) / np.linalg.norm(b, axis=0).clip(1e-300))

    def check(self, error=1e-5):
        """Asserts convergence by the true residual and, unless `error` is None, agreement with SciPy's solver."""
        assert self.code == 0 and self.reason > 0, self
        assert self.residual < 3e-9, (self, self.residual)
        if error is not None:
            expected = splu(sp.csc_matrix(self.case.system, dtype=self.x.dtype.type, copy=True)).solve(
                self.case.b.astype(self.x.dtype.type)
            )
            assert np.abs(self.x - expected).max() <= error * np.abs(expected).max(), self
        return self


def known_solution(case):
    """The one that the harness makes its load from."""
    return np.random.default_rng(0).uniform(-1, 1, (case.matrix.shape[1], 1))


def run(cases, ranks=2, idle_ranks=0, before=""):
    """Runs the cases one after another in one program."""
    with tempfile.TemporaryDirectory() as folder:
        for k, case in enumerate(cases):
            case.write(f"{folder}/{k}")
        words = f"-dll_append {PLUGIN} -cases {folder} -count {len(cases)} -idle_ranks {idle_ranks}"
        done = launch(ranks + idle_ranks, before, PROGRAMS / "driver", words)
        return [Result(case, f"{folder}/{k}", ranks, done) for k, case in enumerate(cases)]


def in_both_modes(*cases):
    return [case.but(mode) for case in cases for mode in MODES]


def solves(cases, ranks=2, error=1e-5):
    return [result.check(error) for result in run(cases, ranks)]


def operators(cases, ranks=2):
    """Each case's preconditioner as a dense matrix."""
    applied = [case.but("-ksp_type preonly", "-apply 1", rhs=np.eye(case.matrix.shape[0])) for case in cases]
    results = run(applied, ranks)
    assert all(result.code == 0 for result in results), results
    return [result.x for result in results]
