"""The functions for SciPy. test_python.py runs these in a process of their own, because they start MPI."""

import contextlib
import os
import pickle
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import ddschur
import numpy as np
import pytest
import scipy.sparse as sp
from models import diffusion, elasticity, stokes
from petsc4py import PETSc
from scipy.sparse.linalg import LinearOperator, cg, eigsh, splu, spsolve

IS_COMPLEX = PETSc.ScalarType is np.complex128
BOXES = diffusion((3, 3), 10, wind=0.3)
MATRIX = BOXES.matrix
SIZE = MATRIX.shape[0]
B = np.random.default_rng(0).uniform(-1, 1, SIZE)


def assert_solves(matrix, x, b):
    expected = spsolve(sp.csc_matrix(matrix, dtype=complex), np.asarray(b, complex)).reshape(np.shape(b))
    assert x.shape == expected.shape
    assert np.all(np.linalg.norm(b - matrix @ x, axis=0) <= 2e-12 * np.linalg.norm(b, axis=0))
    assert np.all(np.abs(x - expected).max(axis=0) <= 1e-9 * np.abs(expected).max(axis=0))


@pytest.mark.parametrize(
    "form", [sp.csr_array, sp.csc_matrix, sp.coo_array, sp.lil_matrix, sp.dok_matrix, sp.bsr_matrix]
)
def test_every_format_is_solved(form):
    x = ddschur.solve(form(MATRIX), B, subdomains=4)
    assert x.dtype == np.float64
    assert_solves(MATRIX, x, B)


@pytest.mark.parametrize("kind", [np.int8, np.int64, np.float32])
def test_narrow_numbers_are_solved_in_double_precision(kind):
    matrix = sp.diags([-1.0, 3.0, -1.0], [-1, 0, 1], (50, 50)).astype(kind)
    b = list(range(50))
    assert_solves(matrix, ddschur.solve(matrix, b), b)


def test_repeated_and_unsorted_entries_are_summed_in_a_copy():
    arrays = ([1.0, 2.0, 2.0, 3.0, 1.0], [1, 0, 0, 1, 0], [0, 3, 5])
    matrix = sp.csr_matrix(arrays)
    matrix.indices = matrix.indices.astype(np.int64)
    b = np.array([6.0, 7.0])
    b.flags.writeable = False
    np.testing.assert_allclose(ddschur.solve(matrix, b), [1, 2], rtol=1e-12)
    assert (matrix.data.tolist(), matrix.indices.tolist(), matrix.indptr.tolist()) == arrays


def test_one_set_up_serves_every_load_and_outlives_the_matrix():
    matrix = MATRIX.copy()
    solver = ddschur.factorized(matrix, subdomains=4)
    assert solver.report["subdomains"] == 4 and not solver.report["converged"]
    matrix.data[:] = np.nan
    loads = np.random.default_rng(1).uniform(-1, 1, (SIZE, 21)) * np.logspace(-20, 20, 21)
    loads[:, 5] = 0
    given = [B, loads, loads[:, :1], loads[::-1, 3], B + 2j * B[::-1], loads * (1 - 1j)]
    for b, x in zip(given, [solver(b) for b in given]):
        assert np.iscomplexobj(x) == np.iscomplexobj(b)
        assert_solves(MATRIX, x, b)
    assert solver(loads[:, :0]).shape == (SIZE, 0)
    assert solver.report["set_ups"] == 1 and solver.report["converged"]


@pytest.mark.parametrize("scale", [1e-300, 1e-170, 1e-45, 1e170, 1e300])
def test_size_of_the_load_does_not_matter(scale):
    assert_solves(MATRIX, ddschur.solve(MATRIX, scale * B, subdomains=4) / scale, B)


def test_complex_matrix_is_solved_or_refused():
    matrix = MATRIX + 0.3j * sp.identity(SIZE)
    if IS_COMPLEX:
        assert_solves(matrix, ddschur.solve(matrix, B, subdomains=4), B)
        return
    with pytest.raises(TypeError, match="PETSc is real"):
        ddschur.solve(matrix, B)


def test_report_tells_the_true_residual_and_the_options():
    solver = ddschur.factorized(MATRIX, rtol=1e-4, subdomains=BOXES.subdomains, coarse="none", drop_tol=1e-3)
    residual = np.linalg.norm(B - MATRIX @ solver(B)) / np.linalg.norm(B)
    report = solver.report
    assert 1e-8 < residual <= 1e-4 and report["relative_residual"] == pytest.approx(residual)
    assert (report["subdomains"], report["coarse"], report["drop_tol"]) == (9, "none", 1e-3)
    assert report["interface_size"] == 4 * 29 - 4


def test_none_leaves_an_option_automatic():
    assert ddschur.factorized(MATRIX, subdomains=9, coarse=None).report["coarse_size"] > 0


