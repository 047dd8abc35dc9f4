"""The preconditioner as a matrix, beside dense linear algebra."""

import numpy as np
import pytest
from dense import Dense, distance
from harness import HAS_MUMPS, IS_COMPLEX, dd, operators, run, solves
from models import diffusion, elasticity, plain, stripes

EXACT = dd(precision="double", coarse="none")
KINDS = {
    "definite": diffusion((3, 3), 4, coefficient=stripes(100)),
    "solid": diffusion((2, 2, 2), 3),
    "indefinite": diffusion((3, 3), 4, shift=-1.3),
    "unsymmetric": diffusion((3, 3), 4, wind=3),
    "elastic": elasticity((3, 2), 3),
}
if IS_COMPLEX:
    KINDS["complex symmetric"] = diffusion((3, 3), 4, shift=-0.5 + 0.3j)
    KINDS["hermitian"] = diffusion((3, 3), 4, wind=0.2j, shift=0.1)
INTERIORS = ["native", "mumps"][: 1 + HAS_MUMPS]


@pytest.mark.parametrize("kind", KINDS)
def test_one_level_equals_sum_of_inverses_of_restrictions_of_dense_schur(kind):
    case, dense = KINDS[kind].but(EXACT), Dense(KINDS[kind])
    expected = dense.whole(dense.schwarz())
    same = [case.but(dd(interior=interior)) for interior in INTERIORS]
    same += [case.but(neumann=None), case.but(flags="-at_once 1"), case.but(dd(threads=2)), case.but(flags="-shell 1")]
    same += [case.but(dd(schur="ilut", factor_tol=0, schur_tol=0))] * (kind != "indefinite")
    same += [case.but(dd(schur=schur, factor_tol=0, schur_tol=0)) for schur in ("ict", "ainv") if kind == "definite"]
    for found, variant in zip(operators(same, ranks=3), same):
        assert distance(found, expected) < 1e-9, variant.options + variant.flags
    assert distance(operators([case.but(flags="-transpose 1")])[0], expected.T) < 1e-9


@pytest.mark.parametrize("kind", KINDS)
def test_two_subdomains_recover_the_dense_schur_complement(kind):
    case = KINDS[kind]
    halves = [np.unique(np.concatenate(part)) for part in (case.subdomains[:4], case.subdomains[4:])]
    case = case.but(EXACT, subdomains=halves, neumann=None)
    dense = Dense(case)
    for found in operators([case.but(dd(interior=interior)) for interior in INTERIORS]):
        assert distance(2 * np.linalg.inv(found[np.ix_(dense.gamma, dense.gamma)]), dense.s) < 1e-9


@pytest.mark.parametrize("kind", ["definite", "unsymmetric"])
def test_four_variants_follow_the_dropping_rule(kind):
    case, dense = KINDS[kind].but(EXACT), Dense(KINDS[kind])
    variants = [(precision, drop) for precision in ("double", "single") for drop in (0, 0.01)]
    found = operators([case.but(dd(precision=precision, drop_tol=drop)) for precision, drop in variants])
    for m, (precision, drop) in zip(found, variants):
        assert distance(m, dense.whole(dense.schwarz(drop=drop))) < (1e-9 if precision == "double" else 1e-4)
    assert distance(found[0], found[1]) > 1e-3
    assert distance(found[0], found[2]) > 1e-10


@pytest.mark.parametrize("kind", ["definite", "solid"])
def test_edge_blocks_are_those_of_the_classes(kind):
    dense = Dense(KINDS[kind])
    (found,) = operators([KINDS[kind].but(f"{EXACT} {dd(local='edge')}")], ranks=3)
    assert distance(found, dense.whole(dense.schwarz(dense.classes()))) < 1e-9


@pytest.mark.parametrize("kind", KINDS)
def test_corrections_follow_their_formulas(kind):
    dense = Dense(KINDS[kind])
    case, m, q = (
        KINDS[kind].but(dd(precision="double", coarse="subdomain", weights="multiplicity")),
        dense.schwarz(),
        dense.coarse(),
    )
    one_sided = m @ (dense.identity - dense.s @ q) + q
    is_hermitian = np.allclose(dense.s, dense.s.conj().T)
    forms = {
        "additive": m + q,
        "balanced": dense.balanced(m, q),
        "deflated": dense.balanced(m, q) if is_hermitian else one_sided,
    }
    for flags in ("", "-transpose 1", "-at_once 1"):
        for found, form in zip(
            operators([case.but(dd(coarse_correction=name), flags) for name in forms]), forms.values()
        ):
            assert distance(found.T if "transpose" in flags else found, dense.whole(form)) < 1e-7


