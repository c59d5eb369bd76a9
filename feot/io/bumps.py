"""Gaussians and discs, resolved however narrow they are. Distances are Euclidean."""

from functools import reduce

import numpy as np
from scipy.special import erf, erfc

from feot.io.domain import Domain
from feot.io.moments import Moments, along_axes, integrate

REACH = 7  # widths, beyond which a Gaussian is below 1e-10 and is not worth resolving
# By dimension: the pieces at a disc's rim are at most this part of its radius, and of their cell.
RIM = {1: (1e-9, 1e-9), 2: (1 / 128, 1 / 8), 3: (1 / 16, 1 / 2)}


def gaussian(domain: Domain, centre: np.ndarray, width: float) -> Moments:
    """exp(-|x - centre|² / 2 width²)"""
    if domain.grid:
        lines = zip(*(domain.bounds - centre), domain.grid, strict=True)
        factors = [_gaussian_line(np.linspace(a, b, n + 1), width) for a, b, n in lines]
        return along_axes(
            domain,
            lambda axis: reduce(
                np.multiply.outer, [pair[k == axis] for k, pair in enumerate(factors)][::-1]
            ),
        )

    def value(x: np.ndarray) -> np.ndarray:
        return np.exp(np.einsum("...k,...k->...", x, x) * (-0.5 / width**2))

    def split(middle: np.ndarray, radius: np.ndarray, _: np.ndarray) -> np.ndarray:
        # A piece is small enough if it is so against the width, or against its distance.
        gap = np.linalg.norm(middle, axis=1) - radius
        return (radius > width * np.where(gap < 3 * width, 0.5, 1.5)) & (gap < REACH * width)

    return integrate(domain, value, split, 3 if domain.dimension == 3 else 4, centre)


def disc(domain: Domain, centre: np.ndarray, radius: float) -> Moments:
    """1 within `radius` of the centre, and 0 outside."""
    of_disc, of_cell = RIM[domain.dimension]

    def value(x: np.ndarray) -> np.ndarray:
        return np.einsum("...k,...k->...", x, x) <= radius**2

    def split(middle: np.ndarray, size: np.ndarray, cell_size: np.ndarray) -> np.ndarray:
        on_rim = np.abs(np.linalg.norm(middle, axis=1) - radius) < size
        return on_rim & (size > np.minimum(of_disc * radius, of_cell * cell_size))

    return integrate(domain, value, split, 2, centre)


def _gaussian_line(edges: np.ndarray, width: float) -> tuple[np.ndarray, np.ndarray]:
    """Means and first moments between the edges, in closed form."""
    z, h = edges / (np.sqrt(2) * width), np.diff(edges)
    a, b = np.sort([np.abs(z[:-1]), np.abs(z[1:])], axis=0)
    across = z[:-1] * z[1:] < 0  # erfc keeps the digits of the tails, and erf those of the middle
    area = np.where(across, erf(b) + erf(a), np.where(a < 1, erf(b) - erf(a), erfc(a) - erfc(b)))
    mean, middle = np.sqrt(np.pi / 2) * width * area / h, edges[:-1] + h / 2
    exact = -(width**2) * np.diff(np.exp(-(z**2))) / h - middle * mean
    # That difference cancels in cells far below the width, where the slope at the middle serves.
    return mean, np.where(h < 1e-3 * width, -middle * mean * (h / width) ** 2 / 12, exact)
