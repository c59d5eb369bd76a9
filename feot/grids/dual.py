"""The dual of one JKO step.

The step minimises ∫ u(ρ) + Vρ + W₂²(ρ, μ) / (2 dt). Its dual, in the pressure p, is

    J(p) = ∫ (p + V)^c dμ - ∫ u*(p),

whose derivative is the density that arrives along the plan less the density that p stands for.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from feot.grids.cells import pair_sums, sides
from feot.grids.ctransform import Plan, back_transform
from feot.grids.envelopes import WALL
from feot.grids.laws import Law
from feot.grids.linearise import Linearisation, linearise


@dataclass(frozen=True)
class DualProblem:
    source: np.ndarray
    potential: np.ndarray
    free: np.ndarray  # False on obstacles
    law: Law
    stiffness: tuple[float, ...]  # spacing² / dt

    def travel(self, pressure: np.ndarray) -> float:
        """The root mean square of the moves that the pressure asks for, in cells."""
        total, price = 0.0, pressure + self.potential
        for axis, stiffness in enumerate(self.stiffness):
            below, above = sides(axis)
            mass = (self.source[below] + self.source[above]) * (self.free[below] & self.free[above])
            total += np.vdot(mass, (price[above] - price[below]) ** 2) / (2 * stiffness**2)
        return float(np.sqrt(total / self.source.sum()))

    def coarse_mean(self, field: np.ndarray, axes: list[int]) -> np.ndarray:
        cells = pair_sums(self.free.astype(float), axes)
        return pair_sums(field * self.free, axes) / np.maximum(cells, 1)

    def coarsened(self, axes: list[int]) -> "DualProblem":
        return replace(
            self,
            source=self.coarse_mean(self.source, axes),
            potential=self.coarse_mean(self.potential, axes),
            free=pair_sums(self.free, axes),
            stiffness=tuple(4 * s if k in axes else s for k, s in enumerate(self.stiffness)),
        )

    def levelled(self, prices: np.ndarray | float) -> np.ndarray:
        """The pressure with p + V = prices + a constant, where the constant keeps the mass."""
        law, depth, mass = self.law, self.potential - prices, self.source.sum()
        potential = depth[self.free]
        even = law.pressure(np.array([mass / potential.size]))[0]
        low, high = potential.min() + even, potential.max() + even
        for _ in range(40):
            level = 0.5 * (low + high)
            wet = potential[potential < level - law.least_pressure]
            held = law.density(level - wet).sum()
            low, high, potential = (level, high, potential) if held < mass else (low, level, wet)
            if mass <= held < 1.001 * mass:
                break
        return np.where(self.free, np.maximum(high - depth, law.least_pressure), law.least_pressure)


class Iterate:
    """A pressure with its plan, its density and the dual's value."""

    def __init__(
        self, problem: DualProblem, pressure: np.ndarray, slopes: list[np.ndarray] | None = None
    ) -> None:
        self.problem, self.pressure = problem, pressure
        prices = np.where(problem.free, pressure + problem.potential, WALL)
        self.plan = Plan(prices, problem.stiffness, slopes)
        self.density = problem.law.density(pressure) * problem.free
        conjugate = problem.law.conjugate(pressure, self.density)
        self.dual = float(np.vdot(self.plan.value, problem.source)) - conjugate

    @cached_property
    def stages(self) -> list[np.ndarray]:
        return self.plan.stages(self.problem.source)

    @cached_property
    def imbalance(self) -> float:
        """The L1 norm of the dual's derivative, over the cells under pressure."""
        pressed = self.pressure > self.problem.law.least_pressure
        return float(np.vdot(np.abs(self.stages[-1] - self.density), pressed))

    def moved_to(self, pressure: np.ndarray) -> "Iterate":
        pressure = np.maximum(pressure, self.problem.law.least_pressure)
        return Iterate(self.problem, pressure, self.plan.slopes)

    def linearised(self) -> Linearisation:
        compliance = self.problem.law.compliance(self.pressure, self.density, self.stages[-1])
        return linearise(self.plan, self.stages, self.density, compliance, self.problem.free)

    def tightened(self, negligible: float) -> "Iterate":
        """Back and forth: lower the cells that get nothing to where they are about to get some.

        The dual is flat in such cells, so gradient steps alone would only creep there.
        """
        problem = self.problem
        idle = (self.stages[-1] <= 0) & (self.pressure > problem.law.least_pressure) & problem.free
        if not self.density[idle].sum() > negligible:
            return self
        prices = back_transform(self.plan.value, problem.source > 0, problem.stiffness)
        lowest = np.minimum(prices - problem.potential, self.pressure)
        trial = self.moved_to(np.where(idle, lowest, self.pressure))
        return trial if trial.dual > self.dual else self

    def rebuilt(self) -> "Iterate":
        """Back and forth on every cell. This rescues a step that spreads a spike of mass widely."""
        problem = self.problem
        prices = back_transform(self.plan.value, problem.source > 0, problem.stiffness)
        # Walls hide some cells from all of the source.
        prices = np.where(prices > -1e-60 * WALL, prices, self.pressure + problem.potential)
        trial = self.moved_to(problem.levelled(prices))
        return trial if trial.dual > self.dual else self
