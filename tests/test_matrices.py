"""Every ordinary matrix and layout solves, in both modes."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from harness import HAS_MUMPS, IS_COMPLEX, ROOT, Case, dd, in_both_modes, run, solves
from models import diffusion, elasticity, plain, stokes

POISSON = plain(diffusion((4, 4), 7))
A, N = POISSON.matrix, POISSON.matrix.shape[0]
RANDOM = np.random.default_rng(3)


def divided(*cases):
    """With the default, which for a small matrix is one subdomain, and with eight."""
    return in_both_modes(*cases, *[case.but(dd(subdomains=8)) for case in cases])


def fixed_rows(diagonal, keeps_row):
    """Dirichlet values along a line that crosses the interfaces."""
    is_fixed = np.arange(N) % 27 == 13
    matrix = sp.diags(1.0 * (keeps_row | ~is_fixed)) @ A + sp.diags(diagonal * is_fixed)
    return Case(matrix.tocsr(), rhs=np.where(is_fixed, 2.0 * diagonal, 1.0))


def with_stored_zeros():
    entries = A.tocoo()
    i, j = RANDOM.integers(0, N, (2, 40))
    return sp.csr_matrix((np.r_[entries.data, np.zeros(40)], (np.r_[entries.row, i], np.r_[entries.col, j])))


def saddle():
    matrix, _ = stokes(14)
    return matrix[:-1, :-1]


ROW_SCALES, ORDER = 10 ** RANDOM.uniform(-10, 10, N), RANDOM.permutation(N)
MATRICES = {
    "unsymmetric pattern": Case((A - 0.3 * sp.eye(N, k=5)).tocsr() + 0.3 * sp.eye(N)),
    "stored zeros": Case(with_stored_zeros()),
    "dense row": Case(sp.bmat([[A, np.ones((N, 1))], [np.ones((1, N)), None]]).tocsr()),
    "components": Case(sp.block_diag([A, sp.kron(sp.eye(2000), [[2, -1], [-1, 2]]), sp.eye(500)]).tocsr()),
    "zeroed rows": fixed_rows(1, False),
    "negative definite": Case(-A),
    "badly ordered": Case(A[ORDER][:, ORDER]),
    "saddle point": Case(saddle()),
    "cyclic shift": Case((sp.eye(200, k=1) + sp.eye(200, k=-199)).tocsr()),
    "strong convection": plain(diffusion((4, 4), 7, wind=300)),
    "helmholtz": plain(diffusion((4, 4), 7, shift=-0.7)),
    "diagonal": Case(sp.diags(np.arange(1.0, 50)).tocsr()),
    "one by one": Case(sp.csr_matrix([[4.0]])),
    "fewer unknowns than ranks": Case(sp.csr_matrix([[2.0, 1], [1, 3]])),
    "full": Case(sp.csr_matrix(RANDOM.normal(size=(30, 30)))),
}
if IS_COMPLEX:
    MATRICES["hermitian"] = plain(diffusion((4, 4), 7, wind=0.2j, shift=0.1))
    MATRICES["complex symmetric"] = plain(diffusion((4, 4), 7, shift=-0.5 + 0.2j))
    MATRICES["complex general"] = plain(diffusion((4, 4), 7, wind=1 + 1j, shift=0.3j))


@pytest.mark.parametrize("name", MATRICES)
def test_matrix_solves_and_so_does_its_transpose(name):
    case = MATRICES[name]
    solves(divided(case, case.but(flags="-transpose 1")), ranks=3)


@pytest.mark.parametrize(
    "case",
    [fixed_rows(1e30, True), Case(sp.diags(ROW_SCALES) @ A), Case(sp.diags(ROW_SCALES[:559]) @ saddle())],
    ids=["penalty", "scaled rows", "scaled rows of a saddle point"],
)
def test_large_rows_do_not_hide_the_error_in_the_others(case):
    cases = [own.but(mode) for own in (case, case.but(dd(subdomains=8))) for mode in ("", "-ksp_type gmres")]
    solves(cases, ranks=3, error=1e-6)


def test_matrices_with_no_diagonal():
    paired = Case(sp.bmat([[None, A], [A + sp.eye(N, k=1) / 9, None]]).tocsr())
    large = plain(diffusion((4, 4), 30)).matrix
    shuffled = Case(large[np.random.default_rng(0).permutation(large.shape[0])])
    results = solves([*in_both_modes(paired, shuffled), paired.but(dd(subdomains=8))], ranks=3)
    assert results[2].report["method"] == "direct"
    assert results[2].report["interior_bytes"] < 1500 * large.shape[0] * results[2].x.itemsize / 8


@pytest.mark.skipif(not IS_COMPLEX, reason="needs a complex PETSc")
def test_hermitian_matrix_with_random_phases_takes_few_steps():
    upper = sp.triu(A, 1).tocsr().astype(complex)
    upper.data *= np.exp(2j * np.pi * np.random.default_rng(0).random(upper.nnz))
    case = Case((upper + upper.conj().T + sp.diags(A.diagonal())).tocsr()).but(dd(subdomains=16))
    assert all(result.iterations < 15 for result in solves(in_both_modes(case)))


def test_kind_is_detected_and_zeroed_rows_keep_cg():
    names = {"zeroed rows": "positive_definite", "negative definite": "positive_definite"}
    names |= {
        "helmholtz": "symmetric_indefinite",
        "saddle point": "symmetric_indefinite",
        "strong convection": "unsymmetric",
    }
    for result, kind in zip(solves([MATRICES[name].but(dd(subdomains=8)) for name in names]), names.values()):
        assert result.report["matrix_kind"] == kind
        assert result.report["krylov"] == ("fcg" if kind == "positive_definite" else "gmres")


@pytest.mark.parametrize("ranks", [1, 3])
def test_storage_formats(ranks):
    solid, strips = plain(elasticity((3, 2, 2), 2)), diffusion((ranks, 1), 14)
    cases = [solid.but(flags=f"-storage {storage}") for storage in ("baij", "sbaij", "nest", "dense")]
    solves(divided(*cases, strips.but(flags="-storage is")), ranks)


def test_matis_keeps_its_subdomains_until_they_are_too_large():
    small, large = (diffusion((2, 1, 1), side).but(flags="-storage is") for side in (6, 24))
    results = solves([small, large, large.but(dd(local="neumann")), small.but(dd(subdomains=1))], error=None)
    kept, cut, needed, merged = (result.report["subdomains"] for result in results)
    assert kept == needed == 2 and cut > 8 and merged == 1


def test_block_size_is_detected():
    case = plain(elasticity((3, 2, 2), 3))
    case.flags = ""
    assert solves([case.but(dd(subdomains=4))], ranks=1)[0].report["block_size"] == 3


def test_scattered_rows_are_repartitioned():
    good, bad = solves([case.but(dd(subdomains=6)) for case in (POISSON, MATRICES["badly ordered"])], ranks=3)
    assert "repartitioned" in bad.report["preprocessing"]
    assert bad.report["interface_size"] < 1.5 * good.report["interface_size"]


def test_singular_interiors_give_unknowns_to_the_interface():
    # Each interior is the 1 by 1 block [0].
    chain = sp.diags([1, np.arange(41) % 2, 1], [-1, 0, 1], (41, 41)).tocsr()[1:, 1:]
    subdomains = [np.arange(max(k - 1, 0), min(k + 2, 40)) for k in range(1, 40, 2)]
    cases = [Case(chain, subdomains=subdomains).but(dd(interior=name)) for name in ["native", "mumps"][: 1 + HAS_MUMPS]]
    for result in solves(in_both_modes(*cases)):
        assert "moved_to_interface" in result.report["fallbacks"]


@pytest.mark.parametrize("name", ["neumann", "elastic", "stokes", "two bodies"])
def test_singular_systems_with_their_null_space(name):
    floating = plain(diffusion((4, 4), 6, dirichlet="none")).matrix
    body, ones = plain(elasticity((3, 3), 5, dirichlet="none")), np.ones((floating.shape[0], 1))
    case = {
        "neumann": Case(floating, null=ones),
        "elastic": body.but(null=body.near_null),
        "stokes": Case(stokes(14)[0], null=stokes(14)[1]),
        "two bodies": Case(sp.block_diag([floating, floating]).tocsr(), null=np.kron(np.eye(2), ones)),
    }[name]
    others = [dd(subdomains=2), dd(subdomains=9, coarse="vertex"), dd(subdomains=9, coarse="spectral")]
    for result in solves(divided(case) + in_both_modes(*map(case.but, others)), ranks=3, error=None):
        if result.report["iterated_on"] == "interface":
            assert np.abs(case.null.T @ result.x).max() < 1e-8 * np.abs(case.null).T.dot(np.abs(result.x)).max(), result


def test_layouts():
    everything = np.arange(N)
    cases = [
        *[
            POISSON.but(dd(subdomains=count), f"-rows {rows}")
            for rows in (f"0,{N},0,0", f"1,0,{N - 2},1")
            for count in (1, 2, 7)
        ],
        POISSON.but(dd(subdomains=10 * N)),
        POISSON.but(subdomains=[everything]),
        POISSON.but(subdomains=[everything, everything]),
        POISSON.but(subdomains=[everything, everything[:0], everything[:1]]),
        POISSON.but(dd(subdomains=4, coarse="spectral", spectral_threshold=1e-9)),
        POISSON.but(dd(subdomains=2, coarse="wirebasket")),
        POISSON.but(dd(subdomains=4), near_null=np.eye(N, 1)),
    ]
    results = solves(in_both_modes(*cases), ranks=4)
    assert {0, N} <= {result.report["interface_size"] for result in results}
    assert results[-3].report["coarse_size"] == results[-5].report["coarse_size"] == 0


def test_sub_communicator():
    for result in run(divided(POISSON), ranks=2, idle_ranks=1):
        result.check()


PUBLIC = sorted((ROOT.parent / "shared/matrices").glob("*.mtx.gz"))


@pytest.mark.parametrize("path", PUBLIC, ids=[path.name for path in PUBLIC])
def test_public_matrices_if_they_are_at_hand(path):
    case = Case(scipy.io.mmread(str(path)).tocsr())
    for result in run(divided(case) + [case.but(dd(subdomains=8, schur="ilut"))] * ("tuma2" in path.name)):
        result.check(None)
