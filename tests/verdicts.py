"""Random solves, whose verdicts are held against SciPy's factorization. `make test-verdicts` runs many.

A draw is a matrix, its units, a load, a Krylov method with its side, norm and tolerances, a nesting and a rank count.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp
from families import REGULAR, SINGULAR
from harness import IS_COMPLEX, VERSION, Case, run
from scipy.linalg import norm, qr
from scipy.sparse.linalg import splu

DRAWS_IN_BATCH = 50
# The residual of a backward stable solver, relative to |A| |x| + |b|.
ROUNDING = 100 * np.finfo(float).eps

LEFT, RIGHT = ["left preconditioned"], ["right unpreconditioned"]
SYMMETRIC = ["left preconditioned", "left unpreconditioned", "left natural"]
# For each method, the sides and norms that PETSc has for it.
FOR_ANY_MATRIX = {
    **dict.fromkeys(["gmres", "lgmres", "dgmres", "pgmres", "bcgs", "bcgsl", "tfqmr", "cgs"], LEFT + RIGHT),
    **dict.fromkeys(["fgmres", "gcr", "fbcgs"], RIGHT),
    "bicg": SYMMETRIC[:2],
    "richardson": SYMMETRIC[:2],
    "ddschur": SYMMETRIC + RIGHT,
}
FOR_DEFINITE = {**dict.fromkeys(["cg", "fcg", "pipecg", "groppcg", "cr"], SYMMETRIC), "minres": LEFT, "symmlq": LEFT}
# If the subdomains are left to ddschur, the first two must solve every system that has a solution. The others must in
# even units. In uneven ones, their own norms can make them run out of steps.
ROBUST = ["ddschur", "preonly", "gmres", "fgmres", "cg"]
# Preconditioners that are exact if their inner solver is, and the prefix of that.
NESTINGS = {
    "-pc_type redundant": "redundant_",
    "-pc_type redistribute": "redistribute_",
    "-pc_type telescope -pc_telescope_reduction_factor {ranks}": "telescope_",
    "-pc_type bjacobi -pc_bjacobi_blocks 1": "sub_",
    "-pc_type ksp": "ksp_",
    "-pc_type ksp -ksp_ksp_type preonly -ksp_pc_type redundant": "ksp_redundant_",
}


@dataclass
class Draw:
    """`exact` solves the system, or else the nearest consistent one. `limits` has the residual asked of each column."""

    story: list = field(default_factory=list)
    case: Case = None
    exact: np.ndarray = None
    limits: np.ndarray = None
    is_singular: bool = False
    has_even_units: bool = True
    is_consistent: bool = True
    must_converge: bool = True


def norms(columns):
    """They neither overflow nor vanish."""
    return np.array([norm(column, check_finite=False) for column in np.asarray(columns).T])


def solution(matrix, b, null=None, left_null=None):
    """By LU, refined in extended precision. A singular matrix loses as many rows and columns as it must."""
    rows = columns = np.arange(len(b))
    if null is not None:
        rows, columns = (np.sort(qr(v.T, pivoting=True, mode="r")[1][v.shape[1] :]) for v in (left_null, null))
    regular, x = matrix[rows][:, columns], np.zeros(b.shape)
    scales = sp.diags(1 / abs(regular).max(1).toarray().ravel())
    factor, wide = splu((scales @ regular).tocsc()), regular.astype(np.longdouble)
    for _ in range(4):
        x[columns] += factor.solve(scales @ (b[rows] - wide @ x[columns].astype(np.longdouble)).astype(float))
    return x


def without(space, vectors):
    basis = np.linalg.qr(space)[0]
    for _ in range(2):
        vectors = vectors - basis @ (basis.T @ vectors)
    return vectors


def loads(random, n, count):
    """Smooth, rough or at a few points."""
    shapes = [1 + np.sin(7 * np.arange(n) / n), random.normal(size=n), np.zeros(n)]
    shapes[2][random.choice(n, 3)] = random.uniform(1, 2, 3)
    return np.stack([shapes[k % 3] * (1 + k) for k in random.integers(3) + np.arange(count)], 1)


def units(random, draw, n):
    """Factors on the rows and on the columns."""
    extent = random.choice(["plain", "plain", "steel", "halves", "each"])
    groups = {"halves": 2 * np.arange(n) // n, "each": np.arange(n)}.get(extent, np.zeros(n, int))
    spread = {"halves": 6, "each": 3}.get(extent, 0)
    rows, columns = 10 ** random.uniform(-spread, spread, (2, n))[:, groups] * (2.0**19 if extent == "steel" else 1)
    side = random.choice(["both", "both", "rows", "apart"]) if spread else "both"
    draw.story.append(f"units {extent} on {side}")
    draw.has_even_units = not spread
    return rows, {"both": rows, "rows": np.ones(n), "apart": columns}[side]


def draw_system(random, draw, nesting):
    """Fills in the case and its solution. Returns whether the matrix is symmetric and definite."""
    is_large = random.random() < 0.12
    member = random.choice(REGULAR + SINGULAR)(
        random, random.integers(3300, 4500) if is_large else random.integers(150, 700)
    )
    n, is_transposed = member.matrix.shape[0], not nesting and random.random() < 0.2
    draw.story.append(f"{member.story}, {n} unknowns")
    rows, columns = units(random, draw, n)
    is_at_once = random.random() < 0.2 and (not is_transposed or VERSION >= (3, 24))
    flags = " -transpose 1" * is_transposed + " -at_once 1" * is_at_once
    draw.case = Case((sp.diags(rows) @ member.matrix @ sp.diags(columns)).tocsr(), "", flags=flags)
    is_definite = member.is_definite and np.array_equal(rows, columns)

    draw.is_singular = member.null is not None
    if draw.is_singular and not nesting and random.random() < 0.5:
        draw.story.append("null spaces attached")
        draw.case = draw.case.but(null=member.null / columns[:, None], left_null=member.left_null / rows[:, None])
    matrix, null, left_null = member.matrix, member.null, member.left_null
    if is_transposed:
        matrix, null, left_null, rows, columns = matrix.T.tocsr(), left_null, null, columns, rows

    b = loads(random, n, random.integers(2, 6) if is_at_once else 1)
    if draw.is_singular:
        b = without(left_null, b + (0.1 * random.normal(size=b.shape) if random.random() < 0.5 else 0))
    x = solution(matrix, b, null, left_null)
    x = without(null, x) if draw.is_singular else x
    # PCTELESCOPE does not tell its idle ranks of a failure.
    if draw.is_singular and draw.case.null is None and random.random() < 0.25 and "telescope" not in nesting:
        share, column = 10.0 ** random.integers(-2, 1), random.integers(b.shape[1])
        draw.story.append(f"column {column} inconsistent by {share:g}")
        b[:, column] += share * norm(b[:, column]) * left_null[:, 0] / norm(left_null[:, 0])
        draw.is_consistent = draw.must_converge = False

    size = random.choice([1, 1, 1, 1, 1, 1e-45, 1e-200, 1e170])
    draw.story.append(f"load {size:g}")
    draw.case, draw.exact = draw.case.but(rhs=size * rows[:, None] * b), size * x / columns[:, None]
    return is_definite


def draw_tolerances(random, draw):
    """Adds the options for a solve to a tolerance, and perhaps a guess."""
    b, relative = draw.case.b, 10.0 ** random.choice([-3, -5, -5, -8, -8, -11, -14])
    absolute = random.choice([0, 1e-50, 1e-50, 1e-6 * norms(b).min()])
    options, references = f"-ksp_rtol {relative} -ksp_atol {absolute}", norms(b)
    if random.random() < 0.25:
        guess = draw.exact * (1 + 10.0 ** random.choice([-9, -4, -1]) * random.normal(size=draw.exact.shape))
        draw.case = draw.case.but(guess=guess)
        if random.random() < 0.3:
            options += " -ksp_converged_use_initial_residual_norm"
            references = norms(b - draw.case.system @ guess)
    draw.case, draw.limits = draw.case.but(options), np.maximum(relative * references, absolute)


def draw_solver(random, draw, is_definite, nesting):
    prefix = NESTINGS.get(nesting, "")
    methods = FOR_ANY_MATRIX | (FOR_DEFINITE if is_definite else {})
    favourites = [name for name in ROBUST if name in methods or name == "preonly"]
    method = "preonly" if nesting else random.choice(favourites if random.random() < 0.6 else list(methods))
    # A complex PETSc has no dgmres.
    method = "gmres" if IS_COMPLEX and method == "dgmres" else method
    options = f"-ksp_type preonly {nesting} -{prefix}ksp_type {method} -{prefix}pc_type ddschur"
    # An orthonormal basis has lost digits in its small entries, and passes that on to all that it projects.
    floor = (draw.case.null is not None and not draw.has_even_units) * 1e-7 * norms(draw.case.b)
    # Under preonly a load may be inconsistent by the tolerance, which an inner solver has by default.
    tolerated = (1e-6 if nesting else 1e-10) * norms(draw.case.b)
    if method == "preonly":
        draw.limits = floor if draw.is_consistent else tolerated
    else:
        side, kind = random.choice(methods[method]).split()
        options += f" -ksp_pc_side {side} -ksp_norm_type {kind} -ksp_max_it 600"
        draw_tolerances(random, draw)
        draw.must_converge &= bool(np.all(draw.limits >= floor / 1000))
    draw.must_converge &= method in (ROBUST if draw.has_even_units else ROBUST[:2])
    if len(draw.exact) < 3000 and random.random() < 0.7 and "telescope" not in nesting:
        options += f" -{prefix}pc_ddschur_subdomains {random.integers(2, 10)}"
        draw.must_converge = False
        # Only exact factors can tell that from a stall.
        if method == "preonly" and draw.is_singular:
            draw.limits = np.maximum(draw.limits, tolerated)
    draw.case = draw.case.but(options)


def drawn(seed, ranks):
    random, draw = np.random.default_rng(seed), Draw([f"seed {seed}"])
    nesting = random.choice(list(NESTINGS)) if random.random() < 0.15 else ""
    draw_solver(random, draw, draw_system(random, draw, nesting), nesting)
    draw.case.options = draw.case.options.format(ranks=ranks)
    return draw


def fault(draw, result):
    """What is wrong with the verdict, if anything."""
    # PETSc 3.18 cannot fill a parallel dense matrix with Inf after a failure.
    if result.code != 0 and (draw.must_converge or "setinf" not in result.error):
        return f"an error: {result.error}"
    system, b = draw.case.system, draw.case.b
    x = result.x.real
    with np.errstate(all="ignore"):
        residuals = norms((b - system.astype(np.longdouble) @ x.astype(np.longdouble)).astype(float))
        errors = norms(x - draw.exact) / norms(draw.exact) * norms(b)
    figures = f"residuals {residuals / norms(b)}, errors {errors / norms(b)}, limits {draw.limits / norms(b)}"
    # PETSc gives up at once on a guess whose residual is beyond -ksp_divtol.
    if (result.reason, result.iterations) == (-4, 0) and np.any(residuals > 1e4 * norms(b)):
        return None
    if result.reason <= 0:
        # In uneven units, these norms may hide a field that is wrong.
        is_right = np.all(np.maximum(residuals, errors) <= draw.limits) and draw.is_consistent and draw.has_even_units
        return f"a false failure: {figures}" if is_right or draw.must_converge else None
    # Any solution of a singular system will do, but not one that hides its residual behind a huge null vector.
    rounding = ROUNDING * norms(abs(system) @ abs(draw.exact) + abs(b)) * (100 if draw.is_singular else 1)
    is_right = (residuals <= np.maximum(10 * draw.limits, rounding)) | (errors <= 10 * draw.limits) & draw.is_consistent
    return None if is_right.all() else f"false convergence: {figures}, rounding {rounding / norms(b)}"


def faults_of_batch(batch):
    """The faults of a batch of draws, which share a program, and how many of the draws have converged."""
    ranks = 1 + batch % 4
    draws = [drawn(batch * DRAWS_IN_BATCH + k, ranks) for k in range(DRAWS_IN_BATCH)]
    try:
        results = run([draw.case for draw in draws], ranks)
    except AssertionError as error:
        return [f"the batch from {draws[0].story[0]}: {error}"], 0
    faults = [(fault(draw, result), draw, result) for draw, result in zip(draws, results)]
    messages = [f"{', '.join(draw.story)}, {ranks} ranks: {text} {result}" for text, draw, result in faults if text]
    return messages, sum(result.reason > 0 for result in results)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--draws", type=int, default=5000)
    arguments = parser.parse_args()
    batches = range(arguments.first // DRAWS_IN_BATCH, (arguments.first + arguments.draws) // DRAWS_IN_BATCH)
    wrong = converged = 0
    with ProcessPoolExecutor(2) as pool:
        for messages, count in pool.map(faults_of_batch, batches):
            print(*messages, sep="\n", end="\n" * bool(messages), flush=True)
            wrong, converged = wrong + len(messages), converged + count
    print(f"{len(batches) * DRAWS_IN_BATCH} draws: {converged} have converged, and {wrong} verdicts are false")
    sys.exit(wrong > 0)
