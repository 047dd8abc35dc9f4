"""One KSP with one matrix after another: what it keeps, what it makes again, and that no answer suffers."""

import re

import numpy as np
import pytest
import scipy.sparse as sp
from harness import HYBRID, LINEAR, MODES, PLUGIN, PROGRAMS, dd, known_solution, launch, run, solves
from models import diffusion, grains, large, plain

NEXT = "-keep 1"


def scaled(case, factors):
    """The next matrix of the same KSP, with its diagonal multiplied."""
    return case.but(flags=NEXT, matrix=(case.matrix + sp.diags((factors - 1) * case.matrix.diagonal())).tocsr())


def in_a_corner(case, factor):
    """The same in a thirtieth of the rows, which lie together."""
    size = case.matrix.shape[0]
    return scaled(case, np.where(np.arange(size) < size // 30, factor, 1.0))


def right(steps, ranks=3, error=1e-6):
    results = solves(steps, ranks, error=None)
    for step, result in zip(steps, results):
        assert np.abs(result.x - known_solution(step)).max() < error, result
        report = result.report
        assert report["blocks_reused"] == (report["rebuilt_blocks"] < report["blocks"])
        assert (report["rebuilt_interiors"] + report["rebuilt_blocks"] == 0) >= (report["reused"] == "all")
    return results


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("name", ["diffusion", "wind", "solid"])
@pytest.mark.parametrize("factor", [3.0, 100.0])
def test_a_local_change_renews_only_the_subdomains_around_it(name, mode, factor):
    case = large(name).but(mode, dd(solves=1))
    changed = in_a_corner(case, factor)
    _, refreshed, fresh = right([case, changed, changed.but(flags="-keep 0")], error=1e-5)
    report = refreshed.report
    assert report["reused"] == "parts" and fresh.report["reused"] == "nothing"
    assert report["rebuilt_blocks"] <= report["rebuilt_interiors"] < 0.7 * report["subdomains"]
    assert report["rebuilt_interiors"] > 0 and refreshed.iterations <= 1.3 * fresh.iterations


@pytest.mark.parametrize("name", ["diffusion", "wind", "solid"])
def test_blocks_are_renewed_where_the_matrix_has_softened(name):
    case = large(name).but(dd(solves=1))
    stiff = in_a_corner(case, 30.0).but(flags="-keep 0")
    _, refreshed, fresh = right([stiff, case.but(flags=NEXT), case.but(flags="-keep 0")])
    assert 0 < refreshed.report["rebuilt_blocks"] < 0.5 * refreshed.report["blocks"]
    assert refreshed.iterations <= 1.3 * fresh.iterations


@pytest.mark.parametrize("mode", MODES)
def test_blocks_stay_until_small_changes_add_up(mode):
    case = large("diffusion").but(mode)
    results = right([case] + [scaled(case, 1 + 1e-3 * 2**k) for k in range(11)])
    is_reused = [result.report["blocks_reused"] for result in results]
    assert is_reused[:2] == [False, True] and not all(is_reused[2:])
    assert all(result.iterations <= 2 * results[0].iterations for result in results)


@pytest.mark.parametrize("mode", MODES)
def test_a_matrix_may_change_its_kind_scale_and_pattern(mode):
    case = large("diffusion").but(mode)
    size = case.matrix.shape[0]
    link = sp.coo_matrix(([0.1, -0.1, -0.1, 0.1], ([0, 0, size - 1, size - 1], [0, size - 1] * 2)), (size, size))
    slightly_unsymmetric = case.matrix + 0.02 * sp.triu(case.matrix, 1) - 0.02 * sp.tril(case.matrix, -1)
    others = [slightly_unsymmetric, large("wind").matrix, large("waves").matrix, case.matrix + link]
    others += [factor * case.matrix for factor in (-1, 2, 1e-30, 1e30)]
    steps = [[case.but(flags=NEXT, matrix=matrix.tocsr()), case.but(flags=NEXT)] for matrix in others]
    right([case, *sum(steps, [])], error=1e-5)


@pytest.mark.parametrize("mode", MODES)
def test_a_few_rows_may_turn_indefinite_or_be_pinned_and_come_free(mode):
    case = large("diffusion").but(mode)
    is_free = np.arange(case.matrix.shape[0]) % 5000 != 2500
    sides = sp.diags(1.0 * is_free)
    # The zeros stay in the pattern, as after MatZeroRowsColumns().
    pinned = case.matrix.tocoo()
    pinned.data = np.asarray((sides @ case.matrix @ sides + sp.diags(1.0 - is_free)).tocsr()[pinned.row, pinned.col])[0]
    pinned, free = case.but(flags=NEXT, matrix=pinned.tocsr()), case.but(flags=NEXT)
    right([case, scaled(case, np.where(is_free, 1, 0.2)), free, pinned, free, pinned.but(flags="-keep 0"), free])


def test_a_singular_sequence_keeps_its_null_space_and_notices_its_loss():
    case = plain(diffusion((2, 2, 2), 14, dirichlet="none"))
    constant = np.ones((case.matrix.shape[0], 1))
    floating = [case.but(flags=NEXT, matrix=factor * case.matrix, null=constant) for factor in (1, 1.05, 1.6)]
    results = solves([*floating, in_a_corner(case, 1.1)], error=None)
    expected = known_solution(case)
    assert [result.report["reused"] == "nothing" for result in results] == [True, False, False, True]
    for result, mean in zip(results, [expected.mean()] * 3 + [0]):
        assert np.abs(result.x - (expected - mean)).max() < 1e-5


def test_factors_lag_behind_small_changes_and_are_renewed_in_a_solve_that_they_fail():
    case = large("waves").but(dd(solves=40))
    first, near, far = right([case, scaled(case, 1 + 1e-7), scaled(case, 0.97)], error=1e-4)
    assert first.report["method"] == "direct"
    assert [result.report["reused"] for result in (near, far)] == ["all", "nothing"]


def test_preonly_solves_each_matrix_to_rounding():
    case = large("diffusion").but("-ksp_type preonly")
    steps = [case, scaled(case, 1.0001), in_a_corner(case, 2.0)]
    assert all(result.residual < 1e-14 for result in right(steps, error=1e-11))


def test_nothing_is_kept_of_a_method_that_was_chosen():
    case = large("diffusion").but(dd(local="subdomain"))
    assert right([case, scaled(case, 1.001)])[1].report["reused"] == "nothing"


def loaded(case, loads):
    return case.but(rhs=np.random.default_rng(0).uniform(-1, 1, (case.matrix.shape[0], loads)))


def test_slow_modes_save_steps_in_later_solves_and_with_the_next_matrix():
    case = plain(diffusion((2, 2, 2), 15, coefficient=grains(100))).but(dd(solves=1))
    one, sixth, later = solves([loaded(case, 1), loaded(case, 6), loaded(in_a_corner(case, 1.2), 1)], 3, error=None)
    assert one.report["recycled_vectors"] == 0
    for result in (sixth, later):
        assert result.report["recycled_vectors"] > 0 and result.iterations < 0.9 * one.iterations


def test_another_krylov_method_gets_the_same_operator_in_each_solve():
    case = large("grains").but(LINEAR, dd(solves=1))
    (result,) = solves([case.but(rhs=np.repeat(case.b, 5, axis=1))], error=None)
    assert result.report["recycled_vectors"] == 0 and np.array_equal(result.x[:, 1], result.x[:, 4])


@pytest.mark.parametrize("name", ["diffusion", "grains"])
def test_a_block_of_loads_shares_its_directions_even_if_they_repeat_or_vanish(name):
    case = loaded(large(name).but(dd(solves=1)), 12)
    loads = case.rhs.copy()
    loads[:, 1], loads[:, 2], loads[:, 3] = 0, loads[:, 0], 1e-20 * loads[:, 4] + 1e-29 * loads[:, 3]
    one, block, dependent = solves(
        [loaded(case, 1), case.but(flags="-at_once 1"), case.but(flags="-at_once 1", rhs=loads)], 3, error=None
    )
    assert block.iterations < 0.9 * one.iterations
    assert not dependent.x[:, 1].any()
    np.testing.assert_allclose(dependent.x[:, 2], block.x[:, 0], atol=1e-6 * np.abs(block.x).max())


@pytest.mark.parametrize("example", ["newton", "time_steps"])
def test_examples_reuse_their_set_ups_and_agree_with_petscs_own_solver(example):
    def printed(options):
        return launch(2, PROGRAMS / example, f"-dll_append {PLUGIN} -n 28 -ksp_view", options).stdout

    def peak(text):
        return float(re.search(r"peak (\S+)", text)[1])

    expected = peak(printed("-ksp_type cg -pc_type jacobi -ksp_rtol 1e-10"))
    for mode in (HYBRID, "-ksp_type gmres"):
        text = printed(f"-pc_type ddschur {mode}")
        assert abs(peak(text) - expected) < 1e-6 and text.count("reused: ") > text.count("KSP Object: 2") / 2


def test_view_and_report_agree():
    case = large("diffusion")
    _, result = run([case, in_a_corner(case, 3.0).but("-ksp_view")])
    report = result.report
    counts = [report[key] for key in ("rebuilt_interiors", "subdomains", "rebuilt_blocks", "blocks")]
    assert "rebuilt {} of {} interiors and {} of {} blocks".format(*counts) in result.printed
