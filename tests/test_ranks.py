"""Many ranks: further levels keep the steps of two, and rows may be dealt in any way."""

import json
import re

import numpy as np
import pytest
from formats import command
from harness import HYBRID, MODES, PLUGIN, PROGRAMS, Case, dd, launch, solves
from models import diffusion, elasticity, plain, stokes

INNER = "-ddschur_coarse_pc_ddschur_subdomain_size"
DEFINITE = plain(diffusion((8, 8), 12)).but(dd(subdomains=300))


def subdomain_sizes(*sizes):
    return " ".join(f"-{'ddschur_coarse_' * k}pc_ddschur_subdomain_size {size}" for k, size in enumerate(sizes))


def test_three_and_four_levels_take_the_steps_of_two_on_27_ranks():
    # A fourth level of a small problem needs two dimensions: in three, the third's matrix is nearly dense.
    problems = [
        (diffusion((4, 4, 4), 10), [27, 60]),
        (diffusion((12, 12), 16), [16, 20, 20]),
        (elasticity((8, 8), 16, dirichlet="all"), [18, 45, 90]),
    ]
    cases = [
        plain(case).but(subdomain_sizes(*sizes[:count]) + " " + dd(max_memory=500))
        for case, sizes in problems
        for count in range(1, len(sizes) + 1)
    ]
    results = iter(solves(cases, ranks=27, error=None))
    for _, sizes in problems:
        two, *more = (next(results) for _ in sizes)
        assert [result.report["levels"] for result in (two, *more)] == [2, 3, 4][: len(sizes)], two
        assert max(result.iterations for result in more) <= 1.3 * two.iterations


@pytest.mark.parametrize("mode", MODES)
def test_a_further_level_serves_every_kind_of_matrix_and_of_solve(mode):
    windy = plain(diffusion((8, 8), 12, wind=0.1)).but(dd(subdomains=300))
    loads = np.random.default_rng(1).standard_normal((DEFINITE.matrix.shape[0], 3))
    matrix, null = stokes(48)
    saddle = Case(matrix, null=null).but(dd(subdomains=100))
    cases = [DEFINITE, DEFINITE.but(flags="-at_once 1", rhs=loads), windy, windy.but(flags="-transpose 1"), saddle]
    factored = solves([case.but(mode) for case in cases], ranks=5, error=None)
    nested = solves([case.but(f"{mode} {INNER} 50") for case in cases], ranks=5, error=None)
    for two, three in zip(factored, nested):
        assert three.report["levels"] == 3 and three.iterations <= 1.3 * two.iterations, (two, three)


@pytest.mark.parametrize("contrast", [1e2, 1e4])
def test_a_further_level_sees_the_stiff_inclusions_that_span_many_subdomains(contrast):
    def steps(sizes):
        words = f"-dll_append {PLUGIN} -pc_type ddschur {HYBRID} -n 40 -contrast {contrast} -ksp_converged_reason"
        printed = launch(3, PROGRAMS / "aij", words, subdomain_sizes(*sizes)).stdout
        return int(re.search(r"converged .* iterations (\d+)", printed)[1])

    assert steps([40, 60]) <= 1.3 * steps([40])


def test_a_further_level_is_hermitian_under_cg():
    case = DEFINITE.but("-ksp_type cg -ksp_norm_type unpreconditioned")
    two, three = solves([case, case.but(f"{INNER} 30")], ranks=3)
    assert three.report["levels"] == 3 and three.iterations <= 1.3 * two.iterations


def test_coarse_limit_decides_which_level_is_factored():
    case = plain(diffusion((8, 8), 24)).but(dd(subdomain_size=9, partitioner="voronoi"))
    two, more = solves([case, case.but(dd(coarse_limit=1000))])
    assert (two.report["levels"], more.report["levels"]) == (2, 3) and more.iterations <= 1.3 * two.iterations


def test_rows_are_moved_only_if_they_are_badly_dealt():
    case = plain(diffusion((4, 4), 20)).but(dd(subdomains=32))
    size = case.matrix.shape[0]
    order = np.random.default_rng(0).permutation(size)
    heavy = case.but(flags=f"-rows {size - 300},100,100,100")
    even, shuffled, uneven = solves([case, case.but(matrix=case.matrix[order][:, order]), heavy], ranks=4)
    assert ["repartitioned" in result.report["preprocessing"] for result in (even, shuffled, uneven)] == [0, 1, 1]
    assert max(shuffled.iterations, uneven.iterations) <= 1.5 * even.iterations
    assert uneven.report["counts"]["factor"]["flops"] <= 1.5 * even.report["counts"]["factor"]["flops"]


def test_scaling_runs_a_series_and_draws_it(tmp_path):
    done = command("scaling --ranks 4,1,2 --scale 0.02 --output weak.svg", dd(subdomain_size=500), cwd=tmp_path)
    reports = json.loads((tmp_path / "weak.json").read_text())
    assert [report["ranks"] for report in reports] == [1, 2, 4]
    for report, row in zip(reports, done.stdout.splitlines()[1:]):
        assert report["unknowns"] / report["ranks"] == pytest.approx(reports[0]["unknowns"], rel=0.15)
        assert report["relative_residual"] <= 1e-8
        assert row.split()[:4] == [str(report[key]) for key in ("ranks", "unknowns", "levels", "iterations")]
    picture = (tmp_path / "weak.svg").read_text()
    assert all(caption in picture for caption in ("Seconds", "Steps", "flops", "bytes", "messages"))


def test_scaling_keeps_what_it_has_when_a_job_fails(tmp_path):
    words = "scaling --ranks 1,2 --scale 0.01"
    done = command(words, cwd=tmp_path, check=False, MPIEXEC="false")
    assert done.returncode == 1 and "the job on 2 ranks ended with" in done.stderr
    assert len(json.loads((tmp_path / "scaling.json").read_text())) == 1 and (tmp_path / "scaling.svg").exists()
    assert "MPIEXEC" in command(words, cwd=tmp_path, check=False, MPIEXEC="no-such-launcher").stderr
    assert "nowhere" in command(words, "--problem nowhere", cwd=tmp_path, check=False).stderr
