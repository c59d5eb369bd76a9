"""Steps from the data. Every rule is a ratio of like quantities, so units do not matter.

A step is a primal size over a dual one. For the momentum that is density * speed / slope, where
the slope c'(speed) is the dual's size; for the density it is that over speed².
"""

import numpy as np

from feot.solvers.pointwise import Sums
from feot.solvers.problem import Problem, Steps

# A cell's step grows as (its density / the typical one + FLOOR) ** POWER.
FLOOR, POWER = 0.01, 0.75
# The gain moves until the primal residual is this many times the dual one.
BALANCE = 2.5
# New steps need new factors. Changes grow rarer, so the last steps have time to converge.
SCHEDULE = (10, 30, 60, *(10 * round(10 * 1.5**k) for k in range(30)))


def first_steps(problem: Problem) -> Steps:
    """Guesses that mass moves a third of the domain's size, where it changes at all."""
    space, model = problem.space, problem.model
    first, last = space.averages(problem.ends).T
    last = first if problem.time.free_end else last
    changed = space.total(space.volumes * abs(last - first)) / space.total(
        space.volumes * (first + last)
    )
    restless = problem.time.free_end or model.level or model.gradient  # moves between equal ends
    speed = max(changed, 1e-2 if restless else 1e-6) * _reach(problem) / 3
    stiffness = model.cost.stiffness(speed) if model.cost else 1.0
    if problem.cost_weight is not None:  # a geometric mean, as obstacles have huge weights
        logarithms = np.log(problem.cost_weight).mean(axis=(1, 2))
        stiffness *= np.exp(space.total(space.volumes * logarithms) / space.total(space.volumes))
    density = (first + last) / 2
    return _steps(problem, density + _typical(problem, density), speed, stiffness, Steps.gain)


def adapted_steps(
    problem: Problem, path: np.ndarray, sums: Sums, steps: Steps, lag: float = 1 / BALANCE
) -> Steps:
    """`lag` is the dual residual over the primal one. It falls late in a run, when the path has
    settled and only the dual still creeps, where there is little mass: smaller steps speed that."""
    if not (sums.mass > 0 and sums.speed2 > 0 and sums.slope2 > 0):
        return steps
    density = problem.space.averages(problem.density(path)[:, :1].sum(axis=2)) * problem.time.dt
    slowest = max(steps.speed / 30, 1e-9 * _reach(problem))
    speed = np.clip(np.sqrt(sums.speed2 / sums.mass), slowest, steps.speed * 30)
    gain = np.clip(steps.gain * np.clip(np.sqrt(BALANCE * lag), 1 / 4, 2), 1e-3, 1e3)
    return _steps(problem, np.maximum(density, 0), speed, np.sqrt(sums.slope2 / sums.speed2), gain)


def nearly_equal(problem: Problem, first: Steps, second: Steps) -> bool:
    """So near that the iterations saved would not pay for a large factorisation."""
    space, ratios = problem.space, np.log(first.tau / second.tau)
    spread2 = space.total(space.volumes * ratios**2) / space.total(space.volumes)
    far = space.total(abs(ratios) > 1)
    return not far and spread2 < 0.2**2 and abs(np.log(first.speed / second.speed)) < 0.1


def after_refinement(steps: Steps) -> Steps:
    """The path has far to go again, into the new cells, and that takes large steps."""
    gain = 2 * Steps.gain
    return Steps(steps.tau * gain / steps.gain, steps.speed, gain)


def _steps(
    problem: Problem, density: np.ndarray, speed: float, stiffness: float, gain: float
) -> Steps:
    typical = _typical(problem, density)
    sigma = gain * typical * (density / typical + FLOOR) ** POWER / stiffness
    return Steps(sigma / speed**2, float(speed), float(gain))


def _typical(problem: Problem, density: np.ndarray) -> float:
    """The density that a unit of mass sees. Empty parts of the domain do not change it."""
    mass = problem.space.volumes * density
    return problem.space.total(mass * density) / problem.space.total(mass)


def _reach(problem: Problem) -> float:
    """The size of the domain, as the cost measures lengths."""
    space = problem.space
    volume = space.total(space.volumes)
    size = volume ** (1 / space.mesh.topological_dimension)
    if problem.metric_root is None:
        return size
    stretch = np.linalg.norm(problem.metric_root, axis=(1, 2)) / np.sqrt(space.dim)
    return size * space.total(space.volumes * stretch) / volume
