"""Where the mesh should be finer."""

import numpy as np

from feot.problems.snapshot import Snapshot
from feot.spaces.mesh import Placement
from feot.spaces.refinement import diameters

DEEPEST = 4  # the most halvings of a cell's size in one level
GROWTH = (1.4, 1.5, 2.0)  # of the number of cells. The first levels need few: they find corners


def wanted_sizes(snapshot: Snapshot, placement: Placement, level: int) -> np.ndarray:
    """The size of cells that each vertex should have, for `refine`.

    The error is estimated by the kinetic energy of what a constant velocity misses in each cell.
    At a re-entrant corner that is the first-order loss from turning too wide. It is also large
    where mass is concentrated, and vanishes where there is none.
    """
    domain, weights = placement.domain, placement.collect(placement.space.weights)
    errors, corners = _velocity_variance(snapshot, weights), domain.cells.shape[1]
    vertices = domain.cells.ravel()
    at_vertex = np.bincount(vertices, errors.repeat(corners)) / np.bincount(vertices)
    sizes, lengths = np.zeros(len(domain.points)), diameters(domain)
    np.maximum.at(sizes, vertices, lengths.repeat(corners))
    # Sizes go inversely to the error. Rounding keeps the mesh the same on any number of ranks.
    urgency = np.round(np.log2(at_vertex / (at_vertex.max() or 1) + 1e-12), 2)
    budget = GROWTH[min(level, len(GROWTH) - 1)] * len(domain.cells)
    for halvings in np.arange(0.25, 12, 0.05):  # at the worst vertex
        wanted = sizes * 2.0 ** -np.clip(urgency + halvings, -1, DEEPEST)
        if _cell_count(lengths, wanted[domain.cells], domain.dimension) >= budget:
            break
    return wanted


def _cell_count(lengths: np.ndarray, wanted: np.ndarray, dimension: int) -> float:
    """Roughly what `refine` would make of cells that want these sizes at their corners."""
    typical = np.sqrt(wanted.mean(axis=1) * wanted.min(axis=1))
    pieces = np.maximum(2 * (lengths / typical) ** dimension, 2)
    return np.where(wanted.min(axis=1) < lengths, pieces, 1).sum()


def _velocity_variance(snapshot: Snapshot, weights: np.ndarray) -> np.ndarray:
    if weights.shape[1] == 1:
        weights = weights.repeat(snapshot.path.shape[1], axis=1) / snapshot.path.shape[1]
    dim = snapshot.path_points.shape[2]
    density, momentum = np.maximum(snapshot.path[:, :, :1], 0), snapshot.path[:, :, 1 : 1 + dim]
    floor = (
        1e-3
        * np.einsum("ck,ckpt->", weights, density**2)
        / np.einsum("ck,ckpt->", weights, density)
    )
    mean_density = np.einsum("ck,ckpt->cpt", weights, density + floor)
    velocity = np.einsum("ck,ckdt->cdt", weights, momentum) / mean_density
    missed = momentum - density * velocity[:, None]
    return np.einsum("ck,ckdt->c", weights, missed**2 / (density + floor))
