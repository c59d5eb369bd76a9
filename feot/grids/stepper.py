"""Successive JKO steps: each on just the cells in reach, warm-started, with its mass made exact."""

import numpy as np
from scipy import ndimage

from feot.grids.ascent import solve
from feot.grids.cells import Index, sides
from feot.grids.ctransform import Plan
from feot.grids.dual import DualProblem
from feot.grids.envelopes import WALL
from feot.grids.laws import Cap, Law


class Stepper:
    def __init__(
        self,
        initial: np.ndarray,
        free: np.ndarray,
        law: Law | None,
        spacing: tuple[float, ...],
        tol: float,
        max_iterations: int,
    ) -> None:
        self.law, self.spacing, self.tol, self.max_iterations = law, spacing, tol, max_iterations
        # Obstacles may cut the grid into rooms. Each keeps its own mass; empty ones stay empty.
        self.rooms, self.count = ndimage.label(free)
        self.masses = np.bincount(self.rooms.ravel(), initial.ravel(), self.count + 1)
        self.free = self.masses[self.rooms] > 0
        self.pressure = law.pressure(initial) if law else np.zeros_like(initial)
        self.growth = max(initial.shape) // 8  # cells by which the support is expected to widen

    def advance(
        self, density: np.ndarray, potential: np.ndarray, dt: float
    ) -> tuple[np.ndarray, int, bool]:
        """The next density, the iterations that it took, and whether they converged."""
        stiffness = tuple(h * h / dt for h in self.spacing)
        if self.law is None:
            return self._drift(density, potential, stiffness), 0, True
        support, iterations = _bounds(density), 0
        drift = self._longest_drift(potential, stiffness)
        while True:
            lower = np.maximum(support[0] - drift - self.growth - 3, 0)
            upper = np.minimum(support[1] + drift + self.growth + 3, density.shape)
            window = tuple(map(slice, lower, upper))
            source, prices, free, guess = (
                np.ascontiguousarray(field[window])
                for field in (density, potential, self.free, self.pressure)
            )
            # Only differences of the potential matter, and an offset would cost digits.
            prices = prices - prices.flat[source.argmax()]
            problem = DualProblem(source, prices, free, self.law, stiffness)
            solution = solve(problem, guess, self.tol, self.max_iterations - iterations)
            iterations += solution.iterations
            self.pressure[window] = solution.pressure
            reached = lower + _bounds(solution.density)
            cramped = (reached[0] == lower) & (lower > 0)
            cramped |= (reached[1] == upper) & (upper < density.shape)
            if not cramped.any() or iterations >= self.max_iterations:
                break
            self.growth = 2 * self.growth + 8
        self.growth = 2 * max(
            0, *(support[0] - drift - reached[0]), *(reached[1] - support[1] - drift)
        )
        result = np.zeros_like(density)
        result[window] = self._restore_mass(solution.density, window)
        return result, iterations, solution.converged and not cramped.any()

    def _drift(
        self, density: np.ndarray, potential: np.ndarray, stiffness: tuple[float, ...]
    ) -> np.ndarray:
        """With no pressure, the potential alone decides the plan."""
        prices = np.where(self.free, potential, WALL)
        rough = Plan(prices, stiffness)
        return Plan(prices, stiffness, rough.fit_slopes(rough.stages(density))).push(density)

    def _longest_drift(self, potential: np.ndarray, stiffness: tuple[float, ...]) -> np.ndarray:
        """In cells, per axis."""
        cells = []
        for axis, scale in enumerate(stiffness):
            below, above = sides(axis)
            rise = np.abs(potential[above] - potential[below])
            steepest = rise.max(initial=0, where=self.free[below] & self.free[above])
            cells.append(min(steepest / scale, potential.shape[axis]))
        return np.ceil(cells).astype(int)

    def _restore_mass(self, density: np.ndarray, window: Index) -> np.ndarray:
        """Remove the error in mass that the tolerance leaves, without passing the cap."""
        rooms = self.rooms[window]

        def totals(field: np.ndarray) -> np.ndarray:
            return np.bincount(rooms.ravel(), field.ravel(), self.count + 1)

        if not isinstance(self.law, Cap):
            density = np.maximum(density, 0)
            return density * (self.masses / np.maximum(totals(density), 1e-300))[rooms]
        density = np.clip(density, 0, 1)
        for _ in range(sum(density.shape)):
            missing = self.masses - totals(density)
            if (np.abs(missing) <= 1e-13 * self.masses).all():
                break
            # Work at the crowd's edge, so that its inside stays full.
            share = density * (1 - density)
            cramped = totals(share) < np.abs(missing)
            if cramped.any():
                rim = ndimage.maximum_filter(density, 3) - density
                wider = np.where((missing > 0)[rooms], rim * self.free[window], density)
                share = np.where(cramped[rooms], wider, share)
            density += share * np.clip(missing / np.maximum(totals(share), 1e-300), -1, 1)[rooms]
        return density


def _bounds(density: np.ndarray) -> np.ndarray:
    """The first cell with mass along each axis, and one past the last."""
    occupied, axes = density > 0, range(density.ndim)
    lines = [np.flatnonzero(occupied.any(tuple(j for j in axes if j != k))) for k in axes]
    return np.array([[line[0] for line in lines], [line[-1] + 1 for line in lines]])
