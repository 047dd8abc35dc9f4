"""The examples, PETSc's own tutorials, and installation."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from harness import COMMAND, IS_COMPLEX, OUT, PLUGIN, PROGRAMS, ROOT, compiled, figures, launch, on_debians_petsc, petsc

LOAD = f"-dll_append {PLUGIN} -pc_type ddschur"
EXAMPLES = ROOT / "petsc-examples"
TUTORIALS = next(Path("/usr/share/petsc").glob("*/share/petsc/examples/src"), None)
slow = [pytest.mark.slow, pytest.mark.skipif("DDSCHUR_SLOW_TESTS" not in os.environ, reason="run by make test-builds")]


@pytest.mark.parametrize(
    "program, options",
    [
        (PROGRAMS / "aij", f"{LOAD} -ksp_type ddschur -n 30"),
        (PROGRAMS / "aij", f"{LOAD} -ksp_type cg -ksp_norm_type unpreconditioned -n 30"),
        (PROGRAMS / "matis", f"{LOAD} -ksp_type ddschur -pc_ddschur_local neumann"),
        (PROGRAMS / "subdomains", ""),
        (PROGRAMS / "shell", ""),
        (OUT / "examples/rust_api", ""),
    ],
    ids=["aij", "aij with cg", "matis", "subdomains", "shell", "rust"],
)
def test_example(program, options):
    iterations, residual = figures(launch(3, program, options, "-ksp_rtol 1e-7"))
    assert iterations < 40 and residual <= 1e-7


@on_debians_petsc
def test_fortran_and_python(tmp_path):
    fortran = compiled(
        EXAMPLES / "fortran.F90", tmp_path, "fcompiler", ["-ffree-line-length-0", *petsc("--cflags"), *petsc("--libs")]
    )
    for program in ([fortran], ["/usr/bin/python3", EXAMPLES / "with_petsc4py.py"]):
        done = launch(2, *program, LOAD, "-ksp_type ddschur -ksp_rtol 1e-8", PETSC_DIR=petsc("--variable=prefix")[0])
        assert figures(done)[1] <= 1e-8


def test_prefix_help_view_and_log():
    options = (
        f"-dll_append {PLUGIN} -first_pc_type ddschur -first_ksp_type ddschur -first_pc_ddschur_subdomains 5 "
        "-first_ksp_view -second_pc_type ddschur"
    )
    printed = launch(2, PROGRAMS / "life_cycle", options, "-set_ups 2 -help -log_view").stdout
    expected = [
        "-first_pc_ddschur_coarse",
        "-second_pc_ddschur_local",
        "-first_ddschur_interface_ksp_type",
        "subdomains: 5,",
    ]
    expected += [
        "coarse: subdomain (auto)",
        "(first_ddschur_interface_)",
        "(first_ddschur_coarse_)",
        "meets the tolerance",
    ]
    expected += [
        f"\nDDSchur{event} "
        for event in "Read Partition Split Analyze Factor Blocks Coarse Condense Mult LocSolve CrsSolve Expand".split()
    ]
    assert [words for words in expected if words not in printed] == []


@pytest.mark.parametrize(
    "inner, options",
    [
        (
            "mg_levels_",
            "-pc_type gamg -ksp_type fgmres -mg_levels_ksp_type richardson -mg_levels_ksp_richardson_scale 0.3",
        ),
        ("mg_coarse_", "-pc_type gamg -ksp_type fgmres -mg_coarse_ksp_type ddschur"),
        ("sub_", "-pc_type bjacobi -ksp_pc_side right"),
        (
            "fieldsplit_",
            "-pc_type fieldsplit -pc_fieldsplit_block_size 2 -ksp_type fgmres -fieldsplit_ksp_type ddschur",
        ),
    ],
)
def test_inside_other_preconditioners(inner, options):
    words = (
        f"-dll_append {PLUGIN} -n 20 -contrast 10 {options} -{inner}pc_type ddschur "
        f"-{inner}pc_ddschur_subdomains 4 -ksp_view"
    )
    done = launch(2, PROGRAMS / "aij", words)
    assert figures(done)[1] <= 1e-8 and "interface size" in done.stdout


TUTORIAL_OPTIONS = {
    "ksp/ksp/tutorials/ex2": "-m 170 -n 170",
    "ksp/ksp/tutorials/ex34": "-da_grid_x 30 -da_grid_y 30 -da_grid_z 30",
    "ksp/ksp/tutorials/ex43": "-mx 90 -my 90 -stokes_pc_ddschur_method schur",
    "ksp/ksp/tutorials/ex45": "-da_grid_x 30 -da_grid_y 30 -da_grid_z 30",
    "ksp/ksp/tutorials/ex49": "-mx 110 -my 110",
    "ksp/ksp/tutorials/ex56": "-ne 19 -pc_ddschur_method schur",
    "ksp/ksp/tutorials/ex71": "-pde_type Elasticity -dim 3 -cells 18,18,18 -pc_ddschur_method schur",
    "snes/tutorials/ex5": "-da_grid_x 170 -da_grid_y 170 -snes_converged_reason",
    "snes/tutorials/ex19": "-da_grid_x 80 -da_grid_y 80 -lidvelocity 100 -grashof 1e3 -snes_converged_reason "
    "-pc_ddschur_method schur",
    "ts/tutorials/ex13": "-da_grid_x 170 -da_grid_y 170 -ts_max_steps 3",
}


@on_debians_petsc
@pytest.mark.parametrize("tutorial", TUTORIAL_OPTIONS)
def test_tutorial_converges_unmodified(tutorial, tmp_path):
    program = compiled(TUTORIALS / f"{tutorial}.c", tmp_path)
    prefix = {"ex43": "stokes_", "ex49": "elas_"}.get(tutorial.split("/")[-1], "")
    # ex56 needs a cube of ranks.
    for ranks in (1, 8) if tutorial.endswith("ex56") else (1, 2, 4):
        for method in ("ddschur", "gmres"):
            options = (
                f"-{prefix}pc_type ddschur -{prefix}ksp_type {method} -{prefix}ksp_converged_reason "
                f"-{prefix}pc_ddschur_report r.json"
            )
            printed = launch(
                ranks, program, f"-dll_append {PLUGIN}", options, TUTORIAL_OPTIONS[tutorial], cwd=tmp_path
            ).stdout
            assert "solve converged" in printed and "did not converge" not in printed, printed
            assert json.loads((tmp_path / "r.json").read_text())["subdomains"] > 1


@on_debians_petsc
@pytest.mark.parametrize("method", ["ddschur", "gmres"])
def test_finite_difference_operator_converges_at_its_noise(method, tmp_path):
    program = compiled(TUTORIALS / "snes/tutorials/ex5.c", tmp_path)
    options = f"-da_refine 5 -snes_mf_operator -snes_converged_reason -ksp_type {method}"
    for tolerance in ("1e-5", "1e-12"):
        assert "solve converged" in launch(2, program, LOAD, options, f"-ksp_rtol {tolerance}").stdout


def make(*words, cwd=ROOT):
    subprocess.run(["make", "--silent", *words], cwd=cwd, check=True)


def test_install_serves_pkg_config_and_run_and_uninstall_leaves_nothing(tmp_path):
    prefix = tmp_path / "prefix"
    make("--assume-old=build", "install", f"PREFIX={prefix}")
    flags = subprocess.check_output(
        ["pkg-config", "--cflags", "--libs", prefix / "lib/pkgconfig/ddschur.pc"], text=True
    ).split()
    assert figures(launch(2, compiled(EXAMPLES / "shell.c", tmp_path, flags=flags)))[1] <= 1e-5
    assert (
        str(prefix / "lib/libddschur.so") in launch(0, prefix / "bin/ddschur", "run -- printenv PETSC_OPTIONS").stdout
    )
    make("uninstall", f"PREFIX={prefix}")
    assert [path for path in prefix.rglob("*") if path.is_file()] == []


def test_manual_header_and_library_are_in_step_with_help():
    printed = launch(0, PROGRAMS / "aij", LOAD, "-n 2 -help").stdout
    options = re.findall(r"-pc_ddschur_(\w+):? <.*>: (.*) \((\w+)\)", printed)
    manual, header = (ROOT / "docs/options.md").read_text(), (ROOT / "src/ddschur.h").read_text()
    rows = dict(re.findall(r"^\| `(\w+)` \|(.*)", manual.split("## Inner solvers")[0], re.MULTILINE))
    assert len(options) > 30 and set(rows) == {name for name, _, _ in options}
    for name, description, _ in options:
        choices = re.findall(r"\w+", description.partition("(one of")[2])
        assert all(f"`{choice}`" in rows[name] for choice in choices), name
    declared = set(re.findall(r"^PetscErrorCode (\w+)", header, re.MULTILINE))
    exported = set(re.findall(r" T ((?:PC|KSP|Mat)\w+)", subprocess.check_output(["nm", "-D", PLUGIN], text=True)))
    assert declared == exported >= {setter for _, _, setter in options}


def test_manual_explains_every_key_of_the_report_and_every_fallback():
    report = json.loads(launch(0, COMMAND, "solve --json --problem poisson2d --cells 9").stdout)
    fallbacks = re.findall(r'^    \w+ "(\w+)" "', (ROOT / "src/fallback.rs").read_text(), re.MULTILINE)
    manual = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    assert fallbacks and [key for key in [*report, *report["seconds"], *fallbacks] if f"`{key}`" not in manual] == []


class TestSlow:
    pytestmark = slow

    @pytest.mark.parametrize("other", ["petsc-complex/lib/pkgconfig/PETSc.pc", "petsc64-real/lib/pkgconfig/PETSc64.pc"])
    def test_another_petsc_is_refused(self, other, tmp_path):
        package = next((Path("/usr/lib/petscdir") / other).parent.glob("PETSc*.pc"))
        flags = subprocess.check_output(["pkg-config", "--cflags", "--libs", package], text=True).split()
        done = launch(2, compiled(EXAMPLES / "aij.c", tmp_path, flags=flags), LOAD, "-n 4", check=False)
        assert not IS_COMPLEX and done.returncode != 0 and "Rebuild ddschur with PETSC_DIR" in done.stderr

    def test_cargo_installs_from_git_and_from_the_archive(self, tmp_path):
        def cargo(*words):
            subprocess.run(["cargo", *words, "--target-dir", ROOT / "target/installs"], cwd=ROOT, check=True)

        cargo("package", "--no-verify", "--allow-dirty")
        shutil.unpack_archive(next((ROOT / "target/installs/package").glob("*.crate")), tmp_path, "gztar")
        for k, source in enumerate((["--git", f"file://{ROOT}"], ["--path", next(tmp_path.glob("ddschur-*"))])):
            cargo("install", "--locked", "--root", tmp_path / str(k), *source)
            assert (
                "converged"
                in launch(2, tmp_path / f"{k}/bin/ddschur", "solve --problem poisson2d", cwd=tmp_path).stdout
            )

    def test_build_without_petsc_or_libclang_says_what_to_install(self, tmp_path):
        for name, package in (("PKG_CONFIG_LIBDIR", "libpetsc-real-dev"), ("LIBCLANG_PATH", "libclang-dev")):
            words = ["cargo", "check", "--quiet", "--keep-going", "--target-dir", ROOT / "target/installs"]
            environment = os.environ | {name: str(tmp_path)}
            done = subprocess.run(words, cwd=ROOT, env=environment, text=True, capture_output=True, timeout=900)
            # Without libclang the mpi crate's build script panics. Ours must not.
            (ours,) = re.findall(r"build command for `ddschur .*?(?=^error|\Z)", done.stderr, re.DOTALL | re.MULTILINE)
            assert done.returncode != 0 and f"apt-get install {package}" in ours and "panicked" not in ours


@on_debians_petsc
def test_each_field_of_a_dmplex_gets_its_coarse_vectors(tmp_path):
    program = compiled(TUTORIALS / "snes/tutorials/ex62.c", tmp_path)
    stokes = "-dm_plex_simplex 0 -dm_plex_box_faces 24,24 -vel_petscspace_degree 2 -pres_petscspace_degree 1"
    solver = "-ksp_type ddschur -ksp_rtol 1e-10 -pc_ddschur_subdomains 9 -pc_ddschur_report r.json"
    printed = launch(3, program, LOAD, stokes, solver, "-snes_converged_reason", cwd=tmp_path).stdout
    assert "CONVERGED_FNORM_RELATIVE iterations 1" in printed
    assert json.loads((tmp_path / "r.json").read_text())["coarse_size"] == 3 * 9
