"""The discrete problem of mean-field control, with time scaled to [0, 1].

For each species, with r the mean of the densities ρ at the two ends of a step,

    (ρ_n − ρ_{n−1})/dt + div m_n + diffusivity A r_n = the reactions at r_n,

which is the implicit midpoint rule. Densities here are cell averages, with the species first.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from feot.errors import InputError
from feot.solvers.control_diffusion import Diffusion, Operator
from feot.spaces.space import Space
from feot.spaces.time import TimeGrid


class Link(NamedTuple):
    """A reaction, with its species as numbers."""

    source: int
    target: int
    rate: float
    contact: int | None
    kernel: Operator


@dataclass(frozen=True, eq=False)
class ControlProblem:
    space: Space
    time: TimeGrid
    diffusion: Diffusion
    initial: np.ndarray  # (species, cells)
    potential: np.ndarray  # (species, cells)
    kinetic: np.ndarray  # (species,), as are the next two
    diffusivity: np.ndarray
    terminal: np.ndarray
    congestion: float
    links: tuple[Link, ...]

    def exposures(self, density: np.ndarray | list[np.ndarray]) -> list[np.ndarray | None]:
        """For each link, the density of its contact as the source sees it."""
        return [
            None if link.contact is None else link.kernel(density[link.contact])
            for link in self.links
        ]

    def reactions(self, density: np.ndarray) -> np.ndarray:
        change = np.zeros_like(density)
        for link, exposure in zip(self.links, self.exposures(density), strict=True):
            flow = link.rate * density[link.source]
            flow *= 1 if exposure is None else np.maximum(exposure, 0)
            change[link.source] -= flow
            change[link.target] += flow
        return change

    def uncontrolled(self) -> np.ndarray:
        """(species, cells, nodes): the run in which nobody is moved."""
        half = self.time.dt / 2
        implicit = [self.diffusion.resolvent(half * value) for value in self.diffusivity]
        nodes, mean = [self.initial], self.initial
        for _ in range(self.time.steps):
            mean = self._midpoint(nodes[-1], 2 * nodes[-1] - mean, implicit)
            nodes.append(2 * mean - nodes[-1])
        return np.stack(nodes, axis=-1)

    def _midpoint(
        self, start: np.ndarray, mean: np.ndarray, implicit: list[Operator]
    ) -> np.ndarray:
        """By fixed-point iteration, which converges wherever the step resolves the reactions."""
        size = self.largest(start.max(initial=0))
        for _ in range(300):
            loads = start + self.time.dt / 2 * self.reactions(mean)
            last, mean = mean, np.array([f(load) for f, load in zip(implicit, loads, strict=True)])
            change = self.largest(abs(mean - last).max(initial=0))
            if change <= 1e-11 * size:
                return mean
            if not change < 1e3 * size:
                break
        raise InputError(
            f"the reactions are too fast for {self.time.steps} time steps: take more steps"
        )

    def largest(self, value: float) -> float:
        """Over all ranks."""
        return float(np.max(self.space.comm.allgather(value)))

    def costs(self, nodal: np.ndarray, speed2: np.ndarray | float = 0.0) -> dict[str, float]:
        """The parts of the objective. `speed2` is the mean of |v|² over each cell and step."""
        mean, last, volumes = self.time.average(nodal), nodal[..., -1], self.space.volumes
        parts = {
            "kinetic": self.kinetic / 2 @ (mean * speed2).mean(axis=2),
            "congestion": self.congestion / 2 * (mean.sum(axis=0) ** 2).mean(axis=1),
            "terminal": self.terminal / 2 @ last**2 + (self.potential * last).sum(axis=0),
        }
        return {name: float(self.space.total(volumes * part)) for name, part in parts.items()}
