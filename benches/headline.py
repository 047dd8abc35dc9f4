"""Writes the README's headline figures from the tables of docs/performance.md. `solvers.py --write` ends with it."""

import re
import textwrap

from common import ROOT, read_block, write_block

README = ROOT / "README.md"
PAGE = ROOT / "docs/performance.md"
BLOCK = "headline"

# A solver counts as faster than another if it gains at least this factor.
CLEAR_GAIN = 1.25
# What the unstructured problems are called for a reader who has not seen their table.
IN_WORDS = {
    "heat": "heat conduction",
    "composite": "a composite",
    "sinkers": "Stokes flow",
    "channel": "a stabilized flow",
    "consolidation": "poroelasticity",
    "eddy": "eddy currents",
}

Row = dict[str, str]


def rows_of(name: str) -> list[Row]:
    """The rows of one of the page's tables, with each cell under its heading."""
    lines = [line for line in read_block(PAGE, name).splitlines() if line.startswith("|")]
    header, _, *body = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    return [dict(zip(header, cells, strict=True)) for cells in body]


def means_of(name: str) -> list[str]:
    """The geometric means under one of the page's tables."""
    _, sentence = read_block(PAGE, name).split("Geometric means:")
    return re.findall(r"\d+\.\d+", sentence)


def listed(words: list[str]) -> str:
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} and {words[-1]}"


def span(numbers: list[float], form: str) -> str:
    """The least and the greatest, or one number if they print alike."""
    least = format(min(numbers), form)
    greatest = format(max(numbers), form)
    return least if least == greatest else f"{least} to {greatest}"


def sizes(rows: list[Row]) -> str:
    millions = [int(row["Unknowns"].replace(",", "")) / 1e6 for row in rows]
    return f"{span(millions, '.2f')} million unknowns"


def beside_experts(rows: list[Row]) -> str:
    """The sentence on the problems where ddschur or the expert's solver is clearly faster."""
    gains = {}
    for row in rows:
        if "–" not in (row["ddschur"], row["Expert"]):
            gains[IN_WORDS.get(row["Problem"], row["Problem"])] = float(row["Expert"]) / float(row["ddschur"])
    wins = {name: gain for name, gain in gains.items() if gain >= CLEAR_GAIN}
    losses = {name: 1 / gain for name, gain in gains.items() if gain <= 1 / CLEAR_GAIN}
    clauses = []
    for factors, word in ((wins, "fast"), (losses, "slow")):
        if factors:
            clauses.append(f"{span(list(factors.values()), '.1f')} times as {word} on {listed(list(factors))}")
    verdict = ", and ".join(clauses) or "about as fast"
    return f"Beside an expert's multigrid, AMS or field split, it is {verdict}."


def unstructured() -> str:
    *rows, means = rows_of("applications")
    time, memory = means["Time, memory over MUMPS's"].split(", ")
    return (
        f"On [{len(rows)} unstructured problems](docs/performance.md#unstructured-problems) of {sizes(rows)}, it takes "
        f"{time} of MUMPS's time in {memory} of its memory. {beside_experts(rows)}"
    )


def fastest_peer(row: Row) -> str:
    """The peers' columns lie between ddschur's and the ratio."""
    headings = list(row)
    peers = headings[headings.index("ddschur") + 1 : headings.index("Over the fastest")]
    return min((peer for peer in peers if row[peer] != "–"), key=lambda peer: float(row[peer]))


def model_problems() -> str:
    rows = rows_of("comparison")
    over_fastest, time, memory = means_of("comparison")
    text = (
        f"On [{len(rows)} model problems](docs/performance.md#beside-other-solvers) of {sizes(rows)}, it takes "
        f"{over_fastest} of the time of each one's fastest PETSc solver, and {time} of MUMPS's time in {memory} of its "
        "memory."
    )
    lost = [row for row in rows if float(row["Over the fastest"]) > 1]
    if lost:
        winners = " or ".join(sorted({fastest_peer(row) for row in lost}))
        text += f" It is slower than {winners} on {len(lost)} of them."
    return text


def direct_solver() -> str:
    time, memory = means_of("direct")
    link = "[Its direct solver](docs/performance.md#the-direct-solver)"
    return f"{link} takes {time} of MUMPS's time in {memory} of its memory."


def headline() -> str:
    """The README's list, as the page's present tables give it."""
    wrapper = textwrap.TextWrapper(120, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False)
    return "".join(wrapper.fill(item) + "\n" for item in (unstructured(), model_problems(), direct_solver()))


def write_headline() -> None:
    write_block(README, BLOCK, headline())


if __name__ == "__main__":
    write_headline()
