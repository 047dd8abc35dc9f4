"""Many solves with one matrix: the preconditioner grows stronger as they accumulate or are announced."""

import numpy as np
import pytest
import scipy.sparse as sp
from harness import HYBRID, PETSC_DIR, PLUGIN, ROOT, Case, dd, launch, on_debians_petsc, run, solves
from models import diffusion, plain

CUBE = plain(diffusion((2, 2, 2), 17))


def rotated_anisotropy(side):
    stiffness, mass, slope = (
        sp.diags(row, [-1, 0, 1], (side, side)) for row in ([-1, 2, -1], [1 / 6, 2 / 3, 1 / 6], [-0.5, 0, 0.5])
    )
    return (0.15 * sp.kron(stiffness, mass) + 0.85 * sp.kron(mass, stiffness) + 0.71 * sp.kron(slope, slope)).tocsr()


def loaded(case, count):
    return case.but(rhs=np.random.default_rng(0).uniform(-1, 1, (case.matrix.shape[0], count)))


@pytest.mark.parametrize("mode", [HYBRID, "-ksp_type gmres -ksp_pc_side right", "-ksp_type preonly"])
def test_accumulated_solves_move_to_the_direct_solver(mode):
    few, many = run([loaded(CUBE, count).but(mode) for count in (2, 64)])
    assert few.check(None).report["method"] == "schur" and "many_solves" not in few.report["fallbacks"]
    assert many.check(None).report["method"] == "direct" and "many_solves" in many.report["fallbacks"]
    assert 3 * many.iterations < few.iterations


def test_announced_count_decides_from_the_start():
    many, one = solves([CUBE.but(dd(solves=500)), loaded(CUBE, 40).but(dd(solves=1))], error=None)
    assert many.report["method"] == "direct" and many.report["fallbacks"] == []
    assert one.report["method"] == "schur" and one.report["fallbacks"] == []


def test_subdomains_that_were_asked_for_stay_and_get_a_richer_coarse_space():
    case = Case(rotated_anisotropy(280)).but(dd(subdomains=200))
    few, many, announced = solves([loaded(case, 2), loaded(case, 60), loaded(case, 2).but(dd(solves=500))], error=None)
    assert few.report["coarse"] != "spectral" and "many_solves" in many.report["fallbacks"]
    for result in (many, announced):
        assert result.report["subdomains"] == 200 and result.report["coarse"] == "spectral"
        assert result.iterations < 0.8 * few.iterations


@on_debians_petsc
def test_next_matrix_keeps_the_investment_only_if_the_last_one_paid_for_it():
    options = f"-dll_append {PLUGIN} -ksp_type ddschur -ksp_rtol 1e-8 -counts 60,60,1,1"
    done = launch(1, "/usr/bin/python3", ROOT / "tests/programs/solves.py", options, PETSC_DIR=str(PETSC_DIR))
    is_direct = [int(steps) < 5 for steps in done.stdout.split()]
    assert is_direct == [False, True, True, False]


def test_smoother_stays_the_same_operator():
    (result,) = run([loaded(CUBE, 40).but("-ksp_norm_type none -ksp_max_it 20")])
    assert result.report["method"] == "schur" and result.iterations == 20
