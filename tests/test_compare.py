"""`ddschur compare` gives each solver a fair chance, and says what really happened."""

import json
import shlex
import subprocess

import pytest
import scipy.sparse as sp
from formats import QUICK_START, command, market, put, random_matrix
from harness import ENVIRONMENT, HAS_MUMPS, IS_COMPLEX
from models import diffusion

DEFINITE = diffusion((3, 3), 5).matrix
# It stands in for mpiexec: it notes its words, and runs the first of the rules whose pattern they match.
# The command's own path is left out of the match, since it may hold a solver's name.
LAUNCHER = """#!/bin/sh
words="$*"
echo "$words" >> calls
case "${{words#*/ddschur }}" in
{rules}
*) echo '{default}' ;;
esac
"""


def rows(done):
    lines = done.stdout.split("\n\n")[1].splitlines()[1:]
    return {line[:20].strip(): line[21:].strip() for line in lines}


def report(seconds=1.0, **more):
    figures = {"converged": True, "ranks": 2, "history": [], "set_up_seconds": seconds, "solve_seconds": 0}
    return json.dumps(figures | {"iterations": 5} | more)


def staged(folder, rules, words="", matrix=DEFINITE):
    """A comparison whose jobs do as the rules say, and the different words that jobs were started with."""
    arms = "\n".join(f"*'{pattern}'*) {action} ;;" for pattern, action in rules.items())
    put(folder, a=market(matrix, symmetry="general"), launcher=LAUNCHER.format(rules=arms, default=report()))
    done = command("compare a --ranks 2", words, cwd=folder, check=False, MPIEXEC="sh launcher")
    return done, list(dict.fromkeys((folder / "calls").read_text().splitlines()))


def prints(*arguments, **more):
    return f"echo '{report(*arguments, **more)}'"


def test_last_line_is_a_command_that_works_when_pasted(tmp_path):
    path = tmp_path / "it's a matrix.mtx"
    path.write_bytes(market(DEFINITE, symmetry="general"))
    done = command("compare", path, "--load ones -ksp_rtol 1e-11 -ksp_rtoll 1", ranks=2)
    converged = {name for name, row in rows(done).items() if row[0].isdigit()}
    assert {"ddschur", "block Jacobi", "GAMG", *["MUMPS"] * HAS_MUMPS} <= converged, done.stdout
    assert not any("failed" in row for row in rows(done).values()) and "taken as positive definite" in done.stdout
    assert done.stderr == "ddschur: warning: -ksp_rtoll was not used. Did you mean -ksp_rtol?\n"
    line = done.stdout.splitlines()[-1] + " --json"
    again = subprocess.run(line, shell=True, env=ENVIRONMENT | QUICK_START, capture_output=True, text=True, timeout=120)
    figures = json.loads(again.stdout)
    assert (figures["ranks"], figures["right_hand_side"], again.stderr) == (2, "all ones", "")
    assert figures["relative_residual"] < 1e-10


def test_time_limit_stops_each_solver():
    done = command("compare --problem poisson3d --time-limit 0.05", check=False)
    assert done.returncode == 1 and done.stdout.count("stopped at the time limit") == 8


PINNED = sp.vstack([sp.eye(1, DEFINITE.shape[0]), DEFINITE[1:]])


@pytest.mark.parametrize(
    ("matrix", "seen", "flag", "krylov", "factor"),
    [
        (DEFINITE, prints(matrix_kind="positive_definite"), "definite", "cg", "cholesky"),
        (DEFINITE, "exit 1", "definite", "cg", "cholesky"),
        (DEFINITE, prints(matrix_kind="symmetric_indefinite"), "symmetric", "gmres", "cholesky"),
        (-DEFINITE, prints(matrix_kind="positive_definite"), "symmetric", "gmres", "cholesky"),
        (PINNED, prints(matrix_kind="positive_definite"), None, "gmres", "lu"),
        (random_matrix(9, 0), prints(matrix_kind="unsymmetric"), None, "gmres", "lu"),
    ],
    ids=["definite", "ddschur fails", "indefinite", "negative", "dirichlet rows", "unsymmetric"],
)
def test_rivals_are_told_what_the_matrix_is(matrix, seen, flag, krylov, factor, tmp_path):
    calls = staged(tmp_path, {"-pc_type ddschur": seen}, matrix=matrix)[1]
    jacobi, gamg, hypre, mumps = calls[-4:]
    for call in (jacobi, gamg, hypre):
        assert f"-ksp_type {krylov}" in call and (f"--kind {flag}" in call if flag else "--kind" not in call)
    assert f"-pc_type {'lu' if IS_COMPLEX else factor}" in mumps


