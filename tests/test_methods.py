"""Every method solves, its parts combine, and the counts are the papers'."""

import itertools
import re

import pytest
import scipy.sparse as sp
from harness import HYBRID, IS_COMPLEX, PROGRAMS, Case, dd, gallery, in_both_modes, launch, run, solves
from models import diffusion, elasticity, plain, stripes

LOCALS = "subdomain edge vertex_edge neumann vertex_space tangential probing none".split()
COARSE = "none subdomain vertex spectral wirebasket aggregation".split()
PAPER = "--load ones -ksp_rtol 1e-6"
ADDITIVE = dd(coarse="vertex", coarse_correction="additive", interpolation="linear", precision="double")
PLANAR = {
    **{
        name: dd(local=local, coarse="none", precision="double")
        for name, local in zip(("E", "VE", "S"), LOCALS[1:3] + LOCALS)
    },
    **{f"BPS-{name}": f"{dd(local=local)} {ADDITIVE}" for name, local in zip(("E", "VE", "S"), LOCALS[1:3] + LOCALS)},
    "BNN": dd(local="neumann", coarse="subdomain", coarse_correction="balanced"),
}


def count(problem, boxes, side, *options):
    report = gallery(problem, f"--boxes {boxes} --cells {boxes * side}", *options)
    assert report["converged"]
    if report["iterated_on"] != "interface":
        return report["iterations"]
    # The papers stop relative to the interface's right-hand side.
    goal = (1e-6 if PAPER in options else 1e-8) * report["reduced_rhs_norm"]
    return next(step for step, norm in enumerate(report["history"]) if norm <= goal)


@pytest.mark.parametrize(
    "problem, boxes, expected",
    [
        ("poisson2d", 4, [13, 13, 11, 10, 10, 10, 5]),
        ("poisson2d", 8, [29, 24, 19, 11, 12, 12, 10]),
        ("anisotropic2d", 4, [20, 20, 14, 27, 29, 20, 26]),
        ("anisotropic2d", 8, [45, 47, 26, 60, 55, 39, 69]),
    ],
)
def test_planar_counts_are_those_of_a_literal_implementation(problem, boxes, expected):
    for (name, options), literal in zip(PLANAR.items(), expected):
        assert abs(count(problem, boxes, 16, PAPER, options) - literal) <= max(2, 0.1 * literal), name


def test_four_variants_take_the_published_counts_and_32_bits_halve_the_bytes():
    reports = {}
    for precision, drop in itertools.product(("double", "single"), (0, 1e-4)):
        options = dd(coarse="none", precision=precision, drop_tol=drop)
        reports[precision, drop] = report = gallery("poisson3d", "--boxes 3 --cells 57 --load ones", options)
        assert abs(report["iterations"] - (17 if precision == "double" else 18)) <= 2
    stored = {variant: report["preconditioner_bytes"] for variant, report in reports.items()}
    assert stored["double", 0] == 2 * stored["single", 0]
    assert 0.5 <= stored["single", 1e-4] / stored["double", 1e-4] < 0.57
    assert stored["double", 1e-4] < 0.7 * stored["double", 0] and reports["double", 1e-4]["kept_fraction"] < 0.15


