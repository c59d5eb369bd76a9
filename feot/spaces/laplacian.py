"""A sparse Laplacian on cell averages, with no flux through the boundary.

It is the mixed method with its flux mass matrix lumped at the vertices (Wheeler and Yotov), so that
the fluxes around each vertex can be eliminated there. That is symmetric, conservative and
consistent on unstructured meshes and surfaces. On a grid it is the usual five-point stencil.
"""

import math

import numpy as np
from scipy import sparse

from feot.io.domain import Domain

# The corners that share an edge with each corner, in VTK's order.
BOX_EDGES = {
    "quad": [[1, 3], [0, 2], [1, 3], [0, 2]],
    "hexahedron": [
        *([1, 3, 4], [0, 2, 5], [1, 3, 6], [0, 2, 7]),
        *([0, 5, 7], [1, 4, 6], [2, 5, 7], [3, 4, 6]),
    ],
}


def stiffness(domain: Domain) -> sparse.csr_array:
    """(cells, cells): the matrix of ∫ |∇ρ|²."""
    count, corners = domain.cells.shape
    simplex = [np.delete(np.arange(corners), corner) for corner in range(corners)]
    ends = domain.cells[:, BOX_EDGES.get(domain.cell_type, simplex)].reshape(-1, domain.dimension)
    vertices = domain.cells.ravel()
    conductance = _conductance(domain, domain.points[ends] - domain.points[vertices, None])
    trace, vertex_of = _traces(vertices, ends)
    to_traces, to_cells = _selection(trace), _selection(np.arange(count).repeat(ends.size // count))
    coupling = to_traces.T @ conductance @ to_cells
    around = _invert_blocks(sparse.csr_array(to_traces.T @ conductance @ to_traces), vertex_of)
    matrix = sparse.coo_array(coupling.T @ around @ coupling)
    scale = np.sqrt(matrix.diagonal())
    kept = abs(matrix.data) > 1e-12 * scale[matrix.row] * scale[matrix.col]
    kept &= matrix.row != matrix.col
    between = sparse.csr_array(
        (matrix.data[kept], (matrix.row[kept], matrix.col[kept])), matrix.shape
    )
    return sparse.csr_array(sparse.diags_array(between.sum(axis=1)) - between)


def _conductance(domain: Domain, edges: np.ndarray) -> sparse.csr_array:
    """A block per corner: from the drops towards its facets to the fluxes through them."""
    gram, d = edges @ edges.swapaxes(1, 2), domain.dimension
    share = 4 / 2**d if domain.cell_type in BOX_EDGES else (d + 1) / math.factorial(d)
    blocks = share * np.sqrt(np.linalg.det(gram))[:, None, None] * np.linalg.inv(gram)
    places = np.arange(len(blocks) + 1)
    return sparse.csr_array(sparse.bsr_array((blocks, places[:-1], places)))


def _traces(vertices: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A number for each facet at each vertex, and the vertex of each number, in rising order.

    Facet j of a corner is the one that holds all of its edges but the j-th.
    """
    facets = [np.sort(np.delete(ends, j, axis=1)) for j in range(ends.shape[1])]
    keys = np.stack([np.column_stack([vertices, facet]) for facet in facets], axis=1)
    keys = keys.reshape(ends.size, -1)
    order = np.lexsort(keys.T[::-1])
    opens = np.append(True, np.diff(keys[order], axis=0).any(axis=1))
    numbers = np.empty(len(keys), int)
    numbers[order] = np.cumsum(opens) - 1
    return numbers, keys[order[opens], 0]


def _selection(columns: np.ndarray) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(columns)), columns, np.arange(len(columns) + 1)))


def _invert_blocks(matrix: sparse.csr_array, block_of: np.ndarray) -> sparse.csr_array:
    sizes = np.bincount(block_of)
    starts, found = np.cumsum(sizes) - sizes, []
    for size in np.unique(sizes[sizes > 0]):
        members = starts[sizes == size, None] + np.arange(size)
        rows, columns = members.repeat(size, axis=1).ravel(), np.tile(members, size).ravel()
        blocks = np.asarray(matrix[rows, columns]).reshape(-1, size, size)
        found.append((np.linalg.inv(blocks).ravel(), rows, columns))
    values, rows, columns = map(np.concatenate, zip(*found, strict=True))
    return sparse.csr_array((values, (rows, columns)), matrix.shape)
