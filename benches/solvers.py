"""The tables of docs/performance.md that need only one PETSc: solvers.py [--write] [--scale F] [TABLE ...]."""

import argparse
import json
import math
import mmap
import re
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

from applications import ddschur_options
from builds import own_build
from cases import prepare
from cases import run as run_case
from common import CG, GMRES, OUT, Report, boomeramg, dd, launch, parse, parse_tables, publish, solve, table
from ranks import distributions, four_levels, ranks

PROBLEMS = "poisson3d beams3d channels3d rotated2d elasticity3d rubber3d plate3d convection3d helmholtz3d".split()
NOT_DEFINITE = ("convection3d", "helmholtz3d")
MUMPS = "-pc_bddc_dirichlet_pc_factor_mat_solver_type mumps -pc_bddc_neumann_pc_factor_mat_solver_type mumps"


def peers(problem: str) -> dict[str, str]:
    krylov = GMRES if problem in NOT_DEFINITE else CG
    return {
        "block Jacobi": f"{krylov} -pc_type bjacobi",
        "GAMG": f"{krylov} -pc_type gamg",
        "hypre": f"{krylov} {boomeramg()}",
        "BDDC": f"{krylov} --matis -pc_type bddc {MUMPS}",
    }


def touch(megabytes: float) -> None:
    """Touches so much memory and frees it.

    A virtual machine may give idle pages back to its host, and their next touch then costs several times as much.
    """
    flags = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | mmap.MAP_POPULATE
    mmap.mmap(-1, round(megabytes) << 20, flags).close()


def best_of(count: int, problem: str, words: str, ranks: int = 2, key: str = "time", touched: float = 0) -> Report:
    """The fastest of a few runs, each after `touched` MB were touched. Without that, a long run is not repeated."""
    runs = []
    for _ in range(count):
        if touched:
            touch(touched)
        runs.append(solve(problem, words, ranks))
        is_quick = runs[0] and runs[0]["time"] < 5
        if not touched and not is_quick:
            break
    return min(runs, key=lambda run: run.get(key, math.inf))


def models(arguments: argparse.Namespace) -> str:
    size = f"--scale {arguments.scale} -ksp_max_it 1000"
    limit = round(arguments.limit * max(1, arguments.scale))
    rows = []
    for problem in PROBLEMS:
        ours = best_of(3, problem, size)
        runs = {name: solve(problem, f"{size} {words}", limit=limit) for name, words in peers(problem).items()}
        fastest = min(runs, key=lambda name: runs[name].get("time", math.inf))
        if runs[fastest].get("time", math.inf) < 5:
            runs[fastest] = best_of(3, problem, f"{size} {peers(problem)[fastest]}")
        times = [f"{report['time']:.2f}" if report else "–" for report in (ours, *runs.values())]
        rows.append([problem, f"{ours['unknowns']:,}", ours["iterations"], f"{ours['peak_megabytes']:.0f}", *times])
        print(*rows[-1], flush=True)
    return table(["Problem", "Unknowns", "Steps", "MB", "ddschur", *peers("")], rows)


def solve_unstructured(name: str, scale: float, words: str) -> Report:
    """ddschur's report on a problem of problems.py, with more options."""
    case = prepare(name, scale, own_build())
    return parse(run_case(case, f"{ddschur_options(case)} {words}", limit=600))


def solves(arguments: argparse.Namespace) -> str:
    loads = 50
    rows = []
    for name in ("heat", "composite", "sinkers"):
        plans = ("", dd(solves=loads))
        reports = [solve_unstructured(name, arguments.scale, f"-loads {loads} {plan}") for plan in plans]
        rows.append([name, *(f"{report['time']:.1f}" if report else "–" for report in reports)])
    return table(["Problem", "Default", f"`solves {loads}`"], rows)


def averaging(arguments: argparse.Namespace) -> str:
    names = [name for name in PROBLEMS if name not in NOT_DEFINITE] + ["heat", "composite"]

    def steps(name: str, words: str) -> object:
        if name in PROBLEMS:
            return solve(name, f"--scale {arguments.scale} {words}")["iterations"]
        return solve_unstructured(name, arguments.scale, words)["iterations"]

    averaged = [steps(name, "") for name in names]
    summed = [steps(name, dd(output="sum")) for name in names]
    return table(["", *names], [["Averaged", *averaged], ["Summed", *summed]])


