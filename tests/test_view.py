"""`-ksp_view` is laid out as PETSc's own types lay it out."""

import pytest
from harness import HAS_MUMPS, PLUGIN, PROGRAMS, dd, launch


def view(options):
    return launch(2, PROGRAMS / "aij", f"-dll_append {PLUGIN} -n 12 -ksp_view", options).stdout.splitlines()


def indentation(line):
    return len(line) - len(line.lstrip())


def depth(lines, start):
    """The indentation of the first line that starts so."""
    return next(indentation(line) for line in lines if line.lstrip().startswith(start))


@pytest.fixture(scope="module")
def multigrid():
    return view("-pc_type gamg")


@pytest.mark.parametrize(
    "options, prefixes",
    [
        (dd(subdomains=8), ["ddschur_interface_", "ddschur_coarse_"]),
        (dd(subdomains=8, method="overlap"), ["ddschur_overlap_"]),
        pytest.param(
            dd(method="direct", root="mumps"),
            ["ddschur_root_"],
            marks=pytest.mark.skipif(not HAS_MUMPS, reason="needs MUMPS"),
        ),
    ],
)
def test_inner_solvers_are_as_deep_as_those_of_gamg(multigrid, options, prefixes):
    lines = view(f"-ksp_type ddschur -pc_type ddschur {options}")
    for kind in ("KSP", "PC"):
        for prefix in prefixes:
            assert depth(lines, f"{kind} Object: ({prefix})") == depth(multigrid, f"{kind} Object: (mg_coarse_)")
    outer_matrix = [line for line in lines if "Mat Object" in line][-1]
    assert indentation(outer_matrix) == 2


def test_heading_stands_outside_its_solver_and_each_level_is_deeper(multigrid):
    lines = view(f"-pc_type ddschur {dd(subdomains=40)} -ddschur_coarse_pc_ddschur_method overlap")
    level = depth(multigrid, "KSP Object: (mg_coarse_)")
    assert depth(lines, "coarse solver:") == depth(multigrid, "Coarse grid solver")
    assert depth(lines, "KSP Object: (ddschur_coarse_ddschur_overlap_)") == 2 * level
