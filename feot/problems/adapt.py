"""Where the mesh should be finer."""

import os

import numpy as np

from feot.problems.snapshot import Snapshot
from feot.spaces.mesh import Placement
from feot.spaces.refinement import diameters

SHARE = float(
    os.environ.get("SHARE", 0.7)
)  # of the estimated error, which the refined vertices hold
DEEPEST = float(os.environ.get("DEEPEST", 8))  # the most that one level divides a cell's size by
RATE = float(os.environ.get("RATE", 1))


def wanted_sizes(snapshot: Snapshot, placement: Placement) -> np.ndarray:
    """The size of cells that each vertex should have, for `refine`.

    The error is estimated by the kinetic energy of what a constant velocity misses in each cell.
    At a re-entrant corner that is the first-order loss from turning too wide. It is also large
    where mass is concentrated, and vanishes where there is none.
    """
    domain, weights = placement.domain, placement.collect(placement.space.weights)
    errors, corners = _velocity_variance(snapshot, weights), domain.cells.shape[1]
    vertices = domain.cells.ravel()
    at_vertex = np.bincount(vertices, errors.repeat(corners)) / np.bincount(vertices)
    sizes = np.zeros(len(domain.points))
    np.maximum.at(sizes, vertices, diameters(domain).repeat(corners))
    ranked = np.sort(at_vertex)[::-1]
    threshold = ranked[np.searchsorted(np.cumsum(ranked), SHARE * ranked.sum())]
    excess = at_vertex / threshold if threshold > 0 else 0 * at_vertex
    # Rounding keeps the mesh the same on any number of ranks.
    halvings = np.round(RATE * np.log2(np.maximum(excess, 1e-9)) + 0.75, 2)
    return sizes * 2.0 ** -np.clip(halvings, -1, np.log2(DEEPEST))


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
