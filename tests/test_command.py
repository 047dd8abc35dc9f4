"""The ddschur command, and the files that people bring to it."""

import gzip
import json
import os
import pty
import subprocess
import xml.dom.minidom

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from formats import command
from harness import COMMAND, ENVIRONMENT, IS_COMPLEX, PROGRAMS, binary, compiled, launch, vectors
from models import diffusion

MATRIX = diffusion((3, 3), 5, wind=1).matrix
BANNER = "%%MatrixMarket matrix coordinate real general\n"
GENERAL = BANNER + "3 3 5\n1 1 2\n2 2 4\n3 3 8\n1 2 1\n3 1 -1\n"
A = np.array([[2, 1, 0], [0, 4, 0], [-1, 0, 8]])
SYMMETRIC = np.array([[2, 1, 0], [1, 4, 3], [0, 3, 8]])


def solution(folder, content, *words):
    (folder / "a").write_bytes(content.encode() if isinstance(content, str) else content)
    command("solve", folder / "a", "--load ones --output", folder / "x.mtx", *words)
    return scipy.io.mmread(str(folder / "x.mtx")).ravel()


FORMS = {
    "plain": (GENERAL, A),
    "gzip": (gzip.compress(GENERAL.encode()), A),
    "windows": (b"\xef\xbb\xbf" + GENERAL.upper().replace("\n", "\r\n\r\n").replace(" ", " \t").encode(), A),
    "old mac": (GENERAL.replace("\n", "\r").strip(), A),
    "utf-16": (GENERAL.replace("\n", "\n% größe\n", 1).encode("utf-16"), A),
    "fortran, repeats": (BANNER + "3 3 7\n1 1 0.1D+01\n1 1 1.d0\n2 2 +4\n3 3 80E-1\n1 2 1\n3 1 -1\n2 1 1.0-200\n", A),
    "integer symmetric": (
        "%%MatrixMarket matrix coordinate integer symmetric\n3 3 5\n1 1 2\n2 2 4\n3 3 8\n2 1 1\n3 2 3\n",
        SYMMETRIC,
    ),
    "upper triangle": (
        "%%MatrixMarket matrix coordinate real symmetric\n3 3 5\n1 1 2\n2 2 4\n3 3 8\n1 2 1\n2 3 3\n",
        SYMMETRIC,
    ),
    "pattern": ("%%MatrixMarket matrix coordinate pattern general\n2 2 3\n1 1\n2 1\n2 2\n", [[1, 0], [1, 1]]),
    "skew": ("%%MatrixMarket matrix coordinate real skew-symmetric\n2 2 1\n2 1 3\n", [[0, -3], [3, 0]]),
    "array": ("%%MatrixMarket matrix array real general\n3 3\n" + "\n".join(map(str, A.T.ravel())), A),
    "symmetric array": ("%%MatrixMarket matrix array real symmetric\n3 3\n2\n1\n0\n4\n3\n8\n", SYMMETRIC),
    "skew array": ("%%MatrixMarket matrix array real skew-symmetric\n2 2\n3\n", [[0, -3], [3, 0]]),
    "hermitian": (
        f"%%MatrixMarket matrix coordinate complex hermitian\n2 2 3\n1 1 2 0\n2 2 3 0\n2 1 1 {int(IS_COMPLEX)}\n",
        [[2, 1 - 1j * IS_COMPLEX], [1 + 1j * IS_COMPLEX, 3]],
    ),
    "petsc": (binary(sp.csr_matrix(A)), A),
    "petsc gzip": (gzip.compress(binary(sp.csr_matrix(A))), A),
}


@pytest.mark.parametrize("form", FORMS)
def test_file_is_read_as_the_matrix_that_it_means(form, tmp_path):
    content, matrix = FORMS[form]
    np.testing.assert_allclose(solution(tmp_path, content), np.linalg.solve(matrix, np.ones(len(matrix))), atol=1e-12)


