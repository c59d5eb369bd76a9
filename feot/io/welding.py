"""Find the vertices that a file repeats."""

from itertools import combinations, pairwise

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from feot.io.formats.raw import Group
from feot.io.neighbours import point_tree

SINGLE_PRECISION = 2e-7  # of the mesh's size: copies that were rounded apart


def representatives(points: np.ndarray, groups: list[Group], used: np.ndarray) -> np.ndarray:
    """For each point, the first used one at the same place."""
    first = np.arange(len(points))
    order = used[np.lexsort(points[used].T)]  # stable, so the first copy leads its run
    leads = np.append(True, (np.diff(points[order], axis=0) != 0).any(axis=1))
    first[order] = order[leads][np.cumsum(leads) - 1]
    distinct = order[leads]
    size = np.linalg.norm(np.ptp(points[distinct], axis=0))
    reach = min(SINGLE_PRECISION * size, 1e-3 * _shortest_edge(points, groups))
    tree = point_tree(points[distinct])
    pairs = distinct[tree.query_pairs(reach, output_type="ndarray")]
    if len(pairs) == 0:
        return first
    graph = coo_array((np.ones(len(pairs), bool), tuple(pairs.T)), (len(points), len(points)))
    labels = connected_components(graph, directed=False)[1]
    return np.unique(labels, return_index=True)[1][labels][first]


def _shortest_edge(points: np.ndarray, groups: list[Group]) -> float:
    """So that the corners of a fine cell are never taken for copies of each other."""
    shortest = np.inf
    for _, vertices, _ in groups:
        size = vertices.shape[1]
        for a, b in combinations(range(size), 2) if size <= 8 else pairwise(range(size)):
            edges = points.take(vertices[:, a], axis=0) - points.take(vertices[:, b], axis=0)
            squares = np.einsum("ij,ij->i", edges, edges)
            shortest = min(shortest, squares.min(initial=np.inf, where=squares > 0))
    return float(np.sqrt(shortest))
