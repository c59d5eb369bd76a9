"""Convolution with a radial kernel on a grid that is not periodic."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import fft

from feot.errors import InputError
from feot.grids.checks import as_numbers

Kernel = Callable[[np.ndarray], np.ndarray]


class Convolution:
    """ρ ↦ ∫ kernel(|x - y|) ρ(y) dy at the cell centres, by FFT on a padded grid."""

    def __init__(self, kernel: Kernel, shape: tuple[int, ...], spacing: Sequence[float]) -> None:
        if not callable(kernel):
            raise InputError(f"interaction must be a function of distance, not {kernel!r}")
        values = _tabulate(kernel, [h * np.arange(n) for h, n in zip(spacing, shape, strict=True)])
        if not np.isfinite(values.flat[0]):
            # An integrable singularity, such as log r: take its mean over the cell.
            inside = [h * (np.arange(32) + 0.5) / 64 for h in spacing]
            values.flat[0] = _tabulate(kernel, inside).mean()
        if not np.isfinite(values).all():
            raise InputError("the interaction kernel must be finite at every distance above 0")
        self.padded = [fft.next_fast_len(2 * n - 1, real=True) for n in shape]
        offsets = [
            np.minimum(np.minimum(np.arange(m), m - np.arange(m)), n - 1)
            for m, n in zip(self.padded, shape, strict=True)
        ]
        self.symbol = math.prod(spacing) * fft.rfftn(values[np.ix_(*offsets)]).real

    def __call__(self, density: np.ndarray) -> np.ndarray:
        full = fft.irfftn(self.symbol * fft.rfftn(density, self.padded), self.padded)
        return full[tuple(slice(n) for n in density.shape)].copy()


def _tabulate(kernel: Kernel, offsets: list[np.ndarray]) -> np.ndarray:
    distance = np.sqrt(sum(x**2 for x in np.meshgrid(*offsets, indexing="ij", sparse=True)))
    with np.errstate(all="ignore"):
        return as_numbers("the interaction kernel's result", kernel(distance), distance.shape)
