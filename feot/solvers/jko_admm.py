"""ADMM for a JKO step, with the joint proximal map and transport's projection.

Each cell's steps are the inverse curvatures of its own terms. The projection is then close to a
Newton step, so the iterations depend little on the mesh, on dt or on the units.
"""

import numpy as np

from feot.solvers.jko_cells import REST, Cells, StepProjection
from feot.solvers.native import record, zeros

RELAXATION = 1.7
# Steps vanish with the density, so thin cells count as holding a floor: this share of the typical
# density. A high one lets mass enter a vacuum quickly, and a low one resolves thin tails.
FLOORS = 1e-10, 1e-2
STALE = 2.0  # the factor by which a step may be off before the system is factored again


class JkoAdmm:
    """`point` is the last proximal point. Each step starts from that of the one before."""

    check_every = 5

    def __init__(self, cells: Cells) -> None:
        self.cells, space = cells, cells.space
        self._projection = StepProjection(cells)
        self._path, self._state = self._projection.problem.new_path(), cells.new_points()
        self._kept = zeros(3, *self._state.shape)
        self.point, self._slope = cells.new_points(), cells.new_points()  # and a subgradient there
        self._dimension = space.mesh.topological_dimension
        self._size = cells.pad(space.volumes) ** (1 / self._dimension)
        self._rows = len(self._state) - 1
        maps = cells.pad(cells.to_vertices.reshape(space.cells, self._rows * space.nv).T)
        blocks = cells.width // cells.lanes
        self._maps = record(
            cells=space.cells,
            root_volume=cells.pad(np.sqrt(space.volumes)),
            to_vertices=maps.reshape(len(maps), blocks, cells.lanes).swapaxes(0, 1).copy(),
        )
        self._floor, self._factored = FLOORS[1], False

    def begin(self) -> None:
        cells, diffusion = self.cells, self.cells.model.diffusion
        self._data, self._floor = cells.data(diffusion), min(3 * self._floor, FLOORS[1])
        if not self._factored:
            level = np.maximum(cells.old, self._floor * cells.typical)
            self._slope[0] = diffusion._pressure(level) + cells.field
        self._update_steps()
        self._restart()

    def adapt(self, iteration: int) -> None:
        checks = iteration // self.check_every
        if checks and checks % (1 + checks // 16) == 0:  # ever more rarely, so that it settles
            self._floor = max(min(self._residual / 100, self._floor), self._floor / 10, FLOORS[0])
            if self._update_steps():
                self._restart()

    def _update_steps(self) -> bool:
        cells, steps = self.cells, self._natural_steps()
        if self._factored:
            ratio = steps / cells.steps
            if not cells.space.comm.allreduce(bool(((ratio > STALE) | (ratio < 1 / STALE)).any())):
                return False
        cells.steps[:], self._steps = steps, steps.repeat([1, self._rows], axis=0)
        self._projection.factor(*steps[:, : cells.space.cells])
        self._factored = True
        return True

    def _restart(self) -> None:
        """Keeps the point and its subgradient."""
        self._state[:] = self.point - self._steps * self._slope
        self.cells.kernels.load(self._data, self._maps, self._state, self._path)

    def _natural_steps(self) -> np.ndarray:
        """(2, width): for the density and for the momentum."""
        cells, model, floor = self.cells, self.cells.model, self._floor * self.cells.typical
        density = np.clip(cells.old + self.point[0], 0, model.cap)
        middle = (density + (cells.weights * cells.base).sum(axis=0)) / 2
        travel = cells.lengths(self.point) / (middle + floor)
        sigma = (middle + floor) * cells.dt / self._stiffness(middle, travel / cells.dt)
        # A bound on the density acts as a curvature: that of moving mass far enough to obey it.
        extent = (cells.mass / cells.typical) ** (1 / self._dimension)
        reach2 = np.where(density > 0, 0.3, 3.0) * self._size**2
        reach2 = np.where(density >= model.cap * (1 - 1e-9), extent * self._size, reach2)
        curvature = model.diffusion._curvature(np.maximum(density, floor)) + cells.damping
        return np.array([1 / (curvature + (reach2 + travel**2 / 4) / sigma), 0.7 * sigma])

    def _stiffness(self, density: np.ndarray, speed: np.ndarray) -> np.ndarray | float:
        """c'(v)/v, from the iterate. Slow cells take after the typical one."""
        cells, cost = self.cells, self.cells.model.cost
        if cost is None:
            return 1.0
        slope = cells.lengths(self._slope)
        means = cells.integral(density * np.array([slope, speed, self._size])) / cells.mass
        if not (means > 0).all():
            return cost.stiffness(means[2] / cells.dt)
        # Near a speed limit the cost is far stiffer along the motion than across it.
        leeway = np.maximum(1 - (speed / cost.speed_limit) ** 2, 0.1)
        return (slope + 0.3 * means[0]) / (speed + 0.3 * means[1]) / np.sqrt(leeway)

    def advance(self, iterations: int) -> tuple[float, float]:
        reflect = self.cells.kernels.reflect
        for left in reversed(range(iterations)):
            self._projection.project(self._path, exact=False)
            kept = None if left else self._kept
            reflect(self._data, self._maps, RELAXATION, self._path, self._state, kept)
        feasible, self.point, push = self._kept
        self._slope = push / self._steps
        return self._residuals(feasible - self.point)

    def _residuals(self, gap: np.ndarray) -> tuple[float, float]:
        """The gap to the feasible point, against the step's change: in L1 for the density, and in
        the norm of the steps, where it also measures how far the subgradient is from a gradient."""
        cells, point = self.cells, self.point
        weights, rest = cells.measure / self._steps, REST * cells.old
        sums = [
            cells.volumes @ abs(gap[0]),
            cells.volumes @ (abs(point[0]) + rest),
            np.vdot(weights * gap, gap),
            np.vdot(weights * point, point) + weights[0] @ rest**2,
        ]
        totals = cells.space.comm.allreduce(np.array(sums))
        self._residual = totals[0] / totals[1]
        return self._residual, np.sqrt(totals[2] / totals[3])
