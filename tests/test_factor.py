"""`-pc_factor_mat_solver_type ddschur`, call by call through programs/factor.c, against dense algebra."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from harness import HAS_MUMPS, IS_COMPLEX, PETSC_DIR, PLUGIN, PROGRAMS, ROOT, binary, launch, on_debians_petsc
from models import diffusion, elasticity, stokes
from scipy.sparse.linalg import splu

COLUMNS = 5
RANDOM = np.random.default_rng(0)
DEFINITE = diffusion((1, 1), 9).matrix
FLOATING = diffusion((1, 1), 7, dirichlet="none").matrix
N = DEFINITE.shape[0]
IDENTITY = sp.eye(N)
SKEW = sp.triu(DEFINITE, 1) - sp.tril(DEFINITE, -1)
# The last pressure is left out, which makes the flow's matrix regular. It has no diagonal in the others.
SADDLE = stokes(5)[0][:-1, :-1]
UNITS = sp.diags(10.0 ** RANDOM.uniform(-3, 3, N))
HERMITIAN = {
    "definite": DEFINITE,
    "negative": -DEFINITE,
    "indefinite": DEFINITE - 3.3 * IDENTITY,
    "saddle": SADDLE,
    "units": UNITS @ (DEFINITE - 1.7 * IDENTITY) @ UNITS,
    "fixed": sp.block_diag([DEFINITE - 1.7 * IDENTITY, sp.diags([-2.0, 1e20, -3.0, -1.0])]),
}
GENERAL = {"wind": DEFINITE + 2 * SKEW, "shuffled": sp.csr_matrix(DEFINITE + SKEW / 2)[RANDOM.permutation(N)]}
SYMMETRIC = {}
if IS_COMPLEX:
    HERMITIAN["magnetic"] = DEFINITE + 0.7j * SKEW - 2.1 * IDENTITY
    SYMMETRIC["damped"] = DEFINITE - (3.3 + 0.4j) * IDENTITY
    GENERAL["waves"] = SYMMETRIC["damped"] + (1 + 0.5j) * SKEW
BY_KSP = "-outer_ksp_type preonly -outer_pc_type lu -outer_pc_factor_mat_solver_type ddschur"


def triplets(matrix):
    entries = sp.coo_matrix(matrix)
    each = (f"{i} {j} {v.real:.17g} {v.imag:.17g}" for i, j, v in zip(entries.row, entries.col, entries.data))
    return f"{entries.nnz} {' '.join(each)}"


def loads_for(rows):
    parts = np.random.default_rng(rows).normal(size=(2, rows, COLUMNS))
    return parts[0] + 1j * parts[1] if IS_COMPLEX else parts[0]


class Script:
    """Steps of the program, each with what is expected of it."""

    def __init__(self, folder):
        self.path = folder / "script"
        self.steps = []
        self.label = ""

    def step(self, text, check=None, error=None):
        self.steps.append((text, check, error, self.label))

    def do(self, words):
        for word in words.split():
            self.step(word)

    def expect(self, word, expected, tolerance=1e-10):
        """The columns of `expected`, each entry within a tolerance of the largest."""
        expected = np.ravel(expected, "F")
        limit = tolerance * np.abs(expected[np.isfinite(expected)]).max(initial=0)
        self.step(word, lambda found: np.testing.assert_allclose(found, expected, rtol=0, atol=limit))

    def load(self, label, matrix, storage="aij 1", loads=None):
        """Gives the program a matrix, and returns its right-hand sides."""
        self.label = f"{label}, {storage}"
        self.step(f"matrix {storage} {matrix.shape[0]} {matrix.shape[1]} {triplets(matrix)}")
        if label == "magnetic":
            self.do("hermitian")
        loads = loads_for(matrix.shape[0]) if loads is None else loads
        self.step(f"loads {triplets(loads)}")
        return loads

    def expect_solves(self, matrix, loads):
        factors = splu(sp.csc_matrix(matrix, dtype=loads.dtype))
        for name, x in [("solve", factors.solve(loads)), ("solve_transposed", factors.solve(loads, "T"))]:
            self.expect(name, x[:, 0])
            self.expect(f"{name}_add", x[:, 0] + loads[:, 0])
            self.expect(f"{name}_columns", x)

    def expect_pivots(self, matrix, is_hermitian):
        dense = matrix.toarray()
        sign, logarithm = np.linalg.slogdet(dense)
        self.expect("determinant", [sign, logarithm])
        if is_hermitian:
            # A congruence that takes the units out, so that no small eigenvalue is lost in rounding.
            sizes = np.where(dense.diagonal() == 0, 1, abs(dense.diagonal()) ** 0.5)
            eigenvalues = np.linalg.eigvalsh(dense / np.outer(sizes, sizes))
            self.expect("inertia", [sum(eigenvalues < 0), 0, sum(eigenvalues > 0)], 0)

    def expect_failure(self):
        self.step("status", lambda found: np.testing.assert_equal(found[0], 1))
        for name in ("solve", "solve_transposed_columns"):
            self.step(name, lambda found: np.testing.assert_equal(np.isfinite(found), False))

    def run(self, ranks, options=""):
        self.path.write_text("\n".join(text for text, *_ in self.steps))
        done = launch(ranks, PROGRAMS / "factor", "-script", self.path, options)
        first, *others = (Path(f"{self.path}.{rank}").read_text() for rank in range(ranks))
        assert all(other == first for other in others), "the ranks disagree"
        for line, (text, check, error, label) in zip(first.splitlines(), self.steps, strict=True):
            numbers, message = line.split("\t")
            try:
                assert error in message if error else not message, message
                if check:
                    check(np.array(numbers.split(), float).view(complex))
            except AssertionError as failure:
                pytest.fail(f"{text[:40]} for {label}: {failure}\n{done.stderr[-1000:]}")
        return done


@pytest.fixture
def script(tmp_path):
    return Script(tmp_path)


@pytest.mark.parametrize("ranks", [1, 3])
def test_every_storage_solves_after_its_matrix_is_gone(script, ranks):
    solid = elasticity((1, 1), 4).matrix
    cases = [(name, matrix, "aij 1", "lu") for name, matrix in (HERMITIAN | SYMMETRIC | GENERAL).items()]
    for storage in ("aij 1", "sbaij 1"):
        cases += [(name, matrix, storage, "cholesky") for name, matrix in (HERMITIAN | SYMMETRIC).items()]
    cases += [("solid", solid, f"{name} 2", kind) for name in ("baij", "sbaij") for kind in ("lu", "cholesky")]
    cases += [("wind", GENERAL["wind"], "baij 2", "lu"), ("one row", sp.csr_matrix([[-2.0]]), "aij 1", "lu")]
    for name, matrix, storage, kind in cases:
        loads = script.load(name, matrix, storage)
        script.do(f"{kind} symbolic numeric erase destroy")
        script.expect_solves(matrix, loads)
    script.run(ranks)


def test_sparse_right_hand_sides_and_an_upper_triangle_are_taken(script):
    for name, matrix in (HERMITIAN | SYMMETRIC).items():
        loads = script.load(name, sp.triu(matrix))
        script.do("cholesky symbolic numeric")
        script.expect("sparse", np.tile(splu(sp.csc_matrix(matrix, dtype=loads.dtype)).solve(loads), 2))
    script.run(2)


@pytest.mark.parametrize("ranks", [1, 2])
def test_inertia_and_determinant_are_the_dense_ones(script, ranks):
    for name, matrix in (HERMITIAN | SYMMETRIC | GENERAL).items():
        loads = script.load(name, matrix)
        script.do("lu symbolic numeric" if name in GENERAL else "cholesky symbolic numeric")
        script.do("erase")
        script.expect_pivots(matrix, name in HERMITIAN)
        if name not in HERMITIAN:
            script.step("inertia", error="needs a real symmetric or a Hermitian matrix")
        script.expect_solves(matrix, loads)
    script.run(ranks)


def test_subdomains_serve_new_values_and_give_way_to_pivots(script, tmp_path):
    cube = diffusion((2, 2, 2), 8).matrix
    lowest = 6 - 6 * np.cos(np.pi / 16)
    spectrum = sum(np.meshgrid(*[2 - 2 * np.cos(np.pi * np.arange(1, 16) / 16)] * 3))
    loads = script.load("cube", cube)
    script.step(f"option -pc_ddschur_report {tmp_path}/report.json")
    script.do("cholesky symbolic")
    for shift in (0, lowest / 2):
        shifted = cube - shift * sp.eye(cube.shape[0])
        script.step(f"values {triplets(shifted)}")
        script.do("numeric")
        script.expect("solve_columns", splu(sp.csc_matrix(shifted, dtype=loads.dtype)).solve(loads))
    script.step("entries", lambda found: np.testing.assert_array_less(cube.nnz, found.real))
    script.run(2)
    report = json.loads((tmp_path / "report.json").read_text())
    assert report["subdomains"] > 1 and (report["set_ups"], report["partitions"]) == (2, 1), report

    script.expect("determinant", [1, np.log(spectrum - shift).sum()])
    script.step(f"values {triplets(cube - 1.01 * sp.eye(cube.shape[0]))}")
    script.do("numeric")
    script.expect("inertia", [(spectrum < 1.01).sum(), 0, (spectrum > 1.01).sum()], 0)
    script.run(2)


@pytest.mark.parametrize("ranks", [1, 2])
def test_singular_matrix_is_reported_by_the_numeric_factorization(script, ranks):
    hole = sp.diags(np.arange(N) != 40, dtype=float)
    singular = {"floating": FLOATING, "empty row": hole @ DEFINITE @ hole, "flow": stokes(5)[0]}
    for name, matrix in singular.items():
        script.load(name, matrix)
        script.do("cholesky symbolic numeric")
        if name == "empty row":
            script.expect("status", [1, 40], 0)
        script.expect_failure()
        eigenvalues = np.linalg.eigvalsh(matrix.toarray())
        script.expect("inertia", [sum(eigenvalues < -1e-9), 1, sum(eigenvalues > 1e-9)], 0)
        script.expect("determinant", [0, -np.inf])
        # KSP_DIVERGED_PC_FAILED and PC_FACTOR_NUMERIC_ZEROPIVOT
        script.step("ksp", lambda found: np.testing.assert_equal(found[:2], [-11, 2]))
        script.do("strict")
        script.step("numeric", error="singular")

    script.load("on subdomains", diffusion((2, 2, 2), 7, dirichlet="none").matrix)
    script.do("lu symbolic numeric")
    script.expect_failure()

    loads = script.load("cured", FLOATING)
    script.do("lu symbolic numeric")
    script.expect_failure()
    script.step(f"values {triplets(FLOATING + IDENTITY)}")
    script.do("numeric")
    script.expect_solves(FLOATING + IDENTITY, loads)
    script.expect("inertia", [0, 0, N], 0)
    script.step(f"values {triplets(FLOATING)}")
    script.do("numeric")
    script.expect_failure()
    script.expect("inertia", [0, 1, N - 1], 0)
    script.step("values 1 7 7 nan 0")
    script.do("numeric")
    script.expect("status", [1, 7], 0)
    script.run(ranks, BY_KSP)


def test_solve_that_first_shows_singularity_raises(script):
    floating = diffusion((2, 2, 2), 9, dirichlet="none").matrix
    signs = sp.diags(np.random.default_rng(0).choice([-1.0, 1.0], floating.shape[0]))
    script.load("null vector of mixed signs", signs @ floating @ signs)
    script.do("lu symbolic numeric")
    script.step("solve", error="singular")
    script.run(2)


def test_singular_matrix_is_solved_on_request(script):
    loads = script.load("null space", FLOATING)
    script.do("constant strict cholesky symbolic numeric")
    script.expect("solve_columns", np.linalg.pinv(FLOATING.toarray(), 1e-10) @ loads)
    loads = script.load("null space of another matrix", DEFINITE)
    script.do("constant lu symbolic numeric")
    script.expect_solves(DEFINITE, loads)

    consistent = script.load("shift", FLOATING, loads=FLOATING @ loads)[:, 0]
    script.do("strict lu lenient symbolic numeric")
    script.step("solve", lambda x: np.testing.assert_allclose(FLOATING @ x, consistent, atol=1e-11))
    script.step(f"loads {triplets(loads + 1)}")
    script.step("solve", lambda x: np.testing.assert_equal(np.isfinite(x), True))
    script.expect("inertia", [0, 1, N - 1], 0)
    script.run(2)


def test_load_that_is_not_finite_leaves_the_factors_usable(script):
    script.load("NaN", DEFINITE, loads=np.full((N, COLUMNS), np.nan))
    script.do("lu symbolic numeric")
    script.step("solve", lambda x: np.testing.assert_equal(np.isfinite(x), False))
    script.step(f"loads {triplets(loads_for(N))}")
    script.expect_solves(DEFINITE, loads_for(N))
    script.run(1)


def choose(unknowns):
    return f"choose {len(unknowns)} {' '.join(map(str, unknowns))}"


def test_schur_complement_is_the_dense_one_and_serves_the_solves(script):
    scattered = RANDOM.permutation(N)[:11]
    cases = [(name, matrix, scattered) for name, matrix in (HERMITIAN | SYMMETRIC | GENERAL).items()]
    cases = [case for case in cases if case[0] not in ("saddle", "shuffled")]
    # Beside their couplings to the chosen unknowns, the others' pivots are too weak for the fronts.
    weak = sp.bmat([[1e-7 * DEFINITE, IDENTITY], [IDENTITY, 1e-7 * IDENTITY]])
    cases += [("weak", weak, np.arange(N, 2 * N)), ("weak wind", weak + 1e-8 * sp.eye(2 * N, k=3), np.arange(N, 2 * N))]
    cases += [
        ("pressures", SADDLE, np.arange(40, 64)),
        ("walls", SADDLE, [3, 25]),
        ("all", DEFINITE, np.arange(N)[::-1]),
    ]
    for name, matrix, chosen in cases:
        is_general = name in GENERAL or name == "weak wind"
        loads = script.load(name, matrix)
        script.do("lu" if is_general else "cholesky")
        script.step(choose(chosen))
        script.do("symbolic")
        others = np.setdiff1d(np.arange(matrix.shape[0]), chosen)
        dense = matrix.toarray()
        interior = dense[np.ix_(others, others)]
        schur = dense[np.ix_(chosen, chosen)]
        schur = schur - dense[np.ix_(chosen, others)] @ np.linalg.solve(interior, dense[np.ix_(others, chosen)])
        script.do("numeric")
        script.expect("schur", schur)
        if name.startswith("weak"):
            # The choice of unknowns forces pivots of 1e-7, which cost as many digits.
            script.expect("solve", np.linalg.solve(dense, loads[:, 0]), 1e-6)
            script.expect("solve_transposed_columns", np.linalg.solve(dense.T, loads), 1e-6)
            continue
        script.expect_solves(matrix, loads)
        script.expect_pivots(sp.csr_matrix(interior), not is_general and name not in SYMMETRIC)

        # What the application adds to S is added to the matrix that is solved with.
        script.step(f"values {triplets(2 * matrix)}")
        script.do("numeric")
        script.step("shift_schur 0.5 0")
        script.expect_solves(2 * matrix + 0.5 * sp.diags(np.isin(np.arange(len(dense)), chosen), dtype=float), loads)
        script.do("numeric invert_schur")
        script.expect("schur", np.linalg.inv(2 * schur), 1e-8)
        script.expect("solve", np.linalg.solve(2 * dense, loads[:, 0]), 1e-8)
    assert script.run(1, "-malloc_debug -malloc_dump").stdout == "", "memory has leaked"


def test_bad_choice_of_unknowns_is_refused(script):
    loads = script.load("flow", SADDLE)
    script.do("lu")
    script.step("schur", error="Call MatFactorSetSchurIS()")
    script.step(choose([1, 64]), error="the index 64, and the matrix has 64 rows")
    script.step(choose([-1]), error="the index -1")
    script.step(choose([1, 2, 1]), error="the index 1 twice")
    script.step(choose(range(40)))
    script.do("symbolic numeric")
    script.expect_failure()
    script.do("strict")
    script.step("numeric", error="the block of the other unknowns is singular")
    script.step(choose([]))
    script.step("solve", lambda x: np.testing.assert_equal(np.isfinite(x), False))
    script.do("numeric")
    script.expect_solves(SADDLE, loads)
    script.load("wind", GENERAL["wind"])
    script.do("cholesky")
    script.step(choose([1, 2]))
    script.do("symbolic")
    script.step("numeric", error="Use LU in place of Cholesky")
    script.load("large", sp.eye(3000))
    script.step("option -pc_ddschur_max_memory 20")
    script.do("lu")
    script.step(choose(range(2500)))
    script.do("symbolic")
    script.step("numeric", error="-pc_ddschur_max_memory")
    script.run(1)


def test_bad_call_is_refused_on_every_rank(script):
    loads = script.load("definite", DEFINITE)
    script.do("lu")
    script.step("numeric", error="before the numeric factorization")
    script.step(choose([1]), error="needs a matrix on one rank")
    script.step("option -pc_ddschur_precision half")
    script.step("symbolic", error="half")
    script.step("unset -pc_ddschur_precision")
    script.do("symbolic")
    for step in ("solve", "solve_columns", "determinant"):
        script.step(step, error="there are no factors yet")
    script.do("numeric")
    script.step("askew", error="not divided among the ranks as the matrix's rows are")
    script.step("determinant_of_matrix", error="not a factor of the package ddschur")
    script.expect_solves(DEFINITE, loads)
    script.load("rectangle", DEFINITE[:, :-2])
    script.do("lu")
    script.step("symbolic", error="only square matrices")
    script.run(2)


@pytest.mark.parametrize("ranks", [1, 2][: 1 + HAS_MUMPS])
def test_package_is_used_only_by_name_and_reads_its_prefix(script, ranks):
    for storage, kind in [("aij 1", "lu"), ("baij 2", "lu"), ("aij 1", "cholesky"), ("sbaij 1", "cholesky")]:
        loads = script.load("definite", DEFINITE, storage)
        script.do(kind)
        script.expect("is_default", [0])
    script.step("ksp", lambda found: np.testing.assert_allclose(DEFINITE @ found[2:], loads[:, 0], atol=1e-12))
    printed = script.run(ranks, f"{BY_KSP} -outer_pc_ddschur_subdomains 4 -outer_ksp_view").stdout
    assert "package used to perform factorization: ddschur" in printed and "subdomains: 4," in printed, printed


@on_debians_petsc
@pytest.mark.parametrize("ranks, interval", [(1, (0, 3)), (2, (4.5, 9))])
def test_spectrum_slicing_finds_every_eigenvalue_in_the_interval(tmp_path, ranks, interval):
    stiffness = diffusion((1, 1, 1), 8).matrix
    mass = sp.diags(1 + np.arange(stiffness.shape[0]) % 2 / 2)
    (tmp_path / "pencil").write_bytes(binary(stiffness) + binary(mass))
    options = f"-dll_append {PLUGIN} -eps_interval {interval[0]},{interval[1]} -st_type sinvert -st_ksp_type preonly"
    options += " -st_pc_type cholesky -st_pc_factor_mat_solver_type ddschur -eps_krylovschur_nev 20"
    folders = {"PETSC_DIR": str(PETSC_DIR), "SLEPC_DIR": str(next(Path("/usr/lib/slepcdir").glob("slepc*/*-real")))}
    done = launch(
        ranks, "/usr/bin/python3", ROOT / "tests/programs/slicing.py", tmp_path / "pencil", options, **folders
    )
    exact = scipy.linalg.eigh(stiffness.toarray(), mass.toarray(), eigvals_only=True, subset_by_value=interval)
    assert len(exact) > 40
    np.testing.assert_allclose(json.loads(done.stdout), exact, rtol=1e-9)
