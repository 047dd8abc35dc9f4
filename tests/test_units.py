"""Random units, penalties and constraints change neither the verdict, nor the error in any field, nor much the work."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
import scipy.sparse as sp
from harness import HYBRID, LINEAR, Case, dd, run
from models import diffusion, elasticity, plain, stokes, stripes
from scipy.sparse.linalg import splu

# PETSc's defaults, which test the preconditioned residual.
ALONE = "-ksp_type gmres"


@dataclass
class Problem:
    """A x = b in units of order one. `fields` numbers each unknown's field."""

    story: str
    matrix: sp.spmatrix
    rhs: np.ndarray
    fields: np.ndarray

    def then(self, step, **changes):
        return replace(self, story=f"{self.story}, {step}", **changes)

    def exact(self):
        """By a direct solve, refined with residuals in extended precision."""
        rows = sp.diags(1 / abs(self.matrix).max(1).toarray().ravel())
        factor, x = splu((rows @ self.matrix).tocsc()), np.zeros(len(self.rhs))
        wide = self.matrix.astype(np.longdouble)
        for _ in range(4):
            x = x + factor.solve(rows @ (self.rhs - wide @ x.astype(np.longdouble)).astype(float))
        return x


def base_problem(random):
    name = random.choice(["diffusion", "jumps", "convection", "elasticity", "two fields", "stokes"])
    if name == "elasticity":
        matrix = elasticity((3, 2), 7).matrix
        fields = np.arange(matrix.shape[0]) % 2
    elif name == "two fields":
        laplacian = diffusion((3, 3), 7).matrix
        matrix = sp.kron(laplacian, sp.eye(2)) + sp.kron(sp.eye(laplacian.shape[0]), [[0.1, -0.1], [-0.1, 0.1]])
        fields = np.arange(matrix.shape[0]) % 2
    elif name == "stokes":
        enclosed, pressure = stokes(16)
        matrix, fields = enclosed[:-1, :-1], pressure[:-1, 0].astype(int)
    else:
        more = {"jumps": {"coefficient": stripes(1e3)}, "convection": {"wind": 1.5}}.get(name, {})
        matrix = diffusion((2, 2, 2), 5, **more).matrix
        fields = np.zeros(matrix.shape[0], int)
    n = matrix.shape[0]
    return Problem(name, matrix.tocsr(), 1 + np.sin(np.arange(n) * 7 / n) + 0.1 * random.normal(size=n), fields)


