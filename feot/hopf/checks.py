"""Arrays from the user, and the messages about them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from feot.errors import InputError
from feot.hopf.kernel import Array

HUGE = 1e100  # squares of anything larger could overflow in the kernels


def real_array(name: str, given: ArrayLike) -> NDArray[Any]:
    """The array with no copy, so that a large or memory-mapped one stays where it is."""
    try:
        array = np.asarray(given)
    except ValueError:
        raise InputError(_ragged(name, given)) from None
    if array.dtype.kind not in "fiub":
        raise InputError(f"{name} must hold real numbers, not {array.dtype.name}")
    return array


def finite_array(name: str, given: ArrayLike) -> Array:
    """A copy in double precision."""
    array = np.array(real_array(name, given), dtype=float, order="C")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity")
    return array


def as_points(x: ArrayLike) -> NDArray[Any]:
    points = real_array("x", x)
    if points.ndim == 0 or points.shape[-1] == 0:
        raise InputError(f"x needs the coordinates in its last axis, but has shape {points.shape}")
    return points


def require_valid_rows(x: Array, t: Array, name_of: Callable[[int], str]) -> None:
    """Refuse the first row that has a negative time, or a number that is not finite or is huge."""
    usable = np.abs(x) <= HUGE
    bad = ~(usable.all(axis=1) & (t >= 0) & (t <= HUGE))
    if not bad.any():
        return
    row = int(bad.argmax())
    column = int(usable[row].argmin())
    name, number = ("the time", t[row]) if usable[row].all() else (f"x{column + 1}", x[row, column])
    if not np.isfinite(number):
        cause = f"{name} is {'NaN' if np.isnan(number) else number}, not a finite number"
    elif abs(number) > HUGE:
        cause = f"{name} is {number:g}, beyond the limit of {HUGE:g}"
    else:
        cause = f"the time {number:g} is negative"
    raise InputError(f"{name_of(row)}: {cause}")


def _ragged(name: str, rows: Any) -> str:
    sizes = [len(row) if hasattr(row, "__len__") else 1 for row in rows]
    for index, size in enumerate(sizes):
        if size != sizes[0]:
            return f"row {index} of {name} has {size} entries, but row 0 has {sizes[0]}"
    return f"the rows of {name} differ in length"
