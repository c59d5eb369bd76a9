"""Convolution with a radial kernel on any mesh, with each cell's mass at its centre.

Large meshes use the precorrected FFT of Phillips and White: masses are spread to an auxiliary
grid, convolved there and read back, and close pairs, which the grid blurs, are summed directly.
Centres that already lie on a grid need no spreading, and the result is exact.
"""

import itertools
import math
from collections.abc import Callable
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np
from scipy import fft, sparse
from scipy.spatial import distance

from feot.errors import InputError
from feot.io.neighbours import point_tree
from feot.parallel import collectively

if TYPE_CHECKING:
    from feot.spaces.space import Space

Kernel = Callable[[np.ndarray], np.ndarray]

DENSE_CELLS = 1200
NODES_PER_CELL = 6  # the size of an auxiliary grid, at most
NEIGHBOURS = 48  # of a cell, at most, that are summed directly


class Convolution:
    """ρ ↦ ∫ kernel(|x − y|) ρ(y) dy on the cells of this rank. Every call is collective.

    It is symmetric in the inner product of the cells' volumes. A kernel that is infinite at 0,
    such as log r, acts on a cell's own mass by its mean over a ball of the cell's volume.
    """

    def __init__(self, space: "Space", kernel: Kernel) -> None:
        if not callable(kernel):
            raise InputError(f"an interaction kernel is a function of distance, not {kernel!r}")
        self._space, self._kernel = space, kernel
        self._dimension = space.mesh.topological_dimension
        self._owned = slice(space.first_cell, space.first_cell + space.cells)
        moments = np.einsum("cp,cpd->cd", space.weights, space.positions)
        self._centres = space.gather(moments / space.volumes[:, None])
        self._volumes = space.gather(space.volumes)
        self._grid: _Grid | None = None
        with collectively(space.comm):
            self._direct = self._dense() if len(self._centres) <= DENSE_CELLS else self._split()

    def __call__(self, density: np.ndarray) -> np.ndarray:
        """From cell averages, (cells,) or (cells, columns), to values in the same shape."""
        everywhere = self._space.gather(np.asarray(density, float))
        masses = self._volumes[:, None] * everywhere.reshape(len(everywhere), -1)
        result = self._direct @ masses
        if self._grid:
            result += self._gather @ self._grid.convolve(self._spread @ masses)
        return result.reshape(np.shape(density))

    def _values(self, distances: np.ndarray, volumes: np.ndarray | float) -> np.ndarray:
        """The kernel, with its mean over a ball of the given volume in place of a pole at 0."""
        values = _evaluate(self._kernel, distances)
        pole = (distances == 0) & ~np.isfinite(values)
        if pole.any():
            d = self._dimension
            ball = math.pi ** (d / 2) / math.gamma(d / 2 + 1)
            radii = (np.broadcast_to(volumes, pole.shape)[pole] / ball) ** (1 / d)
            nodes, weights = np.polynomial.legendre.leggauss(16)
            root = (nodes + 1) / 2  # of the radius, which smooths the pole
            samples = _evaluate(self._kernel, radii[:, None] * root**2)
            values[pole] = samples @ (d * weights * root ** (2 * d - 1))
        if not np.isfinite(values).all():
            raise InputError("the interaction kernel must be finite at every distance above 0")
        return values

    def _dense(self) -> np.ndarray:
        distances = distance.cdist(self._centres[self._owned], self._centres)
        return self._values(distances, self._volumes)

    def _split(self) -> sparse.csr_array:
        """Set up the grid, and return what it gets wrong among close cells."""
        points = self._centres - self._centres.min(axis=0)
        spacing = _lattice(points)
        if spacing is not None:
            first, weights = np.rint(points / spacing).astype(int), np.ones((*points.shape, 1))
            rows = columns = np.arange(len(points))[self._owned]
        else:
            spacing = self._spacing(points.max(axis=0))
            first, weights = _quadratic_weights(points / spacing)
            rows, columns = self._close_pairs(3 * spacing.max())
        shape = tuple(first.max(axis=0) + weights.shape[2])
        self._grid = _Grid(self._values(_distances(shape, spacing), np.median(self._volumes)))
        interpolation = _interpolation(first, weights, shape)
        self._spread, self._gather = interpolation.T.tocsr(), interpolation[self._owned]
        apart = np.linalg.norm(points[rows] - points[columns], axis=1)
        errors = self._values(apart, self._volumes[rows])
        errors -= self._grid.between(first[rows] - first[columns], weights[rows], weights[columns])
        entries = errors, (rows - self._owned.start, columns)
        return sparse.csr_array(entries, shape=(self._space.cells, len(points)))

    def _spacing(self, extent: np.ndarray) -> np.ndarray:
        """The size of a typical cell, unless the mesh fills too little of its bounding box."""
        size = np.median(self._volumes) ** (1 / self._dimension)
        while np.prod(extent / size + 3) > max(NODES_PER_CELL * len(self._volumes), 2**16):
            size *= 1.1
        return np.full(len(extent), size)

    def _close_pairs(self, radius: float) -> tuple[np.ndarray, np.ndarray]:
        """Those with a row on this rank. Each cell is near the other, which keeps symmetry."""
        count = len(self._centres)
        near = point_tree(self._centres).query(
            self._centres, NEIGHBOURS, distance_upper_bound=radius
        )
        rows, slots = np.nonzero(near[1] < count)
        chosen = sparse.csr_array((np.ones(len(rows)), (rows, near[1][rows, slots])), (count,) * 2)
        mutual = chosen.multiply(chosen.T).tocsr()[self._owned].tocoo()
        return mutual.row + self._owned.start, mutual.col