def chosen(random, problem, count):
    """Rows that pick distinct unknowns of the first field, too far apart to shut a cell of the flow."""
    first = np.flatnonzero(problem.fields == 0)
    unknowns = random.choice(first[: len(first) // 2 : 3], count, replace=False)
    return sp.eye(len(problem.rhs), format="csr")[unknowns]


def with_penalty(random, problem):
    pick, size = chosen(random, problem, 12), 10.0 ** random.choice([6, 10, 14, 20, 30])
    rhs = problem.rhs + size * pick.T @ random.uniform(1, 9, 12)
    return problem.then(f"penalty {size:g}", matrix=problem.matrix + size * pick.T @ pick, rhs=rhs)


def with_unit_rows(random, problem):
    pick, size = chosen(random, problem, 12), 10.0 ** random.choice([0, 6, 11])
    free = sp.eye(len(problem.rhs)) - pick.T @ pick
    rhs = size * random.choice([0, 1]) * (free @ problem.rhs) + pick.T @ random.uniform(1, 9, 12)
    return problem.then(f"unit rows beside {size:g}", matrix=size * free @ problem.matrix + pick.T @ pick, rhs=rhs)


def with_ties(random, problem):
    pick, size = chosen(random, problem, 16), 10.0 ** random.choice([3, 5, 7])
    gaps = pick[:8] - pick[8:]
    return problem.then(f"ties {size:g}", matrix=problem.matrix + size * gaps.T @ gaps)


def with_multipliers(random, problem):
    pick = chosen(random, problem, 16)
    mean = sp.csr_matrix((problem.fields == 0) * random.uniform(1, 2, len(problem.rhs)) / len(problem.rhs))
    constraints = [pick[:8], pick[:8] - pick[8:], mean][random.integers(3)]
    count = constraints.shape[0]
    return problem.then(
        f"{count} multipliers of {constraints.nnz} entries",
        matrix=sp.bmat([[problem.matrix, constraints.T], [constraints, None]]),
        rhs=np.r_[problem.rhs, random.uniform(1, 9, count)],
        fields=np.r_[problem.fields, np.full(count, problem.fields.max() + 1)],
    )


def random_units(random, problem):
    """A name, and the factors on the rows and on the columns."""
    extent, side = (
        random.choice(["field", "field", "half", "each"]),
        random.choice(["both", "rows", "columns", "apart"]),
    )
    n = len(problem.rhs)
    groups = {"field": problem.fields, "half": 2 * np.arange(n) // n, "each": np.arange(n)}[extent]
    rows, columns = 10 ** random.uniform(-9, 9, (2, groups.max() + 1))[:, groups]
    sides = {
        "both": (rows, rows),
        "rows": (rows, np.ones(n)),
        "columns": (np.ones(n), columns),
        "apart": (rows, columns),
    }
    return f"{extent} scaled on {side}", *sides[side]


def trial(random):
    """A problem, its column factors, and its cases: in plain units, then in others in both modes."""
    problem = base_problem(random)
    change = random.choice([None, with_penalty, with_unit_rows, with_ties, with_multipliers])
    problem = change(random, problem) if change else problem
    units, rows, columns = random_units(random, problem)
    plain = Case(problem.matrix.tocsr(), dd(subdomains=random.integers(4, 10)), rhs=problem.rhs)
    scaled = plain.but(matrix=(sp.diags(rows) @ problem.matrix @ sp.diags(columns)).tocsr(), rhs=rows * problem.rhs)
    return problem.then(units), columns, [plain.but(HYBRID), scaled.but(HYBRID), scaled.but(ALONE)]


def field_error(problem, x, exact):
    in_fields = [problem.fields == field for field in np.unique(problem.fields)]
    return max(np.linalg.norm((x - exact)[own]) / np.linalg.norm(exact[own]) for own in in_fields)


@pytest.mark.parametrize("seed", range(6))
def test_every_field_is_right_in_any_units(seed):
    random = np.random.default_rng(seed)
    trials = [trial(random) for _ in range(25)]
    results = iter(run([case for _, _, cases in trials for case in cases], ranks=1 + seed % 3))
    laboured = []
    for problem, columns, _ in trials:
        plain, hybrid, alone = next(results), next(results), next(results)
        exact = problem.exact()
        for result, factors in (plain, 1), (hybrid, columns), (alone, columns):
            assert result.code == 0 and result.reason > 0 and result.report["subdomains"] > 3, (problem.story, result)
            assert field_error(problem, factors * result.x[:, 0], exact) < 1e-5, (problem.story, result)
        if hybrid.iterations > 2 * plain.iterations + 15:
            laboured.append((problem.story, plain, hybrid))
    # Constraints whose rows and columns are in unrelated units can spoil the coarse space.
    assert len(laboured) <= 1, laboured


@pytest.mark.parametrize("mode", [HYBRID, f"{HYBRID} -at_once 1", "-ksp_type preonly", LINEAR, "-ksp_type cg"])
@pytest.mark.parametrize("size", [1e-280, 1e-170, 1e170])
def test_load_whose_squares_leave_the_range_is_solved_or_refused(mode, size):
    case = plain(diffusion((2, 2), 12)).but(dd(subdomains=4))
    expected = np.random.default_rng(0).uniform(-1, 1, (case.matrix.shape[0], 2))
    (result,) = run([case.but(f"{mode} -ksp_atol 0", rhs=size * (case.matrix @ expected))])
    is_converged = result.code == 0 and result.reason > 0
    # PETSc's own methods fail on a norm that overflows.
    assert is_converged or mode in (LINEAR, "-ksp_type cg"), result
    assert not is_converged or np.abs(result.x / size - expected).max() < 1e-6, result
