"""ddschur's default beside a current MUMPS and an expert's solver: the tables behind the README's headline.

comparison.py [--write] [--scale F] [TABLE ...]. See docs/performance.md.
"""

import argparse
import json
import tempfile
from collections.abc import Callable, Iterable
from functools import cache, partial
from itertools import product
from pathlib import Path
from statistics import geometric_mean

import mumps
from applications import EXPERTS, ddschur_options
from builds import own_build, peer_build
from cases import measure, prepare
from common import Report, dd, parse_tables, processor, publish, table
from hard import HARD
from headline import BY_DEFAULT, BY_DIRECT, MEAN, OVER_EXPERT, UNSOLVED, write_headline
from problems import PROBLEMS
from unfitted import UNFITTED

# The problems of the plot, and the factors on their sizes.
GROWING = ("heat", "sinkers", "acoustics")
FACTORS = (0.3, 1, 3)


@cache
def by_default(name: str, scale: float, limit: int) -> Report:
    """One run, which all tables share."""
    case = prepare(name, scale, own_build())
    with tempfile.NamedTemporaryFile() as file:
        report = measure(case, "ddschur", f"{ddschur_options(case)} {dd(report=file.name)}", limit)
        if report:
            details = json.loads(Path(file.name).read_text())
            report["subdomains"] = "direct" if details["method"] == "direct" else details["subdomains"]
    return report


def cells(report: Report, *keys: str) -> list[object]:
    """The seconds, the given figures, and the peak memory."""
    if not report:
        return [UNSOLVED] * (len(keys) + 2)
    return [f"{report['time']:.2f}", *(report[key] for key in keys), f"{report['peak_megabytes']:.0f}"]


def ratios(pairs: list[tuple[Report, Report]]) -> str:
    """The geometric means of our time and memory over a peer's, where both converged."""
    solved = [(ours, peer) for ours, peer in pairs if ours and peer]
    if not solved:
        return UNSOLVED
    time = geometric_mean(ours["time"] / peer["time"] for ours, peer in solved)
    memory = geometric_mean(ours["peak_megabytes"] / peer["peak_megabytes"] for ours, peer in solved)
    return f"{time:.2f}, {memory:.2f}"


def conditions(limit: int, peer: str) -> str:
    return f"\nOn {processor()}, with {limit} s for a run. ddschur is on PETSc {own_build().version()}, {peer}.\n"


def beside_mumps(names: Iterable[str], scale: float, limit: int) -> str:
    rows: list[list[object]] = []
    defaults = []
    directs = []
    for name in names:
        peer = mumps.fastest(prepare(name, scale, peer_build()), limit)
        case = prepare(name, scale, own_build())
        ours = by_default(name, scale, limit)
        direct = measure(case, "method direct", f"{ddschur_options(case)} {dd(method='direct')}", limit)
        defaults.append((ours, peer))
        directs.append((direct, peer))
        figures = cells(ours, "iterations", "subdomains") + cells(peer, "label")
        rows.append([name, f"{case.unknowns:,}", *figures, ratios(defaults[-1:]), ratios(directs[-1:])])
    measured = ["Unknowns", "ddschur", "Steps", "Subdomains", "MB", "MUMPS", "Variant", "MB"]
    rows.append([MEAN, *[""] * len(measured), ratios(defaults), ratios(directs)])
    where = f"and MUMPS {mumps.version()} on PETSc {peer_build().version()}"
    return table(["Problem", *measured, BY_DEFAULT, BY_DIRECT], rows) + conditions(limit, where)


def growth(scale: float, limit: int) -> str:
    rows: list[list[object]] = []
    for name, factor in product(GROWING, FACTORS):
        peer = mumps.fastest(prepare(name, factor * scale, peer_build()), limit)
        ours = by_default(name, factor * scale, limit)
        label = f"{name}, {prepare(name, factor * scale, own_build()).unknowns:,}"
        rows.append([label, cells(ours)[0], cells(peer)[0], ratios([(ours, peer)])])
    return table(["Problem, unknowns", "ddschur", "MUMPS", BY_DEFAULT], rows)


def beside_experts(scale: float, limit: int) -> str:
    rows: list[list[object]] = []
    pairs = []
    for name, options in EXPERTS.items():
        expert = measure(prepare(name, scale, own_build()), "expert", options, limit)
        pairs.append((by_default(name, scale, limit), expert))
        rows.append([name, *cells(expert, "iterations"), ratios(pairs[-1:])])
    rows.append([MEAN, "", "", "", ratios(pairs)])
    return table(["Problem", "Expert", "Steps", "MB", OVER_EXPERT], rows) + conditions(limit, "as is the expert")


TABLES: dict[str, Callable[[float, int], str]] = {
    "growth": growth,
    "fitted": partial(beside_mumps, PROBLEMS | HARD),
    "unfitted": partial(beside_mumps, UNFITTED),
    "experts": partial(beside_experts),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=int, default=90, help="the seconds that a run gets, at scale 1")
    given = parse_tables(parser, list(TABLES))
    for chosen in given.tables:
        text = TABLES[chosen](given.scale, round(given.limit * max(1, given.scale)))
        publish("performance.md", chosen, text, given.write)
        if given.write:
            write_headline()
