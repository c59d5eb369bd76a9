"""Carry pixels or voxels, laid over the bounding box, onto cells, and keep their mass."""

import numpy as np
from scipy.sparse import csr_array

from feot.errors import InputError
from feot.io.domain import Domain
from feot.io.geometry import batches, measures
from feot.io.moments import Moments, along_axes, integrate

PIECES = 1 << 18  # of edges, held at once
MOST_SAMPLES = 1 << 20  # pieces into which tetrahedra are cut to meet voxels


def transfer(raster: np.ndarray, domain: Domain) -> Moments:
    """The raster's last index is x. It is constant in each pixel."""
    lower, upper = domain.bounds
    axes = np.flatnonzero(upper - lower > 1e-12 * (upper - lower).max())
    if raster.ndim != len(axes):
        space = "is not flat" if len(axes) > domain.dimension else f"is {len(axes)}D"
        raise InputError(f"it is a {raster.ndim}D raster, but the mesh {space}")
    if domain.grid:
        return _onto_grid(raster, domain)
    scale = raster.shape[::-1] / (upper - lower)[axes]
    if raster.ndim == domain.dimension == 2:
        mean, moment = _onto_polygons(raster, (domain.points - lower)[:, axes] * scale, domain)
        first = np.zeros((len(mean), len(lower)))
        first[:, axes] = moment / scale
        return Moments(mean, first)
    return _by_sampling(raster, domain, axes, scale)


def _onto_grid(raster: np.ndarray, domain: Domain) -> Moments:
    lengths = np.diff(domain.bounds, axis=0)[0]
    sizes = zip(domain.grid or (), raster.shape[::-1], lengths, strict=True)
    maps = [_overlaps(cells, pixels, length) for cells, pixels, length in sizes]

    def contract(axis: int | None) -> np.ndarray:
        values = raster
        for k, pair in enumerate(maps):  # each turn takes the last index and puts its result first
            flat = pair[k == axis] @ values.reshape(-1, values.shape[-1]).T
            values = flat.reshape(-1, *values.shape[:-1])
        return values

    return along_axes(domain, contract)


def _overlaps(cells: int, pixels: int, length: float) -> tuple[csr_array, csr_array]:
    """Maps from a row of pixels to the means, and to the first moments, in a row of cells."""
    cuts = np.union1d(np.arange(cells + 1) * pixels, np.arange(pixels + 1) * cells)  # exact
    cell, pixel, share = cuts[:-1] // pixels, cuts[:-1] // cells, np.diff(cuts) / pixels
    arm = ((cuts[:-1] + cuts[1:]) / (2 * pixels) - cell - 0.5) * length / cells
    return csr_array((share, (cell, pixel))), csr_array((share * arm, (cell, pixel)))


def _onto_polygons(
    raster: np.ndarray, points: np.ndarray, domain: Domain
) -> tuple[np.ndarray, np.ndarray]:
    """Exact, by Green's theorem: ∫ f = ∮ F dy, where F integrates f along its row of pixels.

    Points are in units of pixels. F starts at each cell's own left end, so that it is exactly
    zero where the raster is.
    """
    rows, columns = raster.shape
    running = np.zeros((2, rows, columns + 1))  # of f and of x f, up to each pixel
    np.cumsum(raster, axis=1, out=running[0, :, 1:])
    np.cumsum(raster * (np.arange(columns) + 0.5), axis=1, out=running[1, :, 1:])
    totals = np.empty((6, len(domain.cells)))
    crossings = 4 * (2 + np.sqrt(raster.size / len(domain.cells)))
    for cells in batches(len(domain.cells), max(1, int(PIECES / crossings))):
        totals[:, cells] = _contour_integrals(raster, running, points[domain.cells[cells]])
    mean, first, centre = totals[0] / totals[3], totals[1:3] / totals[3], totals[4:] / totals[3]
    # What is left of pixels that a cell only touches is round-off, and has either sign.
    mean[np.abs(mean) < 1e-13 * np.abs(raster).max()] = 0
    mean = mean.clip(raster.min(), raster.max())
    return mean, np.where(mean == 0 if raster.min() >= 0 else False, 0, first - mean * centre).T


