"""On a definite matrix, ddschur's own iteration averages the blocks' solutions under flexible CG."""

import numpy as np
import pytest
import scipy.sparse as sp
from harness import IS_COMPLEX, Case, dd, solves
from models import diffusion, elasticity, plain

DIFFUSION = plain(diffusion((2, 2, 2), 9)).but(dd(subdomains=40))
SOLID = plain(elasticity((2, 2, 2), 6)).but(dd(subdomains=30))
SUMMED = dd(output="sum")


def how_it_ran(result):
    return result.report["krylov"], result.report["output"]


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize("case", [DIFFUSION, SOLID], ids=["diffusion", "solid"])
def test_average_takes_fewer_steps_than_the_sum(case, ranks):
    averaged, summed = solves([case, case.but(SUMMED)], ranks)
    assert how_it_ran(averaged) == ("fcg", "weighted") and how_it_ran(summed) == ("cg", "sum")
    assert averaged.iterations < 0.85 * summed.iterations


def test_only_a_gmres_of_petscs_gets_the_average():
    methods = ["-ksp_type gmres", f"-ksp_type gmres {SUMMED}", "-ksp_type cg", "-ksp_type minres"]
    results = solves([DIFFUSION.but(f"{method} -ksp_rtol 1e-10") for method in methods])
    assert [result.report["output"] for result in results] == ["weighted", "sum", "sum", "sum"]
    assert results[0].iterations < 0.85 * results[1].iterations


def test_blocks_of_loads_and_transposed_solves_are_averaged_too():
    loads = np.random.default_rng(0).uniform(-1, 1, (DIFFUSION.matrix.shape[0], 5))
    for case in (DIFFUSION.but(flags="-at_once 1", rhs=loads), DIFFUSION.but(flags="-transpose 1")):
        averaged, summed = solves([case, case.but(SUMMED)])
        assert how_it_ran(averaged) == ("fcg", "weighted") and averaged.iterations < summed.iterations


@pytest.mark.skipif(not IS_COMPLEX, reason="real PETSc")
def test_hermitian_matrix_with_a_magnetic_field_is_averaged():
    upper = sp.triu(DIFFUSION.matrix, 1).tocsr() * np.exp(0.2j)
    case = DIFFUSION.but(matrix=(sp.diags(DIFFUSION.matrix.diagonal()) + upper + upper.conj().T).tocsr())
    averaged, summed = solves([case, case.but(SUMMED)])
    assert how_it_ran(averaged) == ("fcg", "weighted") and averaged.iterations < summed.iterations


@pytest.mark.parametrize(
    "options", [dd(local="subdomain"), "-ddschur_interface_ksp_cg_single_reduction", "-ksp_view_singularvalues"]
)
def test_cg_runs_where_a_method_or_its_ksp_is_asked_for(options):
    asked, summed = solves([DIFFUSION.but(options), DIFFUSION.but(SUMMED)])
    assert how_it_ran(asked) == ("cg", "sum") and asked.iterations == summed.iterations


def test_breakdown_at_high_contrast_goes_on_with_cg_on_the_same_set_up():
    def cells(points):
        return np.where(np.random.default_rng(0).random(len(points)) < 0.05, 1e7, 1.0)

    case = plain(diffusion((2, 2, 2), 9, coefficient=cells)).but(dd(subdomains=40))
    averaged, summed = solves([case, case.but(SUMMED)], ranks=3, error=None)
    assert how_it_ran(averaged) == ("cg", "sum")
    assert averaged.report["fallbacks"] == summed.report["fallbacks"]
    assert averaged.iterations <= 1.2 * summed.iterations


def test_slow_run_goes_on_with_cg_before_any_remedy():
    line = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (130, 130))
    laplacian = sp.kronsum(line, line).tocsr()
    case = Case(laplacian @ laplacian).but(dd(subdomains=400))
    averaged, summed = solves([case, case.but(SUMMED)], error=None)
    assert how_it_ran(averaged) == ("cg", "sum")
    assert averaged.report["fallbacks"] == summed.report["fallbacks"] == ["richer_coarse_space"]
    # An iteration is watched for at most 100 steps.
    assert averaged.iterations <= 1.2 * summed.iterations + 100
