"""What PETSc, SLEPc, MPI and the C library expect of a solver."""

import itertools
import json
import re
import subprocess
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from harness import (
    CONFIGURATION,
    HAS_MUMPS,
    HYBRID,
    PETSC_DIR,
    PLUGIN,
    PROGRAMS,
    ROOT,
    VERSION,
    Case,
    dd,
    launch,
    on_debians_petsc,
    operators,
    run,
    solves,
)
from models import diffusion, plain

POISSON = plain(diffusion((4, 4), 7)).but(dd(subdomains=6))
WINDY = POISSON.but(matrix=diffusion((4, 4), 7, wind=2).matrix)
A, N = POISSON.matrix, POISSON.matrix.shape[0]
BOTH = [HYBRID, "-ksp_type gmres"]


def shown(done):
    """For each name, the numbers that a program printed under it."""
    numbers = defaultdict(list)
    for name, value in re.findall(r"^([a-z ]+): (\S+)$", done.stdout, re.MULTILINE):
        numbers[name].append(float(value))
    return numbers


def scene(name, *options, ranks=2):
    words = f"-scene {name} -pc_type ddschur -ksp_rtol 1e-8 {dd(subdomains=9)}"
    return shown(launch(ranks, PROGRAMS / "contract", words, *options))


def test_built_solution_is_the_solution():
    seen = scene("built", HYBRID)
    assert seen["built"] == 2 * seen["residual"] and seen["residual"][0] <= 1e-8


@pytest.mark.parametrize("goal", [0.9, 1e-3, 1e-11])
def test_own_convergence_test_sees_each_step_once_and_decides(goal):
    seen = scene(
        "own_test", HYBRID, f"-goal {goal} -ddschur_interface_ksp_type gmres -ddschur_interface_ksp_gmres_restart 4"
    )
    assert seen["seen"] == list(range(int(seen["iterations"][0]) + 1))
    assert seen["reason"] == [2] and goal / 100 < seen["residual"][0] <= 1.01 * goal


@pytest.mark.parametrize("mode", BOTH)
def test_matrix_changed_in_place_gets_a_new_set_up(mode, tmp_path):
    seen = scene("changed_in_place", mode, dd(report=tmp_path / "report.json"))
    assert json.loads((tmp_path / "report.json").read_text())["set_ups"] == 2
    assert max(seen["residual"]) < 1e-6 and seen["iterations"][1] <= seen["iterations"][0]


@pytest.mark.parametrize("mode", BOTH)
def test_null_space_attached_after_a_failure_is_heeded(mode):
    seen = scene("late_null_space", mode)
    assert seen["reason"] == [-11, 2] and seen["residual"][0] < 1e-6


def test_solver_lives_through_caught_errors():
    seen = scene("caught_errors", HYBRID)
    assert len(seen["code"]) == 3 and all(seen["code"]) and seen["residual"][0] <= 1e-8


@pytest.mark.parametrize(
    "options",
    [dd(subdomains=1), dd(subdomains=4, threads=2)] + [dd(subdomains=150, interior="mumps")] * HAS_MUMPS,
)
def test_process_keeps_its_random_numbers_signals_and_communicators(options):
    seen = scene("process", HYBRID, "-n 130 -fp_trap", options, ranks=1)
    assert seen["residual"][0] <= 1e-8
    assert seen["random"][0] == seen["random"][1] and seen["handler kept"] == [1, 1]
    assert seen["communicators"][1] < seen["communicators"][0] + 200


def test_library_exports_only_its_own_functions():
    symbols = subprocess.check_output(["nm", "-D", "--defined-only", PLUGIN], text=True).split()[2::3]
    assert symbols and [name for name in symbols if "ddschur" not in name.lower()] == []


def test_shell_calls_the_destroy_of_the_application():
    seen = scene("shell", HYBRID)
    assert seen["destroyed"] == [42] and seen["residual"][0] <= 1e-8


@pytest.mark.skipif(VERSION >= (3, 24), reason="PETSc has no PCSetPreSolve")
@pytest.mark.parametrize("mode", [*BOTH, "-ksp_type preonly"])
def test_pre_solve_of_the_application_runs_before_each_solve(mode):
    seen = scene("pre_solve", mode)
    assert seen["before"] == [0, 1] and max(seen["residual"]) < 1e-7


def test_matrix_solve_gives_what_solves_give():
    loads = np.random.default_rng(0).normal(size=(N, 5))
    windy = WINDY.but(rhs=loads)
    cases = [windy.but(flags="-transpose 1"), windy.but(flags="-keep 1 -at_once 1")]
    cases += [windy.but("-ksp_type preonly", "-at_once 1"), windy.but(flags="-at_once 1", guess=loads)]
    solves(cases)


