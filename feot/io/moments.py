"""A density on cells, as its mean and first moment in each, and the quadrature that gives them."""

from collections.abc import Callable
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import roots_jacobi

from feot.io.domain import Domain
from feot.io.geometry import CORNERS, batches, centroids, measures, simplex_measures, simplices

Function = Callable[[np.ndarray], np.ndarray]  # points (..., coordinates) -> values (...)
Splitter = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


class Moments(NamedTuple):
    mean: np.ndarray  # of f over each cell
    first: np.ndarray | None = None  # the mean of f (x - centroid); None where that is zero


def slopes(domain: Domain, moments: Moments) -> np.ndarray:
    """The gradient of the best linear fit in each cell. On a surface it is tangent."""
    size = domain.points.shape[1]
    if moments.first is None:
        return np.zeros((len(domain.cells), size))
    if domain.grid:
        return 12 * moments.first / (np.diff(domain.bounds, axis=0) / domain.grid) ** 2
    centres, spread = centroids(domain), np.zeros((len(domain.cells), size, size))
    for cells, corners in simplices(domain):
        x, n = corners - centres[cells, None], corners.shape[1]
        x = np.concatenate([x, x.sum(axis=1, keepdims=True)], axis=1)
        spread[cells] += (
            simplex_measures(corners)[:, None, None] * (x.swapaxes(1, 2) @ x) / (n * n + n)
        )
    spread /= measures(domain)[:, None, None]
    if size == domain.dimension:
        return np.linalg.solve(spread, moments.first[..., None])[..., 0]
    edges = domain.points[domain.cells[:, 1:]] - domain.points[domain.cells[:, :1]]
    along = np.linalg.solve(edges @ spread @ edges.swapaxes(1, 2), edges @ moments.first[..., None])
    return (along * edges).sum(axis=1)


def of_corner_values(domain: Domain, values: np.ndarray) -> Moments:
    """Exact for the linear, or multilinear, interpolant of values shaped (cells, corners)."""
    count, corners = domain.cells.shape
    mean, first = np.empty(count), np.empty((count, domain.points.shape[1]))
    tensor = corners > domain.dimension + 1
    shapes, weights = (_tensor_rule if tensor else simplex_rule)(domain.dimension, 2)
    for cells in batches(count):
        x = domain.points[domain.cells[cells]]
        x -= x[:, :1].copy()
        w = np.broadcast_to(weights, (len(x), len(weights)))
        if domain.cell_type == "quad":  # the Jacobian is linear: interpolate it from the corners
            triangles = x[:, (np.arange(4)[:, None] + [-1, 0, 1]) % 4].reshape(-1, 3, x.shape[2])
            w = simplex_measures(triangles).reshape(-1, 4) @ shapes.T
            w /= w.sum(axis=1, keepdims=True)
        x, weighted = shapes @ x, w * (values[cells] @ shapes.T)
        mean[cells] = weighted.sum(axis=1)
        first[cells] = (weighted[:, None] @ (x - w[:, None] @ x))[:, 0]
    return Moments(mean, first)


def integrate(
    domain: Domain, function: Function, split: Splitter, order: int, origin: np.ndarray
) -> Moments:
    """Quadrature on simplices that are halved while `split(centre, radius, cell radius)` says so.

    `order` is the number of points per direction. Both callables see points relative to `origin`,
    which keeps a feature there resolved however small it is.
    """
    centres = centroids(domain) - origin
    totals = np.zeros((len(centres), 1 + centres.shape[1]))
    shapes, weights = simplex_rule(domain.dimension, order)
    for cells, corners in simplices(domain):
        corners, count = corners - origin, len(corners)
        whole, stack = _balls(corners)[1], [(corners, simplex_measures(corners), np.arange(count))]
        while stack:
            corners, sizes, owner = stack.pop()
            again = split(*_balls(corners), whole[owner])
            for part in batches(int(again.sum())):
                chosen = np.flatnonzero(again)[part]
                halves = _bisect(corners[chosen])
                stack.append((halves, np.tile(sizes[chosen] / 2, 2), np.tile(owner[chosen], 2)))
            x, owner = shapes @ corners[~again], owner[~again]
            weighted = function(x) * weights * sizes[~again, None]
            mass = weighted.sum(axis=1, keepdims=True)
            first = (weighted[:, None] @ x)[:, 0] - mass * centres[cells][owner]
            for k, column in enumerate(np.hstack([mass, first]).T):
                totals[cells, k] += np.bincount(owner, column, count)
    totals /= measures(domain)[:, None]
    return Moments(totals[:, 0], totals[:, 1:])


def along_axes(domain: Domain, contract: Callable[[int | None], np.ndarray]) -> Moments:
    """On a grid. `contract(axis)` gives first moments along that axis, or for None the means."""
    first = [contract(axis).ravel() for axis in range(domain.dimension)]
    return Moments(contract(None).ravel(), np.column_stack(first))


@cache
def simplex_rule(dimension: int, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Barycentric points, and weights of sum 1, exact to degree 2 order - 1 (Stroud's product)."""
    points, weights = np.ones((1, 1)), np.ones(1)
    for k in range(dimension):
        nodes, masses = roots_jacobi(order, k, 0)
        points = np.array([[*(1 - t) * p, t] for t in (nodes + 1) / 2 for p in points])
        weights = np.outer(masses / masses.sum(), weights).ravel()
    return points, weights


def _tensor_rule(dimension: int, order: int) -> tuple[np.ndarray, np.ndarray]:
    """The multilinear shape functions at the Gauss points of a square or cube, and the weights."""
    line, weights = simplex_rule(1, order)
    index = np.array(list(product(range(order), repeat=dimension)))
    shapes = line[index[:, None], CORNERS[None, : 2**dimension, :dimension]].prod(axis=2)
    return shapes, weights[index].prod(axis=1)


def _balls(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    centre = np.einsum("ijk->ik", corners) / corners.shape[1]
    arms = corners - centre[:, None]
    return centre, np.sqrt(np.einsum("ijk,ijk->ji", arms, arms).max(axis=0))


def _bisect(corners: np.ndarray) -> np.ndarray:
    """Both halves of each simplex, cut across its longest edge."""
    a, b = np.triu_indices(corners.shape[1], 1)
    edges = corners[:, a] - corners[:, b]
    longest, rows = np.einsum("ijk,ijk->ij", edges, edges).argmax(axis=1), np.arange(len(corners))
    a, b = a[longest], b[longest]
    halves = np.stack([corners, corners])
    halves[0, rows, a] = halves[1, rows, b] = (corners[rows, a] + corners[rows, b]) / 2
    return halves.reshape(-1, *corners.shape[1:])
