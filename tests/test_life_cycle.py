"""One solver through changes, the outer KSP's controls, and the recoveries of auto."""

import re

import numpy as np
import pytest
import scipy.sparse as sp
from harness import (
    HAS_MUMPS,
    HYBRID,
    IS_COMPLEX,
    MODES,
    PLUGIN,
    PROGRAMS,
    Case,
    dd,
    gallery,
    in_both_modes,
    launch,
    run,
    solves,
)
from models import diffusion, plain, stripes

POISSON = plain(diffusion((4, 4), 7)).but(dd(subdomains=6))
A, N = POISSON.matrix, POISSON.matrix.shape[0]
SHIFTED = (A + 0.05 * sp.eye(N)).tocsr()


@pytest.mark.parametrize("mode", MODES)
def test_one_solver_follows_values_pattern_and_size(mode):
    first = POISSON.but(mode)
    wider, smaller = (A - 0.1 * sp.eye(N, k=2)).tocsr(), plain(diffusion((3, 3), 5)).matrix
    steps = [
        first,
        first.but(flags="-keep 1 -in_place 1", matrix=SHIFTED),
        first.but(flags="-keep 1", matrix=3 * SHIFTED),
        first.but(flags="-keep 1", matrix=wider),
        first.but(flags="-keep 1 -reset 1", matrix=smaller),
        first.but(dd(local="edge"), "-keep 1", matrix=smaller),
    ]
    assert [result.report["partitions"] for result in solves(steps)] == [1, 1, 1, 2, 3, 4]


def test_true_residual_is_that_of_the_operator():
    lagged = POISSON.but("-ksp_reuse_preconditioner", "-keep 1 -in_place 1", matrix=SHIFTED)
    other, free = POISSON.but(operator=SHIFTED), POISSON.but(flags="-matrix_free 1", operator=SHIFTED)
    results = solves([POISSON, lagged, *in_both_modes(other, free)])
    assert [result.report["iterated_on"] for result in results[:3]] == ["interface", "whole", "whole"]
    assert results[1].report["set_ups"] == 1


def test_guess_and_zero_right_hand_side():
    exact = np.random.default_rng(2).normal(size=N)
    near, cold = (POISSON.but(rhs=A @ exact, guess=guess) for guess in (exact + 1e-6, None))
    warm, slow, solved, zero = solves([near, cold, near.but(guess=exact), POISSON.but(rhs=np.zeros(N))], error=None)
    assert solved.iterations == zero.iterations == 0 < warm.iterations < slow.iterations - 4
    assert not zero.x.any()
    (decayed,) = run([POISSON.but(rhs=np.zeros(N), guess=exact)])
    assert decayed.reason > 0 and np.abs(decayed.x).max() < 1e-6


@pytest.mark.parametrize("count", [2, 5, 19])
def test_many_right_hand_sides_each_meet_the_tolerance(count):
    loads = np.random.default_rng(count).normal(size=(N, count)) * np.logspace(-12, 12, count)
    loads[:, 0] *= count < 19
    windy = plain(diffusion((4, 4), 7, wind=2)).matrix
    cases = [POISSON, POISSON.but(matrix=windy), POISSON.but(dd(method="fetidp")), POISSON.but(dd(method="overlap"))]
    solves([case.but(flags="-at_once 1", rhs=loads) for case in cases], ranks=3)


def test_outer_controls_govern_the_interface_iteration():
    choices = ["-ksp_rtol 1e-3", "", "-ksp_max_it 3", "-ksp_rtol 1e-30 -ksp_atol 1e-3", "-ksp_rtol 1e-30 -ksp_view"]
    choices += ["-ksp_max_it 4 -ksp_norm_type none", "-ksp_monitor_true_residual"]
    loose, tight, cut, absolute, rounding, counted, watched = run([POISSON.but(options) for options in choices])
    assert 1e-5 < loose.residual < 1e-3 and loose.iterations < tight.iterations
    assert (cut.reason, cut.iterations, counted.reason, counted.iterations) == (-3, 3, 4, 4)
    assert absolute.reason == 3 and 1e-5 < absolute.report["true_residual"] < 1e-3
    assert rounding.reason > 0 and rounding.report["at_rounding_level"] and rounding.residual < 1e-14
    assert "has reached rounding level" in rounding.printed
    norms = np.array(re.findall(r"resid norm (\S+) true resid norm (\S+)", watched.printed), float)
    assert len(norms) == watched.iterations + 1 and np.allclose(norms[:, 0], norms[:, 1], rtol=1e-3, atol=0)


def test_inner_krylov_method_is_the_users_choice():
    methods = ["gmres", "minres", "bcgs", "fcg"]
    results = solves([POISSON.but(f"-ddschur_interface_ksp_type {method}") for method in methods])
    assert [result.report["krylov"] for result in results] == methods


