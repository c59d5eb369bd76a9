"""Checks on the arrays and numbers that the grid methods take."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from feot.errors import InputError, require_number

Spacing = float | Sequence[float] | None


def as_numbers(name: str, values: ArrayLike, shape: tuple[int, ...] | None = None) -> np.ndarray:
    """A fresh array of floats, of the grid's shape if that is given."""
    try:
        if np.iscomplexobj(values):
            raise TypeError
        array = np.array(values, dtype=float, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of real numbers") from None
    if shape is not None and array.shape != shape:
        raise InputError(f"{name} must have the grid's shape {shape}, not {array.shape}")
    return array


def as_density(name: str, values: ArrayLike, shape: tuple[int, ...] | None = None) -> np.ndarray:
    density = as_numbers(name, values, shape)
    if not 1 <= density.ndim <= 3:
        raise InputError(f"{name} must have 1, 2 or 3 axes, not {density.ndim}")
    if not np.isfinite(density).all():
        raise InputError(f"{name} has values that are not finite")
    if not (density > 0).any():
        raise InputError(f"{name} has no mass")
    if density.min() < -1e-12 * density.max():
        raise InputError(f"{name} has negative values, down to {density.min():g}")
    return np.maximum(density, 0)


def as_spacing(spacing: Spacing, shape: tuple[int, ...]) -> tuple[float, ...]:
    """The cell's size along each axis. By default the grid fills the unit cube."""
    if spacing is None:
        return tuple(1 / n for n in shape)
    sizes = as_numbers("spacing", spacing)
    if sizes.shape not in ((), (len(shape),)):
        raise InputError(f"spacing must be one number, or one for each of the {len(shape)} axes")
    result = tuple(float(size) for size in np.broadcast_to(sizes, len(shape)))
    for size in result:
        require_number("spacing", size)
    return result
