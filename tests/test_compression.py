"""Compressed factors, and the probe by which auto turns to them."""

import numpy as np
import pytest
import scipy.sparse as sp
from harness import HAS_MUMPS, Case, dd, run, solves
from models import diffusion, plain

SIDE = 17
POISSON = plain(diffusion((2, 2, 2), SIDE))
FLOW = plain(diffusion((2, 2, 2), SIDE, wind=2))
WAVES = plain(diffusion((2, 2, 2), SIDE, shift=-0.4))
# Its diagonal is zero, so every pivot lies off it.
CONTROL = Case(sp.kron(plain(diffusion((2, 2, 2), 12)).matrix, [[0, 1], [1, 0]], "csr"))
KINDS = {"definite": POISSON, "unsymmetric": FLOW, "indefinite": WAVES, "no diagonal": CONTROL}


def known(case):
    """The solution from which the harness makes its right-hand side."""
    return np.random.default_rng(0).uniform(-1, 1, (case.matrix.shape[1], 1))


def stored(result):
    return result.report["interior_bytes"] + result.report["preconditioner_bytes"]


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize("kind", KINDS)
def test_one_application_tends_to_the_inverse_as_the_tolerance_falls(kind, ranks):
    case, tolerances = KINDS[kind], [1e-3, 1e-6, 1e-10, 0]
    options = [dd(method="direct", precision="double", compression=tolerance) for tolerance in tolerances]
    results = run([case.but(f"{given} -ksp_type preonly", "-apply 1") for given in options], ranks)
    errors = [np.linalg.norm(result.x - known(case)) / np.linalg.norm(known(case)) for result in results]
    assert errors[0] > errors[1] > errors[2] and errors[0] > 1e-5
    assert all(error < 300 * tolerance + 1e-10 for error, tolerance in zip(errors, tolerances)), errors


@pytest.mark.parametrize("kind", KINDS)
def test_looser_factors_are_smaller_and_give_the_same_answer_in_more_steps(kind):
    case = KINDS[kind]
    whole, fine, loose = solves(
        [case.but(dd(method="direct", compression=value)) for value in (0, 1e-5, 3e-3)], 2, None
    )
    assert stored(loose) < stored(fine) < 0.9 * stored(whole)
    assert whole.iterations <= fine.iterations < loose.iterations < 60
    assert np.abs(loose.x - known(case)).max() < 1e-5


@pytest.mark.parametrize(
    "options, flags",
    [("", "-transpose 1"), ("-ksp_type gmres", ""), ("-ksp_type preonly", ""), (dd(threads=2), "")]
    + [(dd(root="mumps"), "")] * HAS_MUMPS,
)
def test_compression_goes_with_the_other_uses(options, flags):
    (result,) = solves([FLOW.but(f"{dd(compression=1e-4)} {options}", flags)], 3, None)
    assert result.report["method"] == "direct" and result.report["compression"] == 1e-4
    assert np.abs(result.x - known(FLOW)).max() < 1e-6


def test_compression_is_refused_beside_subdomains():
    (result,) = run([POISSON.but(dd(compression=1e-4, subdomains=8))])
    assert "-pc_ddschur_compression applies only to method direct" in result.error


def test_probe_tells_two_matrices_of_one_pattern_apart_before_any_step_is_spent():
    smooth, waves = solves([plain(diffusion((2, 2, 2), 30, shift=shift)) for shift in (0, -0.4)], 2, None)
    assert smooth.report["method"] == "schur" and smooth.report["fallbacks"] == []
    assert waves.report["compression"] == 1e-5 and waves.iterations < 15
    assert "direct_solver" not in waves.report["fallbacks"]


def test_factors_that_do_not_fit_whole_are_compressed_until_they_do():
    case = plain(diffusion((2, 2, 2), 25, shift=-0.4)).but(dd(method="direct"))
    (whole,) = solves([case], 2, None)
    (lean,) = solves([case.but(dd(method="auto", max_memory=0.6 * whole.report["direct_megabytes"]))], 2, None)
    assert whole.report["compression"] <= 1e-7 and lean.report["compression"] >= 1e-5
    assert stored(lean) < 0.6 * stored(whole)
