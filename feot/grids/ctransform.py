"""The c-transform on a grid, and the transport plan that is its exact derivative.

The cost |x - y|² / (2 dt) is a sum over axes, so the transform is one pass per axis. Each pass
takes the minimum over cell centres y, and then the mean over each cell of x. The result is concave
in the potential and resolves moves far shorter than a cell. Its derivative moves mass along one
axis after another, keeps it exactly, and never takes it through a wall.
"""

from collections.abc import Sequence

import numpy as np

from feot.grids import envelopes
from feot.grids.cells import along


class Plan:
    """Where mass goes when each point x picks the cell y of least potential(y) + cost(x, y).

    `stiffness` is spacing² / dt for each axis. `value` is the c-transform of the potential.
    `slopes`, from `fit_slopes`, shape the mass inside the cells; without them it is uniform.
    """

    def __init__(
        self,
        potential: np.ndarray,
        stiffness: Sequence[float],
        slopes: list[np.ndarray] | None = None,
    ) -> None:
        self.shape, self.stiffness = potential.shape, stiffness
        self.slopes = slopes or [np.zeros(potential.size).reshape(-1, n) for n in self.shape]
        self.edges = [np.empty(slope.shape) for slope in self.slopes]
        for axis in reversed(range(potential.ndim)):
            rows = np.ascontiguousarray(potential).reshape(-1, self.shape[axis])
            envelopes.find_edges(rows, stiffness[axis], self.edges[axis])
            potential = self._average(rows, axis, stiffness[axis])
        self.value = potential.reshape(self.shape)

    def pull(self, field: np.ndarray) -> np.ndarray:
        """The mean of a field over the places that each cell's mass goes to."""
        for axis in reversed(range(len(self.shape))):
            rows = np.ascontiguousarray(field).reshape(-1, self.shape[axis])
            field = self._average(rows, axis, 0.0)
        return field.reshape(self.shape)

    def push(self, density: np.ndarray) -> np.ndarray:
        return self.stages(density)[-1].reshape(self.shape)

    def stages(self, density: np.ndarray) -> list[np.ndarray]:
        """The density as each pass meets it, with that pass's axis last, and then the result."""
        stages = []
        for axis in range(len(self.shape)):
            stages.append(self._turn(density, axis))
            density = self._push(stages[-1], axis)
        return [*stages, density.reshape(self.shape)]

    def fit_slopes(self, stages: list[np.ndarray]) -> list[np.ndarray]:
        """Slopes that make plans near this one accurate to second order for these stages."""
        slopes = [np.empty_like(edges) for edges in self.edges]
        for stage, slope in zip(stages, slopes, strict=False):
            envelopes.limit_slopes(stage, slope)
        return slopes

    def conductances(self, stages: list[np.ndarray]) -> np.ndarray:
        """Per axis, the mass that a cell loses to the next one per unit rise of its potential.

        A cell that has no next one gets -1.
        """
        result = np.empty((len(self.shape), *self.shape))
        for axis, stage in enumerate(stages[:-1]):
            rate = np.empty_like(stage)
            envelopes.sample(stage, self.edges[axis], rate)
            for later in range(axis + 1, len(self.shape)):
                rate = self._push(self._turn(rate, later), later)
            np.divide(np.abs(rate).reshape(self.shape), self.stiffness[axis], out=result[axis])
            result[axis][along(axis, slice(-1, None))] = -1
        return result

    def _average(self, rows: np.ndarray, axis: int, stiffness: float) -> np.ndarray:
        out = np.empty_like(rows)
        envelopes.average(rows, stiffness, self.edges[axis], self.slopes[axis], out)
        return _transposed(out)

    def _turn(self, array: np.ndarray, axis: int) -> np.ndarray:
        return _transposed(np.ascontiguousarray(array).reshape(self.shape[axis], -1))

    def _push(self, rows: np.ndarray, axis: int) -> np.ndarray:
        out = np.empty_like(rows)
        envelopes.push(rows, self.edges[axis], self.slopes[axis], out)
        return out


def back_transform(
    value: np.ndarray, support: np.ndarray, stiffness: Sequence[float]
) -> np.ndarray:
    """The highest value(x) - cost(x, y) over x in the support: the way back to a potential."""
    walls = value > 0.5 * envelopes.WALL
    # Cells outside the support bid too high to win, but unlike walls they can be crossed.
    bids = np.where(walls, envelopes.WALL, np.where(support, -value, 1e-50 * envelopes.WALL))
    return -Plan(bids.T, stiffness[::-1]).value.T


def _transposed(array: np.ndarray) -> np.ndarray:
    out = np.empty(array.shape[::-1])
    envelopes.transpose(array, out)
    return out
