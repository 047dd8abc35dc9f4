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


def dd(**options: object) -> str:
    return " ".join(f"-pc_ddschur_{name} {value}" for name, value in options.items())


def launch(program: Path, words: str, ranks: int = 2, limit: int = 600) -> str:
    """What a program prints under mpiexec."""
    launcher = ["timeout", str(limit), os.environ.get("MPIEXEC", "mpiexec"), "--bind-to", "none", "-n", str(ranks)]
    command = [*launcher, str(program), *words.split()]
    return subprocess.run(command, text=True, capture_output=True, stdin=subprocess.DEVNULL).stdout


def solve(problem: str, words: str = "", ranks: int = 2, limit: int = 600) -> Report:
    """The report on a gallery problem, with its total time; empty if it did not converge."""
    printed = launch(OUT / "ddschur", f"solve --json --problem {problem} {words}", ranks, limit)
    report: Report = json.JSONDecoder().raw_decode(printed[printed.find("{\n") :])[0] if "{\n" in printed else {}
    if not report.get("converged"):
        return {}
    return report | {"time": report["set_up_seconds"] + report["solve_seconds"], "printed": printed}


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join("| " + " | ".join(map(str, line)) + " |\n" for line in lines)


def publish(page: str, name: str, text: str, write: bool) -> None:
    """Prints a table and, if asked, puts it between its markers in a page of the manual."""
    print(f"{name}\n\n{text}", flush=True)
    if write:
        path = ROOT / "docs" / page
        marked = re.compile(f"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
        content, count = marked.subn(lambda found: found[1] + text + found[2], path.read_text())
        assert count == 1, f"{page} has no place for {name}"
        path.write_text(content)
