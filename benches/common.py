"""What the benchmark scripts share: running the command, and putting tables into the manual."""

import json
import os
import re
import subprocess
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
OUT = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")) / "release"

Report = dict[str, Any]

CG = "-ksp_type cg -ksp_norm_type unpreconditioned"
GMRES = "-ksp_type gmres -ksp_gmres_restart 200 -ksp_pc_side right"
BLR = "-mat_mumps_icntl_35 2 -mat_mumps_cntl_7 1e-6 -mat_mumps_icntl_14 50"


def dd(**options: object) -> str:
    return " ".join(f"-pc_ddschur_{name} {value}" for name, value in options.items())


def boomeramg(prefix: str = "", **changes: object) -> str:
    """hypre's multigrid with the settings for 3D."""
    options = {"coarsen_type": "HMIS", "interp_type": "ext+i", "P_max": 4, "strong_threshold": 0.5} | changes
    words = [f"-{prefix}pc_hypre_boomeramg_{name} {value}" for name, value in options.items()]
    return " ".join([f"-{prefix}pc_type hypre", *words])


def mumps_options(is_symmetric: bool) -> str:
    return f"{GMRES} -pc_type {'cholesky' if is_symmetric else 'lu'} -pc_factor_mat_solver_type mumps"


def launch(program: Path, words: str, ranks: int = 2, limit: int = 600) -> str:
    """What a program prints under mpiexec."""
    launcher = ["timeout", str(limit), os.environ.get("MPIEXEC", "mpiexec"), "--bind-to", "none", "-n", str(ranks)]
    command = [*launcher, str(program), *words.split()]
    return subprocess.run(command, text=True, capture_output=True, stdin=subprocess.DEVNULL).stdout


def solve(problem: str, words: str = "", ranks: int = 2, limit: int = 600) -> Report:
    """The report on a gallery problem."""
    return parse(launch(OUT / "ddschur", f"solve --json --problem {problem} {words}", ranks, limit))


def parse(printed: str) -> Report:
    """The report that a program printed, with its total time; empty if it did not converge."""
    report: Report = json.JSONDecoder().raw_decode(printed[printed.find("{\n") :])[0] if "{\n" in printed else {}
    if not report.get("converged"):
        return {}
    return report | {"time": report["set_up_seconds"] + report["solve_seconds"], "printed": printed}


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join("| " + " | ".join(map(str, line)) + " |\n" for line in lines)


def find_block(path: Path, name: str) -> re.Match[str]:
    """The text between `<!-- name -->` and `<!-- end -->` in a page, as group 1."""
    found = list(re.finditer(f"<!-- {name} -->\n(.*?)<!-- end -->", path.read_text(), re.DOTALL))
    assert len(found) == 1, f"{path.name} needs one place for {name}"
    return found[0]


def read_block(path: Path, name: str) -> str:
    return find_block(path, name)[1]


def write_block(path: Path, name: str, text: str) -> None:
    block = find_block(path, name)
    path.write_text(block.string[: block.start(1)] + text + block.string[block.end(1) :])


def publish(page: str, name: str, text: str, write: bool) -> None:
    """Prints a table and, if asked, puts it between its markers in a page of the manual."""
    print(f"{name}\n\n{text}", flush=True)
    if write:
        write_block(ROOT / "docs" / page, name, text)
