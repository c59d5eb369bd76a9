"""The gradient of the objective with respect to the two given densities.

At an optimum it is the partial derivative of the Lagrangian, so it costs no further solve. An end
enters continuity on its own step, whose multiplier is the potential, and the cost and terms there.
"""

import numpy as np

from feot.problems.fields import Fields
from feot.solvers.problem import Iterate, Problem
from feot.solvers.quadratic import weak_gradient


def end_gradients(iterate: Iterate, fields: Fields) -> np.ndarray:
    """(cells, nq, 2). The basis is orthonormal, so this is the L² gradient."""
    problem, last = fields.problem, fields.problem.time.steps - 1
    slopes = np.stack([_cost_slope(iterate, step) for step in (0, last)], axis=-1)
    gradients = fields.multiplier[..., [0, last]] * [-1, 1]
    gradients += problem.time.dt * (slopes / 2 + _quadratic_slopes(problem, fields.nodal))
    gradients -= _free_constants(fields, gradients)
    if problem.given_masses is None:
        return gradients
    # Of J(ρ / mass): adding a multiple of ρ itself changes nothing.
    seen = problem.space.total((gradients * problem.ends).sum(axis=1))
    return (gradients - _constants(problem, seen)) / problem.given_masses


def _cost_slope(iterate: Iterate, step: int) -> np.ndarray:
    """The derivative of the cost in the density of one step: a part of the dual variable."""
    space, (block, lane) = iterate.problem.space, divmod(step, iterate.state.shape[-1])
    weighted = space.weights * iterate.state[:, block, :, 0, lane]
    state = np.einsum("ckq,ck->cq", space.density_map, weighted)
    return (iterate.problem.density(iterate.path)[..., step] - state) / iterate.steps.tau[:, None]


def _quadratic_slopes(problem: Problem, nodal: np.ndarray) -> np.ndarray:
    model, ends, neighbours = problem.model, nodal[..., [0, -1]], nodal[..., [1, -2]]
    slopes = model.level * (ends + neighbours) / 4
    slopes += model.rate * (ends - neighbours) / problem.time.dt**2
    if model.gradient:
        eta = weak_gradient(problem.space, ends / 3 + neighbours / 6)[1]
        slopes -= model.gradient * problem.space.divergence @ eta
    return slopes


def _free_constants(fields: Fields, gradients: np.ndarray) -> np.ndarray:
    """What to subtract on each connected part, where the potential is free by a constant."""
    problem = fields.problem
    space, source = problem.space, problem.model.source
    if source and not source.uniform:
        return np.zeros_like(gradients)
    if not source:
        means = [space.part_totals(space.volumes * g) for g in space.averages(gradients).T]
        means = np.array(means) / space.part_totals(space.volumes)
        return _constants(problem, means.T[space.parts[1]])
    # A uniform source is optimal when the potential's mean is its marginal price.
    growth = space.averages(problem.source(fields.path)).sum(axis=1) * problem.time.dt
    return _constants(problem, np.outer(fields.gauge - source.stiffness * growth, [-1, 1]))


def _constants(problem: Problem, values: np.ndarray) -> np.ndarray:
    """(cells, nq, 2), from a value for each end, and perhaps for each cell."""
    space = problem.space
    return space.from_averages(np.ones(space.cells))[:, :, None] * np.atleast_2d(values)[:, None]
