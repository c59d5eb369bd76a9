"""The Helmholtz-Hodge method of feot.grids.hodge, behind the interface of `Admm`.

On a uniform grid, RT with a constant dual is that method's staggered scheme. Under MPI every rank
solves the whole problem, and keeps its own cells.
"""

import math
from dataclasses import fields
from typing import Any

import numpy as np

from feot.errors import InputError
from feot.io.memory import require_memory
from feot.parallel import collectively
from feot.solvers.facets import ranks_on_node
from feot.solvers.pointwise import Pointwise, Sums
from feot.solvers.problem import Iterate, Problem, Steps
from feot.solvers.steps import first_steps
from feot.spaces.space import Space
from feot.terms.model import Model

TOLERANCE = 1e-4  # of a cell's size, on its corners: files may have single precision


class GridLayout:
    """Where a space's cells and facets stand in arrays (t, y, x). An interval has one row."""

    def __init__(self, space: Space) -> None:
        self._space = space
        counts, sizes, indices = _grid_of(space.gather(space.corners))
        self.shape = (1, *counts[::-1].tolist())[-2:]
        self.spacing = (counts[0] * sizes[0], *sizes[::-1])[-2:]
        self._all = (0 * indices[:, 0], *indices.T[::-1])[-2:]
        self._own = [index[space.first_cell :][: space.cells] for index in self._all]
        # A unit of a facet's unknown gives its cell half the momentum that the facet has.
        means = space.momentum_map[:, 0]
        along = abs(means).argmax(axis=1)
        self._axis, self._value = 2 - along, 2 * np.take_along_axis(means, along[:, None], 1)[:, 0]
        self._upper = self._value * space.divergence[:, 0] > 0

    def to_grid(self, values: np.ndarray) -> np.ndarray:
        """From (own cells, ...) to (..., ny, nx)."""
        grid = np.empty((*self.shape, *values.shape[1:]))
        grid[self._all] = self._space.gather(values)
        return np.moveaxis(grid, (0, 1), (-2, -1))

    def to_cells(self, grid: np.ndarray) -> np.ndarray:
        return np.moveaxis(grid[..., self._own[0], self._own[1]], -1, 0)

    def to_facets(self, flow: list[np.ndarray]) -> np.ndarray:
        """(own cells, nv, steps)."""
        momentum = np.zeros((*self._axis.shape, len(flow[1])))
        for axis in (1, 2):
            cell, slot = np.nonzero((self._axis == axis) & self._space.free)
            y, x = (
                i[cell] + self._upper[cell, slot] * (k == axis) for k, i in enumerate(self._own, 1)
            )
            momentum[cell, slot] = (flow[axis][:, y, x] / self._value[cell, slot]).T
        return momentum

    def to_faces(self, momentum: np.ndarray, axis: int) -> np.ndarray:
        values = self._value * (self._axis == axis) * self._upper
        upper = self.to_grid(np.einsum("cv,cvt->ct", values, momentum))
        return np.pad(upper, [(int(k == axis), 0) for k in range(3)])


