"""The recoveries of auto: each is reached by name, and ends in a right answer or a failure that is explained."""

import re

import numpy as np
import pytest
import scipy.sparse as sp
from harness import HAS_MUMPS, IS_COMPLEX, ROOT, Case, dd, gallery, run, solves
from models import diffusion, elasticity, plain, stokes, stripes
from test_many_solves import CUBE, loaded
from unstructured import iterated

POISSON = plain(diffusion((4, 4), 7)).but(dd(subdomains=6))
A, N = POISSON.matrix, POISSON.matrix.shape[0]
BUDGET = 200 if IS_COMPLEX else 100
RIGHT = "-ksp_type gmres -ksp_pc_side right"


def tight_workspace():
    case = diffusion((2, 1, 1), 12, shift=-6).but(dd(interior="mumps") + " -ddschur_interior_mat_mumps_icntl_14 1")
    shifted = case.matrix + 1e-3 * sp.eye(case.matrix.shape[0])
    return case.but("-ddschur_interior_mat_mumps_cntl_1 0.5", neumann=None, matrix=shifted)


def inclusion(boxes=4):
    return diffusion(
        (boxes, boxes), 24 // boxes, coefficient=lambda at: np.where(np.abs(at - [0.5, 0.375]).max(1) < 0.05, 1e9, 1.0)
    )


def helmholtz(shift):
    return plain(diffusion((4, 4), 7, shift=shift)).but(dd(subdomains=16))


def resonant_coarse_space():
    """With one subdomain's worth of unknowns all on the interface, the coarse matrix is the sum of the entries."""
    shifted = A - (A.sum() / N * (1 + 1e-9)) * sp.eye(N)
    return Case(shifted.tocsr(), subdomains=[np.arange(N)] * 2).but(RIGHT)


def slightly_unsymmetric():
    """The asymmetry is below what is taken for noise, and the matrix is so nearly singular that it matters."""
    floating = diffusion((4, 4), 7, dirichlet="none").matrix
    n = floating.shape[0]
    matrix = (floating + 1e-6 * sp.eye(n) + 9e-9 * sp.triu(floating, 1)).tocsr()
    return Case(matrix, rhs=np.ones(n)).but(dd(subdomains=6))


def one_large_field():
    """A test of the preconditioned residual sees only the large body, which is solved at once."""
    matrix = sp.block_diag([1e-9 * sp.diags([-1, 3, -1], [-1, 0, 1], (30, 30)), A]).tocsr()
    return Case(matrix, rhs=np.ones(N + 30)).but("-ksp_type gmres " + dd(subdomains=6))


def stalling():
    return plain(diffusion((10, 10), 16, shift=-3.1)).but("-ksp_max_it 80")


def thin_solid():
    return plain(elasticity((200, 1), 6)).but(dd(subdomains=300) + " -ksp_rtol 1e-10", near_null=None)


def large_boxes():
    return diffusion((2, 2, 2), 22, coefficient=stripes(10)).but(dd(max_memory=BUDGET))


def fourth_order():
    """Its probe is slow, and its condition number makes compressed factors take many steps."""
    laplacian = diffusion((2, 2, 2), 22).matrix
    stiffness = np.where(np.random.default_rng(0).random(laplacian.shape[0]) < 0.5, 1e3, 1.0)
    return Case((laplacian @ sp.diags(stiffness) @ laplacian).tocsr())


