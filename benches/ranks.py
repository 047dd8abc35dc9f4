"""What the busiest rank does in each phase under weak scaling, and a model of that on many more ranks."""

import argparse
import json
import tempfile
from pathlib import Path

from common import OUT, Report, dd, launch, table

SET_UP = ["read", "partition", "split", "factor", "blocks", "coarse"]
ONCE = ["condense", "expand"]
STEP = ["multiply", "local_solve", "coarse_solve"]
COUNTS = ["flops", "bytes", "messages"]
THIRD_LEVEL = "-ddschur_coarse_pc_ddschur_subdomain_size 450"

Counts = dict[str, list[float]]


def run(count: int, options: str = "") -> Report:
    with tempfile.NamedTemporaryFile("r") as file:
        launch(OUT / "programs/weak", f"{options} {dd(report=file.name)}", count)
        report: Report = json.loads(Path(file.name).read_text())
    return report


def counts(report: Report) -> Counts:
    """Those of an iteration's phases are for one step."""
    steps = {phase: report["iterations"] if phase in STEP else 1 for phase in SET_UP + ONCE + STEP}
    return {phase: [report["counts"][phase][name] / steps[phase] for name in COUNTS] for phase in steps}


def extrapolated(small: Counts, large: Counts, factor: float) -> Counts:
    """The coarse phases go on as they grow from `small` to `large`, `factor` times as far. The others stay."""
    model = dict(large)
    for phase in ("coarse", "coarse_solve"):
        model[phase] = [last + factor * max(last - first, 0) for first, last in zip(small[phase], large[phase])]
    return model


def ranks(_: argparse.Namespace) -> str:
    reports = {str(count): run(count) for count in (8, 27, 64)} | {"64, three levels": run(64, THIRD_LEVEL)}
    columns = {name: counts(report) for name, report in reports.items()}
    for count in (1000, 10000):
        columns[f"{count:,} (model)"] = extrapolated(columns["27"], columns["64"], (count - 64) / (64 - 27))

    def cell(flops: float, size: float, messages: float) -> str:
        return f"{flops / 1e6:,.{0 if flops > 1e7 or flops < 5e4 else 1}f} / {size / 1e3:,.0f} / {messages:,.0f}"

    rows: list[list[object]] = []
    for phase in SET_UP + ONCE + STEP:
        label = f"`{phase}`, a step" if phase in STEP else f"`{phase}`"
        rows.append([label, *(cell(*column[phase]) for column in columns.values())])
    for label, key in (("Steps", "iterations"), ("Coarse unknowns", "coarse_size")):
        rows.append([label, *(f"{report[key]:,}" for report in reports.values()), "", ""])
    return table(["Ranks", *columns], rows)
