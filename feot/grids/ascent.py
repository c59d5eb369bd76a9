"""Ascent on the dual of a JKO step: its start, its directions, its step sizes and its end."""

from typing import NamedTuple

import numpy as np

from feot.grids.cells import axes_to_coarsen, interpolate
from feot.grids.dual import DualProblem, Iterate
from feot.grids.search import Secants, line_search

AT_REST = 1e-4  # a step that moves less than this share of the mass is held to no finer scale
PLAIN_ITERATIONS = 4  # most steps need no more, and secants from so far out would mislead


class Solution(NamedTuple):
    pressure: np.ndarray
    density: np.ndarray
    iterations: int
    converged: bool


def solve(problem: DualProblem, guess: np.ndarray, tol: float, max_iterations: int) -> Solution:
    """Climb until the density's error is `tol` times the change that the time step makes."""
    mass, secants, step = problem.source.sum(), Secants(), 1.0
    with np.errstate(all="ignore"):  # chords of no length and overlong trial steps are expected
        point = _start(problem, guess, tol, max_iterations)
        for iteration in range(1, max_iterations + 1):
            if iteration % 8 == 1 and point.imbalance > 0.4 * mass:
                point = point.rebuilt()
            point = point.tightened(0.05 * point.imbalance if iteration > 1 else 0.005 * mass)
            local = point.linearised()
            change = np.abs(local.density - problem.source).sum()
            converged = local.error <= tol * (change + AT_REST * mass)
            if converged or iteration == max_iterations:
                break
            direction = local.gradient
            if iteration >= PLAIN_ITERATIONS:
                direction = secants.direction(point.pressure, local.residual, direction)
            point, step = line_search(point, local.residual, direction, min(1.0, 2 * step))
    return Solution(point.pressure, local.density, iteration, bool(converged))


def _start(problem: DualProblem, guess: np.ndarray, tol: float, max_iterations: int) -> Iterate:
    """A front advances about a cell per iteration, so long moves are found on a coarser grid."""
    guesses = [guess]
    if problem.travel(guess) > 1:
        axes = axes_to_coarsen(guess.shape, problem.stiffness)
        if axes:
            guesses.append(_from_coarser(problem, guess, axes, tol, max_iterations))
        else:
            even = problem.law.pressure(np.full(guess.shape, problem.source.mean()))
            guesses += [even, problem.levelled(0.0)]  # pure drift, and equilibrium
    best = max((Iterate(problem, pressure) for pressure in guesses), key=lambda point: point.dual)
    return Iterate(problem, best.pressure, best.plan.fit_slopes(best.stages))


def _from_coarser(
    problem: DualProblem, guess: np.ndarray, axes: list[int], tol: float, max_iterations: int
) -> np.ndarray:
    coarse, start = problem.coarsened(axes), problem.coarse_mean(guess, axes)
    pressure = solve(coarse, start, max(tol, 1e-2), min(max_iterations, 50)).pressure
    weight = interpolate(coarse.free.astype(float), axes, guess.shape)
    pressure = interpolate(pressure * coarse.free, axes, guess.shape) / np.maximum(weight, 1e-3)
    return np.maximum(pressure, problem.law.least_pressure)
