"""Project a domain onto pixels once, so that each picture of a field on it is only a look-up."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.sparse import csr_array

from feot.io.domain import Domain
from feot.io.geometry import (
    CORNERS,
    SIMPLICES,
    centroids,
    measures,
    simplex_measures,
    simplices,
)

OBLIQUE = np.array([0.45, -0.8, 0.4])  # towards the eye
SAMPLES = 500_000  # points that stand for a solid
CANDIDATES = 1 << 18  # pairs of a triangle and a pixel, tested at once


@dataclass(frozen=True, eq=False)
class View:
    sampling: csr_array  # from cell values to pixels, rows of pixels rising
    covered: np.ndarray  # (rows, columns): where the domain is
    extent: tuple[float, float, float, float]  # left, right, bottom, top
    light: np.ndarray | None = None  # per pixel, on a surface
    blur: float = 0.0  # in pixels
    outline: list[np.ndarray] = field(default_factory=list)

    def image(self, values: np.ndarray) -> np.ma.MaskedArray:
        pixels = (self.sampling @ values).reshape(self.covered.shape)
        return np.ma.masked_array(gaussian_filter(pixels, self.blur), ~self.covered)

    def border(self) -> np.ndarray:
        """The sides of pixels that part the domain from what is outside, as segments."""
        padded, (left, right, bottom, top) = np.pad(self.covered, 1), self.extent
        upright = np.argwhere(np.diff(padded[1:-1], axis=1))[:, None] + [[0, 0], [1, 0]]
        level = np.argwhere(np.diff(padded[:, 1:-1], axis=0))[:, None] + [[0, 0], [0, 1]]
        unit = np.concatenate([upright, level])[..., ::-1] / self.covered.shape[::-1]
        return unit * [right - left, top - bottom] + [left, bottom]


def view_of(domain: Domain, size: int, weights: np.ndarray | None = None) -> View:
    """A view `size` pixels across. A surface turns its cells of most weight towards the eye."""
    if domain.dimension == 3:
        return _through(domain, min(size, 320))
    if domain.points.shape[1] == 3:
        return _from_outside(domain, size, weights)
    lower, upper = domain.bounds
    if domain.grid:
        return _showing(
            domain, np.arange(len(domain.cells)).reshape(domain.grid[::-1]), lower, upper
        )
    shape = np.array(domain.pixels) if domain.pixels else _shape(lower, upper, size)
    points = (domain.points - lower) / (upper - lower) * shape
    return _showing(domain, _nearest_cells(domain, points, shape), lower, upper)


def camera(eye: np.ndarray) -> np.ndarray:
    """Columns: right, up, and towards the eye."""
    eye = eye / np.linalg.norm(eye)
    right = np.cross([0, 0, 1] if abs(eye[2]) < 0.95 else [0, 1, 0], eye)
    right /= np.linalg.norm(right)
    return np.column_stack([right, np.cross(eye, right), eye])


def _shape(lower: np.ndarray, upper: np.ndarray, size: int) -> np.ndarray:
    return np.maximum(np.round(size * (upper - lower) / (upper - lower).max()), 8).astype(int)


def _showing(
    domain: Domain,
    cells: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    light: np.ndarray | None = None,
) -> View:
    covered = cells >= 0
    entries = (np.ones(covered.sum()), (np.flatnonzero(covered), cells[covered]))
    sampling = csr_array(entries, (cells.size, len(domain.cells)))
    return View(sampling, covered, (lower[0], upper[0], lower[1], upper[1]), light)


def _from_outside(domain: Domain, size: int, weights: np.ndarray | None) -> View:
    a, b, c = (domain.points[corner] for corner in domain.cells.T[:3])
    normals = np.cross(b - a, c - a)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    sizes, centres = measures(domain), centroids(domain)
    mass = sizes * (1 if weights is None or not weights.any() else np.abs(weights))
    spread, directions = np.linalg.eigh((normals * sizes[:, None]).T @ normals / sizes.sum())
    if spread[-1] > 0.6:  # a sheet: look at its face
        eye = directions[:, -1] * np.copysign(1, directions[:, -1] @ OBLIQUE)
    else:
        outward = np.sign(np.einsum("ij,ij->i", normals, centres - sizes @ centres / sizes.sum()))
        eye = (mass * outward) @ normals / mass.sum() + 0.15 * OBLIQUE
    axes = camera(eye)
    points = domain.points @ axes
    lower, upper = points[:, :2].min(axis=0), points[:, :2].max(axis=0)
    shape = _shape(lower, upper, size)
    points[:, :2] = (points[:, :2] - lower) / (upper - lower) * shape
    cells = _nearest_cells(domain, points, shape)
    return _showing(domain, cells, lower, upper, np.abs(normals @ axes @ [-0.3, 0.4, 0.86])[cells])


def _through(domain: Domain, size: int) -> View:
    """Integrals along the lines of sight, from points scattered in the cells."""
    axes = camera(OBLIQUE)[:, :2]
    box = domain.bounds[CORNERS, np.arange(3)] @ axes
    lower, upper = box.min(axis=0), box.max(axis=0)
    shape = _shape(lower, upper, size)
    pixels, owners, volumes = map(np.concatenate, zip(*_samples(domain, axes), strict=True))
    column, row = ((pixels - lower) / (upper - lower) * shape).astype(int).clip(0, shape - 1).T
    depths = volumes / np.prod((upper - lower) / shape)
    sampling = csr_array(
        (depths, (row * shape[0] + column, owners)), (shape.prod(), len(domain.cells))
    )
    blur = max(3.0, 0.6 * size / len(domain.cells) ** (1 / 3) if len(domain.cells) > 1e5 else 0)
    thickness = gaussian_filter(sampling.sum(axis=1).reshape(shape[::-1]), 1.0)
    pairs = [(a, b) for a in range(8) for b in range(a) if abs(CORNERS[a] - CORNERS[b]).sum() == 1]
    extent = (lower[0], upper[0], lower[1], upper[1])
    covered = thickness > 0.01 * thickness.max()
    return View(sampling, covered, extent, blur=blur, outline=[box[[a, b]] for a, b in pairs])


def _samples(domain: Domain, axes: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    """Projected points, their cells, and the volume that each stands for."""
    random, total = np.random.default_rng(0), measures(domain).sum()
    for cells, corners in simplices(domain):
        volumes = simplex_measures(corners)
        counts = np.ceil(volumes * SAMPLES / total).astype(int)
        owner = np.repeat(np.arange(len(corners)), counts)
        weights = random.standard_exponential((len(owner), 4))
        points = np.einsum("ij,ijk->ik", weights, (corners @ axes)[owner])
        yield points / weights.sum(axis=1)[:, None], cells.start + owner, (volumes / counts)[owner]


def _nearest_cells(domain: Domain, points: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """For each pixel the cell over its centre, or -1. A third coordinate is towards the eye."""
    local = SIMPLICES[domain.cell_type]
    corners = points[domain.cells[:, local].reshape(-1, 3)]
    first = np.ceil(corners[..., :2].min(axis=1) - 0.5 - 1e-9).astype(int).clip(0)
    last = np.floor(corners[..., :2].max(axis=1) - 0.5 + 1e-9).astype(int).clip(max=shape - 1)
    spans = (last - first + 1).clip(0)
    counts = spans.prod(axis=1) * (simplex_measures(corners[..., :2]) > 0)
    found, front = np.full(shape.prod(), -1), np.full(shape.prod(), -np.inf)
    cuts = np.flatnonzero(np.diff(np.cumsum(counts) // CANDIDATES)) + 1
    for chosen in np.split(np.arange(len(corners)), cuts):
        n = counts[chosen]
        owner = np.repeat(chosen, n)
        row, column = np.divmod(
            np.arange(n.sum()) - np.repeat(np.cumsum(n) - n, n), spans[owner, 0]
        )
        pixel = first[owner] + np.column_stack([column, row])
        weights = _barycentric(corners[owner], pixel + 0.5)
        hit = weights.min(axis=0) >= -1e-9
        owner, pixel = owner[hit], pixel[hit] @ [1, shape[0]]
        depth = (weights[:, hit].T * corners[owner, :, -1]).sum(axis=1)
        np.maximum.at(front, pixel, depth)
        seen = depth == front[pixel]
        found[pixel[seen]] = owner[seen] // len(local)
    return found.reshape(shape[::-1])


def _barycentric(corners: np.ndarray, points: np.ndarray) -> np.ndarray:
    x, y = (corners[..., :2] - points[:, None]).T
    areas = np.array([x[a] * y[b] - x[b] * y[a] for a, b in ((1, 2), (2, 0), (0, 1))])
    with np.errstate(divide="ignore", invalid="ignore"):
        return areas / areas.sum(axis=0)
