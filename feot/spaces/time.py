"""The time grid, and the basis in which all of its matrices are diagonal."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg


def padded(count: int) -> int:
    """Rounded up to whole vectors of any processor, so that unlike nodes agree on it."""
    return count + -count % next(lanes for lanes in (1, 2, 4, 8) if lanes >= min(count, 8))


@dataclass(frozen=True)
class TimeGrid:
    """Equal steps on [0, 1]. The density lives at the nodes, and all else on the steps.

    A density path is its `lift`, which has the given ends, plus modes that vanish there. Arrays
    over steps or modes have `width` columns; those past `steps` are padding and stay zero.

    With `free_end` the last density is an unknown, with `end_weight` times the weight of one step
    in the metric of a projection.
    """

    steps: int
    free_end: bool = False
    end_weight: float = 0.0

    @property
    def dt(self) -> float:
        return 1 / self.steps

    @property
    def width(self) -> int:
        return padded(self.steps)

    @property
    def nodes(self) -> np.ndarray:
        return np.linspace(0, 1, self.steps + 1)

    @property
    def midpoints(self) -> np.ndarray:
        return (np.arange(self.steps) + 0.5) * self.dt

    @property
    def lift(self) -> np.ndarray:
        """(2, nodes): the weights of the first and of the last density."""
        rise = self.nodes * (not self.free_end)
        return np.array([1 - rise, rise])

    @cached_property
    def density_modes(self) -> np.ndarray:
        """(nodes, modes), with orthonormal time derivatives. With fixed ends, mode 0 is empty."""
        modes = np.zeros((self.steps + 1, self.steps))
        if self.free_end:
            hats = np.eye(self.steps + 1)[1:]
            mean, rate = self.average(hats), self.rate(hats)
            metric = mean @ mean.T + self.end_weight * np.outer(hats[:, -1], hats[:, -1])
            vectors = linalg.eigh(metric, rate @ rate.T)[1][:, ::-1]
            modes[1:] = vectors * np.sign(vectors[0])
        else:
            angle = np.pi * np.arange(1, self.steps)
            norm = np.sqrt(2 * self.steps**3) * np.sin(angle * self.dt / 2)
            modes[1:-1, 1:] = np.sin(np.outer(self.nodes[1:-1], angle)) / norm
        return modes

    @cached_property
    def step_modes(self) -> np.ndarray:
        """(steps, modes), orthonormal: the time derivatives of the density's modes."""
        modes = self.rate(self.density_modes.T).T
        if not self.free_end:
            modes[:, 0] = np.sqrt(self.dt)
        return modes

    @cached_property
    def mean_modes(self) -> np.ndarray:
        """(steps, modes): the density's modes at the middle of each step."""
        return self.average(self.density_modes.T).T

    def average(self, nodal: np.ndarray) -> np.ndarray:
        return (nodal[..., 1:] + nodal[..., :-1]) / 2

    def rate(self, nodal: np.ndarray) -> np.ndarray:
        return np.diff(nodal) * self.steps

    def nodal(self, first: np.ndarray, means: np.ndarray) -> np.ndarray:
        """The path at the nodes, from its first value and its mean over each step."""
        signs = (-1.0) ** np.arange(self.steps + 1)
        terms = np.concatenate([first[..., None], 2 * means[..., : self.steps]], axis=-1)
        return signs * np.cumsum(signs * terms, axis=-1)

    def pad(self, array: np.ndarray, value: float = 0.0) -> np.ndarray:
        """Widen the last axis from `steps` to `width`."""
        result = np.full((*array.shape[:-1], self.width), float(value))
        result[..., : self.steps] = array
        return result
