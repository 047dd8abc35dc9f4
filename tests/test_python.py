"""The Python package, from outside the checkout: with the library that is built already, and as pip installs it."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from harness import OUT, PETSC_DIR, PLUGIN, ROOT, figures, launch
from test_applications import EXAMPLES, slow

PYTHON = Path("/usr/bin/python3")
TESTS = ROOT / "tests"
COMPLEX_PETSC = "/usr/lib/petscdir/petsc-complex"
NOTEBOOK = f"""
import nbclient, nbformat
example = open("{EXAMPLES}/with_petsc4py.py").read().partition("sys.exit")[0]
options = "PETSc.Options().insertString('-ksp_type ddschur -pc_type ddschur -ksp_monitor')"
sources = ["import ddschur", "from petsc4py import PETSc", options, example, "assert ddschur.report(ksp)['converged']"]
notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source) for source in sources])
nbclient.execute(notebook)
print(notebook.cells[3].outputs)
"""
pytestmark = pytest.mark.skipif(
    not (PETSC_DIR / "lib/python3/dist-packages/petsc4py").exists(), reason="needs Debian's petsc4py for this PETSc"
)


class Python:
    """An interpreter that can import ddschur, and the folder that it runs in."""

    def __init__(self, program, folder, **variables):
        self.program = Path(program)
        self.folder = folder
        self.variables = variables

    def run(self, *words, ranks=0, check=True, limit=120, **variables):
        variables = self.variables | variables
        return launch(ranks, self.program, *words, cwd=self.folder, check=check, limit=limit, **variables)

    def script(self, text, *words, **keywords):
        (self.folder / "script.py").write_text(text)
        return self.run("script.py", *words, **keywords)

    def checks(self, name, ranks=0):
        path = os.pathsep.join([str(self.folder), str(TESTS)])
        pytest_words = "-m pytest -q -x --tb=short --color=no -p no:cacheprovider"
        self.run(pytest_words, TESTS / f"programs/{name}.py", ranks=ranks, PYTHONPATH=path)

    def example(self, name, **variables):
        """Runs the command that an example's docstring gives."""
        shutil.copy(EXAMPLES / name, self.folder)
        command = re.search(r"^(?:mpiexec -n (\d+) )?python3 (.*)", (EXAMPLES / name).read_text(), re.MULTILINE)
        return self.run(command[2], ranks=int(command[1] or 0), **variables)

    def install(self, *source, **keywords):
        keywords = {"CARGO_TARGET_DIR": str(OUT.parent / "installs")} | keywords
        return self.run("-m pip install --no-cache-dir --force-reinstall", *source, limit=3600, **keywords)


@pytest.fixture
def python(tmp_path):
    """The package as a wheel lays it out."""
    package = tmp_path / "ddschur"
    shutil.copytree(ROOT / "src/python/ddschur", package, ignore=shutil.ignore_patterns("*.so"))
    shutil.copy(PLUGIN, package)
    return Python(PYTHON, tmp_path, PETSC_DIR=str(PETSC_DIR))


def test_scipy_matrices(python):
    python.checks("scipy_checks")


def test_petsc4py_solvers_on_three_ranks(python):
    python.checks("petsc4py_checks", ranks=3)


def test_commands_of_the_examples(python):
    assert figures(python.example("with_petsc4py.py"))[1] <= 1e-5
    assert figures(python.example("with_scipy.py"))[1] <= 1e-10


@pytest.mark.parametrize(
    "start, expected",
    [("", "given"), ("import petsc4py; petsc4py.init(['-word', 'own'])", "own")],
    ids=["by the import", "by the program"],
)
def test_petsc_starts_with_the_command_line_unless_it_runs(python, start, expected):
    text = f"{start}\nimport ddschur\nfrom petsc4py import PETSc\nprint(PETSc.Options()['word'])"
    assert python.script(text, "-word given").stdout.split() == [expected]


def test_import_and_solve_leave_the_signal_handlers_alone(python):
    text = """
import faulthandler, scipy.sparse as sp, numpy as np
faulthandler.enable()
def handled(): return [line for line in open("/proc/self/status") if line.startswith(("SigCgt", "SigIgn"))]
import threading; threading.Thread().start()  # The C library takes signals of its own with the first thread.
before = handled()
import ddschur
assert handled() == before
assert np.allclose(ddschur.solve(sp.eye(9, format="csr")[::-1], np.arange(9)), np.arange(9)[::-1])
assert handled() == before
faulthandler._sigsegv()
"""
    said = python.script(text, check=False).stderr
    assert "Fatal Python error: Segmentation fault" in said and "PETSC ERROR" not in said, said


def test_library_that_an_option_has_loaded_is_the_only_copy(python):
    mapped = python.script("import ddschur\nprint(open('/proc/self/maps').read())", f"-dll_append {PLUGIN}").stdout
    assert set(re.findall(r"\S*libddschur.so", mapped)) == {str(PLUGIN.resolve())}


def test_import_that_cannot_work_says_why(python):
    def message(text, **variables):
        return python.script(text, check=False, **variables).stderr.splitlines()[-1]

    finalized = "from petsc4py import PETSc\nPETSc._finalize()\nimport ddschur"
    assert "ImportError: ddschur: PETSc has been finalized" in message(finalized)
    assert "ImportError: ddschur: petsc4py was not found" in message("import ddschur", PETSC_DIR=str(python.folder))
    (python.folder / "ddschur/libddschur.so").unlink()
    assert "ImportError: ddschur: the library could not be loaded" in message("import ddschur")


