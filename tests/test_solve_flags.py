"""What `ddschur solve` is told beside its matrix, and what it tells: nothing is ignored in silence."""

import fcntl
import gzip
import json
import os
import pty
import subprocess
import termios

import numpy as np
import pytest
import scipy.sparse as sp
from formats import QUICK_START, command, complaint, market, matlab, put, random_matrix, solved, written
from harness import COMMAND, ENVIRONMENT, binary
from models import elasticity
from scipy.sparse.linalg import spsolve

MISTAKES = {
    "a -rhs a": "Write --rhs, with two dashes",
    "a -matload_block_size 3": "Write --block-size",
    "a --ksp_rtol 1e-3": "write -ksp_rtol for --ksp_rtol",
    "a -ksp_rtol=1e-3": "Write -ksp_rtol 1e-3, with a space",
    "a -ksp_rtol --json": "-ksp_rtol needs a value",
    "a -- -ksp_rtol 1e-3 b": '"b" follows --',
    "a --cells 9": "cannot be used with",
    "a --block-size 5": "not a multiple of --block-size 5",
    "a --kind symmetric": "--kind is wrong",
    "a --symmetry symmetric": "both are",
    "a --output ./a": "would replace the input",
}


@pytest.mark.parametrize("words", MISTAKES)
def test_mistake_on_the_command_line_is_refused(words, tmp_path):
    content = market(random_matrix(12, 0))
    put(tmp_path, a=content)
    done = command("solve", words, cwd=tmp_path, check=False)
    assert done.returncode == 2 and MISTAKES[words] in done.stderr, done.stderr
    assert (tmp_path / "a").read_bytes() == content


def test_unused_options_are_reported_once_and_used_ones_never():
    words = "-ksp_rtoll 1e-3 -pc_ddschur_subdomain 4 -pc_gamg_threshold 0.1 -ksp_max_it 99 -options_left 0 -memory_view"
    problem = "--problem poisson2d --cells 12 --contrast 5"
    done = command("solve --json", problem, words, ranks=2, PETSC_OPTIONS="-nonsense")
    report = json.JSONDecoder().raw_decode(done.stdout)[0]
    assert set(report["unused_options"]) == {"-ksp_rtoll", "-pc_ddschur_subdomain", "-pc_gamg_threshold", "-nonsense"}
    assert done.stderr.count("ddschur: warning:") == 5 and "--contrast was not used" in done.stderr
    assert "Did you mean -ksp_rtol?" in done.stderr and "Did you mean -pc_ddschur_subdomains?" in done.stderr
    assert complaint(None, "--problem convection3d_layers --contrast 5 --epsilon 0.1") is None


def test_summary_names_the_right_hand_side_and_a_direct_solve(tmp_path):
    put(tmp_path, a=market(random_matrix(12, 0)), b="1\n" * 12)
    small = command("solve a --rhs b --output x.npy", cwd=tmp_path)
    assert "rhs:           b\n" in small.stdout and "ddschur, solved directly, because" in small.stdout
    assert "x.npy is written as Matrix Market" in small.stderr
    divided = command("solve --problem poisson2d --cells 30 -pc_ddschur_subdomains 4").stdout
    assert "A x for a random x (seed 0), as none was given" in divided
    assert "4 subdomains" in divided and "directly" not in divided


def test_block_size_comes_from_the_info_file_or_the_flag(tmp_path):
    put(tmp_path, **{"a.gz": gzip.compress(binary(random_matrix(12, 0))), "a.info": "-matload_block_size 3\n"})
    assert solved(tmp_path, "a.gz")[1]["block_size"] == 3
    assert solved(tmp_path, "a.gz --block-size 4", ranks=2)[1]["block_size"] == 4


PLATE = elasticity((4, 2), 6)
POINTS = np.argwhere(np.ones((24, 13))) + [1.0, 0.0]


