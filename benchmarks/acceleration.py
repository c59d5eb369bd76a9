"""What saves iterations: the coarse start in time, a start from a coarser mesh, Anderson mixing."""

from functools import partial
from unittest.mock import patch

import numpy as np
from harness import FIELDS, case, discretised, interleaved, table

import feot
from feot.solvers.splitting import Admm
from feot.solvers.steps import SCHEDULE

TOLERANCES = 1e-3, 1e-4, 1e-5


def cold(mesh):
    with patch("feot.problems.run.coarse_start", return_value=None):
        return feot.transport(*FIELDS, mesh)


def starts(name):
    fine, coarse = case(f"{name}128"), case(f"{name}64")
    runs = {
        "none": partial(cold, fine),
        "8 steps": partial(feot.transport, *FIELDS, fine),
        f"{name}64": lambda: feot.transport(*FIELDS, fine, start=feot.transport(*FIELDS, coarse)),
    }
    iterations, times = [run().iterations for run in runs.values()], interleaved(runs, 3)
    return [[f"{name}128", *row] for row in zip(runs, iterations, times.values(), strict=True)]


def mix(method, memory):
    """The combination of the remembered iterates whose last changes cancel best."""
    changes = np.array([change for change, _, _ in memory])
    gram = changes @ changes.T
    shares = np.linalg.solve(gram + 1e-5 * gram[-1, -1] * np.eye(len(gram)), np.ones(len(gram)))
    for array, index in ((method.state, 1), (method.path, 2)):
        array[:] = np.tensordot(shares / shares.sum(), [entry[index] for entry in memory], 1)


def iterations_with_anderson(problem, vectors):
    """On top of the default method. It restarts with new steps, and when the change grows."""
    method, memory, reached = Admm(problem), [], {}
    method.advance(1)
    for iteration in range(2, 3000):
        before, residual = method.state.copy(), max(method.advance(1))
        if iteration % 10 == 0:
            reached = {tol: iteration for tol in TOLERANCES if residual <= tol} | reached
        if len(reached) == len(TOLERANCES):
            break
        if iteration in SCHEDULE:
            method.adapt(iteration)
            memory = []
        elif vectors:
            roots = np.sqrt(problem.space.weights / method.steps.tau[:, None])[:, None, :, None]
            norm = roots / [1, *[method.steps.speed] * problem.space.dim]
            change = ((method.state - before) * norm[..., None]).ravel()
            grew = memory and change @ change > 2 * memory[-1][0] @ memory[-1][0]
            memory = [] if grew else memory[1 - vectors :]
            memory.append((change, method.state.copy(), method.path.copy()))
            mix(method, memory)
    return [reached.get(tol, "never") for tol in TOLERANCES]


table(["Problem", "Start", "Iterations", "Seconds in all"], starts("square") + starts("slalom"))
rows = [
    [name, vectors, *iterations_with_anderson(discretised(case(name), 16), vectors)]
    for name in ("square16", "slalom16")
    for vectors in (0, 6)
]
table(["Problem", "Anderson vectors", *(f"To {tol:.0e}" for tol in TOLERANCES)], rows)
