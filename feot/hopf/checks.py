"""Arrays from the user, and the messages about them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from feot.errors import InputError
from feot.hopf.kernel import Array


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
    """Refuse the first row that has a negative time or is not finite."""
    finite = np.isfinite(x).all(axis=1)
    bad = ~(finite & np.isfinite(t) & (t >= 0))
    if not bad.any():
        return
    row = int(bad.argmax())
    if not finite[row]:
        column = int(np.isfinite(x[row]).argmin())
        cause = f"coordinate {column + 1} is {x[row, column]}, not a finite number"
    elif np.isfinite(t[row]):
        cause = f"the time {t[row]:g} is negative"
    else:
        cause = f"the time is {t[row]}, not a finite number"
    raise InputError(f"{name_of(row)}: {cause}")


def _ragged(name: str, rows: Any) -> str:
    sizes = [len(row) if hasattr(row, "__len__") else 1 for row in rows]
    for index, size in enumerate(sizes):
        if size != sizes[0]:
            return f"row {index} of {name} has {size} entries, but row 0 has {sizes[0]}"
    return f"the rows of {name} differ in length"
