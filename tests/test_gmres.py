"""ddschur's own GMRES, against PETSc's with every vector orthogonalized twice."""

import re

import numpy as np
import pytest
import scipy.sparse as sp
from harness import Case, dd, solves
from models import diffusion, plain

PETSCS = "-ddschur_interface_ksp_gmres_cgs_refinement_type refine_always"
FLOW = plain(diffusion((2, 2, 2), 8, wind=3)).but(dd(subdomains=30))
WAVES = plain(diffusion((2, 2, 2), 8, shift=-0.5)).but(dd(subdomains=30))
LOADS = np.random.default_rng(0).uniform(-1, 1, (FLOW.matrix.shape[0], 3))
CASES = {
    "flow": FLOW,
    "waves": WAVES,
    "transposed": FLOW.but(flags="-transpose 1"),
    "block": FLOW.but(flags="-at_once 1", rhs=LOADS),
    "tight": FLOW.but("-ksp_rtol 1e-14"),
    "unpreconditioned": WAVES.but(dd(local="none", coarse="none")),
}


def assert_same_run(case, ranks):
    ours, petscs = solves([case, case.but(PETSCS)], ranks)
    assert ours.report["krylov"] == "gmres" and ours.report["fallbacks"] == petscs.report["fallbacks"]
    assert abs(ours.iterations - petscs.iterations) <= 1 + petscs.iterations // 50
    return ours


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize("name", CASES)
def test_takes_the_steps_of_petscs_gmres(name, ranks):
    assert_same_run(CASES[name], ranks)


def test_goes_on_after_a_restart():
    line = sp.diags([-1.02, 2.0, -0.98], [-1, 0, 1], (1600, 1600)).tocsr()
    case = Case(line).but(dd(method="schur", subdomains=660, local="none", coarse="none")).but("-ksp_max_it 9000")
    assert assert_same_run(case, 2).iterations > 500


def test_ends_where_the_first_step_spans_the_solution():
    assert assert_same_run(FLOW.but(dd(subdomains=2, precision="double", coarse="none")), 1).iterations == 1


def test_view_says_which_ran():
    case = FLOW.but("-ksp_view")
    assert "own GMRES" in solves([case])[0].printed
    assert "own GMRES" not in solves([case.but(PETSCS)])[0].printed


@pytest.mark.parametrize("case", [FLOW, plain(diffusion((2, 2, 2), 8)).but(dd(subdomains=30))], ids=["gmres", "fcg"])
def test_monitors_of_the_inner_solver_show_each_step_and_change_none(case):
    watchers = "-ddschur_interface_ksp_monitor_true_residual -ddschur_interface_ksp_converged_reason"
    alone, watched = solves([case, case.but(watchers)])
    assert watched.report["krylov"] == alone.report["krylov"] and watched.report["history"] == alone.report["history"]
    np.testing.assert_array_equal(watched.x, alone.x)
    norms = np.array(re.findall(r"resid norm (\S+) true resid norm (\S+)", watched.printed), float)
    assert len(norms) == watched.iterations + 1 and f"iterations {watched.iterations}" in watched.printed
    np.testing.assert_allclose(norms[:5, 0], norms[:5, 1], 1e-3)