def test_every_norm_side_and_guess_is_safe():
    tiny = POISSON.but(matrix=1e-6 * A, rhs=np.ones(N))
    choices = itertools.product(
        ["preconditioned", "unpreconditioned", "natural"], ["left", "right"], [None, np.ones(N)]
    )
    solves([tiny.but(f"-ksp_norm_type {norm} -ksp_pc_side {side}", guess=guess) for norm, side, guess in choices])


def test_divergence_tolerance_holds():
    far = POISSON.but(rhs=np.ones(N), guess=1e3 * np.random.default_rng(0).normal(size=N))
    bounded, free = run([far.but("-ksp_divtol 100"), far])
    assert bounded.reason == -4 and free.check()


def test_other_interface_methods_serve_monitors_and_dual_methods():
    methods = [f"-ddschur_interface_ksp_type {name}" for name in ("bcgs", "tfqmr", "gcr", "lgmres", "pipecg", "cr")]
    uses = ["-ksp_monitor_true_residual", dd(method="fetidp")]
    solves([POISSON.but(f"{method} {use}") for method in methods for use in uses])


def test_singular_values_are_those_of_the_preconditioned_operator():
    case = POISSON.but(dd(coarse="none", precision="double"))
    (result,) = solves([case.but("-ksp_view_singularvalues -ddschur_interface_ksp_monitor_singular_value")])
    largest, smallest = map(float, re.search(r"singular values: max (\S+) min (\S+)", result.printed).groups())
    spectrum = np.linalg.eigvals(operators([case])[0] @ A).real
    assert (largest, smallest) == pytest.approx((spectrum.max(), spectrum.min()), rel=0.05)


@pytest.mark.skipif("PETSC_HAVE_HYPRE " not in CONFIGURATION, reason="no hypre")
def test_hypre_matrix():
    solves([WINDY.but(mode, "-storage hypre") for mode in (HYBRID, "-ksp_type gmres -ksp_pc_side right")])


def test_view_says_what_was_applied():
    own, operator = solves([WINDY, WINDY.but("-ksp_type bcgs -ksp_pc_side right")])
    assert (own.report["output"], operator.report["output"]) == ("weighted", "sum")
    (asked,) = solves([POISSON.but(dd(coarse_correction="deflated") + " -ksp_type cg -ksp_view")])
    assert "coarse_correction: deflated (applied as balanced)" in asked.printed
    assert asked.report["coarse_correction"] == "deflated"


def test_preonly_solves_unless_told_to_apply():
    preonly = WINDY.but("-ksp_type preonly")
    solved, transposed, applied = run([preonly, preonly.but(flags="-transpose 1"), preonly.but(dd(preonly="apply"))])
    assert solved.check().residual < 1e-11 and transposed.check().residual < 1e-11
    np.testing.assert_allclose(applied.x, operators([WINDY])[0] @ WINDY.b, atol=1e-10)


def test_preonly_with_no_solution_fails_and_leaves_no_plausible_vector():
    floating = Case(sp.block_diag([A, [[1, 1], [1, 1]]]).tocsr(), rhs=np.arange(N + 2.0))
    (result,) = run([floating.but("-ksp_type preonly " + dd(subdomains=6))])
    assert result.reason < 0 and "singular" in result.printed and np.isinf(result.x).all()


def test_preonly_inside_another_preconditioner_solves_unless_told_to_apply():
    inside = f"-pc_type bjacobi -ksp_pc_side right -sub_pc_type ddschur -sub_{dd(subdomains=9)[1:]}"
    solved, applied = (scene("solve", inside, more, ranks=1) for more in ("", "-sub_pc_ddschur_preonly apply"))
    alone = scene("solve", f"-ksp_pc_side right {dd(output='sum')}", ranks=1)
    assert solved["iterations"] == [1] and applied["iterations"] == alone["iterations"]


@on_debians_petsc
def test_shift_and_invert_finds_the_eigenvalue():
    words = [
        "/usr/bin/python3",
        ROOT / "petsc-examples/shift_and_invert.py",
        f"-dll_append {PLUGIN} -st_pc_type ddschur",
    ]
    slepc = next(Path("/usr/lib/slepcdir").glob("slepc*/*-real"))
    seen = shown(launch(2, *words, PETSC_DIR=str(PETSC_DIR), SLEPC_DIR=str(slepc)))
    lowest, second = 2 - 2 * np.cos(np.pi / 21 * np.array([1, 2]))
    assert seen["eigenvalue"] == pytest.approx([2 * lowest + second], rel=1e-8)
