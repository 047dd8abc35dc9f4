"""The options of ddschur and of an expert's solver on the unstructured problems.

applications.py [--scale F] [--solver NAME] PROBLEM [PETSc options] prints the report of one run.
"""

import argparse

import mumps
from builds import own_build, peer_build
from cases import MAKERS, Case, prepare, run
from common import CG, GMRES, OUT, boomeramg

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
MUMPS_VARIANTS = {"mumps32": mumps.SINGLE, "blr": mumps.COMPRESSED, "mumps64": mumps.DOUBLE}


def ddschur_options(case: Case) -> str:
    """ddschur gets the rigid-body modes where the matrix has a block size."""
    modes = "-rigid_body_modes" if case.block_size == 3 else ""
    return f"-dll_append {OUT / 'libddschur.so'} -pc_type ddschur -ksp_type ddschur {modes}"


def options_of(solver: str, case: Case) -> str:
    if solver in MUMPS_VARIANTS:
        return mumps.variants(case)[MUMPS_VARIANTS[solver]]
    return EXPERTS[case.name] if solver == "expert" else ddschur_options(case)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("problem", choices=MAKERS)
    parser.add_argument("options", nargs=argparse.REMAINDER, help="PETSc options, which override the solver's")
    parser.add_argument("--scale", type=float, default=1, help="a factor on the number of unknowns")
    parser.add_argument("--solver", choices=["ddschur", "expert", *MUMPS_VARIANTS], default="ddschur")
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--limit", type=int, default=600, help="the seconds that the run gets")
    given = parser.parse_args()
    if given.solver == "expert" and given.problem not in EXPERTS:
        parser.error(f"{given.problem} has no expert's solver")
    chosen = prepare(given.problem, given.scale, peer_build() if given.solver in MUMPS_VARIANTS else own_build())
    words = " ".join([options_of(given.solver, chosen), *given.options])
    printed = run(chosen, words, given.limit, given.ranks)
    if not printed:
        raise SystemExit(f"{chosen.build.driver} failed or ran out of time; `make examples bench-inputs` builds it")
    print(printed, end="")
