"""Conforming local refinement of a domain, by bisection of longest edges (Rivara)."""

from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy import sparse

from feot.io.domain import Domain
from feot.io.geometry import SIMPLICES
from feot.io.memory import require_memory


def diameters(domain: Domain) -> np.ndarray:
    pairs = np.array(list(combinations(range(domain.cells.shape[1]), 2)))
    return _lengths(domain.points, domain.cells[:, pairs]).max(axis=1)


def refine(domain: Domain, sizes: np.ndarray) -> tuple[Domain, np.ndarray]:
    """Split until no cell is longer than the size wanted at any of its vertices.

    Returns the new domain, whose cells are simplices, and the parent of each. The wanted size is
    linear along the edges, so that cells grade towards a vertex that wants small ones.
    """
    cell_type, pieces = (
        ("line", "triangle", "tetra")[domain.dimension - 1],
        SIMPLICES[domain.cell_type],
    )
    cells = domain.cells[:, np.array(pieces)].reshape(-1, domain.dimension + 1).astype(np.int64)
    parent = np.repeat(np.arange(len(domain.cells)), len(pieces))
    mesh = _Bisection(domain.points, sizes)
    while True:
        require_memory(1000 * len(cells), "the refined mesh")
        cells, origin = mesh.bisect(cells)
        if len(origin) == len(parent):
            return _inherit(domain, mesh.interpolation, cells, cell_type, parent), parent
        parent = parent[origin]


class _Bisection:
    def __init__(self, points: np.ndarray, sizes: np.ndarray) -> None:
        self._points, self._sizes = points, sizes
        self.interpolation = sparse.eye_array(len(points), format="csr")
        self._split = np.empty(0, np.int64)  # the key of each new vertex's edge

    def bisect(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """One round: halve each cell that is too long, or has an edge that another has split."""
        points, sizes = self.interpolation @ self._points, self.interpolation @ self._sizes
        pairs = np.array(list(combinations(range(cells.shape[1]), 2)))
        edges = np.sort(cells[:, pairs], axis=2)
        keys, lengths = edges[..., 0] << 32 | edges[..., 1], _lengths(points, edges)
        too_long = lengths.max(axis=1) > sizes[cells].min(axis=1)
        marked = np.flatnonzero(too_long | np.isin(keys, self._split).any(axis=1))
        longest = np.lexsort((keys[marked], lengths[marked]))[:, -1]  # all cells break ties alike
        middles = self._middles(keys[marked, longest])
        first, second = cells.copy(), cells[marked]
        first[marked, pairs[longest, 0]] = middles
        second[np.arange(len(marked)), pairs[longest, 1]] = middles
        return np.concatenate([first, second]), np.append(np.arange(len(cells)), marked)

    def _middles(self, keys: np.ndarray) -> np.ndarray:
        new = np.setdiff1d(keys, self._split)
        means = (self.interpolation[new >> 32] + self.interpolation[new & 0xFFFFFFFF]) / 2
        self.interpolation = sparse.vstack([self.interpolation, means], format="csr")
        self._split = np.append(self._split, new)
        order = self._split.argsort()
        return len(self._points) + order[np.searchsorted(self._split, keys, sorter=order)]


def _lengths(points: np.ndarray, edges: np.ndarray) -> np.ndarray:
    return np.linalg.norm(points[edges[..., 0]] - points[edges[..., 1]], axis=-1)


def _inherit(
    domain: Domain,
    interpolation: sparse.csr_array,
    cells: np.ndarray,
    cell_type: str,
    parent: np.ndarray,
) -> Domain:
    given = domain.given
    from_input = (
        interpolation if given.interpolation is None else interpolation @ given.interpolation
    )
    return replace(
        domain,
        points=interpolation @ domain.points,
        cells=cells,
        cell_type=cell_type,
        cell_data={name: values[parent] for name, values in domain.cell_data.items()},
        point_data={name: interpolation @ values for name, values in domain.point_data.items()},
        tags={name: mask[parent] for name, mask in domain.tags.items()},
        grid=None,
        input=replace(given, parent=given.parent[parent], interpolation=from_input),
    )
