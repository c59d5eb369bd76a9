"""Slices of a grid, and transfers between a grid and one with cells twice as large."""

from collections.abc import Sequence

import numpy as np

Index = tuple[slice, ...]


def along(axis: int, part: slice) -> Index:
    return (*[slice(None)] * axis, part)


def sides(axis: int) -> tuple[Index, Index]:
    """The cells below and above each inner face across the axis."""
    return along(axis, slice(0, -1)), along(axis, slice(1, None))


def pair_sums(array: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    """Add neighbours in pairs along the axes; an odd last cell stays alone."""
    for axis in axes:
        odd = array[along(axis, slice(1, None, 2))]
        array = array[along(axis, slice(0, None, 2))].copy()
        array[along(axis, slice(0, odd.shape[axis]))] += odd
    return array


def spread(array: np.ndarray, axes: Sequence[int], shape: tuple[int, ...]) -> np.ndarray:
    """The adjoint of `pair_sums`."""
    for axis in reversed(axes):
        array = np.repeat(array, 2, axis)[along(axis, slice(0, shape[axis]))]
    return array


def interpolate(array: np.ndarray, axes: Sequence[int], shape: tuple[int, ...]) -> np.ndarray:
    """Like `spread`, but linear between the coarse centres."""
    for axis in axes:
        below, above = sides(axis)
        rise = 0.25 * (array[above] - array[below])
        array = np.repeat(array, 2, axis)
        array[along(axis, slice(1, -1, 2))] += rise
        array[along(axis, slice(2, None, 2))] -= rise
        array = array[along(axis, slice(0, shape[axis]))]
    return array


def axes_to_coarsen(shape: tuple[int, ...], stiffness: Sequence[float]) -> list[int]:
    """The axes that have cells to spare and, among those, the finest spacing."""
    long = [axis for axis, n in enumerate(shape) if n >= 12]
    return [axis for axis in long if stiffness[axis] < 3 * min(stiffness[k] for k in long)]