PROBLEMS = {
    "boxes 2D": diffusion((4, 3), 6, coefficient=stripes(100)),
    "boxes 3D": diffusion((3, 2, 2), 4),
    "METIS 3D": plain(diffusion((3, 3, 3), 4, coefficient=stripes(100))).but(dd(subdomains=11)),
    "elastic boxes": elasticity((3, 2, 2), 3),
    "unsymmetric": plain(diffusion((4, 4), 6, wind=1)).but(dd(subdomains=9)),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_every_local_preconditioner_combines_with_every_coarse_space(name):
    rest = itertools.cycle(
        itertools.product(("double", "single"), (0, 1e-3), ("additive", "deflated", "balanced", "auto", "auto"))
    )
    choices = [
        dd(local=local, coarse=coarse, precision=precision, drop_tol=drop, coarse_correction=correction)
        for (local, coarse), (precision, drop, correction) in zip(itertools.product(LOCALS, COARSE), rest)
    ]
    solves([PROBLEMS[name].but(options) for options in choices], ranks=3)


@pytest.mark.parametrize("name", ["boxes 2D", "METIS 3D", "elastic boxes"])
def test_approximate_schur_complements_combine(name):
    parts = itertools.product(("ilut", "ic0", "ict", "ainv"), ("subdomain", "edge", "vertex_edge", "neumann"))
    rest = itertools.cycle(itertools.product(("double", "single"), COARSE[:5]))
    choices = [
        dd(schur=schur, local=local, precision=precision, coarse=coarse, drop_tol=1e-3 * (local == "edge"))
        for (schur, local), (precision, coarse) in zip(parts, rest)
    ]
    solves([PROBLEMS[name].but(options) for options in choices])


@pytest.mark.parametrize("name", ["boxes 2D", "boxes 3D", "METIS 3D", "elastic boxes"])
def test_dual_and_overlapping_methods_solve_in_both_modes(name):
    choices = [dd(method=method, dual=dual) for method in ("feti", "fetidp") for dual in ("dirichlet", "lumped")]
    choices += [dd(method="fetidp", constraints="faces", weights="multiplicity", precision="single")]
    variants = itertools.product(("as", "ras", "ash", "rasho"), [(0, "none", "exact"), (2, "aggregation", "inexact")])
    choices += [dd(method="overlap", schwarz=v, overlap=o, coarse=c, local_solve=s) for v, (o, c, s) in variants]
    solves(in_both_modes(*[PROBLEMS[name].but(options) for options in choices]), ranks=3)


def test_kept_fractions_obey_the_options():
    case = diffusion((2, 2, 2), 8)
    capped, dropped, loose, tight = solves(
        [case.but(dd(schur="ilut", keep=0.05, fill=10)), case.but(dd(keep=0.05))]
        + [case.but(dd(schur="ict", factor_tol=tol, coarse="none")) for tol in (5e-2, 1e-5)]
    )
    assert 0.02 < capped.report["schur_kept_fraction"] <= 0.05 and 0.04 < dropped.report["kept_fraction"] <= 0.05
    assert capped.report["factor_kept_fraction"] < 0.3
    assert loose.report["factor_kept_fraction"] < 0.5 * tight.report["factor_kept_fraction"]
    assert loose.iterations > tight.iterations


def test_ilut_is_nearly_as_good_as_the_sparsified_exact_complement():
    common = ("convection3d_jumps", 3, 10, "--load ones --epsilon 1e-3", dd(coarse="none"))
    assert count(*common, dd(schur="ilut")) <= 1.5 * count(*common, dd(drop_tol=1e-4))


@pytest.mark.parametrize(
    "problem, side, sizes, options",
    [
        ("poisson2d", 8, (6, 12), dd(local="vertex_space")),
        ("poisson2d", 8, (6, 12), dd(method="feti")),
        ("poisson2d", 8, (6, 12), dd(method="fetidp", constraints="corners")),
        ("poisson2d", 5, (8, 16), dd(method="overlap", coarse_correction="additive")),
        ("poisson3d", 4, (4, 7), dd(local="edge", coarse="wirebasket")),
        ("elasticity3d", 3, (3, 6), dd(method="fetidp")),
    ],
)
def test_two_level_methods_level_off(problem, side, sizes, options):
    few, many = (count(problem, boxes, side, PAPER, options) for boxes in sizes)
    assert many <= few + 3 and many < 25


def test_lumped_feti_grows_slowly():
    few, many = (count("poisson2d", boxes, 8, PAPER, dd(method="feti", dual="lumped")) for boxes in (10, 20))
    assert many < min(1.5 * few, 20)


def test_operator_dependent_interpolation_beats_linear_on_jumps_across_interfaces():
    linear, operator = (
        count("flag2d", 8, 16, PAPER, PLANAR["BPS-E"], dd(interpolation=kind)) for kind in ("linear", "operator")
    )
    assert operator < 0.8 * linear


def test_red_black_probing_beats_vertical_horizontal_under_anisotropy():
    schemes = [dd(local="probing", coarse="none", probing=scheme) for scheme in ("red_black", "vertical_horizontal")]
    red_black, vertical_horizontal = (count("anisotropic2d", 8, 16, PAPER, scheme) for scheme in schemes)
    assert 1.5 * red_black < vertical_horizontal


def test_neumann_dirichlet_is_exact_on_mirror_images_and_works_on_a_checkerboard():
    options = dd(local="neumann_dirichlet", coarse="none")
    mirror, board = solves([diffusion((2, 1), 10).but(options), diffusion((4, 4), 5).but(options)])
    assert mirror.iterations == 1 and board.iterations < 40


def test_restricted_schwarz_is_no_slower_and_rasho_runs_under_cg():
    case = diffusion((4, 4), 8).but(dd(method="overlap", coarse="none", overlap=2))
    gmres = "-ddschur_interface_ksp_type gmres"
    plain_as, ras, rasho = solves([case.but(gmres), case.but(dd(schwarz="ras")), case.but(dd(schwarz="rasho"))])
    assert ras.iterations <= plain_as.iterations
    assert rasho.report["krylov"] == "cg"


def test_spectral_space_removes_the_contrast():
    by_constants, spectral, automatic = (
        gallery("channels3d", "--cells 33", dd(subdomains=27, coarse=coarse))
        for coarse in ("subdomain", "spectral", "auto")
    )
    assert spectral["spectral"] == "geneo" and automatic["coarse"] == "aggregation"
    assert max(spectral["iterations"], automatic["iterations"]) <= 35 and by_constants["iterations"] > 70


def test_spectral_space_finds_the_rigid_body_modes():
    by_constants, spectral = (
        gallery("elasticity3d", "--cells 16 --no-modes", dd(subdomains=24, coarse=coarse))
        for coarse in ("subdomain", "spectral")
    )
    assert spectral["spectral"] == "relaxed" and spectral["iterations"] < min(25, 0.7 * by_constants["iterations"])


def test_threshold_and_cap_bound_the_spectral_space():
    case = diffusion((4, 4), 8, coefficient=stripes(1e4)).but(dd(coarse="spectral"))
    choices = [dd(spectral_threshold=0.01), dd(spectral_threshold=0.9), dd(spectral_threshold=0.9, spectral_max=1)]
    low, high, capped = (result.report["coarse_size"] for result in solves([case.but(options) for options in choices]))
    assert 0 < low < high and capped <= 16 < high


def test_any_petsc_solver_takes_the_coarse_problem():
    case = diffusion((12, 12), 4)
    third_level = "-ddschur_coarse_pc_type ddschur -ddschur_coarse_pc_ddschur_subdomains 4"
    choices = [
        "",
        third_level,
        "-ddschur_coarse_pc_type redundant",
        "-ddschur_coarse_ksp_type cg -ddschur_coarse_pc_type jacobi",
    ]
    direct, third, redundant, iterative = solves([case.but(options) for options in choices])
    assert abs(redundant.iterations - direct.iterations) <= 1 and third.iterations <= 1.3 * direct.iterations
    assert third.report["levels"] == 3 and iterative.report["krylov"] == "fgmres"


@pytest.mark.parametrize("parts, poisson, anisotropic", [(2, (6, 6, 3), (7, 8, 5)), (16, (14, 14, 4), (18, 19, 7))])
def test_composite_grid_is_near_the_published_counts(parts, poisson, anisotropic):
    def steps(options):
        printed = launch(2, PROGRAMS / "composite_grid", f"-levels 2 -parts {parts} {options}").stdout
        assert float(re.search(r"residual (\S+),", printed)[1]) <= 1e-6
        return int(re.search(r"iterations (\d+)", printed)[1])

    for kx, counts in ((1, poisson), (100, anisotropic)):
        for version, published in enumerate(counts, 1):
            most = published + (1 if version == 3 else max(2, 0.25 * published))
            assert published / 2 <= steps(f"-kx {kx} -variant {version}") <= most, (kx, version)
    assert steps(dd(local_solve="inexact")) <= poisson[2] + 2
    assert steps("-layer -levels 5") <= 7


def test_a_method_that_lacks_something_names_one_that_works():
    poisson, windy = PROBLEMS["METIS 3D"], PROBLEMS["unsymmetric"]
    indefinite_split = PROBLEMS["elastic boxes"].but(neumann=None)
    refusals = [
        (windy.but(dd(method="feti")), "is not symmetric. Use -pc_ddschur_method schur"),
        (windy.but(dd(schur="ict")), "Use -pc_ddschur_schur ilut"),
        (windy.but(dd(coarse="spectral", spectral="geneo")), "Use -pc_ddschur_spectral relaxed"),
        (poisson.but(dd(local="neumann_dirichlet")), "two-colouring"),
        (poisson.but(dd(local="probing", probing="red_black")), "Use -pc_ddschur_probing colouring"),
        (poisson.but(dd(method="composite_grid")), "PCDDSchurSetMeshSpaces"),
        (poisson.but(dd(method="overlap", coarse="vertex")), "Use coarse aggregation"),
        (poisson.but(dd(method="fetidp", local="edge")), "does not apply to method fetidp"),
        (poisson.but(dd(local="tangential", schur="ilut")), "forms no Schur complement"),
        (poisson.but(dd(subdomain_size=10)), "Give only one"),
        (indefinite_split.but(dd(local="neumann")), "no Neumann matrix"),
        (indefinite_split.but(dd(spectral="geneo")), "GenEO needs semidefinite"),
    ]
    for result, (_, words) in zip(run([case.but(HYBRID) for case, _ in refusals]), refusals):
        assert result.code != 0 and words in result.error, result


def test_counts_agree_with_the_analysis_the_stored_entries_and_the_neighbours():
    # PETSc logs a complex operation as four.
    per_flop = 4 if IS_COMPLEX else 1
    direct = gallery("poisson3d", f"--cells 25 {dd(method='direct', compression=0)}", ranks=1)
    # A large front updates both triangles of the blocks on its diagonal.
    assert 0.99 < direct["counts"]["factor"]["flops"] / (per_flop * direct["direct_flops"]) < 1.1
    assert all(counts["messages"] == 0 for counts in direct["counts"].values())
    slabs = gallery("poisson3d", f"--cells 40 {dd(method='schur', precision='single')}", ranks=4)
    # Each entry of a block takes two flops in each sweep.
    entries_per_rank = slabs["preconditioner_bytes"] / (8 if IS_COMPLEX else 4) / 4
    assert 1 <= slabs["counts"]["local_solve"]["flops"] / (4 * entries_per_rank * slabs["iterations"] * per_flop) < 2
    # A slab sends to one neighbour or two, and receives from them, in each of two exchanges.
    assert 2 <= slabs["counts"]["multiply"]["messages"] / (slabs["iterations"] + 1) <= 8


def test_first_plan_takes_relaxed_vectors_for_long_waves_only():
    line = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (40, 40))
    laplacian = sp.kronsum(sp.kronsum(line, line), line)
    none, long, short = (Case((laplacian - (k / 41) ** 2 * sp.eye(40**3)).tocsr()) for k in (2, 9, 30))
    results = run([none, long, short.but("-ksp_max_it 1"), long.but(dd(coarse="subdomain"))])
    assert [result.report["coarse"] for result in results[:3]] == ["subdomain", "spectral", "subdomain"]
    assert 2 * results[1].check(None).iterations < results[3].iterations
