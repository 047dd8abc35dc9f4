"""What the benchmark scripts share: running the command, and putting tables into the manual."""

import argparse
import json
import os
import platform
import re
import subprocess
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
OUT = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")) / "release"
MPIEXEC = os.environ.get("MPIEXEC", "mpiexec")
CPUINFO = Path("/proc/cpuinfo")

Report = dict[str, Any]

CG = "-ksp_type cg -ksp_norm_type unpreconditioned"
GMRES = "-ksp_type gmres -ksp_gmres_restart 200 -ksp_pc_side right"


def dd(**options: object) -> str:
    return " ".join(f"-pc_ddschur_{name} {value}" for name, value in options.items())


def boomeramg(prefix: str = "", **changes: object) -> str:
    """hypre's multigrid with the settings for 3D."""
    options = {"coarsen_type": "HMIS", "interp_type": "ext+i", "P_max": 4, "strong_threshold": 0.5} | changes
    words = [f"-{prefix}pc_hypre_boomeramg_{name} {value}" for name, value in options.items()]
    return " ".join([f"-{prefix}pc_type hypre", *words])


def cpu_fact(key: str) -> str:
    """The first processor's entry in Linux's list, if it has one."""
    found = re.search(rf"^{key}\s*: (.*)", CPUINFO.read_text(), re.MULTILINE) if CPUINFO.exists() else None
    return found[1] if found else ""


def has_avx512() -> bool:
    return "avx512vl" in cpu_fact("flags").split()


def processor() -> str:
    """A virtual machine's name for its processor may hide the generation, which the family and the model give."""
    if not cpu_fact("model"):
        return f"two cores of {platform.machine()}"
    details = f"family {cpu_fact('cpu family')}, model {cpu_fact('model')}{', AVX-512' if has_avx512() else ''}"
    return f"two cores of an {cpu_fact('model name')} ({details})"


def environment() -> dict[str, str]:
    """One thread for each rank, and OpenBLAS's best kernels."""
    # OpenBLAS takes a virtual processor that it does not know for a Haswell, which would deny MUMPS AVX-512.
    kernels = {"OPENBLAS_CORETYPE": "SkylakeX"} if has_avx512() else {}
    return kernels | dict(os.environ) | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


def launch(program: Path, words: str, ranks: int = 2, limit: int = 600, mpiexec: str = MPIEXEC) -> str:
    """What a program prints under mpiexec."""
    command = ["timeout", str(limit), mpiexec, "--bind-to", "none", "-n", str(ranks), str(program), *words.split()]
    return subprocess.run(command, text=True, capture_output=True, stdin=subprocess.DEVNULL, env=environment()).stdout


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


def parse_tables(parser: argparse.ArgumentParser, names: list[str]) -> argparse.Namespace:
    """The command line of a script that measures some of these tables."""
    parser.add_argument("tables", nargs="*", default=names, help=" ".join(names))
    parser.add_argument("--scale", type=float, default=1, help="a factor on the number of unknowns")
    parser.add_argument("--write", action="store_true", help="put the results into the manual")
    given = parser.parse_args()
    if unknown := set(given.tables) - set(names):
        parser.error(f"there is no table {min(unknown)}; choose from {', '.join(names)}")
    return given


def publish(page: str, name: str, text: str, write: bool) -> None:
    """Prints a table and, if asked, puts it between its markers in a page of the manual."""
    print(f"{name}\n\n{text}", flush=True)
    if write:
        write_block(ROOT / "docs" / page, name, text)
