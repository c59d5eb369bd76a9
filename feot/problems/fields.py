"""The fields of a solved path at any time, per cell of one rank."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from feot.solvers.problem import Problem

VACUUM = 1e-4  # of the largest density; below it the velocity is a ratio of errors


@dataclass(frozen=True, eq=False)
class Fields:
    """The density is linear between nodes. What lives on steps is linear between their middles."""

    problem: Problem
    path: np.ndarray
    multiplier: np.ndarray  # (cells, nq, steps): the potential φ, whose gradient is c'(v)

    @cached_property
    def nodal(self) -> np.ndarray:
        return self.problem.nodal_density(self.path)

    @cached_property
    def _mean_momentum_map(self) -> np.ndarray:
        space = self.problem.space
        return np.einsum("ck,ckdv->cdv", space.weights / space.volumes[:, None], space.momentum_map)

    @cached_property
    def gauge(self) -> np.ndarray:
        """Where mass is fixed, the potential is free by a constant: it gets mean zero."""
        space, source = self.problem.space, self.problem.model.source
        if self.problem.time.free_end or (source and not source.uniform):
            return np.zeros(space.cells)
        means = space.averages(self.multiplier).mean(axis=1)
        means = space.part_totals(space.volumes * means) / space.part_totals(space.volumes)
        return means[space.parts[1]]

    def density(self, t: float) -> np.ndarray:
        """(cells, nq)."""
        return _between(self.nodal, t * self.problem.time.steps)

    def _on_steps(self, values: np.ndarray, t: float) -> np.ndarray:
        steps = self.problem.time.steps
        return _between(values[..., :steps], t * steps - 0.5)

    def momentum(self, t: float) -> np.ndarray:
        """Cell averages, as are all below."""
        momentum = self._on_steps(self.problem.momentum(self.path), t)
        return np.einsum("cdv,cv->cd", self._mean_momentum_map, momentum)

    def velocity(self, t: float) -> np.ndarray:
        space = self.problem.space
        density = space.averages(self._on_steps(self.problem.density(self.path), t))[:, None]
        momentum, largest = self.momentum(t), max(space.comm.allgather(density.max(initial=0)))
        return np.divide(momentum, density, out=0 * momentum, where=density > VACUUM * largest)

    def potential(self, t: float) -> np.ndarray:
        return self.problem.space.averages(self._on_steps(self.multiplier, t)) - self.gauge

    def source(self, t: float) -> np.ndarray:
        if not self.problem.model.source:
            return np.zeros(self.problem.space.cells)
        return self.problem.space.averages(self._on_steps(self.problem.source(self.path), t))

    def frame(self, t: float) -> dict[str, np.ndarray]:
        frame = {
            "density": self.problem.space.averages(self.density(t)),
            "momentum": self.momentum(t),
            "velocity": self.velocity(t),
            "potential": self.potential(t),
        }
        return frame | {"source": self.source(t)} if self.problem.model.source else frame


def _between(columns: np.ndarray, index: float) -> np.ndarray:
    """Linear in a fractional index of the last axis, and constant beyond its ends."""
    index = min(max(round(index, 10), 0), columns.shape[-1] - 1)
    low = int(index)
    if index == low:
        return columns[..., low]
    return (low + 1 - index) * columns[..., low] + (index - low) * columns[..., low + 1]
