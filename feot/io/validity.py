"""The faults of a mesh that have no unambiguous repair. Messages count cells from 0."""

import numpy as np

from feot.errors import InputError
from feot.io.domain import Domain
from feot.io.geometry import (
    FACETS,
    centroids,
    facet_pairs,
    facets,
    format_point,
    simplex_measures,
    simplices,
)

FACET_NAMES = {1: "a vertex", 2: "an edge", 3: "a face"}
MEASURE_NAMES = {1: "length", 2: "area", 3: "volume"}
THINNEST = 1e-12  # of a cell's height to its width; below it, round-off rules the elements


class NotManifold(InputError):
    """Cells do not meet in pairs, one on each side of a facet."""


def require_finite(points: np.ndarray, used: np.ndarray) -> None:
    bad = used[~(np.abs(points[used]) < 1e75).all(axis=1)]
    if len(bad):
        raise InputError(f"point {bad[0]} has the coordinates {format_point(points[bad[0]])}")


def require_sound_cells(domain: Domain) -> None:
    """Every cell of the input has a measure, and so has each of its pieces."""
    given, dimension = domain.given, domain.dimension
    flat = np.bincount(given.parent, minlength=given.count) == 0
    for cells, corners in simplices(domain):
        edges = corners[:, 1:] - corners[:, :1]
        width = np.sqrt(np.einsum("ijk,ijk->ij", edges, edges).max(axis=1))
        round_off = 4e-16 * np.abs(corners[:, 0]).max(axis=1)
        least = (THINNEST * width + round_off) * width ** (dimension - 1)
        flat[given.parent[cells][simplex_measures(corners) <= least]] = True
    if flat.any():
        first, others = int(flat.argmax()), int(flat.sum()) - 1
        raise InputError(
            f"cell {first}, at {_place(domain, first)}, is degenerate: "
            f"it has no {MEASURE_NAMES[dimension]}"
            + (f" (the same holds for {others} more)" if others else "")
        )


def sound_boundary(domain: Domain) -> np.ndarray:
    """The rows of `facets` with one cell, once sure that the others have two, one on each side."""
    first, second = facet_pairs(domain.cells, domain.cell_type)
    rows = facets(domain.cells, domain.cell_type)
    crowded = first[1:][first[1:] == second[:-1]]
    if len(crowded):
        raise NotManifold(
            f"it is non-manifold: more than two cells share {FACET_NAMES[domain.dimension]} "
            f"at {format_point(domain.points[rows[crowded[0]]].mean(axis=0))}"
        )
    if domain.dimension == domain.points.shape[1]:
        _require_unfolded(domain, rows, first, second)
    alone = np.ones(len(rows), dtype=bool)
    alone[first] = alone[second] = False
    return np.flatnonzero(alone)


def _require_unfolded(
    domain: Domain, rows: np.ndarray, first: np.ndarray, second: np.ndarray
) -> None:
    sense = np.arange(len(rows)) % 2 == 1 if domain.dimension == 1 else _is_odd(rows)
    folded = np.flatnonzero(sense[first] == sense[second])
    if len(folded):
        pieces = np.sort([first[folded[0]], second[folded[0]]]) // len(FACETS[domain.cell_type])
        a, b = domain.given.parent[pieces]
        raise NotManifold(
            (f"cell {a} is twisted" if a == b else f"it is tangled: cells {a} and {b} overlap")
            + f" near {format_point(centroids(domain)[pieces[0]])}"
        )


def _is_odd(rows: np.ndarray) -> np.ndarray:
    """The parity of each row's order. Neighbours run through their facet in opposite senses."""
    pairs = [(a, b) for a in range(rows.shape[1]) for b in range(a)]
    return np.logical_xor.reduce([rows[:, a] < rows[:, b] for a, b in pairs])


def _place(domain: Domain, cell: int) -> str:
    for _, vertices in domain.given.blocks:
        if cell < len(vertices):
            break
        cell -= len(vertices)
    return format_point(domain.given.points[vertices[cell], : domain.points.shape[1]].mean(axis=0))
