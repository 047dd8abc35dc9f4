"""On a large problem, auto rounds to save work, and keeps blocks over small changes. Neither may cost steps."""

import re
from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp
from harness import LINEAR, dd, run, solves
from models import diffusion, elasticity, plain


def grains(contrast):
    """Stiff cells, most of which touch no other."""
    return lambda points: np.where(np.random.default_rng(0).random(len(points)) < 0.02, contrast, 1.0)


@cache
def large(name):
    makers = {
        "diffusion": lambda: diffusion((2, 2, 2), 15),
        "wind": lambda: diffusion((2, 2, 2), 15, wind=3),
        "waves": lambda: diffusion((2, 2, 2), 15, shift=-0.2),
        "grains": lambda: diffusion((2, 2, 2), 15, coefficient=grains(1e6)),
        "solid": lambda: elasticity((2, 2, 2), 10),
    }
    return plain(makers[name]())


def known_solution(case):
    """The one that the harness makes its load from."""
    return np.random.default_rng(0).uniform(-1, 1, (case.matrix.shape[1], 1))


@pytest.mark.parametrize("name", ["diffusion", "wind", "waves", "grains", "solid"])
def test_rounded_blocks_take_the_steps_of_exact_ones_in_fewer_bytes(name):
    # Steps cost more in 64 bits, so with a free choice that run alone may end in the direct solver.
    case = large(name).but("-ksp_rtol 1e-11", dd(method="schur"))
    rounded, single, exact = solves(
        [case, case.but(dd(precision="single")), case.but(dd(precision="double"))], ranks=3, error=None
    )
    assert np.abs(rounded.x - known_solution(case)).max() < 1e-5
    assert rounded.report["subdomains"] == exact.report["subdomains"] > 10
    assert rounded.iterations <= 1.1 * exact.iterations + 1
    share = rounded.report["preconditioner_bytes"] / exact.report["preconditioner_bytes"]
    # Blocks that hold a floating grain are too near to singular for 16 bits.
    assert 0.4 < share <= 0.5 if name == "grains" else share < 1 / 3
    assert 2 * single.report["preconditioner_bytes"] == exact.report["preconditioner_bytes"]


@pytest.mark.parametrize("name", ["diffusion", "solid"])
def test_rounded_preconditioner_is_linear_and_symmetric(name):
    u, v = np.random.default_rng(1).uniform(-1, 1, (2, large(name).matrix.shape[0]))
    case = large(name).but("-ksp_type preonly", "-apply 1", rhs=np.stack([u, v, 3 * u - v], 1))
    (result,) = run([case])
    of_u, of_v, of_both = result.x.T
    assert np.linalg.norm(of_both - 3 * of_u + of_v) < 1e-11 * np.linalg.norm(of_both)
    assert abs(v @ of_u - u @ of_v) < 1e-11 * abs(u @ of_u)


def test_coarse_matrix_has_32_bits_only_where_they_are_enough():
    def coarse_precision(result):
        return re.search(r"coarse solver:.*?precision:? (\w+)", result.printed, re.DOTALL)[1]

    stiff = plain(elasticity((2, 2, 2), 10, coefficient=lambda points: np.where(points[:, 0] > 0.3, 1e6, 1.0)))
    for case, precision in ((large("solid"), "single"), (stiff, "double")):
        case = case.but(dd(subdomain_size=150) + " -ksp_view")
        (result,) = solves([case], error=None)
        assert coarse_precision(result) == precision and result.iterations < 60


def test_strong_convection_is_not_taken_for_multipliers():
    case = plain(diffusion((2, 2, 2), 6, wind=100)).but(dd(subdomains=8, coarse="subdomain"))
    (result,) = solves([case])
    assert result.report["coarse_size"] == 8


def changed(case, factors):
    """The next matrix of the same KSP, with its diagonal multiplied."""
    return case.but(flags="-keep 1", matrix=(case.matrix + sp.diags((factors - 1) * case.matrix.diagonal())).tocsr())


@pytest.mark.parametrize("mode", ["", LINEAR])
@pytest.mark.parametrize("name", ["diffusion", "wind"])
def test_blocks_are_kept_until_small_changes_add_up(name, mode):
    case = large(name).but(mode)
    steps = [case] + [changed(case, factor) for factor in (1.001, 1.5, 1.501, 1.51, 1.52, 1.53, 1.54, 1.7)]
    results = solves(steps, ranks=3, error=None)
    is_reused = [result.report["blocks_reused"] for result in results]
    assert is_reused[:4] == [False, True, False, True] and not is_reused[-1]
    for step, result in zip(steps, results):
        assert np.abs(result.x - known_solution(step)).max() < 1e-6
    (fresh,) = solves([steps[1].but(flags="-keep 0")], ranks=3, error=None)
    assert results[1].iterations <= fresh.iterations + 1


@pytest.mark.parametrize("mode", ["", LINEAR])
@pytest.mark.parametrize("name", ["diffusion", "wind"])
def test_blocks_follow_a_common_factor_at_no_cost_in_steps(name, mode):
    case = large(name).but(mode)
    steps = [case] + [case.but(flags="-keep 1", matrix=factor * case.matrix) for factor in (2, 1e3, 0.03, 1e-30, 1e30)]
    first, *later = solves(steps, ranks=3, error=None)
    for step, result in zip(steps[1:], later):
        assert result.report["blocks_reused"] and abs(result.iterations - first.iterations) <= 1
        assert np.abs(result.x - known_solution(step)).max() < 1e-6


def test_unit_rows_need_not_follow_the_common_factor_but_a_region_must():
    case = large("diffusion")
    rows = np.arange(case.matrix.shape[0])
    is_free = rows % 50 > 0

    def scaled(factors):
        sides = sp.diags(np.sqrt(factors) * is_free)
        return (sides @ case.matrix @ sides + sp.diags(1.0 - is_free)).tocsr()

    steps = [case.but(matrix=scaled(1.0))]
    steps += [case.but(flags="-keep 1", matrix=scaled(factors)) for factors in (5.0, np.where(rows < 9000, 5.0, 9.0))]
    first, multiple, uneven = solves(steps, error=None)
    assert multiple.report["blocks_reused"] and multiple.iterations <= first.iterations + 1
    assert not uneven.report["blocks_reused"]


def test_blocks_are_not_kept_after_a_change_in_one_row_or_where_they_are_sensitive_or_were_chosen():
    case = large("diffusion")
    in_one_row = np.ones(case.matrix.shape[0])
    in_one_row[9000] = 2
    chosen = case.but(dd(local="subdomain"))
    pairs = [case, changed(case, in_one_row), large("grains"), changed(large("grains"), 1.001)]
    pairs += [chosen, changed(chosen, 1.001)]
    assert not any(result.report["blocks_reused"] for result in solves(pairs, error=None))
