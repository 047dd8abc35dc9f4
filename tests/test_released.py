"""What was written against a release keeps working. `released/` holds its names, and files that it wrote."""

import json
import subprocess
import xml.dom.minidom

import numpy as np
import pytest
import scipy.io
from harness import COMMAND, INDEX, IS_COMPLEX, OUT, PLUGIN, PROGRAMS, ROOT, compiled, figures, launch, petsc

RELEASE = "36d4694"
STORED = ROOT / "tests/released"
NAMES = json.loads((STORED / "names.json").read_text())
LOAD = f"-dll_append {PLUGIN} -pc_type ddschur -ksp_type ddschur"


@pytest.mark.parametrize("example", ["aij", "matis", "subdomains", "shell"])
def test_example_as_released(example, tmp_path):
    archive = subprocess.run(
        ["git", "archive", RELEASE, "petsc-examples", "src/ddschur.h"], cwd=ROOT, capture_output=True
    )
    if archive.returncode != 0:
        pytest.skip("needs the history")
    subprocess.run(["tar", "-x", "-C", tmp_path], input=archive.stdout, check=True)
    flags = ["-Isrc", f"-L{OUT}", f"-Wl,-rpath,{OUT}", "-lddschur", *petsc("--cflags"), *petsc("--libs")]
    flags += [f"-Wl,-rpath,{folder.removeprefix('-L')}" for folder in petsc("--libs-only-L")]
    program = compiled(f"petsc-examples/{example}.c", tmp_path, flags=flags)
    assert figures(launch(2, program, LOAD * (example in ("aij", "matis")), "-ksp_rtol 1e-7"))[1] <= 1e-7


def test_options_and_their_choices():
    lines = launch(0, PROGRAMS / "aij", LOAD, "-n 2 -help").stdout.replace(":", " ").replace(",", " ").splitlines()
    words = {line.split()[0]: set(line.replace(")", " ").split()) for line in lines if "-pc_ddschur_" in line}
    for name, choices in NAMES["options"].items():
        assert set(choices.split()) <= words[f"-pc_ddschur_{name}"], name


def test_c_functions():
    header = (ROOT / "src/ddschur.h").read_text()
    exported = subprocess.check_output(["nm", "-D", "--defined-only", PLUGIN], text=True).split()
    for declaration in NAMES["declarations"]:
        assert f"PetscErrorCode {declaration};" in header and declaration.partition("(")[0] in exported


def test_report_keys_phases_and_fallbacks():
    printed = launch(0, COMMAND, "solve --json --problem poisson2d --cells 9 -log_view").stdout
    report, end = json.JSONDecoder().raw_decode(printed)
    assert report["format_version"] == 1
    assert {*NAMES["report_keys"].split(), *NAMES["options"]} <= set(report)
    assert set(NAMES["phases"]) <= set(report["seconds"])
    assert all(f"\n{event} " in printed[end:] for event in ("DDSchurRead", "DDSchurFactor"))
    source = "".join((ROOT / path).read_text() for path in ("src/fallback.rs", "src/petsc/log.rs"))
    assert [
        name for name in [*NAMES["fallbacks"].split(), *NAMES["phases"].values()] if f'"{name}"' not in source
    ] == []


@pytest.mark.parametrize("subcommand", NAMES["flags"])
def test_command_flags(subcommand):
    words = launch(0, COMMAND, subcommand, "--help").stdout.split()
    assert [flag for flag in NAMES["flags"][subcommand].split() if f"--{flag}" not in words] == []


def test_stored_report_is_drawn(tmp_path):
    launch(0, COMMAND, "plot", STORED / "report.json", "--output", tmp_path / "plot.svg")
    assert xml.dom.minidom.parse(str(tmp_path / "plot.svg")).getElementsByTagName("polyline")


@pytest.mark.parametrize("name", ["solution.mtx"] + ["solution.dat"] * (INDEX == ">i4" and not IS_COMPLEX))
def test_stored_solution_is_read_whole(name, tmp_path):
    (tmp_path / "identity.mtx").write_text(
        "%%MatrixMarket matrix coordinate real general\n3 3 3\n1 1 1\n2 2 1\n3 3 1\n"
    )
    launch(0, COMMAND, "solve", tmp_path / "identity.mtx", "--rhs", STORED / name, "--output", tmp_path / "x.mtx")
    np.testing.assert_array_equal(scipy.io.mmread(str(tmp_path / "x.mtx")).ravel(), [3 / 8, 1 / 4, 11 / 64])