def test_coordinates_give_the_rotations():
    case = elasticity((4, 2), 6)
    points = np.indices((25, 13)).reshape(2, -1).T[13:]
    b = np.ones(case.matrix.shape[0])
    solver = ddschur.factorized(case.matrix, block_size=2, coordinates=points, subdomains=8, coarse="subdomain")
    x = solver(b)
    np.testing.assert_allclose(x, spsolve(case.matrix, b), rtol=1e-7)
    assert solver.report["block_size"] == 2 and solver.report["coarse_size"] == 3 * 8


def test_singular_system_is_solved_only_if_consistent():
    matrix, pressure = stokes(12)
    solver = ddschur.factorized(matrix)
    b = matrix @ np.random.default_rng(0).uniform(-1, 1, matrix.shape[0])
    with pytest.raises(ddschur.ConvergenceError, match="singular"):
        solver(np.column_stack([b, b + pressure.ravel(), b]))
    assert np.linalg.norm(b - matrix @ solver(b)) <= 2e-12 * np.linalg.norm(b)


def test_running_out_of_steps_raises_with_the_report():
    with pytest.raises(ddschur.ConvergenceError, match="DIVERGED_(ITS|MAX_IT) after 2 steps") as caught:
        ddschur.solve(MATRIX, B, max_it=2, subdomains=9)
    report = pickle.loads(pickle.dumps(caught.value)).report
    assert not report["converged"] and report["relative_residual"] > 1e-12


def test_bad_numbers_raise_and_name_the_row():
    spoiled = B.copy()
    spoiled[17] = np.nan
    solver = ddschur.factorized(MATRIX, subdomains=4)
    with pytest.raises(ddschur.ConvergenceError, match="row 17"):
        solver(spoiled)
    assert_solves(MATRIX, solver(B), B)
    with pytest.raises(ddschur.ConvergenceError, match="row 17"):
        ddschur.factorized(sp.diags(spoiled))
    with pytest.raises(ddschur.ConvergenceError, match="row 1 .* empty"):
        ddschur.solve(sp.diags([1.0, 0.0, 1.0]), np.ones(3))


@pytest.mark.parametrize("scale", [1e-200, 1e-100, 1e100, 1e200])
def test_size_of_the_matrix_does_not_matter(scale):
    assert_solves(MATRIX, scale * ddschur.solve(scale * MATRIX, B, subdomains=4), B)


@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_solution_out_of_range_raises(scale):
    with pytest.raises(ddschur.ConvergenceError, match="beyond the range"):
        ddschur.solve(MATRIX / scale, scale**3 * B)


def test_options_of_other_solvers_cannot_cut_a_solve_short():
    options = PETSc.Options()
    cuts = {"ksp_rtol": 0.5, "ksp_norm_type": "none", "ksp_max_it": 1, "ddschur_coarse_pc_type": "no_such_type"}
    for name, value in cuts.items():
        options[name] = value
    try:
        assert_solves(MATRIX, ddschur.solve(MATRIX, B, subdomains=4), B)
    finally:
        for name in cuts:
            del options[name]


def test_threads_take_turns():
    solver = ddschur.factorized(MATRIX, subdomains=4)
    loads = np.random.default_rng(2).uniform(-1, 1, (12, SIZE))
    with ThreadPoolExecutor(3) as pool:
        solutions = list(pool.map(solver, loads))
    assert_solves(MATRIX, np.transpose(solutions), loads.T)


@pytest.mark.parametrize("keywords", [{}, {"threads": 1}, {"subdomains": 4}])
@pytest.mark.parametrize("trans", "NTH")
def test_factorization_solves_as_splu_does(trans, keywords):
    matrix = (MATRIX + 0.3j * sp.identity(SIZE) if IS_COMPLEX else MATRIX).tocsc()
    ours, theirs = ddschur.factorize(matrix, **keywords), splu(matrix.astype(complex))
    assert ours.shape == theirs.shape
    for b in (B, B[:, None], np.column_stack([B, B[::-1], 0 * B]), B + 2j * B[::-1]):
        x, expected = ours.solve(b, trans=trans), theirs.solve(b + 0j, trans=trans)
        assert x.shape == expected.shape and np.abs(x - expected).max() < 1e-13 * np.abs(expected).max()


def test_factorization_takes_new_values_and_patterns_but_no_other_shape():
    inverse = ddschur.factorize(MATRIX)
    for matrix in (3 * MATRIX, MATRIX + sp.eye(SIZE, k=7) / 10):
        inverse.update(matrix)
        assert_solves(matrix, inverse.solve(B), B)
    with pytest.raises(ValueError, match="had the shape"):
        inverse.update(sp.identity(3))
    assert_solves(matrix, inverse.solve(B), B)
    assert inverse.report["set_ups"] == 3