def _contour_integrals(raster: np.ndarray, running: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """For each polygon the integrals of f, f x, f y, 1, x and y, from its lower left corner."""
    count, sides, _ = corners.shape
    start, end = corners.reshape(-1, 2), np.roll(corners, -1, axis=1).reshape(-1, 2)
    start, end, edge = _cut(start, end, np.arange(len(start)) // sides, axis=0)
    start, end, cell = _cut(start, end, edge, axis=1)
    last, origin = np.array(raster.shape[::-1]) - 1, corners.min(axis=1)[cell]
    i, j = ((start + end) / 2).astype(int).clip(0, last).T
    left = origin[:, 0].astype(int).clip(0, last[0])
    # F and its moment, from the origin to where the pixel starts, or the origin if that is in it.
    x0, f, f_left = origin[:, 0], raster[j, i], raster[j, left]
    entry, lead = np.where(i > left, i - x0, 0), np.where(i > left, left + 1 - x0, 0)
    between = running[:, j, i] - running[:, j, np.minimum(left + 1, i)]
    mass, moment = between[0] + f_left * lead, between[1] - x0 * between[0] + f_left * lead**2 / 2
    sums = np.zeros((6, len(cell)))
    for t in 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3):
        x, y = (start - origin + t * (end - start)).T
        row = mass + f * (x - entry)
        sums += [row, moment + f * (x**2 - entry**2) / 2, row * y, x, x**2 / 2, x * y]
    sums *= (end - start)[:, 1] / 2
    return np.array([np.bincount(cell, values, count) for values in sums])


def _cut(
    start: np.ndarray, end: np.ndarray, owner: np.ndarray, axis: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut segments where one coordinate is a whole number."""
    a, b = start[:, axis], end[:, axis]
    low, high = np.minimum(a, b), np.maximum(a, b)
    count = np.maximum(np.ceil(high) - np.floor(low), 1).astype(int)
    whole = np.repeat(np.arange(len(a)), count)
    line = np.floor(low)[whole] + np.arange(len(whole)) - (np.cumsum(count) - count)[whole]
    a, span = a[whole], (b - a)[whole]
    cuts = np.array([np.maximum(line, low[whole]), np.minimum(line + 1, high[whole])])
    t = np.sort((cuts - a) / np.where(span == 0, 1, span), axis=0)
    t[1, span == 0] = 1
    first, second = start[whole] + t[..., None] * (end - start)[whole]
    return first, second, owner[whole]


def _by_sampling(
    raster: np.ndarray, domain: Domain, axes: np.ndarray, scale: np.ndarray
) -> Moments:
    """Quadrature on pieces below a voxel's size. A mesh that fills its box gets the exact mass."""
    last, sizes = np.array(raster.shape[::-1]) - 1, measures(domain)
    finest = (sizes.sum() / MOST_SAMPLES) ** (1 / domain.dimension)
    enough = max(0.25 / scale.max(), finest)

    def value(x: np.ndarray) -> np.ndarray:
        index = (x[..., axes] * scale).astype(int).clip(0, last)
        return raster[tuple(np.moveaxis(index, -1, 0)[::-1])]

    def split(_: np.ndarray, radius: np.ndarray, whole: np.ndarray) -> np.ndarray:
        return radius > np.maximum(np.minimum(enough, whole / 4), finest)

    mean, first = integrate(domain, value, split, 2, domain.bounds[0])
    box, mass = raster.size / scale.prod(), mean @ sizes
    filled = domain.dimension == raster.ndim and abs(sizes.sum() - box) < 1e-9 * box
    factor = raster.mean() * box / mass if filled and mass > 0 and raster.min() >= 0 else 1.0
    return Moments(factor * mean, None if first is None else factor * first)
