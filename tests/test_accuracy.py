"""Systems on which a residual in the user's units says too little or asks too much, and matrices in disguise."""

import numpy as np
import pytest
import scipy.sparse as sp
from harness import HYBRID, Case, dd, run, solves
from models import diffusion, elasticity, plain

POISSON = plain(diffusion((4, 4), 7)).but(dd(subdomains=6))
A, N = POISSON.matrix, POISSON.matrix.shape[0]
KRYLOV = [HYBRID, "-ksp_type gmres", "-ksp_type cg"]


def error(result, exact):
    return np.linalg.norm(result.x[:, 0] - exact) / np.linalg.norm(exact)


@pytest.mark.parametrize("method", KRYLOV)
def test_right_answer_at_rounding_level_is_converged_on_the_first_subdomains(method):
    unknowns = sp.eye(N, format="csr")
    gaps = unknowns[:27] - unknowns[-27:]
    tied = POISSON.but(method, matrix=(A + 1e9 * gaps.T @ gaps).tocsr(), rhs=np.ones(N))
    (result,) = run([tied])
    assert result.reason > 0 and set(result.report["fallbacks"]) <= {"double_precision", "refined"}, result
    assert error(result, np.linalg.solve(tied.matrix.toarray(), tied.rhs)) < 1e-5


@pytest.mark.parametrize("method", KRYLOV)
def test_loaded_body_that_nothing_holds_is_a_failure(method):
    floating = diffusion((1, 1), 4, dirichlet="none").matrix
    case = POISSON.but(f"{method} -ksp_max_it 200", matrix=sp.block_diag([A, floating]).tocsr(), rhs=np.ones(N + 25))
    (result,) = run([case])
    assert result.reason < 0 and "singular" in result.report["failure"], result


@pytest.mark.parametrize("method", KRYLOV)
def test_consistent_system_with_a_large_null_space_converges(method):
    cases = []
    for cells in range(22, 27):
        difference = sp.diags([-1.0, 1.0], [0, 1], (cells, cells + 1)).tocsr()[:, 1:-1]
        curl = sp.hstack([sp.kron(difference, sp.eye(cells)), -sp.kron(sp.eye(cells), difference)])
        cases += [Case((curl.T @ curl).tocsr()).but(f"{method} {dd(subdomains=count)}") for count in (5, 6, 7)]
    for result in run(cases):
        assert result.reason > 0 and result.residual < 1e-7, result


def test_check_refines_or_fails_or_looks_away():
    hidden = sp.block_diag([1e-9 * sp.diags([-1, 3, -1], [-1, 0, 1], (30, 30)), A]).tocsr()
    case = POISSON.but("-ksp_type gmres", matrix=hidden, rhs=np.ones(N + 30))
    smoother = case.but("-ksp_norm_type none -ksp_max_it 2")
    refined, failed, believed, counted = run([case, case.but(dd(check="fail")), case.but(dd(check="none")), smoother])
    assert refined.check() and believed.reason > 0 and believed.residual > 1e-3
    assert failed.reason < 0 and "gmres reported convergence, but the true residual is" in failed.report["failure"]
    assert counted.iterations == 2 and counted.report["true_residual"] is None


def test_asymmetry_of_assembly_noise_keeps_cg():
    noisy = A.copy()
    noisy.data *= 1 + 1e-11 * np.random.default_rng(0).normal(size=A.nnz)
    clean, result = solves([POISSON, POISSON.but(matrix=noisy)])
    assert result.report["krylov"] == "fcg" and result.iterations <= clean.iterations + 1


def test_nodes_are_found_across_ranks_and_across_fields():
    matrix = elasticity((3, 2, 2), 3).matrix
    n = matrix.shape[0]
    by_field = np.arange(n).reshape(-1, 3).T.ravel()
    whole = Case(matrix, flags=f"-rows 600,{n - 600}").but(dd(subdomains=6))
    results = solves([whole, whole.but(flags=f"-rows 601,{n - 601}"), whole.but(matrix=matrix[by_field][:, by_field])])
    assert [result.report["block_size"] for result in results] == [3, 3, 3]
    assert max(result.iterations for result in results) <= 1.3 * results[0].iterations


def test_feti_solves_a_slender_beam():
    beam = elasticity((12, 1, 1), 4).but(dd(method="feti") + " -ksp_rtol 1e-6 -ksp_max_it 50")
    (result,) = run([beam.but(rhs=np.ones(beam.matrix.shape[0]))], ranks=3)
    assert result.reason > 0 and result.residual <= 1e-6, result