def scaling(arguments: argparse.Namespace) -> str:
    def row(problem: str) -> list[object]:
        sizes = [f"--scale {factor * arguments.scale}" for factor in (0.4, 4)]
        small, large = (best_of(2, problem, size) for size in sizes)
        growth = [large[key] / small[key] for key in ("unknowns", "peak_megabytes", "time")]
        megabytes = 1.5 * large["peak_megabytes"]
        small, large = (best_of(3, problem, size, touched=megabytes) for size in sizes)
        growth.append(large["time"] / small["time"])

        def set_up_seconds(ranks: int, threads: int) -> float:
            words = f"--scale {arguments.scale} {dd(threads=threads)}"
            return float(best_of(3, problem, words, ranks, "set_up_seconds", megabytes)["set_up_seconds"])

        alone = set_up_seconds(1, 1)
        gains = [alone / set_up_seconds(2, 1), alone / set_up_seconds(1, 2)]
        return [problem, *(f"{ratio:.1f}" for ratio in growth), *(f"{gain:.2f}" for gain in gains)]

    header = ["Problem", "Unknowns ×", "Memory ×", "Time ×", "Time ×, touched", "Two ranks", "Two threads"]
    return table(header, map(row, ("poisson3d", "elasticity3d")))


def reuse(_: argparse.Namespace) -> str:
    header = ["Up by a twelfth in 5% of the rows", "Doubled there", "Doubled everywhere", "Sixteen loads at once"]
    return table(header, [launch(OUT / "programs/reuse", "").split()])


def bandwidth(arguments: argparse.Namespace) -> str:
    subprocess.run(["cargo", "bench", "--quiet", "--no-run", "--bench", "kernels"], check=True)
    words = ["cargo", "bench", "--quiet", "--bench", "kernels"]
    kernels = subprocess.check_output(words, text=True)
    both = [subprocess.Popen([*words, "--", "memory"], stdout=subprocess.PIPE, text=True) for _ in range(2)]
    limit = sum(float(re.findall(r"([\d.]+) GB/s", one.communicate()[0])[0]) for one in both)

    def row(problem: str) -> list[object]:
        run = best_of(3, problem, f"--scale {arguments.scale}", key="solve_seconds")
        seconds = sum(run["seconds"][phase] for phase in ("multiply", "local_solve", "coarse_solve")) / (
            run["iterations"] + 1
        )
        rate = run["iteration_bytes"] / seconds / 1e9
        return [
            problem,
            f"{run['iteration_bytes'] / 2**20:.0f}",
            f"{1e3 * seconds:.1f}",
            f"{rate:.0f}",
            f"{rate / limit:.0%}",
        ]

    header = ["Problem", "MB per iteration", "ms", "GB/s", f"Of the {limit:.0f} GB/s that two cores read"]
    return f"{table(header, map(row, ('poisson3d', 'elasticity3d', 'convection3d')))}\n```text\n{kernels}```\n"


def memory(_: argparse.Namespace) -> str:
    def row(boxes: int, side: int) -> list[object]:
        words = f"--epsilon 1 --boxes {boxes} --cells {boxes * side} {dd(coarse='none')}"
        peaks = [
            solve("convection3d_jumps", f"{words} {options}")["peak_megabytes"]
            for options in (dd(drop_tol=1e-4), dd(schur="ilut"))
        ]
        return [
            f"{boxes**3} subdomains of {side + 1}³, whole process",
            *(f"{peak:.0f}" for peak in peaks),
            f"{peaks[1] / peaks[0]:.2f}",
        ]

    words = ["cargo", "bench", "--quiet", "--bench", "kernels", "--"]
    exact, ilut = (float(subprocess.check_output([*words, variant], text=True)) for variant in ("exact", "ilut"))
    one = ["One interior subdomain of 35³, forming Sᵢ", f"{exact:.0f}", f"{ilut:.0f}", f"{ilut / exact:.2f}"]
    return table(["Peak MB", "Exact", "ILUT", "Ratio"], [one, row(2, 32)])


