"""Edge elements: the gradient fields are found from the matrix, or given, and solved for through their potentials."""

import re

import numpy as np
import pytest
import scipy.sparse as sp
from harness import IS_COMPLEX, LINEAR, Case, dd, run, solves
from unstructured import iterated, problem

SCALE = 0.07


def eddy():
    return iterated("eddy", SCALE, subdomain_size=400).but("-ksp_view")


def potentials(result):
    """The size of the nodal matrix, from the view."""
    return int(re.search(r"solver for the potentials.*?, (\d+) unknowns", result.printed, re.DOTALL)[1])


def product(x, y, z):
    return sp.kron(x, sp.kron(y, z))


def curl_of(derivative):
    """On a box within a perfect conductor, from the derivative on a line."""
    along, across = map(sp.eye, derivative.shape)
    return sp.bmat(
        [
            [None, -product(across, along, derivative), product(across, derivative, along)],
            [product(along, across, derivative), None, -product(derivative, across, along)],
            [-product(along, derivative, across), product(derivative, along, across), None],
        ]
    ).tocsr()


def driven(matrix, curl):
    load = curl.T @ np.random.default_rng(0).uniform(-1, 1, curl.shape[0])
    return Case(matrix.tocsr(), rhs=load).but(dd(method="schur", subdomain_size=400) + " -ksp_view")


def yee(cells, mass):
    """Curl-curl plus a mass on a grid, where all edges point one way."""
    curl = curl_of(sp.diags([1.0, -1.0], [0, -1], (cells, cells - 1)))
    return driven(curl.T @ curl + mass * sp.eye(curl.shape[1]), curl)


def second_order(cells, mass):
    """Nédélec's second-order bricks in a basis that is not hierarchical, and their gradient."""
    nodes = sp.vstack([sp.eye(3, 2 * cells + 1, 2 * cell) for cell in range(cells)]).tocsr()[:, 1:-1]
    derivative = sp.kron(sp.eye(cells), [[-3, 4, -1], [1, -4, 3]]) @ nodes
    across = nodes.T @ sp.kron(sp.eye(cells), np.array([[4, 2, -1], [2, 16, 2], [-1, 2, 4]]) / 30) @ nodes
    along = sp.kron(sp.eye(cells), np.array([[2, 1], [1, 2]]) / 6)

    def by_axis(special, other):
        return [product(*(special if k == axis else other for k in range(3))) for axis in range(3)]

    curl = curl_of(derivative)
    matrix = curl.T @ sp.block_diag(by_axis(across, along)) @ curl + mass * sp.block_diag(by_axis(along, across))
    return driven(matrix, curl), sp.vstack(by_axis(derivative, sp.eye(2 * cells - 1))).tocsr()


@pytest.mark.parametrize("ranks", [1, 3])
def test_every_inner_vertex_of_a_grid_is_found(ranks):
    (result,) = solves([yee(14, 1e-6)], ranks, error=1e-4)
    assert potentials(result) == 13**3 and result.iterations < 40


def test_curl_curl_with_no_mass_is_solved_for_a_compatible_load():
    solves([yee(12, 0.0), yee(12, 0.0).but(dd(precision="double"))], error=None)


@pytest.mark.skipif(not IS_COMPLEX, reason="needs complex scalars")
def test_imaginary_mass_of_time_harmonic_eddy_currents():
    (result,) = solves([yee(14, 1e-5j)], error=1e-3)
    assert potentials(result) == 13**3 and result.iterations < 40


@pytest.mark.parametrize("ranks", [1, 2, 5])
def test_potentials_make_32_bit_blocks_enough_and_cut_the_steps(ranks):
    found, without = run([eddy(), eddy().but(dd(potentials="none", coarse="subdomain", interface_overlap=0))], ranks)
    assert found.check(1e-4).report["potentials"] == "nodal" and found.report["precision"] == "single"
    assert 2 * found.iterations < without.iterations


def test_given_gradient_serves_as_well_as_the_one_that_is_found():
    found, given = (
        solves([case], error=1e-4)[0] for case in (eddy(), eddy().but(gradient=problem("eddy", SCALE).gradient))
    )
    assert "solver for the skin" in found.printed
    assert given.iterations < 1.5 * found.iterations
    assert given.iterations < 50 and found.iterations < 2 * given.iterations


def test_conductors_one_cell_apart_cost_few_steps_even_if_they_have_faint_spikes():
    cells, air = 16, 1e-8
    x_edges, y_edges, z_edges = (np.full(np.roll([cells, cells - 1, cells - 1], axis), air) for axis in range(3))
    for left in (2, 5, 8, 11):
        x_edges[left + 1 : left + 3, 5:10, 5:10] = 1
        y_edges[left : left + 3, 6:10, 5:10] = 1
        z_edges[left : left + 3, 5:10, 6:10] = 1
        y_edges[left + 1, 10, 5:10:2] = 3e-3
    curl = curl_of(sp.diags([1.0, -1.0], [0, -1], (cells, cells - 1)))
    mass = sp.diags(np.concatenate([x_edges, y_edges, z_edges], axis=None))
    in_air, among_conductors = solves([yee(cells, air), driven(curl.T @ curl + mass, curl)], error=None)
    assert among_conductors.iterations < 1.5 * in_air.iterations


def test_given_gradient_of_second_order_cuts_the_steps():
    case, gradient = second_order(7, 1e-5)
    given, without = run([case.but(gradient=gradient), case.but(dd(potentials="none", interface_overlap=0))], ranks=3)
    assert potentials(given.check(1e-4)) == 13**3 and given.report["precision"] == "single"
    assert given.iterations < 50 and 2 * given.iterations < without.iterations


def test_scattered_rows_and_own_units_take_the_gradient_along():
    made = problem("eddy", SCALE)
    random = np.random.default_rng(1)
    order = random.permutation(len(made.load))
    units = sp.diags(random.uniform(0.5, 2, len(order)))
    case = eddy().but(matrix=(units @ made.matrix @ units).tocsr()[order][:, order], rhs=(units @ made.load)[order])
    given = case.but(gradient=(sp.diags(1 / units.diagonal()) @ made.gradient).tocsr()[order])
    results = solves([case, given, eddy().but(gradient=made.gradient)], ranks=3, error=1e-4)
    for result in results[:2]:
        assert "repartitioned" in result.report["preprocessing"] and result.report["potentials"] == "nodal"
        assert result.iterations < 150
    assert results[1].iterations < 1.5 * results[2].iterations


def test_potentials_under_another_krylov_method_and_with_another_inner_solver():
    case = yee(12, 1e-4)
    inner = ["-ddschur_potentials_pc_type gamg", "-ddschur_potentials_ksp_type cg -ddschur_potentials_pc_type jacobi"]
    for result in solves([case.but(words) for words in (LINEAR, "-ksp_type cg", *inner)], error=1e-4):
        assert result.report["potentials"] == "nodal" and result.iterations < 50


def test_waves_are_solved_on_subdomains_too():
    solves([iterated("cavity", subdomain_size=400), yee(12, -0.02)])


def test_bad_gradient_is_refused_or_ignored():
    gradient = problem("eddy", SCALE).gradient
    poisoned = gradient.astype(float)
    poisoned.data[-1] = np.inf
    short, infinite, wrong = run(
        [eddy().but(gradient=bad) for bad in (gradient[:-1], poisoned, abs(gradient))], ranks=3
    )
    assert short.code != 0 and "must have the rows of the matrix" in short.error
    assert infinite.code != 0 and "not finite" in infinite.error
    wrong.check(1e-4)
