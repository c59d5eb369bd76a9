"""An iterate as values at points, which another partition, mesh or time grid can start from."""

from dataclasses import dataclass, replace

import numpy as np

from feot.errors import InputError
from feot.io.neighbours import point_tree
from feot.solvers.pointwise import Pointwise
from feot.solvers.problem import Iterate, Problem, Steps
from feot.spaces.mesh import Placement
from feot.spaces.space import Space


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Cells are in the domain's order. Coefficients would not do: Firedrake's bases depend on how
    the mesh is partitioned."""

    path_points: np.ndarray  # (cells, points, dim)
    path: np.ndarray  # (cells, points, 1 + dim + 1, steps): density, momentum, source if any
    dual_points: np.ndarray
    dual: np.ndarray  # (cells, points, parts, steps)
    tau: np.ndarray
    scales: np.ndarray  # the speed and the gain of the steps

    @classmethod
    def take(cls, iterate: Iterate, placement: Placement) -> "Snapshot":
        problem, space = iterate.problem, _seeing_all(iterate.problem.space)
        path, density_map = iterate.path[..., : problem.time.steps], space.density_map
        values = [
            (density_map @ problem.density(path))[:, :, None],
            space.momentum_map @ problem.momentum(path)[:, None],
        ]
        if problem.model.source:
            values.append((density_map @ problem.source(path))[:, :, None])
        arrays = space.positions, np.concatenate(values, axis=2), problem.space.positions
        arrays += dual_variable(iterate), iterate.steps.tau  # type: ignore[assignment]
        return cls(
            *map(placement.collect, arrays), np.array([iterate.steps.speed, iterate.steps.gain])
        )  # type: ignore[call-arg]

    def restore(
        self, problem: Problem, placement: Placement, parent: np.ndarray | None = None
    ) -> Iterate:
        """Each point takes the values of the nearest in its `parent`: a cell of the snapshot for
        each of the domain's, by default the nearest."""
        space, time = _seeing_all(problem.space), problem.time
        if self.path_points.shape[2] != space.dim:
            raise InputError("the start comes from a mesh of another dimension")
        if parent is None:
            cells = point_tree(self.path_points.mean(axis=1)).query(space.positions.mean(axis=1))[1]
        else:
            cells = parent[placement.cells]
        values = _sample(self.path_points[cells], self.path[cells], space.positions)
        path = _fit(problem, space, time.pad(_resize(values, 2 + space.dim, time.steps)))
        steps, pointwise = Steps(self.tau[cells], *self.scales.tolist()), Pointwise(problem)
        pointwise.set_steps(steps)
        dual = _sample(self.dual_points[cells], self.dual[cells], problem.space.positions)
        dual = time.pad(_resize(dual, pointwise.parts, time.steps))
        state = pointwise.at_points(path)
        state -= pointwise.pack(dual * _step_of_parts(steps, pointwise.parts))
        return Iterate(problem, path, state, steps)


def dual_variable(iterate: Iterate) -> np.ndarray:
    """(cells, points, parts, steps): the cost's gradient in (r, u, f), which is (∂t φ, ∇φ, ...)."""
    pointwise = Pointwise(iterate.problem)
    pointwise.set_steps(iterate.steps)
    scaled = pointwise.unpack(pointwise.at_points(iterate.path) - iterate.state)
    return scaled[..., : iterate.problem.time.steps] / _step_of_parts(
        iterate.steps, pointwise.parts
    )


def _step_of_parts(steps: Steps, parts: int) -> np.ndarray:
    return np.outer(steps.tau, [1] + [steps.speed**2] * (parts - 1))[:, None, :, None]


def _seeing_all(space: Space) -> Space:
    """A constant dual has too few points to tell a momentum."""
    return space if space.elements.dual else Space(space.mesh, replace(space.elements, dual=1))


def _sample(points: np.ndarray, values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    nearest = ((wanted[:, :, None] - points[:, None]) ** 2).sum(axis=3).argmin(axis=2)
    return values[np.arange(len(values))[:, None], nearest]


def _resize(values: np.ndarray, parts: int, steps: int) -> np.ndarray:
    """To other numbers of parts and of steps: missing parts are zero, and time is linear."""
    old = values.shape[3]
    if old != steps:
        times = (np.arange(steps) + 0.5) * old / steps - 0.5
        values = values @ np.array([np.interp(times, np.arange(old), hat) for hat in np.eye(old)])
    missing = max(parts - values.shape[2], 0)
    return np.pad(values[:, :, :parts], [(0, 0), (0, 0), (0, missing), (0, 0)])


def _fit(problem: Problem, space: Space, values: np.ndarray) -> np.ndarray:
    """The path that is nearest to the values, cell by cell."""
    path, weighted = problem.new_path(), values * space.weights[:, :, None, None]
    problem.density(path)[:] = space.density_map.swapaxes(1, 2) @ weighted[:, :, 0]
    moments = (space.momentum_map.swapaxes(2, 3) @ weighted[:, :, 1:-1]).sum(axis=1)
    problem.momentum(path)[:] = space.invert(space.lumped_mass(space.momentum_map)) @ moments
    if problem.model.source:
        problem.source(path)[:] = space.density_map.swapaxes(1, 2) @ weighted[:, :, -1]
    return path