FAULTS = {
    "empty": ("", "line 1: the file is empty"),
    "no banner": ("3 3 1\n1 1 1\n", "line 1: this is neither"),
    "truncated": (GENERAL[:-7], "line 6: the file ends after 4 of 5 entries"),
    "too long": (GENERAL + "2 1 1\n", "line 8: there are more entries"),
    "word": (GENERAL.replace("2 2 4", "2 2 4,5").replace("\n", "\r\n"), 'line 4: "4,5" is not a number'),
    "short line": (GENERAL.replace("2 2 4", "2 2"), "line 4: an entry needs 3 numbers"),
    "index": (GENERAL.replace("3 1 -1", "0 1 -1"), "line 7: row 0 is outside 1 to 3"),
    "nan": (GENERAL.replace("8", "NaN"), "line 5: the value is NaN"),
    "both triangles": (GENERAL.replace("general", "symmetric").replace("3 1 -1", "2 1 1"), "both are"),
    "not square": (GENERAL.replace("3 3 5", "3 4 5"), "is 3 by 4"),
    "many entries": (BANNER + "3 3 99999999999\n", "line 2: the header promises 99999999999 entries"),
    "many rows": (BANNER + "2000000000 2000000000 1\n1 1 1\n", "MB of memory"),
    "utf-16 without a mark": (GENERAL.encode("utf-16-le"), "needs a byte-order mark"),
    "cut gzip": (gzip.compress(GENERAL.encode())[:-12], "damaged or truncated"),
    "cut binary": (binary(MATRIX)[:-9], "truncated"),
    "binary column": (binary(sp.csr_matrix(A)).replace(b"\0\0\0\1", b"\0\0\0\7"), "out of range"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_faulty_file_is_refused_with_the_place_and_the_cause(fault, tmp_path):
    content, words = FAULTS[fault]
    (tmp_path / "a").write_bytes(content.encode() if isinstance(content, str) else content)
    done = command("solve", tmp_path / "a", check=False, ranks=2 * (fault == "truncated"))
    assert done.returncode == 2 and done.stderr.count(words) == 1, done.stderr


def test_solve_under_mpirun_with_files_and_petsc_options(tmp_path):
    b = np.random.default_rng(0).normal(size=(MATRIX.shape[0], 1))
    scipy.io.mmwrite(str(tmp_path / "a.mtx"), MATRIX)
    scipy.io.mmwrite(str(tmp_path / "b.mtx"), b)
    words = (
        "solve -pc_ddschur_subdomains 5 -ksp_view_pre :/dev/null -malloc_debug a.mtx --rhs b.mtx --json "
        "--output x.dat -ksp_rtol 1e-11"
    )
    report = json.loads(command(words, ranks=3, cwd=tmp_path).stdout)
    residual = np.linalg.norm(b[:, 0] - MATRIX @ vectors(tmp_path / "x.dat")[0]) / np.linalg.norm(b)
    assert (report["ranks"], report["subdomains"]) == (3, 5) and residual < 1e-11
    assert report["relative_residual"] == pytest.approx(residual, rel=0.01, abs=0)


def test_failure_is_a_status_and_leaves_the_old_output(tmp_path):
    (tmp_path / "x.mtx").write_text("old")
    done = command("solve --problem poisson2d -ksp_max_it 2 --output x.mtx", check=False, cwd=tmp_path)
    assert done.returncode == 1 and "FAILED with DIVERGED_ITS" in done.stdout
    assert os.listdir(tmp_path) == ["x.mtx"] and (tmp_path / "x.mtx").read_text() == "old"
    refusals = {
        "--problem nothing": "has no problem",
        "missing.mtx": "missing.mtx",
        "--problem poisson3d --cells 30000": "more than is free",
    }
    refusals |= {
        "--problem poisson2d --output no/x.mtx": "cannot be written",
        "--problem poisson2d -pc_ddschur_local x": "not a valid value",
    }
    for words, cause in refusals.items():
        done = command("solve", words, check=False, ranks=2)
        assert done.returncode == 2 and done.stderr.count(cause) == 1, done.stderr


def test_every_gallery_problem_solves():
    names = [line.split()[0] for line in command("solve --help").stdout.split("Gallery:\n")[1].splitlines()]
    assert len(names) == 21
    for name in names:
        assert "converged after" in command(f"solve --problem {name} --cells 10 --boxes 2").stdout
    assert "2 subdomains" in command("solve --problem elasticity3d --cells 6 --matis", ranks=2).stdout


def test_progress_shows_only_on_a_terminal():
    words, (ours, theirs) = [COMMAND, *"solve --problem poisson2d --cells 80".split()], pty.openpty()
    subprocess.run(words, stderr=theirs, stdout=subprocess.DEVNULL, env=ENVIRONMENT, check=True)
    assert b"iteration 2, residual norm" in os.read(ours, 1 << 16)
    assert launch(0, *words).stderr == ""


def test_plots_are_svg_of_what_ran(tmp_path):
    for coarse in ("none", "subdomain"):
        command(
            f"solve --problem poisson2d --cells 64 -pc_ddschur_coarse {coarse} -pc_ddschur_report {coarse}.json",
            cwd=tmp_path,
        )
    command("plot none.json subdomain.json --output runs.svg", cwd=tmp_path)
    command("plot --problem poisson2d --cells 12 --boxes 3 --output boxes.svg", cwd=tmp_path, ranks=2)
    runs, boxes = (xml.dom.minidom.parse(str(tmp_path / f"{name}.svg")).toxml() for name in ("runs", "boxes"))
    assert "subdomain" in runs and "local solve" in runs and "9 subdomains, 40 interface unknowns" in boxes
    assert "is not a report" in command("plot runs.svg", cwd=tmp_path, check=False).stderr


def test_plot_draws_the_times_of_any_solver(tmp_path):
    printed = command("solve --problem poisson2d --cells 20 --json -pc_type jacobi -ksp_monitor").stdout
    (tmp_path / "jacobi.json").write_text(printed)
    slow = json.loads(printed[printed.index("{") :]) | {"set_up_seconds": 3, "solve_seconds": 1, "converged": False}
    (tmp_path / "slow.json").write_text(json.dumps(slow))
    command("plot jacobi.json slow.json", cwd=tmp_path)
    picture = xml.dom.minidom.parse(str(tmp_path / "ddschur.svg"))
    assert "4.000 s" in picture.toxml() and "slow (failed)" in picture.toxml()
    bars = [bar for bar in picture.getElementsByTagName("rect") if bar.getAttribute("fill") == "#D55E00"]
    set_up, solve = (int(bar.getAttribute("width")) for bar in bars)
    assert set_up == pytest.approx(3 * solve, rel=0.05) and solve > 50


@pytest.mark.parametrize("source", ["--problem poisson2d", "run.json"])
def test_plot_writes_no_svg_under_the_name_of_another_format(source, tmp_path):
    (tmp_path / "run.json").write_text('{"history": [1, 0.1]}')
    done = command("plot", source, "--output runs.PNG", cwd=tmp_path, check=False)
    assert done.returncode == 2 and "--output runs.svg" in done.stderr and os.listdir(tmp_path) == ["run.json"]


def test_run_loads_the_plugin_into_an_application():
    assert "type: ddschur" in command("run --", PROGRAMS / "aij", "-n 10 -pc_type ddschur -ksp_view", ranks=2).stdout
    assert "could not be started" in command("run -- ./no-such-program", check=False).stderr


@pytest.mark.parametrize(
    "option, place",
    [
        ("-dll_append", "variable"),
        ("-dll_append", "command line"),
        ("-dll_prepend", "options file"),
        ("-dll_prepend", ".petscrc"),
    ],
)
def test_run_keeps_the_libraries_of_the_user(place, option, tmp_path):
    source = '#include <stdio.h>\n__attribute__((constructor)) static void say(void) { puts("theirs is loaded"); }'
    (tmp_path / "theirs.c").write_text(source)
    given = f"{option} {compiled('theirs.c', tmp_path, flags=['-shared', '-fPIC']).rename(tmp_path / 'libtheirs.so')}"
    (tmp_path / (place if place == ".petscrc" else "file")).write_text(given + "\n")
    words = {"command line": given, "options file": "-options_file file"}.get(place, "")
    variable = given if place == "variable" else ""
    application = [PROGRAMS / "aij", f"-n 4 -pc_type ddschur -ksp_view {words}"]
    printed = launch(0, COMMAND, "run --", *application, cwd=tmp_path, PETSC_OPTIONS=variable).stdout
    assert "theirs is loaded" in printed and "type: ddschur" in printed
