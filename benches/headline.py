"""Writes the README's headline and the plot from the tables of docs/performance.md, as `comparison.py --write` does."""

import textwrap

from common import ROOT, read_block, write_block
from plot import Curve, plot

README = ROOT / "README.md"
PAGE = ROOT / "docs/performance.md"
PLOT = ROOT / "docs/performance.svg"
BLOCK = "headline"

# The headings of the columns of ratios, the name of a table's last row, and the cell of a run that failed.
BY_DEFAULT = "Time, memory over MUMPS's"
BY_DIRECT = "The same for `method direct`"
OVER_EXPERT = "ddschur's time, memory over the expert's"
MEAN = "Geometric mean"
UNSOLVED = "–"

# A solver counts as faster than another if it gains at least this factor. Single runs resolve no less.
CLEAR_GAIN = 1.25
# What the problems are called for a reader who has not seen their tables.
IN_WORDS = {
    "heat": "heat conduction",
    "composite": "a composite",
    "sinkers": "Stokes flow",
    "channel": "a stabilized flow",
    "consolidation": "poroelasticity",
    "eddy": "eddy currents",
    "cavity": "a microwave cavity",
    "topology": "topology optimization",
    "acoustics": "short sound waves",
    "plasma": "a magnetized plasma",
    "mantle": "mantle flow",
    "control": "optimal control",
    "network": "a network of pipes",
    "spinodal": "phase separation",
    "electrolyte": "an electrolyte",
    "reactor": "neutron diffusion",
    "actuator": "a piezoelectric solid",
    "foam": "a network of bars",
    "joint": "glued solids",
    "quantum": "Schrödinger's equation",
    "floor": "a plate",
}
# Each table beside MUMPS, and what sets its problems apart.
GROUPS = {"fitted": "that its planner was fitted to", "unfitted": "that it was not fitted to"}

Row = dict[str, str]


def rows_of(name: str) -> dict[str, Row]:
    """The rows of one of the page's tables by their first cells, with each cell under its heading."""
    lines = [line for line in read_block(PAGE, name).splitlines() if line.startswith("|")]
    cells = [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]
    return {row[0]: dict(zip(cells[0], row, strict=True)) for row in cells[2:]}


def problems_of(name: str) -> dict[str, Row]:
    return {problem: row for problem, row in rows_of(name).items() if problem != MEAN}


def time_ratios(name: str, column: str) -> dict[str, float]:
    """Of the problems that both solvers solved."""
    cells = {problem: row[column] for problem, row in problems_of(name).items()}
    return {problem: float(cell.split(",")[0]) for problem, cell in cells.items() if cell != UNSOLVED}


def listed(problems: list[str]) -> str:
    words = [IN_WORDS.get(problem, problem) for problem in problems]
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} and {words[-1]}"


def span(numbers: list[float], form: str) -> str:
    """The least and the greatest, or one number if they print alike."""
    least = format(min(numbers), form)
    greatest = format(max(numbers), form)
    return least if least == greatest else f"{least} to {greatest}"


def verdicts(ratios: dict[str, float]) -> dict[str, str]:
    """A clause each for the problems on which ddschur is clearly faster, level, and clearly slower, if it has any."""
    wins = {problem: 1 / ratio for problem, ratio in ratios.items() if ratio <= 1 / CLEAR_GAIN}
    losses = {problem: ratio for problem, ratio in ratios.items() if ratio >= CLEAR_GAIN}
    level = [problem for problem in ratios if problem not in wins | losses]
    clauses = {}
    if wins:
        clauses["faster"] = f"{span(list(wins.values()), '.1f')} times as fast on {listed(list(wins))}"
    if level:
        clauses["level"] = f"about as fast on {listed(level)}"
    if losses:
        clauses["slower"] = f"{span(list(losses.values()), '.1f')} times as slow on {listed(list(losses))}"
    return clauses


def worst_cases(ratios: dict[str, float]) -> list[str]:
    """The sentence on the problems that ddschur does not clearly win, or else on the closest one."""
    if clauses := [clause for verdict, clause in verdicts(ratios).items() if verdict != "faster"]:
        return [f"It is {', and '.join(clauses)}."]
    if not ratios:
        return []
    closest = max(ratios, key=ratios.__getitem__)
    return [f"At worst, on {listed([closest])}, it takes {ratios[closest]:.2f} of the time."]


def unsolved(name: str, column: str) -> list[str]:
    return [problem for problem, row in problems_of(name).items() if row[column] == UNSOLVED]


def left_out(solver: str, failures: list[str]) -> list[str]:
    """The sentence on the problems that a solver failed on, since no mean shows them."""
    if not failures:
        return []
    return [f"{solver} failed or ran out of time on {listed(failures)}, which the figures leave out."]


def beside_mumps(name: str) -> list[str]:
    problems = problems_of(name)
    means = rows_of(name)[MEAN]
    millions = [int(row["Unknowns"].replace(",", "")) / 1e6 for row in problems.values()]
    link = f"[{len(problems)} kinds of problem {GROUPS[name]}](docs/performance.md#{name}-problems)"
    time, _, memory = means[BY_DEFAULT].partition(", ")
    sentences = [
        f"On {link}, with {span(millions, '.2f')} million unknowns, it takes {time} of MUMPS's time in "
        f"{memory or UNSOLVED} of its memory."
    ]
    sentences += worst_cases(time_ratios(name, BY_DEFAULT))
    failures = unsolved(name, "MUMPS")
    sentences += left_out("It", unsolved(name, "ddschur")) + left_out("MUMPS", failures)
    time, _, memory = means[BY_DIRECT].partition(", ")
    sentences.append(f"Its direct solver alone takes {time} of the time in {memory or UNSOLVED} of the memory.")
    return sentences + left_out("That", [problem for problem in unsolved(name, BY_DIRECT) if problem not in failures])


def beside_experts(name: str) -> list[str]:
    link = "[an expert's multigrid, AMS or field split](docs/performance.md#beside-an-experts-solver)"
    clauses = verdicts(time_ratios(name, OVER_EXPERT))
    verdict = [f"Beside {link}, it is {', and '.join(clauses.values())}."] if clauses else []
    return verdict + left_out("The expert", unsolved(name, "Expert"))


def headline() -> str:
    """The README's list, as the page's present tables give it."""
    writers = dict.fromkeys(GROUPS, beside_mumps) | {"experts": beside_experts}
    items = [" ".join(writer(name)) for name, writer in writers.items() if rows_of(name)]
    wrapper = textwrap.TextWrapper(120, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False)
    return "".join(wrapper.fill(item) + "\n" for item in items)


def picture() -> str:
    curves: dict[str, tuple[Curve, Curve]] = {}
    for label, row in rows_of("growth").items():
        name, unknowns = label.split(", ")
        for curve, solver in zip(curves.setdefault(IN_WORDS[name], ([], [])), ("ddschur", "MUMPS")):
            if row[solver] != UNSOLVED:
                curve.append((int(unknowns.replace(",", "")), float(row[solver])))
    return plot(curves)


def write_headline() -> None:
    write_block(README, BLOCK, headline())
    PLOT.write_text(picture())


if __name__ == "__main__":
    write_headline()
