"""Fields, inclusions and overlap: what keeps saddle points and composites iterative."""

import numpy as np
import pytest
import scipy.sparse as sp
from harness import LINEAR, Case, dd, run, solves
from models import diffusion
from unstructured import check_large, iterated, problem

PARTS = 12


def steps(cases, ranks=2):
    return [result.iterations for result in solves(cases, ranks)]


def with_zeros_stored(made):
    """Each pair of coupled nodes gets a whole block, as a finite element library stores it."""
    nodes = np.cumsum(made.fields == 0) - 1
    of_node = sp.csr_matrix((np.ones(len(nodes)), (np.arange(len(nodes)), nodes)))
    blocks = (of_node @ (of_node.T @ abs(made.matrix) @ of_node) @ of_node.T).tocoo()
    values = np.asarray(made.matrix[blocks.row, blocks.col]).ravel()
    return sp.csr_matrix((values, (blocks.row, blocks.col)))


def reordered(case, order):
    return case.but(matrix=case.matrix[order][:, order], rhs=case.rhs[order])


def in_three_storages(name, scale):
    made = problem(name, scale)
    case = iterated(name, scale, subdomains=PARTS, coarse="subdomain", interface_overlap=1)
    blocked = case.but(matrix=with_zeros_stored(made))
    return [case, blocked, reordered(blocked, np.argsort(made.fields, kind="stable"))]


@pytest.mark.parametrize("name", ["sinkers", "consolidation", "channel"])
def test_components_and_pressure_are_found_in_any_storage(name):
    """A subdomain has a constant for each of four fields, unless its interface lacks pressures, as at small scales."""
    solves(in_three_storages(name, 0.04), ranks=3)
    for result in run([case.but("-ksp_max_it 1") for case in in_three_storages(name, 0.1)], ranks=3):
        assert 3 * PARTS < result.report["coarse_size"] <= 4 * PARTS, result


def test_twins_that_are_no_components_stay_one_field():
    """Two unknowns at some points of a scalar problem, as on the edges of cubic elements."""
    scalar = diffusion((4, 4), 8).matrix
    points = np.repeat(np.arange(scalar.shape[0]), np.where(np.arange(scalar.shape[0]) % 7, 2, 1))
    spread = sp.csr_matrix((np.ones(len(points)), (np.arange(len(points)), points)))
    twins = spread @ spread.T
    matrix = spread @ scalar @ spread.T + 9 * (sp.diags(twins @ np.ones(len(points))) - twins)
    (result,) = solves([Case(matrix.tocsr()).but(dd(subdomains=PARTS, coarse="subdomain"))])
    assert result.report["coarse_size"] == PARTS


def two_species():
    """Weakly coupled, on different stencils, so that the matrix does not show the fields."""
    first = diffusion((4, 4), 9).matrix
    second = first + 0.01 * first @ first
    exchange = 1e-4 * sp.eye(first.shape[0])
    order = np.arange(2 * first.shape[0]).reshape(2, -1).T.ravel()
    matrix = sp.bmat([[first + exchange, -exchange], [-exchange, second + exchange]]).tocsr()[order][:, order]
    return Case(matrix, fields=np.arange(len(order)) % 2).but(dd(subdomains=PARTS, coarse="subdomain"))


def test_fields_of_a_nest_or_a_dm_get_coarse_vectors_unless_they_miss_rows():
    case = two_species()
    flags = ["", "-storage nest", "-dm 1", "-dm 1 -dm_lacks 2"]
    results = solves([case.but(flags=words) for words in flags], ranks=3)
    assert [result.report["coarse_size"] for result in results] == [PARTS, 2 * PARTS, 2 * PARTS, PARTS]


def test_coordinates_give_the_rotations_by_node_or_by_row():
    solid = iterated("composite", subdomains=PARTS, coarse="subdomain", interface_overlap=1).but(flags="-block 3")
    flow = iterated("consolidation", subdomains=PARTS, coarse="subdomain")
    points = problem("composite").coordinates
    cases = [solid, solid.but(coordinates=points), solid.but(coordinates=points[::3])]
    cases += [flow, flow.but(coordinates=problem("consolidation").coordinates)]
    sizes = [result.report["coarse_size"] for result in solves(cases)]
    assert sizes[:3] == [3 * PARTS, 6 * PARTS, 6 * PARTS] and sizes[4] > sizes[3] + 2 * PARTS
    # At a larger scale no subdomain lacks any vector.
    flow = iterated("consolidation", 0.1, subdomains=PARTS, coarse="subdomain").but("-ksp_max_it 1")
    results = run([flow, flow.but(coordinates=problem("consolidation", 0.1).coordinates)], ranks=3)
    assert [result.report["coarse_size"] for result in results] == [4 * PARTS, 7 * PARTS]


def test_coordinate_that_is_not_finite_is_refused_on_every_rank():
    points = problem("composite").coordinates.copy()
    points[-1, 0] = np.nan
    (result,) = run([iterated("composite", subdomains=PARTS).but(coordinates=points)], ranks=3)
    assert result.code != 0 and "coordinate that is not finite" in result.error


