"""Easy matrices whose diagonal is of no use, under the default options. Fill and steps stand in for the time."""

import numpy as np
import pytest
import scipy.sparse as sp
from harness import IS_COMPLEX, Case, dd, run


def cyclic(size):
    """I - 2 P for a cyclic shift P. Its condition number is 3, and elimination in order doubles at each step."""
    return sp.eye(size) - 2 * (sp.eye(size, k=1) + sp.eye(size, k=1 - size))


def skew_grid(size):
    """Central differences for convection in the plane, with next to no diffusion."""
    side = 2 * int(np.sqrt(size) / 2)
    wind = sp.diags([-1.0, 1.0], [-1, 1], (side, side))
    return sp.kronsum(wind, 0.7 * wind) + 1e-7 * sp.eye(side**2)


def shuffled_grid(size):
    side = int(np.sqrt(size))
    line = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (side, side))
    return sp.kronsum(line, line).tocsr()[np.random.default_rng(0).permutation(side**2)]


def control(size, shift=0.0):
    """An interior-point step for the control of an unstable system. Without a shift it is singular but for rounding."""
    random, states, inputs = np.random.default_rng(1), 4, 2
    steps = size // (2 * states + inputs)
    advance = np.eye(states) + 0.02 * random.normal(size=(states, states))
    dynamics = sp.eye(steps * states) - sp.kron(sp.eye(steps, k=-1), advance)
    jacobian = sp.hstack([dynamics, sp.kron(sp.eye(steps), 0.01 * random.normal(size=(states, inputs)))])
    costs = np.r_[np.full(steps * states, shift), 10 ** random.uniform(-6, 6, steps * inputs)]
    return sp.bmat([[sp.diags(costs), jacobian.T], [jacobian, -shift * sp.eye(steps * states)]])


def shifted_control(size):
    return control(size, 1e-8)


def bounded_moments(size):
    """An interior-point step for bounded unknowns under two dense constraints."""
    count, random = size // 3, np.random.default_rng(2)
    unit, moments = sp.eye(count), sp.csr_matrix(np.linspace(0, 1, count) ** np.array([[2], [4]]))
    hessian = sp.diags(np.r_[np.full(count, 2.0), 10 ** random.uniform(-5, 2, count)])
    jacobian = sp.bmat([[moments, None], [unit, -unit]])
    return sp.bmat([[-hessian, jacobian.T], [jacobian, 1e-8 * sp.eye(count + 2)]])


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize("make", [cyclic, skew_grid, shuffled_grid, control, shifted_control, bounded_moments])
def test_factors_stay_small_and_solve_at_once(make, ranks):
    matrices = [make(size).tocsr() for size in (6_000, 60_000)]
    cases = [Case(matrix, rhs=matrix @ np.random.default_rng(3).random(matrix.shape[0])) for matrix in matrices]
    # Complex arithmetic moves the prices, and with them the choices of auto.
    options = "-ksp_type preonly " + IS_COMPLEX * dd(method="direct", precision="double")
    for matrix, result in zip(matrices, run([case.but(options) for case in cases], ranks)):
        report = result.report
        assert result.reason > 0 and result.residual < 1e-13, result
        entries = (report["interior_bytes"] + report["preconditioner_bytes"]) / result.x.itemsize
        assert report["method"] == "direct" and entries < 300 * matrix.shape[0], report
    assert report["iterations"] <= 8


def test_long_chain_is_factored_with_no_try_of_subdomains():
    (result,) = run([Case(cyclic(300_000).tocsr()).but(dd(max_memory=400))], ranks=1)
    assert result.check(None).report["method"] == "direct" and "memory_budget" not in result.report["fallbacks"]


def test_interiors_that_stay_singular_give_way_to_the_direct_solver():
    """The long chain makes the interiors overflow, although its diagonal is not clearly weak."""
    size = 40_000
    matrix = (sp.eye(size) - 1.4 * (sp.eye(size, k=1) + sp.eye(size, k=1 - size))).tocsr()
    (result,) = run([Case(matrix).but("-ksp_type ddschur")])
    assert result.reason > 0 and result.residual < 1e-8 and result.report["method"] == "direct", result


def test_root_of_many_parts_is_factored_as_a_sparse_matrix():
    (result,) = run([Case(shuffled_grid(90_000)).but(dd(method="direct", root="native", precision="double"))], ranks=8)
    dense_bytes = result.report["interface_size"] ** 2 * result.x.itemsize
    assert result.residual < 1e-12 and result.report["preconditioner_bytes"] < 0.7 * dense_bytes
