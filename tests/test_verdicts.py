"""One rule says when a solve has converged: under every method and tolerance, and for singular systems too."""

import re

import numpy as np
import pytest
import scipy.sparse as sp
from families import free_body, links, markov_chain
from harness import HYBRID, IS_COMPLEX, Case, dd, known_solution, run
from models import diffusion, plain
from verdicts import DRAWS_IN_BATCH, drawn, fault, faults_of_batch, norms, solution, without

POISSON = plain(diffusion((4, 4), 7)).but(dd(subdomains=6))
A, N = POISSON.matrix, POISSON.matrix.shape[0]
METHODS = [HYBRID, "-ksp_type gmres", "-ksp_type cg"]


@pytest.mark.parametrize("batch", range(4))
def test_random_solves_get_true_verdicts(batch):
    faults, converged = faults_of_batch(batch)
    assert not faults and converged > 0.8 * DRAWS_IN_BATCH


@pytest.mark.parametrize(("seed", "ranks"), [(1264, 2), (2395, 4), (5694, 2), (6229, 1), (7894, 2), (11907, 3)])
def test_matrix_whose_null_vector_lies_almost_in_its_range_is_not_taken_for_regular(seed, ranks):
    (result,) = run([drawn(seed, ranks).case], ranks)
    assert result.code == 0 and result.reason < 0, result


@pytest.mark.parametrize(
    ("seed", "ranks"), [(7728, 3), (10797, 4), (15788, 4), (22738, 3), (64616, 1), (72454, 2), (73696, 2)]
)
def test_consistent_singular_system_is_not_lost_to_its_rounding_errors(seed, ranks):
    (result,) = run([(draw := drawn(seed, ranks)).case], ranks)
    assert result.reason > 0 and not fault(draw, result)


@pytest.mark.parametrize(("seed", "ranks"), [(26755, 4), (31525, 3), (30894, 2), (53721, 3)])
def test_ill_conditioned_matrix_with_uneven_rows_is_not_taken_for_singular(seed, ranks):
    (result,) = run([(draw := drawn(seed, ranks)).case], ranks)
    assert result.reason > 0 and not fault(draw, result)


def test_answer_that_meets_the_tolerance_is_kept_where_the_outer_test_asks_for_more():
    # PETSc's own norm of this load vanishes, and its limit with it.
    (result,) = run([(draw := drawn(55893, 2)).case], 2)
    assert result.reason > 0 and not fault(draw, result)


def test_preonly_holds_an_inconsistent_load_to_the_tolerance_in_the_options():
    case = drawn(59183, 4).case
    strict, lenient = run([case, case.but("-ksp_rtol 1e-5")], 4)
    assert strict.reason < 0 < lenient.reason and "singular" in strict.report["failure"]


def test_stall_is_not_excused_as_inconsistency_once_the_load_is_in_the_range():
    (result,) = run([(draw := drawn(37880, 2)).case], 2)
    assert not fault(draw, result)


def test_load_that_a_rounded_null_basis_makes_inconsistent_is_not_called_solved():
    # Its rows differ by 10^7, so the projection moves the load 10^-11 out of the range, and the limit is 10^-13.
    (result,) = run([drawn(29287, 2).case], 2)
    assert result.reason < 0 and "singular and inconsistent" in result.report["failure"]


def test_large_null_vector_in_the_guess_does_not_excuse_its_residual():
    floating = plain(diffusion((4, 4), 7, dirichlet="none"))
    constant = np.ones((floating.matrix.shape[0], 1))
    exact = without(constant, known_solution(floating))
    (result,) = run([floating.but(null=constant, guess=exact + 1e10 * constant)])
    assert np.abs(result.check(None).x - exact).max() < 1e-7


def test_weak_preconditioner_cannot_vouch_for_an_answer():
    random, grid = np.random.default_rng(1), links(16, 16, 16)
    wall = 1.0 * (np.arange(16**3) < 16**2)
    matrix = grid.T @ sp.diags(np.where(random.random(grid.shape[0]) < 0.2, 1e9, 1.0)) @ grid + sp.diags(wall)
    case = Case(matrix.tocsr(), "-ksp_rtol 1e-4", rhs=random.normal(size=16**3))
    for result in run([case.but(method) for method in METHODS], ranks=1):
        assert result.reason > 0 and result.residual < 1e-3, result


def test_absolute_tolerance_bounds_the_true_residual():
    steel = POISSON.but(matrix=2e11 * A, rhs=np.ones(N))
    cases = [steel.but("-ksp_atol 1e-6 -ksp_rtol 1e-14"), steel.but(rhs=np.full(N, 1e-41))]
    results = run([case.but(method) for method in METHODS for case in cases])
    for result, limit in zip(results, [1e-5 / np.sqrt(N), 1e-8] * len(METHODS)):
        assert result.reason > 0 and result.residual <= limit, result


def test_guess_under_a_huge_load_is_not_taken_for_the_answer():
    exact = 1e160 * np.random.default_rng(0).uniform(1, 2, N)
    case = POISSON.but(rhs=A @ exact, guess=(1 + 1e-7) * exact)
    for result in run([case.but(f"{method} -ksp_rtol 1e-11") for method in METHODS]):
        assert result.reason > 0 and np.abs(result.x[:, 0] / exact - 1).max() < 1e-8, result


def test_running_out_of_steps_is_a_failure_unless_it_was_asked_for():
    short = POISSON.but("-ksp_type gcr -ksp_max_it 2")
    cut, counted = run([short, short.but("-ksp_converged_maxits")])
    assert (cut.reason, counted.reason) == (-3, 4)