@pytest.mark.parametrize("kind", ["definite", "elastic"])
@pytest.mark.parametrize("weights", ["multiplicity", "diagonal"])
def test_balancing_neumann_neumann_equals_its_formula_with_pseudo_inverses(kind, weights):
    dense, by_diagonal = Dense(KINDS[kind]), weights == "diagonal"
    (found,) = operators(
        [KINDS[kind].but(dd(local="neumann", coarse="subdomain", coarse_correction="balanced", weights=weights))]
    )
    assert distance(found, dense.whole(dense.balanced(dense.neumann(by_diagonal), dense.coarse(by_diagonal)))) < 1e-7


def test_algebraic_split_of_diffusion_gives_its_neumann_matrices():
    case = diffusion((3, 3), 4).but(dd(local="neumann"))
    given, split = operators([case, case.but(neumann=None)])
    assert distance(split, given) < 1e-9


SYMMETRIC = [
    *[dd(local=local) for local in "subdomain edge vertex_edge neumann vertex_space tangential probing none".split()],
    *[dd(coarse=coarse) for coarse in "none subdomain vertex spectral wirebasket aggregation".split()],
    *[dd(schur=schur, factor_tol=0.05) for schur in ("ic0", "ict", "ainv", "ilut")],
    *[dd(method=method) for method in ("feti", "fetidp", "overlap")],
    dd(method="overlap", schwarz="rasho"),
    dd(drop_tol=0.02),
    dd(keep=0.2),
    dd(spectral="relaxed", spectral_max=2),
]


@pytest.mark.parametrize("divided_by", ["user", "metis"])
def test_preconditioner_is_symmetric_positive_definite(divided_by):
    case = KINDS["definite"] if divided_by == "user" else plain(KINDS["definite"]).but(dd(subdomains=5))
    for found, options in zip(operators([case.but(options) for options in SYMMETRIC]), SYMMETRIC):
        assert distance(found, found.conj().T) < 1e-8, options
        assert np.linalg.eigvalsh(found)[0] > 0, options


def test_preconditioner_is_linear_even_in_32_bits():
    case = plain(diffusion((4, 4), 5)).but(dd(subdomains=7, precision="single") + " -ksp_type preonly", "-apply 1")
    u, v = np.random.default_rng(1).normal(size=(2, case.matrix.shape[0]))
    x = run([case.but(rhs=np.stack([u, v, 1e40 * u - 3e40 * v], 1))])[0].x
    assert distance(1e-40 * x[:, 2], x[:, 0] - 3 * x[:, 1]) < 1e-12


def test_restricted_schwarz_and_its_harmonic_twin_are_transposes():
    case = diffusion((3, 3), 4).but(dd(method="overlap", coarse="none"))
    additive, restricted, harmonic = operators([case.but(dd(schwarz=variant)) for variant in ("as", "ras", "ash")])
    a, expected, taken = case.matrix.toarray(), np.zeros((2, *additive.shape), additive.dtype), []
    for own in case.subdomains:
        own = np.setdiff1d(own, taken)
        taken, wide = [*taken, *own], np.flatnonzero(np.abs(a[own]).sum(0))
        inverse = np.linalg.inv(a[np.ix_(wide, wide)])
        expected[0][np.ix_(wide, wide)] += inverse
        expected[1][np.ix_(own, wide)] += inverse[np.isin(wide, own)]
    assert (
        max(distance(additive, expected[0]), distance(restricted, expected[1]), distance(harmonic, expected[1].T))
        < 1e-10
    )


def test_iterations_do_not_depend_on_rank_count():
    case = diffusion((3, 3, 2), 5, coefficient=stripes(1000))
    choices = [
        dd(coarse="none"),
        "",
        dd(local="vertex_edge", coarse="vertex"),
        dd(coarse="spectral"),
        dd(method="fetidp"),
    ]
    counts = [
        [result.iterations for result in solves([case.but(own) for own in choices], ranks)] for ranks in (1, 2, 3, 8)
    ]
    assert np.ptp(counts, axis=0).max() <= 1, counts
