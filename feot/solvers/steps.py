"""Steps from the data. Every rule is a ratio of like quantities, so units do not matter.

A step is a primal size over a dual one. For the momentum that is density * speed / slope, where
the slope c'(speed) is the dual's size; for the density it is that over speed².
"""

import os

import numpy as np

from feot.solvers.pointwise import Sums
from feot.solvers.problem import Problem, Steps

GAIN = float(os.environ.get("GAIN", 3))
FLOOR = float(os.environ.get("FLOOR", 0.01))
POWER = float(os.environ.get("POWER", 0.5))
SPEED = float(os.environ.get("SPEED", 1))


def first_steps(problem: Problem) -> Steps:
    """Guesses that mass moves a third of the domain's size, where it changes at all."""
    space, model = problem.space, problem.model
    first, last = space.averages(problem.ends).T
    last = first if problem.time.free_end else last
    changed = space.total(space.volumes * abs(last - first)) / space.total(
        space.volumes * (first + last)
    )
    speed = max(changed, 1e-2) * _reach(problem) / 3
    stiffness = model.cost.stiffness(speed) if model.cost else 1.0
    if problem.cost_weight is not None:  # a geometric mean, as obstacles have huge weights
        logarithms = np.log(problem.cost_weight).mean(axis=(1, 2))
        stiffness *= np.exp(space.total(space.volumes * logarithms) / space.total(space.volumes))
    density = (first + last) / 2
    return _steps(problem, density + _typical(problem, density), speed, stiffness)


def adapted_steps(problem: Problem, path: np.ndarray, sums: Sums, steps: Steps) -> Steps:
    if not (sums.mass > 0 and sums.speed2 > 0 and sums.slope2 > 0):
        return steps
    space = problem.space
    density = space.averages(problem.density(path)).sum(axis=1) * problem.time.dt
    speed = SPEED * np.sqrt(sums.speed2 / sums.mass)
    speed = np.clip(speed, max(steps.speed / 30, 1e-9 * _reach(problem)), steps.speed * 30)
    return _steps(problem, np.maximum(density, 0), speed, np.sqrt(sums.slope2 / sums.speed2))


def _steps(problem: Problem, density: np.ndarray, speed: float, stiffness: float) -> Steps:
    typical = _typical(problem, density)
    sigma = GAIN * typical * (density / typical + FLOOR) ** POWER / stiffness
    return Steps(sigma / speed**2, float(speed))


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
