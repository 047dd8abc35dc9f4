"""ddschur's defaults beside PETSc's solvers: solvers.py [--write] [--scale F] [TABLE ...]. See docs/performance.md."""

import argparse
import json
import math
import mmap
import re
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from statistics import geometric_mean

from applications import applications, iterations, solves
from common import BLR, CG, GMRES, OUT, ROOT, Report, boomeramg, dd, launch, mumps_options, publish, solve, table
from headline import write_headline
from ranks import ranks

PROBLEMS = "poisson3d beams3d channels3d rotated2d elasticity3d rubber3d plate3d convection3d helmholtz3d".split()
NOT_DEFINITE = ("convection3d", "helmholtz3d")
MUMPS = "-pc_bddc_dirichlet_pc_factor_mat_solver_type mumps -pc_bddc_neumann_pc_factor_mat_solver_type mumps"


def peers(problem: str) -> dict[str, str]:
    krylov = GMRES if problem in NOT_DEFINITE else CG
    direct = mumps_options(is_symmetric=problem != "convection3d")
    return {
        "block Jacobi": f"{krylov} -pc_type bjacobi",
        "GAMG": f"{krylov} -pc_type gamg",
        "hypre": f"{krylov} {boomeramg()}",
        "BDDC": f"{krylov} --matis -pc_type bddc {MUMPS}",
        "MUMPS": direct,
        "MUMPS BLR": f"{direct} {BLR}",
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


def plot(ratios: dict[str, float]) -> str:
    """Bars from 1 on a logarithmic axis."""

    def x(ratio: float) -> float:
        return round(370 + 75 * math.log2(ratio), 1)

    bottom = 45 + 26 * len(ratios)
    parts = ['<rect width="100%" height="100%" fill="white"/>']
    parts += [
        '<text x="370" y="22" text-anchor="middle">ddschur\'s time over the fastest peer\'s; left of 1 is faster</text>'
    ]
    for tick in (0.125, 0.25, 0.5, 1, 2, 4, 8):
        parts += [f'<path d="M{x(tick)} 35V{bottom}" stroke="{"black" if tick == 1 else "#ddd"}"/>']
        parts += [f'<text x="{x(tick)}" y="{bottom + 18}" text-anchor="middle">{tick}</text>']
    for row, (name, ratio) in enumerate(ratios.items()):
        (left, right), y, colour = sorted((x(1), x(ratio))), 43 + 26 * row, "#0072b2" if ratio < 1 else "#d55e00"
        parts += [f'<rect x="{left}" y="{y}" width="{right - left:.1f}" height="18" fill="{colour}"/>']
        parts += [f'<text x="10" y="{y + 14}">{name}</text><text x="{right + 6}" y="{y + 14}">{ratio:.2f}</text>']
    opening = (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="640" height="{bottom + 30}" font-family="sans-serif" '
        'font-size="14">'
    )
    return "\n".join([opening, *parts, "</svg>\n"])


def comparison(arguments: argparse.Namespace) -> str:
    size, rows, ratios, shares = f"--scale {arguments.scale} -ksp_max_it 1000", [], {}, []
    for problem in PROBLEMS:
        ours = best_of(3, problem, size)
        limit = round(arguments.limit * max(1, arguments.scale))
        runs = {name: solve(problem, f"{size} {words}", limit=limit) for name, words in peers(problem).items()}
        fastest = min(runs, key=lambda name: runs[name].get("time", math.inf))
        runs[fastest] = (
            best_of(3, problem, f"{size} {peers(problem)[fastest]}") if runs[fastest]["time"] < 5 else runs[fastest]
        )
        direct = min(runs["MUMPS"], runs["MUMPS BLR"], key=lambda run: run.get("time", math.inf))
        ratios[problem] = ours["time"] / runs[fastest]["time"]
        shares += [(ours["time"] / direct["time"], ours["peak_megabytes"] / direct["peak_megabytes"])] if direct else []
        times = [f"{run['time']:.2f}" if run else "–" for run in (ours, *runs.values())]
        memory = f"{ours['peak_megabytes']:.0f} / {direct.get('peak_megabytes', math.nan):.0f}"
        rows.append([problem, f"{ours['unknowns']:,}", ours["iterations"], *times, f"{ratios[problem]:.2f}", memory])
        print(*rows[-1], flush=True)
    if arguments.write:
        (ROOT / "docs/performance.svg").write_text(plot(ratios))
    header = ["Problem", "Unknowns", "Iterations", "ddschur", *peers(""), "Over the fastest", "Peak MB, ours / MUMPS"]
    time, memory_share = (geometric_mean(column) for column in zip(*shares))
    means = f"{geometric_mean(ratios.values()):.2f} of the fastest peer's time; {time:.2f} of the better MUMPS's time"
    return f"{table(header, rows)}\nGeometric means: {means}, and {memory_share:.2f} of its peak memory.\n"


def averaging(arguments: argparse.Namespace) -> str:
    names = [name for name in PROBLEMS if name not in NOT_DEFINITE] + ["heat", "composite"]

    def steps(name: str, words: str) -> object:
        if name in PROBLEMS:
            return solve(name, f"--scale {arguments.scale} {words}")["iterations"]
        return iterations(name, arguments.scale, words)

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
    multiple, other, sixteen = launch(OUT / "programs/reuse", "").split()
    reuse = (
        f"On Poisson's equation on 64³ points, a set-up on the same pattern costs {multiple} of the first if it "
        f"[keeps the blocks](tuning.md#a-similar-matrix),\nas when the entries double, and {other} if the diagonal "
        f"alone grows by half.\nSixteen right-hand sides in one `KSPMatSolve` cost {sixteen} times one.\n"
    )
    return f"{table(header, map(row, ('poisson3d', 'elasticity3d')))}\n{reuse}"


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
    rows, shares = [], []
    for problem in ("poisson3d", "rotated2d", "elasticity3d", "plate3d", "convection3d", "helmholtz3d"):
        size = f"--scale {arguments.scale / 2}"
        ours, alone = (best_of(2, problem, f"{size} {dd(method='direct')}", ranks) for ranks in (2, 1))
        runs = [solve(problem, f"{size} {peers(problem)[name]}") for name in ("MUMPS", "MUMPS BLR")]
        mumps = min(runs, key=lambda run: run.get("time", math.inf))
        shares.append([ours[key] / mumps[key] for key in ("time", "peak_megabytes")])
        figures = [ours["time"], *shares[-1], alone["time"] / ours["time"]]
        rows.append([problem, f"{ours['unknowns']:,}", ours["iterations"], *(f"{figure:.2f}" for figure in figures)])
    header = ["Problem", "Unknowns", "Steps", "Seconds", "Time over MUMPS's", "Memory over MUMPS's", "Gain from rank 2"]
    time, peak = (geometric_mean(column) for column in zip(*shares))
    return f"{table(header, rows)}\nGeometric means: {time:.2f} of MUMPS's time, and {peak:.2f} of its peak memory.\n"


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
        comparison,
        applications,
        averaging,
        direct,
        interiors,
        scaling,
        bandwidth,
        memory,
        estimates,
        solves,
        ranks,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=list(TABLES), help=" ".join(TABLES))
    parser.add_argument("--scale", type=float, default=1, help="a factor on the number of unknowns")
    parser.add_argument("--limit", type=float, default=60, help="the seconds that a peer gets")
    parser.add_argument("--write", action="store_true", help="put the results into the manual and the README")
    given = parser.parse_args()
    for chosen in given.tables:
        publish("performance.md", chosen, TABLES[chosen](given), given.write)
        if given.write:
            write_headline()