def direct(arguments: argparse.Namespace) -> str:
    rows = []
    for problem in ("poisson3d", "rotated2d", "elasticity3d", "plate3d", "convection3d", "helmholtz3d"):
        size = f"--scale {arguments.scale / 2}"
        ours, alone = (best_of(2, problem, f"{size} {dd(method='direct')}", ranks) for ranks in (2, 1))
        figures = [ours["time"], alone["time"] / ours["time"]]
        rows.append([problem, f"{ours['unknowns']:,}", ours["iterations"], *(f"{figure:.2f}" for figure in figures)])
    return table(["Problem", "Unknowns", "Steps", "Seconds", "Gain from rank 2"], rows)


def compression(arguments: argparse.Namespace) -> str:
    def cell(name: str, tolerance: str) -> str:
        with tempfile.NamedTemporaryFile() as file:
            words = dd(method="direct", compression=tolerance, report=file.name)
            if not (run := solve_unstructured(name, arguments.scale, words)):
                return "–"
            report = json.loads(Path(file.name).read_text())
        megabytes = (report["interior_bytes"] + report["preconditioner_bytes"]) / 2**20
        return f"{run['time']:.2f} / {run['iterations']} / {megabytes:.0f}"

    tolerances = ["0", "1e-7", "1e-5", "1e-3"]
    names = ["acoustics", "plasma", "mantle", "composite"]
    return table(["Problem", *tolerances], [[name, *(cell(name, value) for value in tolerances)] for name in names])


def interiors(_: argparse.Namespace) -> str:
    def ratio(problem: str, size: int) -> str:
        """Of the seconds in analysing, factoring and two passes of solves, on 8 to 27 boxes."""
        side = (size / (3 if problem == "elasticity3d" else 1)) ** (1 / 3)
        boxes = 3 if size < 2000 else 2
        words = f"--boxes {boxes} --cells {boxes * round(side)} {dd(coarse='none')}"
        runs = [best_of(2, problem, f"{words} {dd(interior=engine)}") for engine in ("mumps", "native")]
        phases = ("analyze", "factor", "condense", "expand")
        mumps, native = (sum(run["seconds"][phase] for phase in phases) for run in runs)
        return f"{mumps / native:.1f}"

    sizes = [500, 2000, 8000, 30000]
    problems = ["poisson3d", "elasticity3d", "helmholtz3d", "convection3d"]
    rows = [[problem, *(ratio(problem, size) for size in sizes)] for problem in problems]
    return table(["Unknowns in a subdomain", *(f"{size:,}" for size in sizes)], rows)


def estimates(_: argparse.Namespace) -> str:
    def ratio(matrix: str, options: str) -> str:
        with tempfile.NamedTemporaryFile("r") as file:
            growth = float(launch(OUT / "programs/growth", f"{matrix} {options} {dd(report=file.name)}"))
            return f"{json.loads(Path(file.name).read_text())['estimated_megabytes'] / growth:.2f}"

    matrices = {
        "7 points, definite": "-n 70",
        "7 points, unsymmetric": "-n 60 -wind 0.5",
        "27 points, definite": "-n 56 -stencil 27",
        "27 points, 3 fields": "-n 34 -stencil 27 -fields 3",
    }
    plans = {
        "Default": "",
        "Subdomains of 8,000": dd(subdomain_size=8000),
        "Relaxed vectors": dd(spectral="relaxed"),
        "Direct, 32 bits": dd(method="direct"),
        "Direct, 64 bits": dd(method="direct", precision="double"),
        "Direct, MUMPS root": dd(method="direct", root="mumps"),
    }
    rows = [[name, *(ratio(matrix, plan) for plan in plans.values())] for name, matrix in matrices.items()]
    return table(["Stencil", *plans], rows)


TABLES: dict[str, Callable[[argparse.Namespace], str]] = {
    function.__name__: function
    for function in (
        models,
        averaging,
        direct,
        compression,
        interiors,
        scaling,
        bandwidth,
        memory,
        estimates,
        solves,
        reuse,
        ranks,
        four_levels,
        distributions,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=float, default=60, help="the seconds that a peer gets")
    given = parse_tables(parser, list(TABLES))
    for chosen in given.tables:
        publish("performance.md", chosen, TABLES[chosen](given), given.write)