def test_methods_with_other_norms_or_no_known_restart_are_right():
    steel = POISSON.but("-ksp_rtol 1e-5", matrix=2e11 * A, rhs=np.ones(N))
    # A complex PETSc has no dgmres.
    names = ["minres", "lsqr", "cgne", *["dgmres"] * (not IS_COMPLEX)]
    for result in run([steel.but(f"-ksp_type {name}") for name in names]):
        assert result.reason > 0 and result.residual < 1e-4, result


def test_failed_column_fails_the_matrix_solve_and_no_later_one():
    floating = sp.block_diag([A, [[1, -1], [-1, 1]]]).tocsr()
    good = floating @ np.random.default_rng(0).normal(size=(N + 2, 4))
    bad = good + np.outer(np.arange(N + 2) >= N, [0, 1, 0, 0])
    modes = ["-ksp_type gmres", "-ksp_type cg", HYBRID]
    cases = [POISSON.but(f"{mode} -ksp_max_it 100 -ksp_matsolve_batch_size 1", "-at_once 1") for mode in modes]
    pairs = [
        [case.but(matrix=floating, rhs=bad), case.but(flags="-keep 1", matrix=floating, rhs=good)] for case in cases
    ]
    results = run(sum(pairs, []), ranks=1)
    for failed, next_one in zip(results[::2], results[1::2]):
        assert failed.code == 0 and failed.reason < 0, failed
        assert next_one.reason > 0 and next_one.residual < 1e-7, next_one


def pipes(size, decades):
    """A tree whose conductances spread over so many decades, with a source at its root and sinks at its end."""
    random, children = np.random.default_rng(1), np.arange(1, size)
    unit = sp.eye(size, format="csr")
    incidence = unit[children] - unit[np.maximum(children - random.geometric(0.3, size - 1), 0)]
    flows = np.r_[64.0, np.zeros(size - 65), -np.ones(64)]
    return Case(
        (incidence.T @ sp.diags(10 ** random.uniform(-6 - decades, -6, size - 1)) @ incidence).tocsr(), rhs=flows
    )


@pytest.mark.parametrize(("size", "decades"), [(5000, 8), (7000, 8), (7000, 7)])
def test_ill_conditioned_singular_system_is_solved_if_it_is_consistent(size, decades):
    network = pipes(size, decades)
    constant = np.ones((len(network.rhs), 1))
    exact = without(constant, solution(network.matrix, network.b, constant, constant))
    rounding = np.finfo(float).eps * norms(abs(network.matrix) @ abs(exact)) / norms(network.b)
    modes = [HYBRID, "-ksp_type preonly", "-ksp_type cg"]
    for result in run([network.but(mode, null=null) for mode in modes for null in (None, constant)]):
        assert result.reason > 0 and result.residual < 20 * rounding, result


@pytest.mark.parametrize("family", [free_body, markov_chain])
def test_slight_inconsistency_is_a_failure_that_quotes_the_true_residual(family):
    member = family(np.random.default_rng(0), 600)
    load = without(member.left_null, np.random.default_rng(0).normal(size=(member.matrix.shape[0], 1)))
    unbalanced = load + 1e-4 * norms(load) * member.left_null[:, :1] / norms(member.left_null[:, :1])
    cases = [Case(member.matrix, f"{HYBRID} {options}") for options in ("", dd(subdomains=5))]
    for result in run([case.but(rhs=load) for case in cases]):
        result.check(None)
    for result in run([case.but(rhs=unbalanced) for case in cases]):
        quoted = float(re.search(r"stays at (\S+) of", result.report["failure"])[1])
        assert result.reason < 0 and quoted == pytest.approx(result.residual, rel=0.2), result


def test_cg_solves_a_free_body_with_a_balanced_load():
    cases = []
    for size in 900, 2500, 4000:
        body = free_body(np.random.default_rng(size), size)
        load = without(body.null, np.random.default_rng(0).normal(size=(body.matrix.shape[0], 1)))
        case = Case(body.matrix, "-ksp_type cg -ksp_error_if_not_converged -ksp_rtol 1e-12", rhs=load)
        cases += [case, case.but(null=body.null), case.but(dd(subdomains=7))]
    for result in run(cases):
        assert result.code == 0 and result.reason > 0 and result.residual < 1e-11, result


@pytest.mark.parametrize("mode", [HYBRID, "-ksp_type gmres", "-ksp_type preonly"])
def test_null_spaces_are_taken_from_either_matrix_and_swapped_for_the_transpose(mode):
    chain = markov_chain(np.random.default_rng(0), 400)
    load = np.random.default_rng(0).normal(size=(chain.matrix.shape[0], 1))
    case = Case(chain.matrix, mode, rhs=load, operator=chain.matrix, null=chain.null, left_null=chain.left_null)
    cases = [case.but(flags=f"-null_on_operator {on}{how}") for on in (0, 1) for how in ("", " -transpose 1")]
    for result in run(cases):
        least_squares = np.linalg.pinv(result.case.system.toarray(), rcond=1e-13) @ load
        error = result.x - least_squares
        # PETSc's own methods keep only the operator's null space out of the solution.
        if "gmres" in mode and "-null_on_operator 0" in result.case.flags:
            error = without(chain.left_null if "-transpose" in result.case.flags else chain.null, error)
        assert result.reason > 0 and norms(error) < 1e-4 * norms(least_squares), result
