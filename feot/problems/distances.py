"""The distances between all pairs of several densities."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import firedrake as fd
import numpy as np

from feot.errors import require_count
from feot.parallel import Comm
from feot.problems.discretise import place
from feot.problems.inputs import find_mesh
from feot.problems.several import between, costs, listed, pose, read_densities, solve
from feot.solvers.iteration import Stopping
from feot.solvers.pairs import Pair, Shared
from feot.solvers.problem import Problem
from feot.spaces.elements import Elements
from feot.spaces.time import TimeGrid
from feot.terms.model import Model, Term


@dataclass(frozen=True, eq=False)
class Distances:
    """Matrices whose entry (i, j) is that of the transport from density i to density j."""

    distance: np.ndarray
    objective: np.ndarray = field(repr=False)
    iterations: np.ndarray = field(repr=False)
    converged: bool  # all of them
    factorisations: int


def distances(
    densities: Sequence[Any],
    mesh: Any = None,
    *,
    steps: int = 30,
    terms: Iterable[Term] = (),
    space: str = "rt",
    dual: int = 1,
    order: int = 1,
    normalize: bool = False,
    invert: bool = False,
    obstacles: Sequence[str] = (),
    tol: float = 1e-3,
    max_iterations: int = 10_000,
    progress: bool = True,
    comm: Comm = None,
) -> Distances:
    """What `transport` gives for every pair, from one set-up and one factorisation."""
    densities = listed(densities, least=1)
    require_count("steps", steps)
    elements, stopping, model = (
        Elements(space, dual, order),
        Stopping(tol, max_iterations),
        Model.of(terms),
    )
    mesh = find_mesh(mesh, densities, obstacles, comm)
    placement = place(mesh, elements, steps, comm or fd.COMM_WORLD, 1 + bool(model.gradient))
    ends = read_densities(densities, placement, model, normalize, invert)
    return _solve_pairs(pose(placement, TimeGrid(steps), model), ends, stopping, progress)


def _solve_pairs(
    problem: Problem, ends: list[np.ndarray], stopping: Stopping, progress: bool
) -> Distances:
    model, weight, count = problem.model, problem.cost_weight, len(ends)
    shared = Shared([between(problem, ends[k - 1], ends[k]) for k in range(count)])
    symmetric = weight is None or np.array_equal(weight, weight[..., ::-1])  # in time
    restless = model.level or model.gradient or model.cap < np.inf  # then staying put has a price
    symmetric = problem.space.comm.allreduce(not symmetric) == 0
    table, converged = np.zeros((3, count, count)), True
    for i, j in product(range(count), repeat=2):
        if i > j and symmetric:
            table[:, i, j] = table[:, j, i]
        elif i != j or restless:
            problem.ends[..., 0], problem.ends[..., 1] = ends[i], ends[j]
            pair = Pair(problem, shared.projection, shared.steps)
            history = solve(pair, stopping, progress)
            table[:, i, j] = *costs(pair), history[-1].iteration
            converged &= bool(stopping.converged(history))
    objective, action, iterations = table
    distance = (model.exponent * action) ** (1 / model.exponent)
    return Distances(distance, objective, iterations.astype(int), converged, shared.factorisations)
