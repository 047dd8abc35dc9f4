"""Keeps the unstructured problems as files, and runs application.c on them. As a script, it only writes the files."""

import argparse
import hashlib
import json
import time
from dataclasses import dataclass
from pathlib import Path

from builds import Build, own_build, peer_build
from common import OUT, ROOT, Report, launch, parse
from hard import HARD
from problems import PROBLEMS
from systems import write
from unfitted import UNFITTED

MAKERS = PROBLEMS | HARD | UNFITTED
GENERATORS = ("meshes.py", "elements.py", "systems.py", "problems.py", "hard.py", "unfitted.py")


@dataclass(frozen=True)
class Case:
    """A problem whose files have been written for a build."""

    name: str
    build: Build
    folder: Path
    unknowns: int
    entries: int
    kind: str
    block_size: int


def prepare(name: str, scale: float, build: Build) -> Case:
    """Generates the problem, unless the same generators have already written it for this kind of PETSc."""
    sources = [(ROOT / "benches" / file).read_text() for file in GENERATORS]
    stamp = hashlib.sha256("".join(sources).encode()).hexdigest()
    types = build.binary_types()
    folder = OUT.parent / "applications" / "-".join([name, f"{scale:g}", *types])
    index = folder / "problem.json"
    if not index.exists() or json.loads(index.read_text())["stamp"] != stamp:
        problem = MAKERS[name](scale)
        folder.mkdir(parents=True, exist_ok=True)
        index.unlink(missing_ok=True)
        write(problem, folder, *types)
        sizes = {"unknowns": len(problem.load), "entries": problem.matrix.nnz, "block_size": problem.block_size}
        facts = sizes | {"kind": problem.kind}
        index.write_text(json.dumps({"stamp": stamp, "facts": facts}))
    return Case(name, build, folder, **json.loads(index.read_text())["facts"])


def run(case: Case, options: str, limit: int, ranks: int = 2) -> str:
    system = f"-folder {case.folder} -kind {case.kind} -block_size {case.block_size}"
    return launch(case.build.driver, f"{system} -ksp_max_it 2000 {options}", ranks, limit, case.build.mpiexec)


def measure(case: Case, label: str, options: str, limit: int) -> Report:
    """The report of one run, with the seconds of the whole job; empty if it failed. It also prints a line."""
    start = time.monotonic()
    report = parse(run(case, options, limit))
    seconds = time.monotonic() - start
    if not report:
        outcome = "stopped" if seconds >= limit else "failed"
        print(f"{case.name}, {label}: {outcome} after {seconds:.0f} s", flush=True)
        return {}
    cost = f"{report['time']:.2f} s, {report['iterations']} steps, {report['peak_megabytes']:.0f} MB"
    print(f"{case.name}, {label}: {cost}", flush=True)
    return report | {"label": label, "job_seconds": seconds}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1, help="a factor on the number of unknowns")
    given = parser.parse_args()
    for chosen in MAKERS:
        prepare(chosen, given.scale, peer_build())
        print(f"{chosen}: {prepare(chosen, given.scale, own_build()).unknowns:,} unknowns", flush=True)
