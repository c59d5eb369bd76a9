"""One JKO step on a mesh, as the splitting methods see it: a proximal map and a projection.

The step is a transport over one time step with a free end. Its action is taken at the vertices,
with the density half way through the step. There the old density is the mean of the cells around
the vertex: with each cell's own, a front that moves much less than a cell per step would stall.

*Points* are an array (1 + vertices * dim, width) with a column per cell: the change of its density,
then the momentum times dt at each vertex. The columns past the last cell are padding.
"""

from dataclasses import dataclass
from typing import Any

import firedrake as fd
import numpy as np

from feot.solvers.modal import ModalProjection
from feot.solvers.native import Kernels, lanes_for, record, source_of, zeros
from feot.solvers.problem import Norm, Problem, Steps
from feot.spaces.assembly import cell_blocks
from feot.spaces.space import Space
from feot.spaces.time import TimeGrid
from feot.terms.energies import Diffusion, FlowModel

VACUUM = 1e-15  # of the typical density: less counts as none
REST = 1e-3  # of the density: a step that changes less is measured against this


class Cells:
    """The data of the current step, per cell. Methods write their two step sizes into `steps`."""

    def __init__(self, space: Space, model: FlowModel, dt: float) -> None:
        self.space, self.model, self.dt = space, model, dt
        self.lanes = lanes_for(8)  # the widest
        self.width = space.cells + -space.cells % self.lanes
        self.to_vertices = _vertex_values(space)
        self.volumes = self.pad(space.volumes) * (np.arange(self.width) < space.cells)
        self.weights = self.pad(space.weights.T / space.volumes)
        self.measure = np.vstack([self.volumes, (self.volumes * self.weights).repeat(space.dim, 0)])
        self.steps, self._guess = zeros(2, self.width), zeros(1 + space.points, self.width)
        self.action = zeros(self.width)
        corners = space.gather(space.corners)
        vertices = np.unique(corners.reshape(-1, space.dim), axis=0, return_inverse=True)[1]
        self._vertices = vertices.reshape(corners.shape[:2])[space.first_cell :][: space.cells]
        self._vertex_count = int(vertices.max()) + 1
        self._patches = self._vertex_sums(np.ones(space.cells))
        cost = model.cost
        self.kernels = Kernels(
            "jko",
            source_of("curve.h") + cost.code if cost else "",
            lanes=self.lanes,
            np=space.points,
            dim=space.dim,
            nv=space.nv,
            radial=bool(cost),
        )

    def pad(self, values: np.ndarray) -> np.ndarray:
        """Widen the last axis from the cells to `width`, with copies of the last cell."""
        padded = zeros(*values.shape[:-1], self.width)
        padded[..., : self.space.cells], padded[..., self.space.cells :] = values, values[..., -1:]
        return padded

    def new_points(self) -> np.ndarray:
        return zeros(*self.measure.shape)

    def integral(self, values: np.ndarray) -> Any:
        """Over all ranks, of each row."""
        return self.space.comm.allreduce(values @ self.volumes)

    def lengths(self, points: np.ndarray) -> np.ndarray:
        """The root mean square of each cell's vectors."""
        vectors = points[1:].reshape(self.space.points, self.space.dim, self.width)
        return np.sqrt((self.weights * np.einsum("kdc,kdc->kc", vectors, vectors)).sum(axis=0))

    def _vertex_sums(self, values: np.ndarray) -> np.ndarray:
        shares = (self.space.weights * values[:, None]).ravel()
        sums = np.bincount(self._vertices.ravel(), shares, self._vertex_count).astype(float)
        return self.space.comm.allreduce(sums)[self._vertices]

    def at_vertices(self, density: np.ndarray) -> np.ndarray:
        """(vertices, cells): the mean of the cells around each."""
        return (self._vertex_sums(density) / self._patches).T

    def begin(self, old: np.ndarray, field: np.ndarray, damping: float) -> None:
        """A step from `old` in the potential `field`, with damping/2 ∫ (ρ − old)² added."""
        self.old, self.field, self.damping = self.pad(old), self.pad(field), damping
        self.base = self.pad(np.maximum(2 * self.at_vertices(old) - old, 0))
        self.mass, square = self.integral(np.array([self.old, self.old**2]))
        self.typical = square / self.mass  # the density that a unit of mass sees

    def data(self, diffusion: Diffusion) -> object:
        """The struct Cells of the kernels, whose proximal map then includes this diffusion."""
        cost = self.model.cost
        return record(
            blocks=self.width // self.lanes,
            dt=float(self.dt),
            exponent=float(diffusion.exponent),
            diffusivity=float(diffusion.diffusivity),
            damping=float(self.damping),
            vacuum=float(VACUUM * self.typical),
            cap=float(self.model.cap),
            parameters=np.array(cost.parameters if cost else (), float),
            weights=self.weights,
            old=self.old,
            base=self.base,
            field=self.field,
            steps=self.steps,
            guess=self._guess,
            action=self.action,
        )


def _vertex_values(space: Space) -> np.ndarray:
    """(cells, vertices, dim, nv). On a grid they give the two-point flux, which does not ring."""
    mass = cell_blocks(fd.TrialFunction(space.X) * fd.TestFunction(space.X) * space.dx)
    moments = space.weights[:, :, None, None] * space.momentum_map
    flat = moments.reshape(space.cells, space.points, space.dim * space.nv)
    return np.linalg.solve(mass, flat).reshape(moments.shape)


@dataclass(frozen=True, eq=False)
class _VertexNorm(Norm):
    to_vertices: np.ndarray

    def momentum_matrix(self, problem: Problem) -> np.ndarray:
        return problem.space.lumped_mass(self.to_vertices)


class StepProjection(ModalProjection):
    """Onto change + div momentum = 0, with both of its steps free in every cell."""

    def __init__(self, cells: Cells) -> None:
        space = cells.space
        problem = Problem(space, TimeGrid(1, free_end=True), zeros(space.cells, 1, 2))
        super().__init__(problem, _VertexNorm(False, 1.0, np.zeros(0), cells.to_vertices))
        self._unit_blocks = self._blocks

    def factor(self, tau: np.ndarray, sigma: np.ndarray) -> None:
        """For the norm ∫ change²/tau + |momentum|²/sigma. The path holds half the change."""
        ratio = (4 * sigma / tau)[:, None, None]
        self._blocks = [ratio * block for block in self._unit_blocks]
        self.set_steps(Steps(tau / 4, 1.0))


class Signal:
    """ρ ↦ S with −ΔS + decay S = ρ: the multiplier of a projection of −ρ."""

    def __init__(self, cells: Cells, decay: float) -> None:
        self._projection, self._decay = StepProjection(cells), decay
        self._root = np.sqrt(cells.space.volumes)
        self._projection.factor(np.full(len(self._root), float(decay)), np.ones(len(self._root)))

    def __call__(self, density: np.ndarray) -> np.ndarray:
        path = self._projection.problem.new_path()
        path[:, 0, 0] = -2 * self._root * density / self._decay
        self._projection.project(path)
        return (density + 2 * path[:, 0, 0] / self._root) / self._decay