def test_coordinates_give_the_rigid_body_modes_in_any_layout(tmp_path):
    """Three modes for each of the subdomains, where the block size alone gives two."""
    put(tmp_path, a=market(PLATE.matrix), rows=written(np.savetxt, np.c_[POINTS, np.zeros(len(POINTS))]))
    put(
        tmp_path,
        columns=matlab({"p": POINTS.T}),
        flat=binary(POINTS.ravel()),
        each=written(np.save, POINTS.repeat(2, 0)),
    )
    expected = spsolve(sp.csc_matrix(PLATE.matrix), np.ones(PLATE.matrix.shape[0]))
    words = "a --load ones -pc_ddschur_subdomains 6 -pc_ddschur_coarse subdomain"
    without = solved(tmp_path, f"{words} --block-size 2", ranks=2)[1]
    assert without["coarse_size"] == 12
    for layout in ("rows", "columns", "flat --block-size 2", "each --block-size 2", "each"):
        x, report = solved(tmp_path, f"{words} --coordinates {layout}", ranks=2)
        np.testing.assert_allclose(x, expected, atol=1e-9 * np.abs(expected).max())
        assert report["coarse_size"] == 18 and report["iterations"] < without["iterations"], layout
    assert "it holds 312 points" in complaint(tmp_path, "a --coordinates rows --block-size 3")
    assert "lie at different points" in complaint(tmp_path, "a --coordinates each --block-size 3")
    assert "give the --block-size" in complaint(tmp_path, "a --coordinates flat")


def test_other_solvers_get_the_modes_and_the_kind(tmp_path):
    put(tmp_path, a=market(PLATE.matrix), points=written(np.savetxt, POINTS))
    words = "solve a --json --kind definite -ksp_type cg -pc_type gamg"
    steps = [
        json.loads(command(words, more, cwd=tmp_path).stdout)["iterations"]
        for more in ("--block-size 2", "--coordinates points")
    ]
    assert steps[1] < steps[0]


def on_terminal(words, ranks):
    """What a terminal is sent, and the lines that it then shows."""
    ours, theirs = pty.openpty()
    line = [os.environ.get("MPIEXEC", "mpiexec"), "-n", str(ranks)] * (ranks > 0) + [COMMAND, *words.split()]
    streams = {"stdin": subprocess.DEVNULL, "stdout": theirs, "stderr": theirs}
    streams |= {"start_new_session": True, "preexec_fn": lambda: fcntl.ioctl(1, termios.TIOCSCTTY, 0)}
    sent = b""
    with subprocess.Popen(["timeout", "--foreground", "120", *line], env=ENVIRONMENT | QUICK_START, **streams) as job:
        os.close(theirs)
        try:
            while chunk := os.read(ours, 1 << 16):
                sent += chunk
        except OSError:
            os.close(ours)
    assert job.returncode == 0, sent
    shown = []
    for row in sent.decode().split("\n"):
        visible = ""
        for part in row.split("\r"):
            visible = part[3:] if part.startswith("\x1b[K") else part + visible[len(part) :]
        shown.append(visible)
    return sent.decode(), shown


SMALL = "solve --problem poisson2d --cells 40 -pc_ddschur_subdomains 8"
keeps_terminal = pytest.mark.skipif("mpich" in os.environ.get("MPIEXEC", ""), reason="its ranks have no terminal")


@keeps_terminal
def test_progress_shows_under_mpiexec_and_leaves_only_the_summary():
    sent, shown = on_terminal(SMALL, 2)
    assert sent.count("iteration 2, residual norm") == 1
    assert [line.split(":")[0] for line in shown] == ["system", "rhs", "solver", "result", "true residual", "time", ""]


@pytest.mark.parametrize("ranks", [0, pytest.param(2, marks=keeps_terminal)])
def test_progress_leaves_the_lines_of_a_monitor_whole(ranks):
    expected = [line for line in command(SMALL, "-ksp_monitor", ranks=ranks).stdout.splitlines() if "KSP" in line]
    sent, shown = on_terminal(f"{SMALL} -ksp_monitor", ranks)
    assert len(expected) > 2 and [line for line in shown if "KSP" in line] == expected
    assert "setting up" in shown and "\x1b" not in sent