def _grid_of(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The number and the size of the cells along (x, y), and the index of each cell."""
    cells, count, dim = corners.shape
    corners = corners - corners.min(axis=(0, 1))
    sides, extent = corners.max(axis=(0, 1)), np.ptp(corners[0], axis=0)
    if dim <= 2 and count == 2**dim and extent.all():
        counts = np.rint(sides / extent).astype(int)
        nodes = corners / sides * counts
        whole = np.rint(nodes).astype(int)
        on_grid = abs(nodes - whole).max() < TOLERANCE and (np.ptp(whole, axis=1) == 1).all()
        if on_grid and counts.prod() == cells:
            return counts, sides / counts, whole.min(axis=1)
    raise InputError(
        "method hodge needs a full uniform grid in one or two dimensions, such as grid:64x64 or "
        "the pixels of an image, with no obstacles; on this mesh use method admm"
    )


class Hodge:
    """For problems that pass `require_plain`. Given `steps`, the largest is that of all cells."""

    def __init__(self, problem: Problem, steps: Steps | None = None) -> None:
        from feot.grids.hodge import BYTES_PER_NODE, StreamSolver  # Numba is slow to import

        space, self.check_every = problem.space, StreamSolver.check_every
        self.problem, self._layout = problem, GridLayout(space)
        nodes = math.prod(n + 1 for n in (problem.time.steps, *self._layout.shape))
        needed = BYTES_PER_NODE * nodes * ranks_on_node(space.comm)
        with collectively(space.comm):
            require_memory(needed, "method hodge, which keeps the whole grid on every rank,")
        first, last = self._layout.to_grid(space.averages(problem.ends))
        step = float(space.gather(steps.tau).max()) if steps else None
        self._solver = StreamSolver(first, last, self._layout.spacing, problem.time.steps, step)
        self._steps, self._volume = steps or first_steps(problem), space.total(space.volumes)
        self._path: np.ndarray | None = None
        self._action = 0.0

    def advance(self, iterations: int) -> tuple[float, float]:
        self._path, residuals = None, self._solver.advance(iterations)
        # Unlike processors may round differently, but all ranks must stop together.
        found = residuals, self._volume * self._solver.mean_action
        residuals, self._action = self.problem.space.comm.bcast(found)
        return residuals

    def adapt(self, iteration: int) -> None:
        self._solver.adapt(iteration)

    def project_again(self) -> None:
        self.advance(0)

    @property
    def sums(self) -> Sums:
        """Only the action is measured."""
        return Sums(**{field.name: 0.0 for field in fields(Sums)} | {"action": float(self._action)})

    @property
    def projection(self) -> Any:
        """There is none, but it is where a run asks for the potential."""
        return self

    def potential(self) -> np.ndarray:
        return self._coefficients(self._solver.potential())

    def _coefficients(self, grid: np.ndarray) -> np.ndarray:
        return (self._layout.to_cells(grid) * np.sqrt(self.problem.space.volumes)[:, None])[:, None]

    @property
    def path(self) -> np.ndarray:
        if self._path is None:
            problem, time, flow = self.problem, self.problem.time, self._solver.flow()
            self._path = problem.new_path()
            problem.density(self._path)[:] = time.pad(time.average(self._coefficients(flow[0])))
            problem.momentum(self._path)[:] = time.pad(self._layout.to_facets(flow))
        return self._path

    @property
    def iterate(self) -> Iterate:
        """As ADMM would hold it, so that either method can start from the other."""
        pointwise, factors = self._points(self._steps)
        dual = self._layout.to_cells(self._solver.dual())[:, None, self._parts]
        state = pointwise.at_points(self.path)
        state -= pointwise.pack(self.problem.time.pad(factors * dual))
        return Iterate(self.problem, self.path, state, self._steps)

    def start_from(self, iterate: Iterate, projected: bool) -> None:
        problem, layout, count = self.problem, self._layout, self.problem.time.steps
        pointwise, factors = self._points(iterate.steps)
        scaled = pointwise.unpack(pointwise.at_points(iterate.path) - iterate.state)
        dual = np.zeros((3, *self._solver.shape))
        dual[self._parts] = layout.to_grid((scaled / factors)[:, 0, :, :count])
        means = problem.space.averages(problem.density(iterate.path))
        first, last = problem.space.averages(problem.ends).T
        nodal = problem.time.nodal(first, means)
        misfit, mass = problem.space.total(np.c_[abs(nodal[:, -1] - last), last])
        if misfit > 1e-8 * mass:  # means from other ends or steps make the nodes oscillate
            nodal[:, -1] = last
            nodal[:, 1:-1] = problem.time.average(means[:, :count])
        momentum = problem.momentum(iterate.path)[..., :count]
        flow = [layout.to_grid(nodal), *(layout.to_faces(momentum, axis) for axis in (1, 2))]
        self._solver.start_from(flow, dual)
        self._path = None

    @property
    def _parts(self) -> list[int]:
        """The axes of (r, u)."""
        return [0, 2, 1][: 1 + self.problem.space.dim]

    def _points(self, steps: Steps) -> tuple[Pointwise, np.ndarray]:
        """The map to (r, u), and the step of each."""
        pointwise = Pointwise(self.problem)
        pointwise.set_steps(steps)
        factors = np.outer(steps.tau, [1] + [steps.speed**2] * self.problem.space.dim)
        return pointwise, factors[:, None, :, None]


def require_plain(model: Model, elements: tuple[str, int, int], modal: bool, adapt: int) -> None:
    """`elements` are the space, the dual and the order."""
    if elements != ("rt", 0, 1):
        raise InputError(
            "method hodge is the scheme of space rt, dual 0 and order 1: leave these out, or use "
            "method admm"
        )
    if model.weight is not None or model.metric is not None or model != Model():
        raise InputError("method hodge has the quadratic cost and no other terms: use method admm")
    if adapt or not modal:
        raise InputError("method hodge neither projects nor refines its grid: use method admm")