def test_factorization_is_a_linear_operator():
    inverse = ddschur.factorize(MATRIX)
    assert isinstance(inverse, LinearOperator)
    assert_solves(MATRIX, inverse @ B, B)
    assert_solves(MATRIX.T, inverse.H @ np.eye(SIZE, 2), np.eye(SIZE, 2))

    laplacian = diffusion((3, 3), 10).matrix
    exact = np.linalg.eigvalsh(laplacian.toarray())
    shift = exact[0] * (1 + 1e-9)
    near = ddschur.factorize(laplacian - shift * sp.identity(SIZE))
    np.testing.assert_allclose(np.sort(eigsh(laplacian, 4, sigma=shift, OPinv=near)[0]), exact[:4], rtol=1e-7)
    x, status = cg(laplacian, B, M=ddschur.factorize(laplacian), maxiter=2, atol=0)
    assert status == 0
    assert_solves(laplacian, x, B)


@pytest.mark.parametrize(
    "call, kind",
    [
        (lambda lu: lu(sp.csc_matrix(np.ones((2, 2)))), RuntimeError),
        (lambda lu: lu(sp.csc_matrix((2, 2))), RuntimeError),
        (lambda lu: lu(sp.csc_matrix(np.ones((2, 3)))), ValueError),
        (lambda lu: lu(MATRIX.tocsc()).solve(B[1:]), ValueError),
        (lambda lu: lu(MATRIX.tocsc()).solve(B, trans="X"), ValueError),
    ],
)
def test_exceptions_are_those_of_splu(call, kind):
    for function in (splu, ddschur.factorize):
        with pytest.raises(kind):
            call(function)


def test_another_thread_runs_during_a_call_and_ctrl_c_ends_it():
    line = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (200_000, 200_000))
    b = line @ np.cos(np.arange(200_000.0) ** 2)
    # Left alone, this iteration would go on for many minutes.
    solver = ddschur.factorized(line, subdomains=20_000, coarse="none", max_it=10**7, rtol=1e-300)
    threading.Timer(0.3, os.kill, [os.getpid(), signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        solver(np.ones((200_000, 64)) + b[:, None])
    solver.update(line + sp.identity(200_000))
    assert np.linalg.norm(line @ solver(b) + solver(b) - b) < 1e-12 * np.linalg.norm(b)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize("delay", [0.02, 0.05, 0.1, 0.2])
def test_set_up_survives_ctrl_c_at_any_point(delay):
    line = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (30, 30))
    cube = sp.kronsum(sp.kronsum(line, line), line)
    inverse = ddschur.factorize(cube)
    threading.Timer(delay, os.kill, [os.getpid(), signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        for k in range(10_000):
            inverse.update(cube * 1000.0 ** (k % 2))
    inverse.update(cube)
    assert np.abs(inverse.solve(cube @ np.ones(30**3)) - 1).max() < 1e-12


def resident_megabytes():
    with open("/proc/self/statm") as file:
        return int(file.read().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 2**20


def test_memory_is_given_back_after_solves_and_failures():
    matrix = sp.identity(100_000, format="csr")
    b = np.ones((100_000, 2))
    sizes = []
    for _ in range(8):
        ddschur.solve(matrix, b)
        with contextlib.suppress(ValueError):
            ddschur.factorized(matrix, coarse="fine")
        sizes.append(resident_megabytes())
    # Either the matrix or b would add 1.6 MB each time.
    assert sizes[-1] - sizes[2] < 4


def test_empty_system_has_an_empty_solution():
    assert ddschur.solve(sp.csr_matrix((0, 0)), []).shape == (0,)


def column_beyond_the_matrix():
    matrix = MATRIX.copy()
    matrix.indices[-1] = 10 * SIZE
    return matrix


@pytest.mark.parametrize(
    "change, kind, cause",
    [
        ({"matrix": np.eye(SIZE)}, TypeError, "sparse matrix is needed"),
        ({"matrix": MATRIX[:, 1:]}, ValueError, "only square"),
        ({"matrix": column_beyond_the_matrix()}, ValueError, "must be <"),
        ({"b": B[1:]}, ValueError, "b has the shape"),
        ({"b": 1.0}, ValueError, "b has the shape"),
        ({"b": MATRIX}, TypeError, "dense array"),
        ({"rtol": np.nan}, ValueError, "rtol"),
        ({"max_it": 0}, ValueError, "max_it"),
        ({"block_size": 2}, ValueError, "does not divide"),
        ({"coordinates": np.zeros((5, 2))}, ValueError, "a row for each"),
        ({"coordinates": np.zeros((SIZE, 4))}, ValueError, "1 to 3 dimensions"),
        ({"tol": 1e-3}, ValueError, "no option -pc_ddschur_tol"),
        ({"coarse": "fine"}, ValueError, "not a valid value"),
        ({"subdomains": 2.5}, ValueError, "not a valid value"),
        ({"subdomains": BOXES.subdomains[1:]}, ValueError, "in none of the subdomains"),
        ({"subdomains": [[0, 2**32 + 1]]}, ValueError, "index 4294967297, which is out of range"),
        ({"max_memory": 1e-3}, MemoryError, "needs an estimated"),
    ],
)
def test_bad_input_names_its_cause(change, kind, cause):
    with pytest.raises(kind, match=cause):
        ddschur.solve(**{"matrix": MATRIX, "b": B} | change)
