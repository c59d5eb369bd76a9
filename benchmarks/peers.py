"""Error against time, for feot and for other solvers, on one core. Writes out/error-time.png.

FEOT_PEER may name a program that runs DOTs-SOCP, kept outside this repository. It takes a mesh
file, and prints JSON with `seconds`, `action` and `midpoint_error`.
"""

import json
import os
import subprocess
import sys
from itertools import product
from time import perf_counter

import numpy as np
import ot
from harness import FIELDS, GAUSSIANS, ROOT, SLALOM_ACTION, case, solve, table
from matplotlib.figure import Figure
from scipy.sparse.csgraph import shortest_path

import feot
from feot.io.geometry import centroids, measures
from feot.io.meshes import read_domain

WALLS = np.array([[[-1, 0.3], [0.65, 0.38]], [[0.35, 0.62], [2, 0.7]]])
CORNERS = np.array([*product([0.65], [0.3, 0.38]), *product([0.35], [0.62, 0.7])])


def sight(a, b):
    """The distances between two sets of points, infinite where a wall is in the way."""
    step = b[None] - a[:, None] + 1e-300
    lengths = np.linalg.norm(step, axis=2)
    for low, high in WALLS + [[1e-9], [-1e-9]]:
        first, second = (low - a[:, None]) / step, (high - a[:, None]) / step
        enter, leave = np.minimum(first, second).max(axis=2), np.maximum(first, second).min(axis=2)
        lengths[np.maximum(enter, 0) < np.minimum(leave, 1)] = np.inf
    return lengths


def network_simplex(name):
    """POT's exact solver between cell centres. It gives a plan, but no path of densities."""
    start, domain = perf_counter(), read_domain(case(name))
    x, ends = centroids(domain), [domain.cell_data[f[6:]] * measures(domain) for f in FIELDS]
    between, to_corner, lengths = (
        shortest_path(sight(CORNERS, CORNERS)),
        sight(x, CORNERS),
        sight(x, x),
    )
    around = (to_corner[:, :, None] + between).min(axis=1)
    for corner in range(len(CORNERS)):
        np.minimum(lengths, around[:, corner, None] + to_corner[:, corner], out=lengths)
    action = ot.emd2(*(end / end.sum() for end in ends), lengths**2 / 2, numItermax=10**8)
    return {"seconds": perf_counter() - start, "action": action}


def interior_point(name, steps):
    """Clarabel on feot's own discrete problem; only the time inside the solver counts."""
    sys.path.append(str(ROOT / "tests"))
    from cone import cone_program

    path = feot.transport(*FIELDS, case(name), steps=steps, max_iterations=1)
    program = cone_program(path.density(0), path.density(1), steps)
    program.solve(
        solver="CLARABEL", tol_gap_rel=1e-4, tol_gap_abs=1e-6, tol_feas=1e-4, max_threads=1
    )
    return {"seconds": program.solver_stats.solve_time, "action": program.value}


def ours(name, ends=FIELDS, repeats=1, **options):
    solve(case(name), ends, **options | {"max_iterations": 1})  # fills the caches
    runs = sorted(
        (solve(case(name), ends, **options) for _ in range(repeats)), key=lambda r: r["seconds"]
    )
    return runs[repeats // 2]


def peer(name):
    done = subprocess.run([os.environ["FEOT_PEER"], case(name)], stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def square_runs():
    if "FEOT_PEER" in os.environ:
        yield "DOTs-SOCP", "square32", peer("square32")
    yield "feot, order 2", "square16, 16 steps", ours("square16", GAUSSIANS, 3, order=2, steps=16)
    yield "feot, order 2", "square32", ours("square32", GAUSSIANS, order=2)
    for name in ("square16", "square32", "square64"):
        yield "feot, order 1", name, ours(name)


def slalom_runs():
    if "FEOT_PEER" in os.environ:
        yield "DOTs-SOCP", "slalom32", peer("slalom32")
    for levels, repeats in ((0, 1), (2, 3), (4, 1)):
        yield (
            "feot, order 2",
            f"slalom16, adapt {levels}",
            ours("slalom16", FIELDS, repeats, order=2, adapt=levels),
        )
    yield "feot, order 1", "slalom16, 16 steps", ours("slalom16", steps=16)
    for name in ("slalom32", "slalom64"):
        yield "feot, order 1", name, ours(name)
    yield "Clarabel", "slalom16, 16 steps", interior_point("slalom16", 16)
    for name in ("slalom16", "slalom32"):
        yield "POT", name, network_simplex(name)


def report(axes, title, runs, error):
    rows = [
        [solver, problem, float(error(run)), float(run["seconds"])] for solver, problem, run in runs
    ]
    table(["Solver", "Problem", title, "Seconds"], rows)
    colours = ["feot, order 2", "feot, order 1", "DOTs-SOCP", "Clarabel", "POT"]
    for solver in dict.fromkeys(row[0] for row in rows):
        errors, times = np.array([row[2:] for row in rows if row[0] == solver]).T
        axes.loglog(times, abs(errors), "o-", label=solver, color=f"C{colours.index(solver)}")
    axes.set(xlabel="seconds, with set-up", ylabel=title)
    axes.grid(alpha=0.3, which="both")
    axes.legend()


figure = Figure(figsize=(10, 4), layout="constrained")
left, right = figure.subplots(1, 2)
left.set_title("square"), right.set_title("slalom")
report(left, "L1 error at t = 1/2", square_runs(), lambda run: run["midpoint_error"])
report(
    right,
    "Relative error of the action",
    slalom_runs(),
    lambda run: run["action"] / SLALOM_ACTION - 1,
)
(ROOT / "out").mkdir(exist_ok=True)
figure.savefig(ROOT / "out" / "error-time.png", dpi=100)