def test_pressure_gets_a_constant_beside_a_near_null_space_without_it():
    made = problem("consolidation")
    translations = np.eye(4)[made.fields][:, :3]
    (result,) = solves([iterated("consolidation", subdomains=PARTS, coarse="subdomain").but(near_null=translations)])
    assert result.report["coarse_size"] > 3 * PARTS


@pytest.mark.parametrize("name", ["sinkers", "composite"])
def test_auto_cuts_the_modes_along_stiff_inclusions(name):
    case = iterated(name, 0.2, subdomain_size=300, interface_overlap=0)
    first, cut, constants = run(
        [case.but(words) for words in ("-ksp_max_it 1", dd(coarse="aggregation"), dd(coarse="subdomain"))], ranks=3
    )
    assert first.report["coarse"] == "aggregation"
    assert 2 * check_large(cut, name, 0.2).iterations < constants.iterations


def test_overlap_cuts_the_steps_on_thin_separators():
    case = iterated("consolidation", 0.2, subdomain_size=700, partitioner="dissection", coarse="aggregation")
    variants = [
        dd(interface_overlap=0),
        dd(local="face", interface_overlap=1),
        dd(local="subdomain", interface_overlap=1),
    ]
    none, faces, whole = (
        check_large(result, "consolidation", 0.2) for result in run([case.but(words) for words in variants], ranks=3)
    )
    assert whole.iterations < 0.7 * none.iterations and faces.iterations < 0.75 * none.iterations
    assert faces.report["preconditioner_bytes"] < 0.9 * whole.report["preconditioner_bytes"]


def test_dissection_leaves_about_the_interface_of_a_cut_of_the_edges():
    cases = [iterated("heat", 0.2, subdomain_size=900, partitioner=name) for name in ("dissection", "metis")]
    dissected, cut = (check_large(result, "heat", 0.2).report for result in run(cases))
    assert 0.7 < dissected["subdomains"] / cut["subdomains"] < 1.4
    assert dissected["interface_size"] < 1.1 * cut["interface_size"]


@pytest.mark.parametrize("ranks", [1, 3])
def test_dissection_gives_about_the_size_that_was_asked_for(ranks):
    case = iterated("sinkers", subdomain_size=400, partitioner="dissection")
    for result in solves([case, case.but(matrix=with_zeros_stored(problem("sinkers")))], ranks):
        assert 0.7 < 400 * result.report["subdomains"] / len(case.rhs) < 1.5


@pytest.mark.parametrize("ranks", [1, 4])
def test_faces_with_overlap_combine_with_the_other_parts(ranks):
    case = iterated("consolidation", subdomain_size=400, local="face", interface_overlap=1)
    others = [LINEAR, dd(precision="double"), dd(coarse="spectral"), dd(threads=2), dd(keep=0.5), dd(schur="ilut")]
    assert max(steps([case.but(words) for words in others] + [case.but(flags="-transpose 1")], ranks)) < 150


def test_overlap_does_not_spread_through_a_dense_row():
    matrix = diffusion((6, 6), 9).matrix
    mean = np.ones((1, matrix.shape[0]))
    case = Case(sp.bmat([[matrix, mean.T], [mean, None]]).tocsr()).but(dd(subdomains=30, local="subdomain"))
    without, overlapped = solves([case.but(dd(interface_overlap=layers)) for layers in (0, 1)])
    assert without.report["preconditioner_bytes"] < overlapped.report["preconditioner_bytes"]
    assert overlapped.report["preconditioner_bytes"] < 3 * without.report["preconditioner_bytes"]


def test_relaxed_vectors_help_a_saddle_point_and_obey_threshold_and_cap():
    case = iterated("channel", 0.1, subdomain_size=300, interface_overlap=0)
    limits = [dd(spectral_threshold=0.01), dd(spectral_threshold=0.9, spectral_max=4), dd(spectral_threshold=0.9)]
    plain, strict, capped, full = solves(
        [case.but(dd(coarse="subdomain"))] + [case.but(f"{dd(coarse='spectral')} {words}") for words in limits]
    )
    sizes = [result.report["coarse_size"] / result.report["subdomains"] for result in (strict, capped, full)]
    assert sizes[0] < sizes[1] <= sizes[0] + 4 < sizes[2] <= sizes[0] + 12
    assert full.iterations < 0.8 * plain.iterations


def test_choices_that_cannot_be_obeyed_are_refused():
    case = Case(diffusion((3, 3), 6).matrix)
    refusals = {
        dd(local="neumann", interface_overlap=1): "interface_overlap does not apply",
        dd(subdomains=4, partitioner="dissection"): "cannot give an exact number",
        dd(subdomains=4, potentials="nodal"): "none were found",
        dd(method="direct", potentials="nodal"): "potentials does not apply",
    }
    for result, message in zip(run([case.but(words) for words in refusals]), refusals.values()):
        assert result.code != 0 and message in result.error, result
