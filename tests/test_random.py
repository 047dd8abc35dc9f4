"""Random matrices, layouts and options: a run may be refused or may fail, but it never lies, hangs or crashes."""

import numpy as np
import pytest
import scipy.sparse as sp
from harness import HAS_MUMPS, HYBRID, IS_COMPLEX, MODES, Case, dd, in_both_modes, run, solves
from models import diffusion, elasticity, plain, stokes, stripes

CHOICES = {
    "local": "subdomain edge vertex_edge neumann vertex_space neumann_dirichlet tangential probing none",
    "coarse": "none subdomain vertex spectral wirebasket aggregation",
    "coarse_correction": "additive deflated balanced",
    "precision": "single double",
    "drop_tol": "0 1e-3 0.2",
    "keep": "0.01 0.5",
    "schur": "ilut ic0 ict ainv",
    "interior": "native mumps" if HAS_MUMPS else "native",
    "method": "feti fetidp overlap direct",
    "weights": "diagonal multiplicity",
    "output": "sum weighted",
    "overlap": "0 3",
    "schwarz": "as ras ash rasho",
    "threads": "2",
}


def random_matrix(random):
    """Nonsingular, and not too badly conditioned."""
    while True:
        n, reach = int(random.choice([1, 2, 5, 30, 120, 300])), int(random.choice([2, 10, 300]))
        i = random.integers(0, n, int(n * random.choice([0.5, 2, 5])))
        values = random.normal(size=len(i)) + (1j * random.normal(size=len(i)) if IS_COMPLEX else 0)
        matrix = sp.csr_matrix((values, (i, (i + random.integers(1, reach, len(i))) % n)), (n, n))
        kind = random.choice(["laplacian", "definite", "indefinite", "general", "permuted"])
        if kind == "laplacian":
            matrix = -abs(matrix)
        if kind in ("laplacian", "definite", "indefinite"):
            matrix = matrix + matrix.conj().T
        dominant = np.ravel(abs(matrix).sum(1)) + 0.01
        weak = random.choice([-1, 0, 1, 1, 2], n) if kind in ("indefinite", "general") else dominant
        matrix = (matrix + sp.diags(weak.astype(float))).tocsr()
        if kind == "permuted":
            matrix = matrix[random.permutation(n)]
        if np.linalg.cond(matrix.toarray()) < 1e5:
            return matrix


def random_cover(random, matrix):
    labels, entries = random.integers(0, 5, matrix.shape[0]), matrix.tocoo()
    return [np.union1d(np.flatnonzero(labels == k), entries.col[labels[entries.row] == k]) for k in range(5)]


def random_case(random, ranks, share_of_options):
    matrix = random_matrix(random)
    options = {
        name: random.choice(values.split()) for name, values in CHOICES.items() if random.random() < share_of_options
    }
    rows = np.diff([0, *sorted(random.integers(0, matrix.shape[0] + 1, ranks - 1)), matrix.shape[0]])
    flags = f"-rows {','.join(map(str, rows))} " + random.choice(["", "", "-transpose 1"])
    case = Case(matrix, f"{random.choice(MODES)} {dd(**options)} -ksp_max_it 700", flags=flags)
    route = random.integers(3)
    if route == 0:
        return case.but(subdomains=random_cover(random, matrix))
    return case.but(dd(subdomains=random.integers(1, 20))) if route == 1 else case


@pytest.mark.parametrize("seed", range(8))
def test_no_false_convergence(seed):
    random, ranks = np.random.default_rng(seed), 1 + seed % 4
    results = run([random_case(random, ranks, 0.15) for _ in range(60)], ranks)
    for result in results:
        if result.code != 0:
            assert result.error.startswith("ddschur: ") and "internal error" not in result.error, result
        elif result.reason > 0:
            assert result.residual < (3e-9 if HYBRID in result.case.options else 3e-8), result
    assert sum(result.code == 0 and result.residual < 3e-9 for result in results) > 25


@pytest.mark.parametrize("seed", range(4))
def test_default_options_solve_every_nonsingular_matrix(seed):
    random, ranks = np.random.default_rng(100 + seed), 1 + seed
    for result in run([random_case(random, ranks, 0) for _ in range(50)], ranks):
        # Subdomains that the user forces on a matrix with no diagonal need not converge.
        is_hybrid = "-ksp_type ddschur" in result.case.options
        if result.report["subdomains"] == 1 or is_hybrid and np.mean(result.case.matrix.diagonal() != 0) > 0.3:
            result.check(1e-3)


def random_mesh_problem(random):
    """Too large for auto to solve it directly."""
    contrast = stripes(10.0 ** random.integers(0, 6))
    boxes = [(2, 2, 2), (8, 8)][random.integers(2)]
    match random.choice(["diffusion", "convection", "helmholtz", "elasticity", "stokes"]):
        case "diffusion":
            return plain(diffusion(boxes, 9, coefficient=contrast))
        case "convection":
            return plain(diffusion(boxes, 9, wind=random.uniform(0.1, 4)))
        case "helmholtz":
            return plain(diffusion(boxes, 9, shift=-random.uniform(0.01, 0.2)))
        case "elasticity":
            return plain(elasticity(boxes, 5, coefficient=contrast))
        case _:
            return Case(stokes(random.integers(34, 45))[0][:-1, :-1])


@pytest.mark.parametrize("seed", range(3))
def test_default_options_solve_mesh_problems_on_many_subdomains(seed):
    random = np.random.default_rng(200 + seed)
    cases = in_both_modes(*(random_mesh_problem(random) for _ in range(8)))
    results = solves(cases, ranks=1 + seed, error=1e-3)
    # In the plane, a matrix with a weak diagonal is cheaper to factor.
    definite = [result.report for result in results if result.report["matrix_kind"] == "positive_definite"]
    assert len(definite) >= 4 and all(report["subdomains"] > 1 for report in definite)
