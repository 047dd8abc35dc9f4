"""ddschur in the place of a factorization: under preonly at any depth, and inside an eigensolver."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from harness import PETSC_DIR, PLUGIN, ROOT, VERSION, Case, dd, launch, on_debians_petsc, operators, run
from models import diffusion, plain
from scipy.sparse.linalg import spsolve
from verdicts import NESTINGS

CUBE = plain(diffusion((2, 2, 2), 8)).but("-ksp_type preonly")
A, N = CUBE.matrix, CUBE.matrix.shape[0]
EPSILON = np.finfo(float).eps


def backward_error(result):
    system, b = result.case.system, result.case.b
    return np.max(np.linalg.norm(b - system @ result.x, axis=0) / np.linalg.norm(abs(system) @ abs(result.x), axis=0))


def inner(prefix, pc):
    return f"-{prefix}ksp_type preonly -{prefix}pc_type {pc}"


def test_answer_is_at_rounding_level_inside_any_exact_preconditioner():
    loads = np.random.default_rng(0).normal(size=(N, 4))
    nested = [f"{outer.format(ranks=2)} {inner(prefix, 'ddschur')}" for outer, prefix in NESTINGS.items()]
    cases = [CUBE.but(options, flags, rhs=loads) for options in ["", *nested] for flags in ("", "-at_once 1")]
    results = run(cases)
    assert results[0].report["subdomains"] > 1
    for result in results:
        assert result.reason > 0 and backward_error(result) < 30 * EPSILON, result


def test_outer_method_takes_the_steps_that_it_takes_around_lu():
    split = "-pc_type fieldsplit -pc_fieldsplit_block_size 2 -pc_fieldsplit_type multiplicative"
    places = [
        (CUBE.but("-pc_type gamg -pc_gamg_coarse_eq_limit 1500"), "mg_coarse_"),
        (CUBE.but("-pc_type asm -pc_asm_blocks 2"), "sub_"),
        (CUBE.but(split, "-block 2", matrix=sp.kron(A, [[2, 1], [1, 2]], "csr")), "fieldsplit_0_"),
    ]
    for case, prefix in places:
        case = case.but(f"-ksp_type gmres -ksp_pc_side right -{prefix}pc_ddschur_subdomains 5")
        theirs, ours = run([case.but(inner(prefix, pc)) for pc in ("lu", "ddschur")], ranks=1)
        assert ours.check().iterations == theirs.iterations, (ours, theirs)
        np.testing.assert_allclose(ours.x, theirs.x, atol=1e-11)


def test_answer_is_that_of_the_preconditioning_matrix():
    floating = plain(diffusion((2, 2, 2), 7, dirichlet="none")).matrix
    regular = (floating + 0.1 * sp.eye(N)).tocsr()
    case = CUBE.but(matrix=regular, operator=floating, rhs=np.arange(N) % 7.0)
    exact = spsolve(regular.tocsc(), case.rhs)
    free, projected = run([case, case.but(flags="-null_on_operator 1", null=np.ones((N, 1)))])
    np.testing.assert_allclose(free.x[:, 0], exact, atol=1e-11)
    np.testing.assert_allclose(projected.x[:, 0], exact - exact.mean(), atol=1e-11)


def test_singular_matrix_takes_a_load_that_rounding_has_made_inconsistent():
    floating = plain(diffusion((2, 2, 2), 7, dirichlet="none")).matrix
    load = floating @ np.random.default_rng(0).normal(size=N)
    cases = [CUBE.but(matrix=floating, null=null) for null in (None, np.ones((N, 1)))]
    for result in run([case.but(rhs=load + 1e-11) for case in cases]):
        assert result.reason > 0 and result.residual < 1e-8, result
    for result in run([case.but(rhs=load + 1e-2) for case in cases]):
        assert result.reason < 0 and np.isinf(result.x).all(), result


@pytest.mark.skipif(VERSION < (3, 24), reason="PETSc has no transposed solve for a block")
def test_transposed_block_is_solved():
    windy = CUBE.but(flags="-transpose 1 -at_once 1", matrix=diffusion((2, 2, 2), 8, wind=2).matrix, rhs=np.eye(N, 5))
    (result,) = run([windy])
    assert result.reason > 0 and backward_error(result) < 30 * EPSILON


def test_application_to_a_block_is_no_solve():
    case = plain(diffusion((3, 3), 4)).but(dd(subdomains=5))
    by_columns, at_once = operators([case, case.but(flags="-at_once 1")])
    np.testing.assert_allclose(at_once, by_columns, atol=1e-6)
    assert np.abs(case.matrix @ at_once - np.eye(len(at_once))).max() > 1e-2


def test_nearly_singular_matrix_is_one_symmetric_operator():
    floating = plain(diffusion((2, 2, 2), 7, dirichlet="none")).matrix
    loads = np.random.default_rng(0).uniform(0, 1, (N, 12))
    case = Case((floating + 1e-10 * sp.eye(N)).tocsr(), rhs=loads)
    for result in run([case.but(f"-ksp_type {method}") for method in ("preonly", "gmres", "ddschur")]):
        products = loads.T @ result.x
        assert result.reason > 0 and backward_error(result) < 30 * EPSILON, result
        # Answers that each have their own rounding error leave an asymmetry of 10⁻⁸.
        assert np.abs(products - products.T).max() < 1e-13 * np.abs(products).max(), result


@on_debians_petsc
def test_shift_beside_an_eigenvalue_keeps_the_other_eigenvalues():
    slepc = next(Path("/usr/lib/slepcdir").glob("slepc*/*-real"))
    words = ["/usr/bin/python3", ROOT / "tests/programs/eigenvalues.py", f"-dll_append {PLUGIN}"]
    errors = json.loads(launch(2, *words, PETSC_DIR=str(PETSC_DIR), SLEPC_DIR=str(slepc)).stdout)
    # GMRES may end a first solve at ten times its tolerance, before the matrix has shown to be nearly singular.
    limits = {name: 1e-6 if "gmres" in name else 1e-7 for name in errors}
    assert len(errors) == 12 and all(errors[name] < limit for name, limit in limits.items()), errors
