"""One solver through changes, under the outer KSP's controls, and without leaks."""

import re

import numpy as np
import pytest
import scipy.sparse as sp
from harness import HAS_MUMPS, MODES, PLUGIN, PROGRAMS, dd, in_both_modes, launch, run, solves
from models import diffusion, plain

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


@pytest.mark.parametrize(
    ("options", "most"), [("-n 24", 1000), ("-n 150 -keep", 10_000)], ids=["new solvers", "reused parts"]
)
def test_memory_stays_flat_over_a_thousand_set_ups_of_two_solvers(options, most):
    residual, growth = re.search(r"residual (\S+), growth (\S+) kB", life_cycle(options).stdout).groups()
    assert float(residual) < 2e-5 and float(growth) < most


def test_petsc_finds_no_leak():
    done = life_cycle("-set_ups 12 -malloc_debug -malloc_dump", "-second_pc_ddschur_interior mumps" * HAS_MUMPS)
    assert len((done.stdout + done.stderr).splitlines()) == 1, done.stdout


def is_leak_inside_mpi(finding):
    """MPI and the loader keep some memory from their first use, whoever makes the call. A fault in a buffer that we
    pass to MPI is no leak, and counts."""
    callees = finding.partition("libddschur")[0]
    return "loss record" in finding and re.search("mca_|libmpi|libopen-|dlopen", callees)


def test_valgrind_finds_no_fault_or_leak_of_ours(tmp_path):
    valgrind = f"valgrind -q --track-origins=yes --leak-check=full --num-callers=40 --log-file={tmp_path}/%p.log"
    life_cycle("-set_ups 6 -n 12 -first_pc_ddschur_coarse spectral -second_pc_ddschur_drop_tol 1e-3", before=valgrind)
    logs = [log.read_text() for log in tmp_path.glob("*.log")]
    findings = [finding for log in logs for finding in re.split(r"==\d+== \n", log)]
    ours = [finding for finding in findings if "libddschur" in finding and not is_leak_inside_mpi(finding)]
    assert len(logs) == 2 and not ours, ours[0]
