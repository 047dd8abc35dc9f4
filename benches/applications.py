"""ddschur's default beside MUMPS and an expert's solver, on the unstructured problems of problems.py.

applications.py [--scale F] [--solver ddschur|mumps|blr|expert] PROBLEM [PETSc options] prints the report of one run.
"""

import argparse
import hashlib
import json
import math
import tempfile
from dataclasses import dataclass
from pathlib import Path
from statistics import geometric_mean

from common import BLR, CG, GMRES, OUT, ROOT, Report, boomeramg, dd, launch, mumps_options, parse, table
from problems import PROBLEMS
from systems import binary_types, write

DRIVER = OUT / "programs/application"
GENERATORS = ("meshes.py", "elements.py", "systems.py", "problems.py")
# The upper block triangle, with one application of each block's preconditioner.
SCHUR = (
    f"{GMRES} -pc_type fieldsplit -pc_fieldsplit_type schur -pc_fieldsplit_schur_fact_type upper "
    "-fieldsplit_u_ksp_type preonly -fieldsplit_p_ksp_type preonly"
)
SELFP = f"-pc_fieldsplit_schur_precondition selfp {boomeramg('fieldsplit_p_')}"
# Without a threshold, GAMG takes three to ten times the steps on these inclusions.
# On the channel, multigrid for the velocity takes more steps than ILU(0), and selfp beats LSC and the mass matrix.
EXPERTS = {
    "heat": f"{CG} {boomeramg(agg_nl=1, strong_threshold=0.25)}",
    "composite": f"{CG} -rigid_body_modes -pc_type gamg -pc_gamg_threshold 0.06",
    "sinkers": (
        f"{SCHUR} -rigid_body_modes -fieldsplit_u_pc_type gamg -fieldsplit_u_pc_gamg_threshold 0.025 "
        "-pressure_mass -fieldsplit_p_pc_type bjacobi -ksp_gmres_cgs_refinement_type refine_ifneeded"
    ),
    "channel": f"{SCHUR} -fieldsplit_u_pc_type bjacobi {SELFP}",
    "consolidation": f"{SCHUR} {boomeramg('fieldsplit_u_', agg_nl=1)} {SELFP}",
    "eddy": f"{CG} -gradient -pc_type hypre -pc_hypre_type ams",
}
HEADER = [
    *("Problem", "Unknowns", "ddschur", "Steps", "Subdomains", "MB"),
    *("MUMPS", "MB", "Expert", "Steps", "MB"),
    *("Time, memory over MUMPS's", "Over the expert's"),
]


@dataclass(frozen=True)
class Case:
    """A problem whose files have been written."""

    name: str
    folder: Path
    unknowns: int
    kind: str
    block_size: int


def prepare(name: str, scale: float) -> Case:
    """Generates the problem, unless the same generators have already written it for this kind of PETSc."""
    sources = [(ROOT / "benches" / file).read_text() for file in GENERATORS]
    stamp = hashlib.sha256("".join([*sources, *binary_types()]).encode()).hexdigest()
    folder = OUT.parent / "applications" / f"{name}-{scale:g}"
    index = folder / "problem.json"
    if not index.exists() or json.loads(index.read_text())["stamp"] != stamp:
        problem = PROBLEMS[name](scale)
        folder.mkdir(parents=True, exist_ok=True)
        index.unlink(missing_ok=True)
        write(problem, folder)
        facts = {"unknowns": len(problem.load), "kind": problem.kind, "block_size": problem.block_size}
        index.write_text(json.dumps({"stamp": stamp, "facts": facts}))
    return Case(name, folder, **json.loads(index.read_text())["facts"])


def solvers(case: Case) -> dict[str, str]:
    """The options of each solver. ddschur gets the rigid-body modes where the matrix has a block size."""
    modes = "-rigid_body_modes" if case.block_size == 3 else ""
    direct = mumps_options(is_symmetric=case.kind != "unsymmetric")
    options = {
        "ddschur": f"-pc_type ddschur -ksp_type ddschur {modes}",
        # Delayed pivots overrun MUMPS's default workspace.
        "mumps": f"{direct} -mat_mumps_icntl_14 50",
        "blr": f"{direct} {BLR}",
    }
    if case.name in EXPERTS:
        options["expert"] = EXPERTS[case.name]
    return options


def run(case: Case, options: str, limit: int, ranks: int = 2) -> str:
    system = f"-folder {case.folder} -kind {case.kind} -block_size {case.block_size}"
    return launch(DRIVER, f"{system} -ksp_max_it 2000 {options}", ranks, limit)


