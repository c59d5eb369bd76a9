"""Sizes, centres and neighbours of cells."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from feot.io.domain import Domain

# Of the unit cube, in VTK's order; the first four and two are those of the square and interval.
CORNERS = np.array(
    [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]]
)
# Corners of each facet. Those of a solid run round it, all the same way seen from outside.
FACETS = {
    "line": [[0], [1]],
    "triangle": [[0, 1], [1, 2], [2, 0]],
    "quad": [[0, 1], [1, 2], [2, 3], [3, 0]],
    "tetra": [[0, 2, 1], [0, 1, 3], [1, 2, 3], [2, 0, 3]],
    "hexahedron": [
        [0, 3, 2, 1], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7],
    ],
}  # fmt: skip
# Simplices that fill a cell with flat faces.
SIMPLICES = {
    "line": [[0, 1]],
    "triangle": [[0, 1, 2]],
    "quad": [[0, 1, 2], [0, 2, 3]],
    "tetra": [[0, 1, 2, 3]],
    "hexahedron": [
        [0, 1, 2, 6], [0, 2, 3, 6], [0, 3, 7, 6], [0, 7, 4, 6], [0, 4, 5, 6], [0, 5, 1, 6],
    ],
}  # fmt: skip
GRID_CELLS = {1: "line", 2: "quad", 3: "hexahedron"}
BATCH = 1 << 14  # cells whose corners fit in the processor's cache


def measures(domain: Domain) -> np.ndarray:
    """Length, area or volume of each cell."""
    if domain.grid:
        return np.full(len(domain.cells), np.prod(np.diff(domain.bounds, axis=0) / domain.grid))
    sizes = np.zeros(len(domain.cells))
    for cells, corners in simplices(domain):
        sizes[cells] += simplex_measures(corners)
    return sizes


def centroids(domain: Domain) -> np.ndarray:
    """Centre of mass of each cell, as (cells, coordinates)."""
    if domain.grid or len(SIMPLICES[domain.cell_type]) == 1:
        return sum(domain.points[corner] for corner in domain.cells.T) / domain.cells.shape[1]
    moments = np.zeros((len(domain.cells), domain.points.shape[1]))
    for cells, corners in simplices(domain):
        moments[cells] += simplex_measures(corners)[:, None] * corners.mean(axis=1)
    return moments / measures(domain)[:, None]


def components(domain: Domain) -> np.ndarray:
    """For each cell its connected part, through facets; parts count from 0 in order of cells."""
    count = len(domain.cells)
    if domain.grid:
        return np.zeros(count, dtype=int)
    first, second = facet_pairs(domain.cells, domain.cell_type)
    sides = len(FACETS[domain.cell_type])
    graph = coo_array(
        (np.ones(len(first), bool), (first // sides, second // sides)), (count, count)
    )
    return connected_components(graph, directed=False)[1].astype(int)


def grid_cells(shape: tuple[int, ...]) -> np.ndarray:
    """The corners of (nx, ny, nz) cells among their points, with x running fastest in both."""
    dimension, sizes = len(shape), [n + 1 for n in shape]
    lowest = np.arange(math.prod(sizes)).reshape(sizes[::-1])[(slice(-1),) * dimension].ravel()
    return lowest[:, None] + CORNERS[: 2**dimension, :dimension] @ np.cumprod([1, *sizes[:-1]])


def grid_points(axes: Sequence[np.ndarray]) -> np.ndarray:
    coordinates = np.meshgrid(*axes[::-1], indexing="ij", copy=False)
    return np.stack(coordinates[::-1], axis=-1).reshape(-1, len(axes))


def facets(cells: np.ndarray, cell_type: str) -> np.ndarray:
    """The vertices of every facet of every cell, cell by cell."""
    local = np.array(FACETS[cell_type])
    return cells.take(local, axis=1).reshape(-1, local.shape[1])


def facet_pairs(cells: np.ndarray, cell_type: str) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of rows of `facets` that are one facet. Three cells on a facet give two pairs."""
    rows = facets(cells, cell_type)
    rows.sort(axis=1)
    keys = row_keys(rows)
    order = np.argsort(keys)
    same = np.flatnonzero(np.diff(keys[order]) == 0)
    return order[same], order[same + 1]


def row_keys(rows: np.ndarray) -> np.ndarray:
    """One integer per row of indices, equal for equal rows: far quicker to sort than rows."""
    base = int(rows.max(initial=0)) + 1
    keys = rows[:, 0].astype(np.int64)
    for column in rows.T[1:]:
        if (int(keys.max(initial=0)) + 1) * base >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1]
        keys *= base
        keys += column
    return keys


def simplices(domain: Domain) -> Iterator[tuple[slice, np.ndarray]]:
    """Batches of cells, each with the corners (cells, corners, coordinates) of one simplex."""
    for cells in batches(len(domain.cells)):
        for local in SIMPLICES[domain.cell_type]:
            yield cells, domain.points.take(domain.cells[cells][:, local], axis=0)


def batches(count: int, size: int = BATCH) -> Iterator[slice]:
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def simplex_measures(corners: np.ndarray, signed: bool = False) -> np.ndarray:
    """Only simplices of full dimension have a sign."""
    edges = corners[:, 1:] - corners[:, :1]
    dimension, coordinates = edges.shape[1:]
    if dimension < coordinates:
        spanned = edges[:, 0] if dimension == 1 else np.cross(edges[:, 0], edges[:, 1])
        return np.linalg.norm(spanned, axis=1) / dimension
    if dimension == 1:
        volume = edges[:, 0, 0]
    elif dimension == 2:
        volume = edges[:, 0, 0] * edges[:, 1, 1] - edges[:, 0, 1] * edges[:, 1, 0]
    else:
        volume = np.einsum("ij,ij->i", np.cross(edges[:, 0], edges[:, 1]), edges[:, 2])
    return (volume if signed else np.abs(volume)) / math.factorial(dimension)


def pad(vectors: np.ndarray) -> np.ndarray:
    """Points or vectors with three coordinates."""
    padded = np.zeros((*vectors.shape[:-1], 3))
    padded[..., : vectors.shape[-1]] = vectors
    return padded


def format_point(point: np.ndarray) -> str:
    return "(" + ", ".join(f"{x:.6g}" for x in point) + ")"
