"""Bad input on one rank fails on all, with its cause. The harness checks that the ranks agree, that none hangs, and
that the matrix and the right-hand side are unchanged."""

import numpy as np
import pytest
import scipy.sparse as sp
from harness import HAS_MUMPS, MODES, Case, dd, run
from models import diffusion, plain

BOXES = diffusion((3, 2), 6)
GOOD = plain(BOXES).but(dd(subdomains=6))
A, N = GOOD.matrix, GOOD.matrix.shape[0]
ROW = N - 20
RAISE = "-ksp_error_if_not_converged"


def spoilt(change):
    matrix = A.tolil()
    change(matrix)
    return GOOD.but(matrix=matrix.tocsr(), rhs=np.ones(N))


def entry(value):
    return spoilt(lambda matrix: matrix.__setitem__((ROW, ROW - 1), value))


def twin_rows(matrix):
    matrix[ROW : ROW + 2, :], matrix[:, ROW : ROW + 2] = 0, 0
    matrix[ROW : ROW + 2, ROW : ROW + 2] = 1


NUMERICAL = {
    "nan": (entry(np.nan), f"row {ROW} of the matrix holds NaN or Inf"),
    "inf": (entry(np.inf), f"row {ROW} of the matrix holds NaN or Inf"),
    "empty row": (spoilt(lambda matrix: matrix.__setitem__(ROW, 0)), f"row {ROW} of the matrix is empty"),
    "empty column": (
        spoilt(lambda matrix: matrix.__setitem__((slice(None), ROW), 0)),
        f"column {ROW} of the matrix is empty",
    ),
}


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("name", NUMERICAL)
def test_numerical_failure_is_a_reason_or_on_request_an_error(name, mode):
    case, words = NUMERICAL[name]
    again = GOOD.but(mode, "-keep 1")
    quiet, cured, loud, cured_again = run([case.but(mode), again, case.but(f"{mode} {RAISE}"), again], ranks=3)
    assert (quiet.code, quiet.reason) == (0, -11) and words in quiet.printed and words in quiet.report["failure"]
    assert loud.code != 0 and words in loud.error
    cured.check()
    cured_again.check()


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("options", ["", dd(subdomains=1), dd(subdomains=2)] + [dd(interior="mumps")] * HAS_MUMPS)
def test_zero_pivot_is_a_failure_only_if_there_is_no_solution(options, mode):
    consistent = spoilt(twin_rows).but(f"{options} {mode} -ksp_max_it 200")
    inconsistent = consistent.but(rhs=np.arange(N, dtype=float))
    again = GOOD.but(mode, "-keep 1")
    solved, quiet, loud, cured = run([consistent, inconsistent, inconsistent.but(RAISE), again], ranks=3)
    words = f"zero pivot at row {ROW + 1}"
    assert solved.check(None) and cured.check()
    assert quiet.code == 0 and quiet.reason < 0 and words in quiet.printed and words in quiet.report["failure"], quiet
    assert loud.code != 0 and words in loud.error, loud


def test_right_hand_side_that_is_not_finite():
    case = GOOD.but(rhs=np.where(np.arange(N) == ROW, np.nan, 1))
    quiet, cured, loud = run([case, GOOD.but(flags="-keep 1"), case.but(RAISE)], ranks=3)
    assert quiet.reason == -9 and cured.check()
    assert f"row {ROW} of the right-hand side holds NaN" in loud.error


@pytest.mark.parametrize(
    "options", ["", dd(subdomains=6), dd(subdomains=6, coarse="none"), dd(subdomains=6, method="overlap")]
)
def test_inconsistent_singular_system_never_converges(options):
    matrix = plain(diffusion((3, 3), 6, dirichlet="none", coefficient=lambda points: 1 + points[:, 0] / 3)).matrix
    ones = np.ones((matrix.shape[0], 1))
    case = Case(matrix, rhs=ones + np.random.default_rng(0).normal(size=ones.shape)).but(options)
    attached, bare = run([case.but(null=ones), case], ranks=3)
    assert attached.reason < 0 and attached.iterations == 0 and "inconsistent" in attached.report["failure"]
    assert bare.reason < 0 and "singular" in bare.report["failure"], bare


def last_changed(items, change):
    return [*items[:-1], change(items[-1])]


INVALID = {
    "not square": (Case(A[:-3].tocsr(), rhs=np.ones(N - 3)).but(dd(subdomains=6)), "only square matrices"),
    "no entries": (GOOD.but(flags="-matrix_free 2"), "type shell does not give its entries"),
    "out of range": (
        BOXES.but(subdomains=last_changed(BOXES.subdomains, lambda own: own + 1)),
        f"index {N}, which is out of range",
    ),
    "negative": (BOXES.but(subdomains=last_changed(BOXES.subdomains, lambda own: -own)), "out of range"),
    "uncovered": (
        BOXES.but(subdomains=last_changed(BOXES.subdomains, lambda own: own[:-1]), neumann=None),
        f"row {N - 1} is in none",
    ),
    "no interface": (BOXES.but(subdomains=np.array_split(np.arange(N), 3), neumann=None), "share no subdomain"),
    "wrong sum": (
        BOXES.but(neumann=last_changed(BOXES.neumann, lambda own: 1.001 * own)),
        "do not sum to the matrix in row",
    ),
    "wrong order": (
        BOXES.but(neumann=last_changed(BOXES.neumann, lambda own: own[1:, 1:])),
        "must be sequential and of that order",
    ),
    "other count": (BOXES.but(dd(subdomains=5)), "has given 6"),
    "report": (GOOD.but(dd(report="/no/such/folder/report.json")), "cannot be written"),
    "memory": (GOOD.but(dd(max_memory=1e-3)), "needs an estimated"),
}


@pytest.mark.parametrize("mode", MODES)
def test_invalid_input_is_an_error_and_the_solver_lives_on(mode):
    again = BOXES.but(f"{mode} {dd(subdomains='auto', max_memory='auto')}", "-keep 1 -reset 1")
    results = run([step for case, _ in INVALID.values() for step in (case.but(mode), again)], ranks=3)
    for failed, cured, (_, words) in zip(results[::2], results[1::2], INVALID.values()):
        assert failed.code != 0 and words in failed.error, failed
        cured.check()


def test_nonsense_options_are_named():
    nonsense = dict(
        local="banana", subdomains=0, subdomain_size=-5, drop_tol="nan", threads=2.5, precision="", keep=7, version=4
    )
    for result, name in zip(run([plain(BOXES).but(dd(**{name: value})) for name, value in nonsense.items()]), nonsense):
        assert result.code != 0 and f"not a valid value of -pc_ddschur_{name}," in result.error, result


def test_hybrid_solver_needs_its_own_preconditioner():
    assert "Add -pc_type ddschur" in run([GOOD.but("-pc_type jacobi")])[0].error


def test_dense_block_past_the_memory_is_refused_before_it_is_allocated():
    n = 400_000
    chain, everything = sp.diags([-1, 3, -1], [-1, 0, 1], (n, n)).tocsr(), np.arange(n)
    (result,) = run([Case(chain, subdomains=[everything, everything]).but(dd(schur="exact"))])
    assert "needs an estimated" in result.error and f"order {n}" in result.error
