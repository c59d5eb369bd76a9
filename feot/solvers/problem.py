"""The discrete problem that the splitting methods solve, and the layout of its unknown."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from feot.solvers.native import zeros
from feot.spaces.space import Space
from feot.spaces.time import TimeGrid
from feot.terms.model import Model

LARGE = 1e6  # unknowns


@dataclass(frozen=True, eq=False)
class Problem:
    """Least cost among the paths that satisfy continuity between the two `ends`.

    A *path* is an array (cells, rows, width) over the time steps. Its rows are the density at the
    middle of the step, the momentum and, with growth, the source. A *load* has the same shape.
    Sums over steps carry no factor dt.
    """

    space: Space
    time: TimeGrid
    ends: np.ndarray  # (cells, nq, 2); with a free end, the last is not used
    model: Model = Model()
    cost_weight: np.ndarray | None = None  # (cells, points, steps)
    metric_root: np.ndarray | None = None  # (cells, dim, dim), S with SᵀS = G
    given_masses: np.ndarray | None = None  # of the two ends, if they were normalised

    @cached_property
    def momentum_map(self) -> np.ndarray:
        """To u, in coordinates where the cost is isotropic."""
        if self.metric_root is None:
            return self.space.momentum_map
        return np.ascontiguousarray(self.metric_root[:, None] @ self.space.momentum_map)

    @property
    def rows(self) -> int:
        return self.space.nq * (1 + bool(self.model.source)) + self.space.nv

    @property
    def large(self) -> bool:
        """Whether its arithmetic outweighs the fixed costs of a set-up. Few steps do not make
        it small, as they may be the coarse start of a problem with more."""
        return self.space.all_cells * self.rows * max(self.time.steps, 30) >= LARGE

    def new_path(self) -> np.ndarray:
        return zeros(self.space.cells, self.rows, self.time.width)

    def density(self, path: np.ndarray) -> np.ndarray:
        return path[:, : self.space.nq]

    def momentum(self, path: np.ndarray) -> np.ndarray:
        return path[:, self.space.nq : self.space.nq + self.space.nv]

    def source(self, path: np.ndarray) -> np.ndarray:
        return path[:, self.space.nq + self.space.nv :]

    def nodal_density(self, path: np.ndarray) -> np.ndarray:
        """(cells, nq, steps + 1)."""
        nodal = self.time.nodal(self.ends[..., 0], self.density(path))
        if not self.time.free_end:
            nodal[..., -1] = self.ends[..., 1]
        return nodal

    def fading_path(self) -> np.ndarray:
        """The lift alone: one density fades into the other, and nothing moves."""
        path = self.new_path()
        lift = self.time.pad(self.time.average(self.time.lift))
        self.density(path)[:] = (self.ends.reshape(-1, 2) @ lift).reshape(self.density(path).shape)
        return path


@dataclass(frozen=True, eq=False)
class Steps:
    """The step `tau` of each cell for the density. That of the momentum is tau * speed²."""

    tau: np.ndarray
    speed: float
    gain: float = 4.0  # their size against the natural one: see steps.py


@dataclass(frozen=True, eq=False)
class Norm:
    """The norm of a projection, before the steps divide it.

    The density counts at the middle of each step, or with `exact_in_time` by its integral. The
    momentum counts by `lumped` times the square of u plus `exact` times its own.
    """

    exact_in_time: bool
    lumped: float
    exact: np.ndarray  # (cells,)

    def momentum_matrix(self, problem: Problem) -> np.ndarray:
        matrix = self.lumped * problem.space.lumped_mass(problem.momentum_map)
        exact = problem.space.comm.allreduce(bool(self.exact.any()))  # assembly is collective
        return matrix + self.exact[:, None, None] * problem.space.momentum_mass if exact else matrix


@dataclass(frozen=True, eq=False)
class Iterate:
    """All that a splitting method needs to go on: see splitting.py."""

    problem: Problem
    path: np.ndarray
    state: np.ndarray
    steps: Steps