def measure(case: Case, options: str, limit: int) -> Report:
    """The faster of two runs; a run that takes long is not repeated."""
    first = parse(run(case, options, limit))
    if not first or first["time"] > 3:
        return first
    return faster(first, parse(run(case, options, limit)))


def faster(one: Report, other: Report) -> Report:
    return min(one, other, key=lambda report: report.get("time", math.inf))


def measure_ddschur(case: Case, limit: int) -> Report:
    with tempfile.NamedTemporaryFile() as file:
        report = measure(case, f"{solvers(case)['ddschur']} {dd(report=file.name)}", limit)
        if report:
            details = json.loads(Path(file.name).read_text())
            report["subdomains"] = "direct" if details["method"] == "direct" else details["subdomains"]
    return report


def measure_mumps(case: Case, limit: int) -> Report:
    """The faster of MUMPS and MUMPS BLR. The second is stopped soon after it has lost."""
    exact = measure(case, solvers(case)["mumps"], limit)
    if exact:
        limit = min(limit, math.ceil(exact["time"]) + 3)
    return faster(exact, measure(case, solvers(case)["blr"], limit))


def cells(report: Report, *keys: str) -> list[object]:
    """The seconds, the given figures, and the peak memory."""
    if not report:
        return ["–"] * (len(keys) + 2)
    return [f"{report['time']:.2f}", *(report[key] for key in keys), f"{report['peak_megabytes']:.0f}"]


def ratios(pairs: list[tuple[Report, Report]]) -> str:
    """The geometric means of our time and memory over a peer's, where both converged."""
    solved = [(ours, peer) for ours, peer in pairs if ours and peer]
    if not solved:
        return "–"
    time = geometric_mean(ours["time"] / peer["time"] for ours, peer in solved)
    memory = geometric_mean(ours["peak_megabytes"] / peer["peak_megabytes"] for ours, peer in solved)
    return f"{time:.2f}, {memory:.2f}"


def applications(arguments: argparse.Namespace) -> str:
    limit = round(arguments.limit * max(1, arguments.scale))
    rows: list[list[object]] = []
    beside_mumps = []
    beside_expert = []
    for name in PROBLEMS:
        case = prepare(name, arguments.scale)
        ours = measure_ddschur(case, limit)
        direct = measure_mumps(case, limit)
        expert = measure(case, EXPERTS[name], limit) if name in EXPERTS else {}
        beside_mumps.append((ours, direct))
        beside_expert.append((ours, expert))
        row: list[object] = [name, f"{case.unknowns:,}"]
        row += cells(ours, "iterations", "subdomains")
        row += cells(direct)
        row += cells(expert, "iterations")
        row += [ratios([(ours, direct)]), ratios([(ours, expert)])]
        rows.append(row)
        print(*row, flush=True)
    blanks = [""] * (len(HEADER) - 3)
    rows.append(["Geometric mean", *blanks, ratios(beside_mumps), ratios(beside_expert)])
    return table(HEADER, rows)


def iterations(name: str, scale: float, words: str) -> int:
    """ddschur's steps on a problem, with more options."""
    case = prepare(name, scale)
    return int(parse(run(case, f"{solvers(case)['ddschur']} {words}", limit=600))["iterations"])


def solves(arguments: argparse.Namespace) -> str:
    loads = 50
    rows: list[list[object]] = []
    for name in ("heat", "composite", "sinkers"):
        case = prepare(name, arguments.scale)
        options = solvers(case)
        variants = [
            options["ddschur"],
            f"{options['ddschur']} {dd(solves=loads)}",
            f"{options['mumps']} -ksp_type preonly -ksp_pc_side left",
        ]
        runs = [parse(run(case, f"-loads {loads} {words}", limit=600)) for words in variants]
        rows.append([name, *(f"{report['time']:.1f}" if report else "–" for report in runs)])
    return table(["Problem", "Default", f"`solves {loads}`", "MUMPS"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("problem", choices=PROBLEMS)
    parser.add_argument("options", nargs=argparse.REMAINDER, help="PETSc options, which override the solver's")
    parser.add_argument("--scale", type=float, default=1, help="a factor on the number of unknowns")
    parser.add_argument("--solver", choices=["ddschur", "mumps", "blr", "expert"], default="ddschur")
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--limit", type=int, default=600, help="the seconds that the run gets")
    given = parser.parse_args()
    if given.solver == "expert" and given.problem not in EXPERTS:
        parser.error(f"{given.problem} has no expert's solver")
    chosen = prepare(given.problem, given.scale)
    words = " ".join([solvers(chosen)[given.solver], *given.options])
    printed = run(chosen, words, given.limit, given.ranks)
    if not printed:
        raise SystemExit(f"{DRIVER} failed or ran out of time; `make examples` builds it")
    print(printed, end="")