def life_cycle(*words, before=""):
    solvers = "-first_ksp_type ddschur -first_pc_ddschur_subdomains 5 -second_pc_type ddschur -second_ksp_pc_side right"
    return launch(
        2, before, PROGRAMS / "life_cycle", f"-dll_append {PLUGIN} {solvers} -second_pc_ddschur_subdomains 3", *words
    )


def test_memory_stays_flat_over_a_thousand_set_ups_of_two_solvers():
    residual, growth = re.search(r"residual (\S+), growth (\S+) kB", life_cycle("-n 24").stdout).groups()
    assert float(residual) < 2e-5 and float(growth) < 1000


def test_petsc_finds_no_leak():
    done = life_cycle("-set_ups 12 -malloc_debug -malloc_dump", "-second_pc_ddschur_interior mumps" * HAS_MUMPS)
    assert len((done.stdout + done.stderr).splitlines()) == 1, done.stdout


def test_valgrind_finds_no_fault_or_leak_of_ours(tmp_path):
    valgrind = f"valgrind -q --leak-check=full --num-callers=40 --log-file={tmp_path}/%p.log"
    life_cycle("-set_ups 6 -n 12 -first_pc_ddschur_coarse spectral -second_pc_ddschur_drop_tol 1e-3", before=valgrind)
    logs = [log.read_text() for log in tmp_path.glob("*.log")]
    findings = [finding for log in logs for finding in re.split(r"==\d+== \n", log)]
    # MPI keeps some memory from its first use, whoever makes the call.
    ours = [
        finding
        for finding in findings
        if "libddschur" in finding and not re.search("mca_|libmpi|libopen-|dlopen", finding)
    ]
    assert len(logs) == 2 and not ours, ours[0]


@pytest.mark.skipif(not HAS_MUMPS, reason="no MUMPS")
def test_mumps_is_retried_with_more_workspace():
    case = diffusion((2, 1, 1), 12, shift=-6).but(dd(interior="mumps") + " -ddschur_interior_mat_mumps_icntl_14 1")
    case = case.but(
        "-ddschur_interior_mat_mumps_cntl_1 0.5", neumann=None, matrix=case.matrix + 1e-3 * sp.eye(case.matrix.shape[0])
    )
    assert "mumps_workspace" in solves([case])[0].report["fallbacks"]


def test_32_bits_give_way_to_64_unless_they_were_asked_for():
    case = diffusion(
        (4, 4), 6, coefficient=lambda points: np.where(np.abs(points - [0.5, 0.375]).max(1) < 0.05, 1e9, 1.0)
    )
    automatic, asked = run([case, case.but(dd(precision="single"))])
    assert automatic.reason > 0 and asked.reason > 0
    assert automatic.report["precision"] == "double" and "double_precision" in automatic.report["fallbacks"]
    assert asked.report["precision"] == "single" and "shifted_block" in asked.report["fallbacks"]


def test_sparsified_block_that_breaks_down_stays_definite():
    squared = Case((A @ A).tocsr()).but(dd(subdomains=6, drop_tol=0.03))
    report = solves([squared], error=None)[0].report
    assert "shifted_block" in report["fallbacks"] and report["krylov"] == "cg" and report["kept_fraction"] < 0.5


def test_false_claim_of_definiteness_is_survived():
    inside, across = (
        plain(diffusion((4, 4), 7, shift=shift)).but(dd(subdomains=16), "-spd 1") for shift in (-1.5, -0.06)
    )
    by_factorization, by_cg = solves([inside, across.but(dd(coarse="none") + " -ksp_view")])
    assert "indefinite_factorization" in by_factorization.report["fallbacks"]
    assert by_cg.report["fallbacks"] == ["gmres"] and "fallback gmres" in by_cg.printed


def test_slow_solve_enriches_the_coarse_space():
    report = gallery("plate3d", "--cells 60 --no-modes", dd(subdomains=100))
    assert (
        report["converged"] and report["fallbacks"][-1:] == ["richer_coarse_space"] and report["coarse"] == "spectral"
    )


def test_stalled_solve_takes_fewer_subdomains_unless_they_were_asked_for():
    case = plain(diffusion((10, 10), 16, shift=-3.1)).but("-ksp_max_it 150")
    automatic, asked = run([case, case.but(dd(subdomains=200))])
    assert "fewer_subdomains" in automatic.check(None).report["fallbacks"]
    assert asked.reason == -3 and asked.report["subdomains"] == 200


def test_memory_budget_steers_auto_or_is_refused_with_the_estimate():
    case = diffusion((2, 2, 2), 22, coefficient=stripes(10)).but(HYBRID)
    budget = 260 if IS_COMPLEX else 130
    free, steered, refused = run(
        [case, case.but(dd(max_memory=budget)), case.but(dd(max_memory=budget, schur="exact", precision="double"))]
    )
    assert free.check(None).report["schur"] == "exact"
    assert steered.check(None).report["schur"] == "ict" and "memory_budget" in steered.report["fallbacks"]
    assert re.search(rf"needs an estimated [\d.]+ MB .* {budget}.0 MB are available", refused.error)