def assert_command_works(python):
    command = python.program.with_name("ddschur")
    solved = launch(2, command, "solve --json --problem poisson3d --cells 20", cwd=python.folder)
    assert json.loads(solved.stdout)["relative_residual"] <= 1e-8
    assert "site-packages/ddschur/libddschur.so" in launch(0, command, "run -- printenv PETSC_OPTIONS").stdout


def virtual_environment(folder, *flags, **variables):
    subprocess.run([PYTHON, "-m", "venv", *flags, folder / "venv"], check=True)
    return Python(folder / "venv/bin/python", folder, **variables)


def beside_debians_petsc4py(folder, **variables):
    return virtual_environment(folder, "--system-site-packages", **variables)


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    python = beside_debians_petsc4py(tmp_path_factory.mktemp("installed"))
    python.install(ROOT)
    return python


class TestSlow:
    pytestmark = slow

    def test_install_from_the_checkout(self, installed):
        installed.checks("scipy_checks")
        installed.checks("petsc4py_checks", ranks=3)
        (package,) = installed.folder.glob("venv/lib/*/site-packages/ddschur")
        assert (package / "py.typed").exists()
        assert_command_works(installed)

    def test_command_of_the_slepc_example(self, installed):
        slepc = next(Path("/usr/lib/slepcdir").glob("slepc*/*-real"))
        eigenvalue = installed.example("shift_and_invert.py", SLEPC_DIR=str(slepc)).stdout.split()[-1]
        lowest, second = 2 - 2 * np.cos(np.pi / 21 * np.array([1, 2]))
        assert float(eigenvalue) == pytest.approx(2 * lowest + second, rel=1e-8)

    def test_another_petsc4py_is_refused(self, installed):
        done = installed.script("import ddschur", check=False, PETSC_DIR=COMPLEX_PETSC)
        assert "ImportError: ddschur: the library was built for another PETSc" in done.stderr

    def test_editable_install(self, tmp_path):
        python = beside_debians_petsc4py(tmp_path)
        python.install("--editable", ROOT)
        assert figures(python.example("with_scipy.py"))[1] <= 1e-10
        for name in ("libddschur.so", "ddschur"):
            (ROOT / "src/python/ddschur" / name).unlink()

    @pytest.mark.parametrize("flags, variables", [("--no-build-isolation", {}), ("", {"PETSC_DIR": str(PETSC_DIR)})])
    def test_install_for_a_petsc4py_on_the_python_path(self, tmp_path, flags, variables):
        path = f"{PETSC_DIR}/lib/python3/dist-packages"
        python = virtual_environment(tmp_path)
        python.run("-m pip install hatchling", limit=600)
        python.install(flags, ROOT, PYTHONPATH=path, **variables)
        with_scipy = f"{path}:/usr/lib/python3/dist-packages"
        assert figures(python.example("with_scipy.py", PYTHONPATH=with_scipy))[1] <= 1e-10

    def test_notebook_solves_and_shows_the_monitor(self, installed):
        installed.run("-m pip install ipykernel nbclient", limit=600)
        assert installed.script(NOTEBOOK).stdout.count("KSP Residual norm") > 1

    def test_install_from_a_git_url_for_complex_numbers(self, tmp_path):
        python = beside_debians_petsc4py(tmp_path, PETSC_DIR=COMPLEX_PETSC)
        python.install(f"git+file://{ROOT}")
        assert_command_works(python)
        python.checks("scipy_checks")
        python.checks("petsc4py_checks", ranks=3)

    def test_install_from_a_source_package_beside_pips_petsc4py(self, tmp_path):
        # PETSc takes long to build, so this environment is kept.
        environment = OUT.parent / "petsc4py-3.26"
        if not environment.exists():
            subprocess.run([PYTHON, "-m", "venv", environment], check=True)
        python = Python(environment / "bin/python", tmp_path)
        for packages in ("wheel build pytest scipy petsc==3.26.1", "petsc4py==3.26.1"):
            python.run("-m pip install", packages, limit=3600, PETSC_CONFIGURE_OPTIONS="--with-fc=0")
        python.run("-m build --sdist --outdir", tmp_path, ROOT)
        # Neither this variable nor pkg-config may lead the build to Debian's PETSc.
        python.install(next(tmp_path.glob("ddschur-*.tar.gz")), PETSC_DIR=str(PETSC_DIR))
        python.checks("scipy_checks")
        python.checks("petsc4py_checks", ranks=3)

    def test_install_without_petsc4py_or_cargo_says_what_to_get(self, tmp_path):
        python = virtual_environment(tmp_path)
        assert "has no petsc4py. Install that first" in python.install(ROOT, check=False).stderr
        tools = tmp_path / "tools"
        tools.mkdir()
        (tools / "timeout").symlink_to(shutil.which("timeout"))
        done = python.install(ROOT, check=False, PATH=str(tools), CARGO_HOME=str(tools))
        assert "cargo, which builds the library, was not found" in done.stderr
