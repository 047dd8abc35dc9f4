"""The direct solver on all ranks, and the choice between it and the subdomains."""

import json

import numpy as np
import pytest
import scipy.sparse as sp
from harness import HAS_MUMPS, HYBRID, PROGRAMS, Case, dd, gallery, in_both_modes, launch, operators, run, solves
from models import diffusion, elasticity, plain, stokes
from test_matrices import MATRICES
from test_random import random_matrix

ROOTS = ["native", "mumps"][: 1 + HAS_MUMPS]
POISSON = plain(diffusion((2, 2, 2), 17))
A, N = POISSON.matrix, POISSON.matrix.shape[0]


def direct(case, **options):
    return case.but(dd(method="direct", **options))


@pytest.mark.parametrize("root", ROOTS)
@pytest.mark.parametrize("ranks", [1, 2, 3, 5])
def test_every_kind_of_matrix_in_both_precisions(ranks, root):
    cases = [direct(case, root=root, precision=bits) for case in MATRICES.values() for bits in ("single", "double")]
    for result in solves(cases + [case.but(flags="-transpose 1") for case in cases[::2]], ranks):
        assert result.iterations <= (2 if result.report["precision"] == "double" else 8), result


@pytest.mark.parametrize("seed", range(4))
def test_one_application_in_64_bits_is_the_inverse(seed):
    random, ranks = np.random.default_rng(300 + seed), 2 + seed % 2
    cases = [direct(Case(random_matrix(random)), root=random.choice(ROOTS), precision="double") for _ in range(15)]
    cases = [case.but(flags=random.choice(["", "-transpose 1", "-at_once 1"])) for case in cases]
    for case, inverse in zip(cases, operators(cases, ranks)):
        assert np.abs(case.system @ inverse - np.eye(len(inverse))).max() < 1e-7, case.options


@pytest.mark.parametrize("root", ROOTS)
@pytest.mark.parametrize("bits", ["single", "double"])
def test_singular_systems(root, bits):
    body, (flow, pressure) = plain(elasticity((3, 3), 5, dirichlet="none")), stokes(14)
    cases = [body.but(null=body.near_null), Case(flow, null=pressure), body, Case(flow)]
    solves(in_both_modes(*(direct(case, root=root, precision=bits) for case in cases)), ranks=3, error=None)


def test_system_with_no_solution_names_the_row_of_its_zero_pivot():
    matrix = sp.block_diag([A, [[1, 1], [1, 1]]]).tocsr()
    (result,) = run([direct(Case(matrix, rhs=np.arange(N + 2.0)))])
    assert result.reason < 0 and any(f"zero pivot at row {row}," in result.report["failure"] for row in (N, N + 1))


def test_32_bits_are_the_default_and_give_way_where_they_will_not_do():
    difference = sp.diags([-1.0, 1.0], [0, 1], (130, 131)).tocsr()[:, 1:-1]
    curl = sp.hstack([sp.kron(difference, sp.eye(130)), -sp.kron(sp.eye(130), difference)])
    eddy = Case((curl.T @ curl + 1e-8 * sp.eye(curl.shape[1])).tocsr())
    easy, hard = solves([direct(POISSON), direct(eddy)], error=None)
    assert easy.report["precision"] == "single" and easy.iterations <= 3
    assert hard.report["fallbacks"] == ["double_precision"] and hard.iterations == 1 and hard.report["partitions"] == 1


def test_one_subdomain_is_spread_and_is_exact_for_other_methods():
    own, other = solves([POISSON.but(f"{mode} {dd(subdomains=1)}") for mode in (HYBRID, "-ksp_type gmres")], error=None)
    for result in own, other:
        # One plane separates the halves.
        assert result.report["subdomains"] == 1 and 0.7 * 33**2 < result.report["interface_size"] < 1.2 * 33**2
    assert (own.report["precision"], other.report["precision"], other.iterations) == ("single", "double", 1)


def test_fill_is_that_of_nested_dissection_on_any_number_of_ranks():
    flops = [solves([direct(POISSON)], ranks, error=None)[0].report["direct_flops"] for ranks in (1, 2, 3, 4)]
    # A band would take n⁷, and separating planes about 10 n⁶ (George 1973).
    assert max(flops) < 12 * 33**6 and max(flops) < 2 * min(flops)


def test_cut_between_the_ranks_is_kept_only_where_it_is_cheap():
    def strip(length, width):
        """Five points, numbered across the strip first."""
        along, across = (sp.diags([-1, 2, -1], [-1, 0, 1], (n, n)) for n in (length, width))
        return sp.kronsum(across, along).tocsr()

    narrow = strip(600, 60)
    order = np.random.default_rng(0).permutation(narrow.shape[0])
    matrices = narrow, strip(60, 600), narrow[order][:, order]
    kept, wide, scattered = solves([direct(Case(matrix)) for matrix in matrices], ranks=3)
    assert kept.report["interface_size"] == 2 * 60
    # The ranks' own cuts would hold 1,200 unknowns, and most of them.
    assert wide.report["interface_size"] < 600 and scattered.report["interface_size"] < 600


def test_graph_too_large_to_copy_is_cut_by_the_parallel_partitioner():
    report = gallery("rotated2d", "--cells 1400", dd(method="direct"), ranks=5)
    assert report["iterations"] <= 4 and report["relative_residual"] <= 1e-8 and report["interface_size"] < 10 * 1400


