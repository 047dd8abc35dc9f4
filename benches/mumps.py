"""The direct peer: a current MUMPS, at the fastest of its variants."""

import math
import re

from builds import peer_build
from cases import Case, measure
from common import Report

SINGLE = "32 bits"
COMPRESSED = "BLR"
DOUBLE = "64 bits"
MINIMUM_FILL = "AMF"
# With fewer entries in a row a matrix is no mesh of a solid, and METIS may take longer than all the rest.
SPARSER_THAN_SOLID = 5
# A set-up in 64 bits is taken to cost at least this many in 32: the analysis is the same, and the flops half as fast.
LEAST_DOUBLE_SET_UP = 1.2


def version() -> str:
    header = (peer_build().headers / "dmumps_c.h").read_text()
    return str(re.findall(r'#define MUMPS_VERSION "(.+)"', header)[0])


def variants(case: Case) -> dict[str, str]:
    """Factors of 32 bits round their input, so they are no linear operator, and need the flexible GMRES."""
    krylov = "-ksp_type fgmres -ksp_gmres_restart 50 -ksp_max_it 150"
    factor = f"-pc_type {'lu' if case.kind == 'unsymmetric' else 'cholesky'} -pc_factor_mat_solver_type mumps"
    # ICNTL(7) = 5 is METIS. Delayed pivots overrun the default workspace, which ICNTL(14) enlarges.
    double = f"{krylov} {factor} -mat_mumps_icntl_7 5 -mat_mumps_icntl_14 150"
    single = f"{double} -pc_precision single"
    low_rank = "-mat_mumps_icntl_35 2 -mat_mumps_icntl_36 1 -mat_mumps_cntl_7 1e-4"
    by_metis = {SINGLE: single, COMPRESSED: f"{single} {low_rank}", DOUBLE: double}
    if case.entries >= SPARSER_THAN_SOLID * case.unknowns:
        return by_metis
    return {MINIMUM_FILL: f"{krylov} {factor} -mat_mumps_icntl_7 2"} | by_metis


def fastest(case: Case, limit: int) -> Report:
    """The fastest variant's report. A variant is stopped soon after it has lost, and left out if it cannot win."""
    solved: dict[str, Report] = {}
    best: Report = {}
    for label, options in variants(case).items():
        if label == DOUBLE and SINGLE in solved:
            if best["time"] < LEAST_DOUBLE_SET_UP * solved[SINGLE]["set_up_seconds"]:
                continue
        if report := measure(case, label, options, limit):
            solved[label] = report
            best = min(solved.values(), key=lambda run: run["time"])
            limit = min(limit, math.ceil(best["job_seconds"]) + 1)
    return best