def test_rival_that_breaks_down_as_definite_gets_a_second_try(tmp_path):
    rules = {"unpreconditioned -pc_type gamg": prints(converged=False, reason="DIVERGED_INDEFINITE_PC")}
    done = staged(tmp_path, rules | {"gamg": prints(0.1)})[0]
    assert "second try" in rows(done)["GAMG"] and "Fastest: GAMG." in done.stdout
    assert {"symmetric", "gmres"} <= set(shlex.split(done.stdout.splitlines()[-1]))


@pytest.mark.parametrize(
    ("seconds", "verdict"),
    [(0.53, "A tie, too close to call: hypre; GAMG."), (0.7, "Fastest: hypre.")],
)
def test_close_times_are_a_tie(seconds, verdict, tmp_path):
    rules = {
        "gamg": prints(seconds),
        "hypre": prints(0.5),
        "mumps": prints(0.1, converged=False, reason="DIVERGED_ITS"),
    }
    assert verdict in staged(tmp_path, rules)[0].stdout


def test_one_slow_run_does_not_decide(tmp_path):
    rules = {"gamg": f"if [ -e warm ]; then {prints(0.5)}; else touch warm; {prints(1.5)}; fi", "hypre": prints(9)}
    done = staged(tmp_path, rules)[0]
    assert rows(done)["GAMG"].startswith("0.500") and "Fastest: GAMG." in done.stdout
    assert (tmp_path / "calls").read_text().count("-pc_type hypre") == 1


def test_users_options_win_over_a_solvers_but_do_not_choose_it(tmp_path):
    done, calls = staged(tmp_path, {}, "-ksp_gmres_restart 50 -pc_type jacobi")
    assert "restart 50" in calls[-1] and "restart 200" not in calls[-1] and "-pc_type jacobi" not in "".join(calls)
    assert "-pc_type jacobi was not used" in done.stderr


def test_failed_solver_is_told_from_a_missing_one(tmp_path):
    rules = {"hypre": "echo 'ddschur: Unable to find hypre' >&2", "poisson2d": prints()}
    rules |= {"gamg": "kill -SEGV $$", "mumps": "echo 'ddschur: zero pivot' >&2"}
    done = staged(tmp_path, rules, "-ksp_rtol 1e-6")[0]
    table = rows(done)
    assert done.returncode == 0 and table["hypre"] == "not run: this PETSc lacks it: Unable to find hypre"
    assert table["MUMPS"] == "failed: zero pivot" and table["GAMG"].startswith("failed: it crashed")


@pytest.mark.parametrize(
    ("action", "cause"), [("echo 'not enough slots' >&2; exit 1", "not enough slots"), (prints(ranks=1), "another MPI")]
)
def test_failed_launch_is_no_solvers_fault(action, cause, tmp_path):
    done, calls = staged(tmp_path, {"solve": action})
    assert (done.returncode, done.stdout, len(calls)) == (2, "", 1)
    assert 'the launch with "sh launcher -n 2" failed' in done.stderr and cause in done.stderr


def test_missing_launcher_is_named():
    done = command("compare --problem poisson2d --ranks 2", check=False, MPIEXEC="no-such-launcher")
    assert done.returncode == 2 and 'the launch with "no-such-launcher -n 2" failed' in done.stderr


def test_bad_option_is_no_solvers_fault():
    done = command("compare --problem poisson2d --cells 9 -ksp_rtol tight", check=False)
    assert done.returncode == 2 and "a bad option" in done.stderr and "tight" in done.stderr and done.stdout == ""


def test_variant_that_the_options_exclude_is_left_out():
    done = command("compare --problem poisson2d --cells 20 -pc_ddschur_subdomains 4")
    assert rows(done)["ddschur, large"].startswith("not run: your options rule it out") and done.stderr == ""


def test_incomplete_factorization_runs_where_the_file_omits_a_diagonal_entry(tmp_path):
    put(tmp_path, a="1 1 2\n2 2 2\n3 1 1\n1 3 1\n3 2 1\n2 3 1\n")
    assert "converged" in command("solve a -pc_type bjacobi -sub_pc_type ilu", cwd=tmp_path).stdout
