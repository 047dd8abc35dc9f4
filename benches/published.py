"""The papers' tables beside our counts: published.py [--write] [TABLE ...]. docs/published.md says what each is."""

import re
import sys
from collections.abc import Callable
from functools import cache

from common import OUT, dd, launch, publish, solve, table

Row = list[object]

BLOCKS = {"E": "edge", "VE": "vertex_edge", "S": "subdomain"}
ONE_LEVEL = {name: dd(local=local, coarse="none", precision="double") for name, local in BLOCKS.items()}
VERTEX = dd(coarse="vertex", coarse_correction="additive")
BPS = {f"BPS-{name}": f"{options} {VERTEX}" for name, options in ONE_LEVEL.items()}
BNN = {"BNN": dd(local="neumann", coarse="subdomain", coarse_correction="balanced", weights="multiplicity")}
VARIANTS = {
    f"{form} {bits}": dd(coarse="none", precision=precision, drop_tol=drop)
    for form, drop in (("dense", 0), ("sparse", 1e-4))
    for bits, precision in ((64, "double"), (32, "single"))
}
PATTERNS = {"F1": "flag2d{} --contrast 1e2", "F2": "flag2d{} --contrast 1e3", "R": "region2d{}"}
JUMPS = [problem.format("") for problem in PATTERNS.values()]
ANISOTROPIC = [problem.format("_anisotropic") for problem in PATTERNS.values()]
SIDES = (4, 8, 16)


@cache
def count(problem: str, boxes: int, side: int, options: str) -> object:
    tolerance = 1e-6 if "2d" in problem else 1e-8
    words = f"--boxes {boxes} --cells {boxes * side} --load ones -ksp_rtol {tolerance} -ksp_max_it 1000 {options}"
    report = solve(problem, words)
    if report.get("iterated_on") != "interface":
        return report.get("iterations", "–")
    # The papers stop relative to the interface's right-hand side, which is the larger one here.
    goal = tolerance * report["reduced_rhs_norm"]
    return next((step for step, norm in enumerate(report["history"]) if norm <= goal), report["iterations"])


def beside(name: str, ours: list[object], paper: str) -> Row:
    """Each of our counts with the paper's in brackets; a question mark stands for none."""
    theirs = paper.split() or ["?"] * len(ours)
    return [name, *(f"{own}" if other == "?" else f"{own} ({other})" for own, other in zip(ours, theirs, strict=True))]


def planar(
    methods: dict[str, str], problems: list[str], labels: list[str], paper: str, sides: tuple[int, ...] = SIDES
) -> str:
    """A row for each method, and a column for each number of subdomains and problem."""
    header = ["", *(f"{side}² {label}".strip() for side in sides for label in labels)]
    rows = zip(methods.items(), paper.split(",") if paper else [""] * len(methods), strict=True)
    counts = {
        name: [count(problem, side, 16, options) for side in sides for problem in problems]
        for name, options in methods.items()
    }
    return table(header, [beside(name, counts[name], theirs) for (name, _), theirs in rows])


def with_options(methods: dict[str, str], extra: str) -> dict[str, str]:
    return {name: f"{options} {extra}" for name, options in methods.items()}


def approximate(extra: str, paper: str) -> str:
    labels = [f"{kind}-{name}" for kind in ("D", "AD") for name in PATTERNS]
    return planar(with_options(BPS, extra), JUMPS + ANISOTROPIC, labels, paper, (4, 16))


def turned(problem: str) -> list[str]:
    """Turned towards the triangles' diagonals."""
    return [f"{problem} --angle {angle}" for angle in (0, 0.875, 0.75)]


def solid(problem: str, paper: str, side: int, boxes: tuple[int, ...], methods: dict[str, str] = VARIANTS) -> str:
    rows = zip(methods.items(), paper.split(",") if paper else [""] * len(methods), strict=True)
    counts = [
        beside(name, [count(problem, n, side, options) for n in boxes], theirs) for (name, options), theirs in rows
    ]
    return table(["", *(n**3 for n in boxes)], counts)


def incomplete() -> str:
    rows = []
    for number, name in enumerate(("convection3d_jumps", "convection3d", "convection3d_layers"), 1):
        for epsilon in (1, 1e-3, 1e-4):
            words = f"--epsilon {epsilon} --boxes 3 --cells 72 --load ones {dd(coarse='none')}"
            exact, ilut = (solve(name, f"{words} {options}") for options in (dd(drop_tol=1e-4), dd(schur="ilut")))
            kept = [f"{ilut[f'{part}_kept_fraction']:.0%}" for part in ("factor", "schur")]
            rows.append([number, epsilon, exact["iterations"], ilut["iterations"], *kept])
    return table(["Problem", "ε", "Exact, sparsified", "ILUT", "Kept of the factor", "Kept of S"], rows)


