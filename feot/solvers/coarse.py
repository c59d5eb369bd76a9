"""A first guess for a large problem, from the same one with a quarter of the time steps."""

from dataclasses import replace

import numpy as np
from scipy.interpolate import make_interp_spline

from feot.solvers.iteration import Stopping, iterate
from feot.solvers.native import zeros
from feot.solvers.problem import Iterate, Problem
from feot.solvers.splitting import Admm
from feot.spaces.time import TimeGrid, padded

FEWEST_STEPS = 8  # one vector of the kernels: fewer are hardly cheaper, and guess worse
TOLERANCE, PATIENCE = 3e-3, 100


def coarse_start(problem: Problem, tol: float, progress: bool) -> Iterate | None:
    """None if it would not pay, or if the coarse problem is hard: it may have no solution."""
    steps = problem.time.steps
    if steps < 3 * FEWEST_STEPS or not problem.large:
        return None
    coarse = _with_steps(problem, max(padded(steps // 4), FEWEST_STEPS))
    start = coarse_start(coarse, tol, progress)
    method, stopping = Admm(coarse), Stopping(max(tol, TOLERANCE), PATIENCE)
    if start:
        method.start_from(start, projected=False)
    if not stopping.converged(iterate(method, stopping, progress=progress)):
        return None
    found = method.iterate
    del method  # and its factors
    return _interpolated(found, problem)


def _with_steps(problem: Problem, steps: int) -> Problem:
    time, weight = TimeGrid(steps), problem.cost_weight
    if weight is not None:
        weight = weight[..., (time.midpoints * problem.time.steps).astype(int)]
    return replace(problem, time=time, cost_weight=weight)


def _interpolated(coarse: Iterate, problem: Problem) -> Iterate:
    """The coarse steps have no padding, and both time grids have the same lanes."""
    old, new = coarse.problem.time, problem.time
    spline = make_interp_spline(old.midpoints, np.eye(old.steps), k=3)
    matrix, path = new.pad(spline(new.midpoints).T), problem.new_path()
    np.matmul(coarse.path.reshape(-1, old.width), matrix, out=path.reshape(-1, new.width))
    cells, _, points, parts, lanes = coarse.state.shape
    rows = coarse.state.transpose(0, 2, 3, 1, 4).reshape(cells, points * parts, old.width)
    state = zeros(cells, new.width // lanes, points, parts, lanes)
    for block in range(state.shape[1]):
        values = rows.reshape(-1, old.width) @ matrix[:, block * lanes : (block + 1) * lanes]
        state[:, block] = values.reshape(cells, points, parts, lanes)
    return Iterate(problem, path, state, coarse.steps)