CASES = {
    "memory_budget": large_boxes,
    "mumps_workspace": tight_workspace,
    "mumps_communicators": lambda: POISSON.but(dd(subdomains=90, interior="mumps")),
    "null_pivot": lambda: Case(sp.block_diag([A, [[1, 1], [1, 1]]]).tocsr()).but(dd(subdomains=6)),
    "indefinite_factorization": lambda: helmholtz(-1.5).but(flags="-spd 1"),
    "moved_to_interface": lambda: Case(stokes(14)[0][:-1, :-1]).but(dd(subdomains=6)),
    "shifted_pivot": lambda: Case(stokes(14)[0][:-1, :-1]).but(dd(subdomains=6, schur="ilut", factor_tol=0.5)),
    "double_precision": inclusion,
    "shifted_block": lambda: Case((A @ A).tocsr()).but(dd(subdomains=6, drop_tol=0.03)),
    "relaxed_vectors": lambda: Case((A @ A).tocsr()).but(dd(subdomains=6, coarse="spectral")),
    "gmres": lambda: helmholtz(-0.06).but(dd(coarse="none")),
    "whole_system": slightly_unsymmetric,
    "refined": one_large_field,
    "bounded_coarse_directions": resonant_coarse_space,
    "richer_coarse_space": thin_solid,
    "interface_overlap": lambda: iterated("composite", subdomain_size=100, coarse="none"),
    "direct_solver": stalling,
    "no_compression": lambda: loaded(fourth_order(), 30),
    "fewer_subdomains": lambda: stalling().but(dd(method="schur") + " -ksp_max_it 400"),
    "many_solves": lambda: loaded(CUBE, 64),
}


@pytest.mark.parametrize(
    "name", re.findall(r'^    \w+ "(\w+)" "', (ROOT / "src/fallback.rs").read_text(), re.MULTILINE)
)
def test_fallback_is_reached(name):
    if "mumps" in name and not HAS_MUMPS:
        pytest.skip("no MUMPS")
    (result,) = run([CASES[name]().but("-ksp_view")])
    assert name in result.report["fallbacks"] and f"fallback {name}:" in result.printed, result
    result.check(None)


@pytest.mark.parametrize(
    "case", [helmholtz(-1.5), Case(stokes(30)[0][:-1, :-1]).but(dd(subdomains=16, coarse="subdomain"))]
)
def test_unfit_krylov_method_fails_with_its_residual_once_no_remedy_is_left(case):
    (result,) = run([case.but("-ddschur_interface_ksp_type cg")])
    assert result.reason < 0 and "the true residual stays at" in result.report["failure"]


def test_32_bits_give_way_to_64_unless_they_were_asked_for():
    case = inclusion()
    few, most, asked, double = run(
        [case, inclusion(2), case.but(dd(precision="single")), case.but(dd(precision="double"))]
    )
    assert all(result.reason > 0 for result in (few, most, asked))
    assert few.report["precision"] == "single" and few.report["fallbacks"] == ["double_precision"]
    assert few.iterations <= double.iterations + 1
    assert (
        asked.report["preconditioner_bytes"]
        < few.report["preconditioner_bytes"]
        < double.report["preconditioner_bytes"]
    )
    assert most.report["precision"] == "double" and "double_precision" in most.report["fallbacks"]
    assert asked.report["precision"] == "single" and "shifted_block" in asked.report["fallbacks"]


def test_sparsified_block_that_breaks_down_stays_definite():
    squared = Case((A @ A).tocsr()).but(dd(subdomains=6, drop_tol=0.03))
    report = solves([squared], error=None)[0].report
    assert "shifted_block" in report["fallbacks"] and report["krylov"] == "cg" and report["kept_fraction"] < 0.5


def test_false_claim_of_definiteness_is_survived():
    solves([helmholtz(-1.5).but(flags="-spd 1"), helmholtz(-0.06).but(dd(coarse="none"), "-spd 1")])


def test_slow_solve_enriches_the_coarse_space():
    report = gallery("plate3d", "--cells 60 --no-modes", dd(subdomains=100))
    assert (
        report["converged"] and report["fallbacks"][-1:] == ["richer_coarse_space"] and report["coarse"] == "spectral"
    )


def test_stalled_solve_keeps_the_subdomains_that_were_asked_for():
    (asked,) = run([stalling().but(dd(subdomains=200))])
    assert asked.reason == -3 and asked.report["subdomains"] == 200


def test_memory_budget_steers_auto_or_is_refused_with_the_estimate():
    case = large_boxes()
    free, steered, refused = run(
        [case.but(dd(max_memory="auto")), case, case.but(dd(schur="exact", precision="double"))]
    )
    assert free.check(None).report["schur"] == "exact"
    assert steered.check(None).report["schur"] == "ict" and "memory_budget" in steered.report["fallbacks"]
    assert re.search(rf"needs an estimated [\d.]+ MB .* {BUDGET}.0 MB are available", refused.error)
