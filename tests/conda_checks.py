"""The conda package and the FEniCSx examples, outside the checkout. `make test-conda` runs these in its environment."""

import json
import re
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

TESTS = Path(__file__).resolve().parent
EXAMPLES = TESTS.parent / "petsc-examples"
with_fenicsx = pytest.mark.skipif(not find_spec("dolfinx"), reason="needs FEniCSx")


@pytest.fixture
def printed(tmp_path):
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)
    return lambda command: subprocess.check_output(command, shell=True, cwd=tmp_path, text=True, timeout=600)


def command_of(example):
    return re.search(r"^.*python3 .*", (EXAMPLES / example).read_text(), re.MULTILINE)[0]


def test_command_solves(printed):
    report = json.loads(printed("mpiexec -n 2 ddschur solve --json --problem elasticity3d --cells 16"))
    assert report["ranks"] == 2 and report["relative_residual"] <= 1e-8


def test_programs_link_to_the_library_or_load_it(printed):
    printed("mpicc subdomains.c $(pkg-config --cflags --libs ddschur) -lm -o linked")
    printed("mpicc aij.c $(pkg-config --cflags --libs PETSc) -lm -o plain")
    for command in ("./linked -ksp_rtol 1e-8", "ddschur run -- ./plain -n 30 -pc_type ddschur -ksp_type ddschur"):
        assert float(re.search(r"true residual (\S+),", printed(f"mpiexec -n 2 {command}"))[1]) <= 1e-8


def test_scipy_matrices(printed):
    checks = f"{sys.executable} -m pytest -q -p no:cacheprovider {TESTS}/programs/scipy_checks.py"
    assert " passed" in printed(f"PYTHONPATH={TESTS} {checks}")


@with_fenicsx
@pytest.mark.parametrize("first", ["ddschur", "dolfinx"])
def test_linear_problem_is_solved_twice(printed, first):
    text = printed(f"mpiexec -n 2 python3 -c 'import {first}; import fenicsx_linear_problem'")
    lines = re.findall(r"set-up (\d), (\d+) subdomains, .* true residual (\S+), error (\S+)", text)
    set_ups, subdomains, residuals, errors = np.array(lines, float).T
    assert list(set_ups) == [1, 2] and min(subdomains) > 1
    assert max(residuals) <= 1e-10 and max(errors) <= 1e-8


@with_fenicsx
def test_newton_finds_the_exact_solution(printed):
    text = printed(command_of("fenicsx_newton.py"))
    assert float(re.search(r"error (\S+)", text)[1]) < 1e-8 and "reused nothing" not in text


@with_fenicsx
def test_frequencies_are_those_under_mumps(printed):
    command = command_of("fenicsx_eigenmodes.py")
    commands = [command, command.replace("cholesky", "lu").replace("ddschur", "mumps")]
    ours, theirs = (np.array(printed(each).split("frequencies:")[1].split(), float) for each in commands)
    np.testing.assert_allclose(ours, theirs, rtol=1e-8)
