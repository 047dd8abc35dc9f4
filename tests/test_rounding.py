"""On a large problem, auto rounds to save work. That may not cost steps."""

import re

import numpy as np
import pytest
from harness import dd, known_solution, run, solves
from models import diffusion, elasticity, large, plain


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