class _Grid:
    """Convolution on a grid that is not periodic, from the kernel at every offset."""

    def __init__(self, table: np.ndarray) -> None:
        self._table = table
        self._padded = [fft.next_fast_len(2 * n - 1, real=True) for n in table.shape]
        folded = [
            np.minimum(np.minimum(np.arange(m), m - np.arange(m)), n - 1)
            for m, n in zip(self._padded, table.shape, strict=True)
        ]
        self._symbol = fft.rfftn(table[np.ix_(*folded)]).real.copy()

    def convolve(self, masses: np.ndarray) -> np.ndarray:
        """(nodes, columns), one column at a time so that it stays in cache."""
        fields = np.ascontiguousarray(masses.T).reshape(-1, *self._table.shape)
        return np.array([self._convolve(field).ravel() for field in fields]).T

    def _convolve(self, field: np.ndarray) -> np.ndarray:
        """Axis by axis, which skips the transforms of rows that are all padding."""
        shape, leading = field.shape, range(field.ndim - 1)
        field = fft.rfft(field, self._padded[-1])
        for axis in reversed(leading):
            field = fft.fft(field, self._padded[axis], axis, overwrite_x=True)
        field *= self._symbol
        for axis in leading:
            kept = (slice(None),) * axis + (slice(shape[axis]),)
            field = fft.ifft(field, axis=axis, overwrite_x=True)[kept]
        return fft.irfft(field, self._padded[-1])[..., : shape[-1]]

    def between(self, offsets: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The kernel as the grid has it between pairs of stencils, each (pairs, dim, width)."""
        width, total = left.shape[2], np.zeros(len(left))
        overlap = np.zeros((2 * width - 1, *left.shape[1::-1]))
        for i, j in itertools.product(range(width), repeat=2):
            overlap[i - j] += (left[:, :, i] * right[:, :, j]).T
        for shift in itertools.product(range(1 - width, width), repeat=left.shape[1]):
            weight = math.prod(overlap[s, axis] for axis, s in enumerate(shift))
            total += weight * self._table[tuple(abs(offsets + shift).T)]
        return total


def _evaluate(kernel: Kernel, distances: np.ndarray) -> np.ndarray:
    try:
        with np.errstate(all="ignore"):
            return np.array(np.broadcast_to(kernel(distances), distances.shape), float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"the interaction kernel must map an array of distances to an array of numbers: {error}"
        ) from error


def _lattice(points: np.ndarray) -> np.ndarray | None:
    """The spacing of a grid of fair size that has a node at every point, if there is one."""
    extent, spacing = points.max(axis=0), np.ones(points.shape[1])
    for axis, values in enumerate(points.T):
        gaps = np.diff(np.sort(values))
        gaps = gaps[gaps > 1e-9 * extent.max()]
        if len(gaps):
            spacing[axis] = extent[axis] / round(extent[axis] / gaps.min())
    nodes = points / spacing
    fits = np.prod(extent / spacing + 1) <= NODES_PER_CELL * len(points)
    return spacing if fits and abs(nodes - np.rint(nodes)).max() < 1e-7 else None


def _quadratic_weights(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Per point and axis: the first of three nodes, and Lagrange's weights for them."""
    first = np.rint(positions).astype(int)
    s = positions - first
    return first, np.stack([s * (s - 1) / 2, 1 - s * s, s * (s + 1) / 2], axis=2)


def _interpolation(
    first: np.ndarray, weights: np.ndarray, shape: tuple[int, ...]
) -> sparse.csr_array:
    """(points, nodes of the grid)."""
    count, dim, width = weights.shape
    shifts = np.array(list(itertools.product(range(width), repeat=dim)))
    nodes = np.ravel_multi_index(tuple((first[:, None] + shifts).T), shape).T
    entries = weights[:, np.arange(dim), shifts].prod(axis=2)
    starts = np.arange(count + 1) * len(shifts)
    return sparse.csr_array((entries.ravel(), nodes.ravel(), starts), (count, math.prod(shape)))


def _distances(shape: tuple[int, ...], spacing: np.ndarray) -> np.ndarray:
    squares = [(h * np.arange(n)) ** 2 for n, h in zip(shape, spacing, strict=True)]
    return np.sqrt(reduce(np.add.outer, squares))
