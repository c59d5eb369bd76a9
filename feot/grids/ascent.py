"""One JKO step, by ascent on its dual.

The step minimises ∫ u(ρ) + Vρ + W₂²(ρ, μ) / (2 dt). Its dual, in the pressure p, is

    J(p) = ∫ (p + V)^c dμ - ∫ u*(p),

whose derivative is the density that arrives along the plan less the density that p stands for.
An iteration goes back to μ by the c-transform, forth by the plan, and up the H1 gradient.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from feot.grids.cells import along, axes_to_coarsen, interpolate, pair_sums, sides
from feot.grids.ctransform import Plan
from feot.grids.envelopes import WALL
from feot.grids.laws import Law
from feot.grids.metric import h1_gradient
from feot.grids.multigrid import link_sums

AT_REST = 1e-4  # a step that moves less than this share of the mass is held to no finer scale
LEAST_LINK, LEAST_FRONT_LINK = 0.4, 0.1  # as shares of the link that a cell at rest would have


class Iterate(NamedTuple):
    pressure: np.ndarray
    density: np.ndarray
    plan: Plan
    dual: float


class Solution(NamedTuple):
    pressure: np.ndarray
    density: np.ndarray
    iterations: int
    converged: bool


@dataclass(frozen=True)
class DualProblem:
    source: np.ndarray
    potential: np.ndarray
    free: np.ndarray  # False on obstacles
    law: Law
    stiffness: tuple[float, ...]  # spacing² / dt

    def evaluate(self, pressure: np.ndarray, slopes: list[np.ndarray] | None) -> Iterate:
        plan = Plan(np.where(self.free, pressure + self.potential, WALL), self.stiffness, slopes)
        density = self.law.density(pressure) * self.free
        dual = float(np.vdot(plan.value, self.source)) - self.law.conjugate(pressure, density)
        return Iterate(pressure, density, plan, dual)

    def travel(self, pressure: np.ndarray) -> float:
        """The root mean square of the moves that the pressure asks for, in cells."""
        total, price = 0.0, pressure + self.potential
        for axis, stiffness in enumerate(self.stiffness):
            below, above = sides(axis)
            mass = (self.source[below] + self.source[above]) * (self.free[below] & self.free[above])
            total += np.vdot(mass, (price[above] - price[below]) ** 2) / (2 * stiffness**2)
        return float(np.sqrt(total / self.source.sum()))


def solve(problem: DualProblem, guess: np.ndarray, tol: float, max_iterations: int) -> Solution:
    """Climb until the next step would change the density by `tol` of what the time step does."""
    with np.errstate(all="ignore"):  # chords of no length and overlong trial steps are expected
        point = _start(problem, guess, tol, max_iterations)
        least_change, step = AT_REST * problem.source.sum(), 1.0
        for iteration in range(1, max_iterations + 1):  # noqa: B007
            density, residual, direction, error = _linearise(problem, point)
            converged = error <= tol * (np.abs(density - problem.source).sum() + least_change)
            if converged or iteration == max_iterations:
                break
            point, step = _line_search(problem, point, residual, direction, min(1.0, 2 * step))
    return Solution(point.pressure, density, iteration, bool(converged))


def _start(problem: DualProblem, guess: np.ndarray, tol: float, max_iterations: int) -> Iterate:
    """A front advances about a cell per iteration, so long moves are found on a coarser grid."""
    guesses = [guess]
    if problem.travel(guess) > 1:
        axes = axes_to_coarsen(guess.shape, problem.stiffness)
        if axes:
            guesses.append(_from_coarser(problem, guess, axes, tol, max_iterations))
        else:
            guesses.append(problem.law.pressure(np.full(guess.shape, problem.source.mean())))
    best = max((problem.evaluate(p, None) for p in guesses), key=lambda point: point.dual)
    return problem.evaluate(best.pressure, best.plan.fit_slopes(problem.source))


def _from_coarser(
    problem: DualProblem, guess: np.ndarray, axes: list[int], tol: float, max_iterations: int
) -> np.ndarray:
    cells = pair_sums(problem.free.astype(float), axes)

    def mean(field: np.ndarray) -> np.ndarray:
        return pair_sums(field * problem.free, axes) / np.maximum(cells, 1)

    coarse = replace(
        problem,
        source=mean(problem.source),
        potential=mean(problem.potential),
        free=cells > 0,
        stiffness=tuple(4 * s if k in axes else s for k, s in enumerate(problem.stiffness)),
    )
    pressure = solve(coarse, mean(guess), max(tol, 3e-3), min(max_iterations, 50)).pressure
    weight = interpolate(coarse.free.astype(float), axes, guess.shape)
    pressure = interpolate(pressure * coarse.free, axes, guess.shape) / np.maximum(weight, 1e-3)
    return np.maximum(pressure, problem.law.least_pressure)


def _linearise(
    problem: DualProblem, point: Iterate
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """The best density so far, the dual's derivative, its H1 gradient, and the density's error."""
    stages = point.plan.stages(problem.source)
    arrived = stages[-1]
    compliance = problem.law.compliance(point.pressure, point.density, arrived)
    # Where there is room to spare the pressure stays at zero, and the cell takes what arrives.
    moving = (compliance < 1e100) & problem.free
    compliance = np.where(moving, compliance, 0.0)
    residual = np.where(moving, arrived - point.density, 0.0)

    links = np.array(point.plan.conductances(stages))
    _bound_links(problem, links, np.maximum(arrived, point.density * moving), moving)
    coupling = link_sums(links)
    for axis, link in enumerate(links):
        below, above = sides(axis)
        link[below] *= moving[below] & moving[above]
    # A link to a cell of fixed pressure acts as a mass term.
    mass = (compliance + (1 + 1e-10) * coupling - link_sums(links)) * moving
    direction = h1_gradient(residual, mass, links)

    # Of the two densities, trust the one that a change of pressure would move the least.
    density = arrived - residual * coupling / (coupling + compliance + 1e-300)
    return density, residual, direction, float(np.abs(mass * direction).sum())


def _bound_links(
    problem: DualProblem, links: np.ndarray, density: np.ndarray, moving: np.ndarray
) -> None:
    """Cut the links at walls. Keep the others up where the plan is about to meet mass."""
    for axis, link in enumerate(links):
        below, above = sides(axis)
        share = np.where(moving[below] & moving[above], LEAST_LINK, LEAST_FRONT_LINK)
        least = share / problem.stiffness[axis] * np.maximum(density[below], density[above])
        link[below] = np.maximum(link[below], least) * (problem.free[below] & problem.free[above])
        link[along(axis, slice(-1, None))] = 0


def _line_search(
    problem: DualProblem, point: Iterate, residual: np.ndarray, direction: np.ndarray, step: float
) -> tuple[Iterate, float]:
    """Armijo's rule, backing off to the top of the fitted parabola."""
    round_off = 1e-14 * abs(point.dual)
    for _ in range(30):
        pressure = np.maximum(point.pressure + step * direction, problem.law.least_pressure)
        trial = problem.evaluate(pressure, point.plan.slopes)
        promised, gain = np.vdot(residual, pressure - point.pressure), trial.dual - point.dual
        if gain >= 0.1 * max(promised, 0) - round_off:
            return trial, step
        top = 0.5 * promised / (promised - gain)
        step *= min(top, 0.6) if top > 0.1 else 0.1
    return point, 1.0