def aggregation() -> str:
    def row(side: int, paper: str) -> Row:
        options = dd(method="overlap", coarse_correction="additive", degree=side // 2)
        return beside(f"{side} × {side}", [count("poisson2d", boxes, side, options) for boxes in (4, 8, 16, 32)], paper)

    return table(
        ["Subdomain", 16, 64, 256, 1024], [row(3, "14 17 18 20"), row(5, "15 17 18 19"), row(7, "17 18 19 20")]
    )


def levelling() -> str:
    flat = {
        "Vertex space": f"{dd(local='vertex_space')} {VERTEX}",
        "FETI": dd(method="feti"),
        "FETI, lumped": dd(method="feti", dual="lumped"),
    }
    flat |= {
        "FETI-DP": dd(method="fetidp"),
        "AS, two levels": dd(method="overlap", coarse_correction="additive", degree=7),
    }
    flat |= {
        name.upper(): dd(method="overlap", coarse="none", schwarz=name)
        + " -ddschur_interface_ksp_type gmres" * (name != "rasho")
        for name in ("as", "ras", "ash", "rasho")
    }
    deep = {
        "Wire basket": dd(local="edge", coarse="wirebasket", coarse_correction="additive"),
        "FETI": dd(method="feti"),
        "FETI-DP": dd(method="fetidp"),
    }
    return planar(flat, ["poisson2d"], [""], "", (4, 8, 16, 32)) + "\n" + solid("poisson3d", "", 6, (3, 5, 7, 9), deep)


def fetidp() -> str:
    def row(problem: str, boxes: int, side: int, constraints: str) -> Row:
        ranks, uses = boxes ** (2 if "2d" in problem else 3), int(constraints == "edges")
        words = f"--cells {boxes * side} --boxes {boxes} --load ones -ksp_rtol 1e-8"
        theirs = (
            "--matis -ksp_type fetidp -pc_type none -fetidp_ksp_type cg -fetidp_ksp_rtol 1e-8 "
            f"-ksp_fetidp_fullyredundant -fetidp_ksp_converged_reason -fetidp_bddc_pc_bddc_use_edges {uses} "
            "-fetidp_bddc_pc_bddc_use_faces 0 -fetidp_ksp_norm_type unpreconditioned"
        )
        printed = launch(OUT / "ddschur", f"solve --problem {problem} {words} {theirs}", ranks)
        petsc = re.findall(r"converged due to \w+ iterations (\d+)", printed)
        return [
            problem,
            ranks,
            constraints,
            solve(problem, f"{words} {dd(method='fetidp', constraints=constraints)}")["iterations"],
            *petsc,
        ]

    cases = [("poisson2d", 4, 16), ("poisson2d", 6, 16), ("poisson3d", 3, 8)]
    return table(
        ["Problem", "Subdomains", "Constraints", "ddschur", "KSPFETIDP"],
        [row(*case, kind) for case in cases for kind in ("corners", "edges")],
    )


def composite(words: str) -> object:
    return re.findall(r"iterations (\d+)", launch(OUT / "programs/composite_grid", words))[0]


def bank_jimack(kx: int, paper: str) -> str:
    columns = [(levels, version) for levels in (2, 5) for version in (1, 2, 3)]
    rows = [
        beside(
            str(parts),
            [composite(f"-kx {kx} -parts {parts} -levels {levels} -variant {v}") for levels, v in columns],
            theirs,
        )
        for parts, theirs in zip((2, 4, 8, 16), paper.split(","), strict=True)
    ]
    return table(["Subdomains", *(f"{256 * 4**levels:,}, version {version}" for levels, version in columns)], rows)


def adaptive() -> str:
    spectral = dd(coarse="spectral")
    cases = [("channels3d", f"--cells {10 * side} {dd(subdomains=side**3)}") for side in (4, 8)]
    cases += [
        ("channels3d", ""),
        ("plate3d", "--no-modes"),
        ("plate3d", ""),
        ("rubber3d", ""),
        ("elasticity3d", "--no-modes"),
    ]
    reports = [
        (f"{name} {'without modes' * ('modes' in words)}", solve(name, f"{words} {spectral}")) for name, words in cases
    ]
    keys = ["unknowns", "subdomains", "spectral", "coarse_size", "iterations"]
    return table(
        ["Problem", "Unknowns", "Subdomains", "Vectors", "Coarse size", "Iterations"],
        [[name, *map(run.get, keys)] for name, run in reports],
    )


ANGLES = ["0", "π/8", "π/4"]
PROBING = {
    name: dd(local="probing", coarse="none", probing=name.replace("/", "_"))
    for name in ("red/black", "vertical/horizontal")
}
INTERPOLATIONS = {kind: f"{BPS['BPS-E']} {dd(interpolation=kind)}" for kind in ("linear", "operator")}
TWO_LEVELS = {
    name: dd(coarse=coarse, coarse_correction="additive", precision="double")
    for name, coarse in (("One level", "none"), ("Two levels", "subdomain"))
}
TABLES: dict[str, Callable[[], str]] = {
    "2001-I": lambda: planar(
        ONE_LEVEL | BPS | BNN,
        ["poisson2d"],
        [""],
        "13 28 51, 12 22 40, 11 19 32, 9 11 11, 10 12 12, 10 10 11, 11 12 12",
    ),
    "2001-II": lambda: planar(
        ONE_LEVEL | with_options(BPS, dd(interpolation="linear")) | BNN,
        turned("anisotropic2d"),
        ANGLES,
        "21 34 30 47 67 77 88 132 164, 21 22 23 44 42 59 72 81 141, 14 20 20 25 40 41 53 75 88, "
        "27 24 20 58 34 28 81 43 35,"
        "25 21 21 48 33 35 85 43 49, 20 19 17 33 26 21 47 33 26, ? ? ? 98 ? ? ? ? ?",
    ),
    "2001-III": lambda: planar(
        BPS | BNN,
        JUMPS,
        list(PATTERNS),
        "12 ? 10 11 11 11 14 15 11, 13 12 11 13 12 12 16 16 12, 12 10 10 11 11 11 14 14 11, 25 27 21 29 28 38 48 65 52",
    ),
    "2001-IV": lambda: planar(BPS | BNN, ANISOTROPIC, list(PATTERNS), ""),
    "2001-VI": lambda: approximate(dd(schur="ic0"), ""),
    "2001-VII": lambda: approximate(
        dd(schur="ict", factor_tol=3e-3),
        "13 12 12 23 31 28 16 19 11 48 114 40, 15 17 12 21 33 26 22 27 12 59 147 56, "
        "12 12 10 19 27 20 16 18 11 39 81 29",
    ),
    "2001-VIII": lambda: approximate(
        dd(drop_tol=1e-2),
        "13 12 12 18 25 27 14 15 12 43 111 40, 16 16 18 24 30 26 20 20 18 57 142 57, "
        "12 11 12 18 21 18 15 16 11 36 79 27",
    ),
    "2001-IX": lambda: approximate(
        dd(schur="ict", factor_tol=3e-3, drop_tol=1e-2),
        "14 13 12 22 32 29 16 18 13 47 113 41, 19 18 18 26 38 27 26 29 18 61 150 58, "
        "12 12 12 19 29 21 17 19 11 42 81 31",
    ),
    "2001-X": lambda: planar(
        ONE_LEVEL,
        turned("parabolic2d"),
        ANGLES,
        "10 15 16 16 16 17 19 16 17, 11 9 12 13 10 13 14 10 14, 8 10 11 13 10 12 13 10 12",
    ),
    "2007-4": lambda: solid("poisson3d", "16 23, 18 24, 16 23, 18 25", 19, (3, 4)),
    "2007-5": lambda: solid("jumps3d", "22 32 34 41, 23 33 37 44, 23 34 39 47, 24 35 40 48", 10, (3, 4, 5, 6)),
    "2007-6a": lambda: solid("beams3d", "39 56 67 87, 45 58 69 91, 39 57 69 90, 42 59 71 93", 10, (3, 4, 5, 6)),
    "2007-6b": lambda: solid("mosfet3d", "49 69 81 110, 51 71 85 116, 50 69 84 111, 52 72 87 116", 10, (3, 4, 5, 6)),
    "2007-6c": lambda: solid("layers3d", "", 10, (3, 4, 5, 6), {"dense 64": VARIANTS["dense 64"]}),
    "2007-14": lambda: solid("jumps3d", "40 50 73, 34 40 48", 8, (5, 7, 10), TWO_LEVELS),
    "2010": incomplete,
    "2006-5": lambda: planar(PROBING, ["anisotropic2d"], [""], "19 42 69, 36 115 310"),
    "2006-6": aggregation,
    "2006-7": lambda: planar(INTERPOLATIONS, [JUMPS[1]], [""], "18 35 37 37, 17 24 22 19", (4, 8, 16, 32)),
    "levelling": levelling,
    "fetidp": fetidp,
    "1999-1": lambda: bank_jimack(1, "6 6 3 6 6 3, 8 9 3 8 7 3, 13 12 4 11 11 4, 14 14 4 14 12 4"),
    "1999-2": lambda: bank_jimack(100, "7 8 5 7 8 6, 11 12 5 11 12 7, 14 15 7 13 17 8, 18 19 7 18 21 10"),
    "1999-3": lambda: table(
        ["Subdomains", 2, 4, 8, 16],
        [beside("Version 3", [composite(f"-layer -parts {n}") for n in (2, 4, 8, 16)], "4 4 5 5")],
    ),
    "spectral": adaptive,
}

if __name__ == "__main__":
    for chosen in [word for word in sys.argv[1:] if word != "--write"] or TABLES:
        publish("published.md", chosen, TABLES[chosen](), "--write" in sys.argv)
