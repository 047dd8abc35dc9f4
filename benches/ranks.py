"""Steps and the busiest rank's counts under weak scaling, and a model of those on many more ranks."""

import argparse
import math

from common import Report, dd, table
from weak import PROBLEMS, Run, measure

RANKS = (8, 27, 64, 125, 216)
MODELLED = (1000, 10000)
LEVELS = (2, 3)
# The unknowns of a subdomain on each level. They are so few that a small job has the levels of a large one.
SUBDOMAINS = {"poisson": (343, 36), "elasticity": (200, 200), "stokes": (375, 120)}
# A fourth level needs yet smaller ones, and a flat domain: in a small cube, the third's matrix is dense.
WHEN_FLAT = {"poisson": (36, 30, 30), "elasticity": (48, 120, 120), "stokes": (100, 60, 24)}
# Oversubscribed ranks would each get too small a share of the free memory.
MEGABYTES = 500


def with_sizes(problem: str, sizes: tuple[int, ...], distribution: str = "boxes", is_flat: bool = False) -> Run:
    words = [f"-{'ddschur_coarse_' * depth}pc_ddschur_subdomain_size {size}" for depth, size in enumerate(sizes)]
    words += [dd(coarse_limit=10)] * (len(sizes) > 1)
    return Run(problem, " ".join([dd(max_memory=MEGABYTES), *words]), distribution, is_flat)


def with_levels(problem: str, levels: int, distribution: str = "boxes") -> Run:
    return with_sizes(problem, SUBDOMAINS[problem][: levels - 1], distribution)


def figures(report: Report) -> list[float]:
    """Mflop, kB and messages in the set-up, the same in a step, and MB."""
    scaled = [count / unit for key in ("set_up", "step") for count, unit in zip(report[key], (1e6, 1e3, 1))]
    return [*scaled, report["megabytes"]]


def cells(counts: list[float]) -> list[str]:
    texts = [f"{count:,.{0 if count >= 20 else 1}f}" for count in counts]
    return [" / ".join(texts[:3]), " / ".join(texts[3:6]), texts[6]]


def modelled(series: dict[int, list[float]], count: int) -> list[float]:
    """Each figure goes on rising with log P as it does from 64 ranks to the most, or stays."""
    most = max(series)
    factor = math.log(count / most) / math.log(most / 64)
    return [last + factor * max(last - first, 0) for first, last in zip(series[64], series[most])]


def steps(report: Report, levels: int) -> str:
    """A dash if the problem has left no room for so many levels."""
    if report["levels"] < levels:
        return "–"
    return str(report["steps"]) + (f" ({report['levels']} levels)" if report["levels"] > levels else "")


def ranks(_: argparse.Namespace) -> str:
    runs = [with_levels(problem, levels) for problem in PROBLEMS for levels in LEVELS]
    # The first solve of a job also pays for MPI's connections, so it is left out.
    reports = {count: dict(zip(runs, measure([runs[0], *runs], count)[1:])) for count in RANKS}

    rows: list[list[object]] = []
    for problem in PROBLEMS:
        series = {count: figures(reports[count][with_levels(problem, 3)]) for count in RANKS}
        for count in RANKS:
            taken = " / ".join(steps(reports[count][with_levels(problem, levels)], levels) for levels in LEVELS)
            rows.append([problem, count, taken, *cells(series[count])])
        rows += [[problem, f"{count:,} (model)", "", *cells(modelled(series, count))] for count in MODELLED]
    return table(["Problem", "Ranks", "Steps with 2 / 3 levels", "Set-up", "A step", "MB"], rows)


def four_levels(_: argparse.Namespace) -> str:
    runs = [with_sizes(name, sizes[:depth], is_flat=True) for name, sizes in WHEN_FLAT.items() for depth in (1, 3)]
    rows: list[list[object]] = [[problem] for problem in WHEN_FLAT]
    for count in RANKS[1:]:
        reports = measure(runs, count)
        for row, two, four in zip(rows, reports[::2], reports[1::2]):
            row.append(f"{steps(two, 2)} / {steps(four, 4)}")
    return table(["Ranks", *RANKS[1:]], rows)


def distributions(_: argparse.Namespace) -> str:
    runs = [with_levels(problem, 2, kind) for problem in PROBLEMS for kind in ("boxes", "slabs", "shuffled")]
    runs.append(with_levels("stokes", 2, "multipliers"))
    reports = measure([runs[0], *runs], 27)[1:]
    rows = [[run.problem, run.distribution, got["steps"], *cells(figures(got))] for run, got in zip(runs, reports)]
    return table(["Problem", "Rows", "Steps", "Set-up", "A step", "MB"], rows)