def test_new_values_reuse_the_ordering_and_new_dirichlet_rows_do_not():
    pinned = A.copy()
    pinned.data[pinned.indptr[7] : pinned.indptr[8]] = pinned.indices[pinned.indptr[7] : pinned.indptr[8]] == 7
    first = direct(POISSON)
    steps = [first] + [first.but(flags="-keep 1 -in_place 1", matrix=matrix) for matrix in (2 * A, pinned, A)]
    assert [result.report["partitions"] for result in solves(steps, error=None)] == [1, 1, 2, 3]


def test_rows_are_matched_on_all_ranks_without_more_fill():
    windy = plain(diffusion((2, 2, 2), 10, wind=1)).matrix
    shuffled = windy[np.random.default_rng(0).permutation(windy.shape[0])]
    ordered, matched = solves([direct(Case(windy)), direct(Case(shuffled))], ranks=3)
    assert matched.report["direct_flops"] < 1.5 * ordered.report["direct_flops"] and matched.iterations <= 3


def test_direct_method_refuses_subdomains_and_what_does_not_fit():
    cases = [direct(POISSON, subdomains=4), direct(diffusion((2, 2), 5)), direct(POISSON, coarse="vertex")]
    results = run([*cases, direct(POISSON, max_memory=5)])
    for result, words in zip(results, ["no subdomains", "no subdomains", "does not apply", "needs an estimated"]):
        assert result.code != 0 and words in result.error, result


def waves(cells=17):
    """Three points to a wavelength, for which no coarse space here is made."""
    matrix = plain(diffusion((2, 2, 2), cells, shift=-4.1)).matrix
    return Case(matrix, rhs=np.ones(matrix.shape[0]))


def test_failing_iteration_moves_to_the_direct_solver_in_one_step_and_stays_there():
    first, second = solves([waves(), waves().but(flags="-keep 1", matrix=2 * waves().matrix)], error=None)
    assert first.report["method"] == "direct" and first.report["partitions"] == 2 and first.iterations < 110
    assert "foreseen to cost more" in first.report["choice"] and first.report["direct_steps"] > 0
    assert second.iterations <= 6 and second.report["partitions"] == 2


def test_direct_solver_that_would_not_fit_is_not_tried():
    case = waves(cells=24)
    (free,) = run([case.but("-ksp_max_it 1")])
    budget = (free.report["estimated_megabytes"] + free.report["direct_megabytes"]) / 2
    assert free.report["estimated_megabytes"] < free.report["direct_megabytes"]
    (bounded,) = run([case.but(f"-ksp_max_it 100 -ksp_view {dd(max_memory=budget)}")])
    assert bounded.report["method"] == "schur" and "would not fit the memory" in bounded.printed


def test_forecast_is_near_the_direct_solvers_own_count():
    for case in POISSON, plain(elasticity((2, 2, 2), 9)):
        forecast, counted = run([case.but("-ksp_max_it 1"), direct(case).but("-ksp_max_it 1")])
        assert 1 / 3 < forecast.report["direct_flops"] / counted.report["direct_flops"] < 3


def test_trial_finds_a_plan_too_weak_for_gmres_and_leaves_a_good_one():
    weak, good = run([case.but("-ksp_type gmres -ksp_max_it 60") for case in (waves(), POISSON)])
    assert weak.reason > 0 and weak.residual < 1e-7 and weak.report["method"] == "direct"
    assert good.reason > 0 and good.report["fallbacks"] == [] and good.report["subdomains"] > 10


def test_failed_solve_by_another_method_is_followed_by_a_stronger_preconditioner():
    easy = Case(A + 0 * sp.eye(N), rhs=np.ones(N)).but("-ksp_type gmres -ksp_max_it 60")
    hard = easy.but(flags="-keep 1 -in_place 1", matrix=waves().matrix)
    before, failed, after = run([easy, hard, hard])
    assert before.reason > 0 and failed.reason == -3 and after.reason > 0 and after.residual < 1e-7


@pytest.mark.parametrize("problem", ["poisson2d --cells 640", "poisson3d --cells 73"])
def test_large_coarse_problem_gets_a_level_that_is_as_good_as_its_factors(problem):
    small_subdomains = dd(subdomain_size=8, partitioner="voronoi")
    chosen, factored = (gallery(problem, small_subdomains, dd(coarse_limit=limit)) for limit in ("auto", 10**6))
    assert chosen["coarse_size"] > 40_000 and (chosen["levels"], factored["levels"]) == (3, 2)
    assert chosen["relative_residual"] <= 1e-8 and chosen["iterations"] <= 1.3 * factored["iterations"]


def test_third_level_gets_the_block_size_and_the_modes():
    case = plain(elasticity((6, 6), 12)).but(dd(subdomains=400) + " -ksp_view")
    (nested,) = solves([case.but("-ddschur_coarse_pc_ddschur_subdomains 16")])
    (factored,) = solves([case])
    assert f"{nested.report['coarse_size']} unknowns, 3 per node" in nested.printed
    assert "subdomains: 16," in nested.printed
    coarse_matrix = nested.printed.split(f"rows={nested.report['coarse_size']},")[1].split("Mat Object")[0]
    assert "has attached near null space" in coarse_matrix
    assert nested.iterations <= 1.3 * factored.iterations


@pytest.mark.parametrize("options", ["", dd(method="direct")])
@pytest.mark.parametrize("matrix", ["-n 56", "-n 26 -stencil 27 -fields 3 -wind 0.2"])
def test_memory_estimate_is_near_the_growth_of_the_process(matrix, options, tmp_path):
    report = tmp_path / "report.json"
    growth = float(launch(2, PROGRAMS / "growth", matrix, options, dd(report=report)).stdout)
    assert 0.75 < json.loads(report.read_text())["estimated_megabytes"] / growth < 1.25
