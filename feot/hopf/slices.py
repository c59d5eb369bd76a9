"""Pictures of the solution on a plane."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from feot.errors import InputError
from feot.hopf.checks import finite_array
from feot.hopf.evaluate import solve
from feot.hopf.functions import Convex, Minimum
from feot.hopf.kernel import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RESOLUTION = 201


def plot_slice(
    through: ArrayLike,
    times: ArrayLike,
    hamiltonian: Convex | Minimum,
    initial: Convex | Minimum,
    *,
    axes: Sequence[int] = (0, 1),
    limits: Sequence[float] = (-20.0, 20.0),
    **options: Any,
) -> "Figure":
    """Level sets of φ, one panel per time, as two coordinates of `through` run between the limits.

    `options` go to `solve`. Points that did not converge are left blank.
    """
    point, moments = finite_array("through", through), finite_array("times", times).ravel()
    if point.ndim != 1 or len(axes) != 2 or len(set(axes) & set(range(point.size))) != 2:
        raise InputError("a slice needs one point and two different axes of it")
    if len(limits) != 2 or not -math.inf < limits[0] < limits[1] < math.inf:
        raise InputError(f"the limits of a slice must be two rising numbers, not {limits}")
    if moments.size == 0 or moments.min() < 0:
        raise InputError("a slice needs one or more times, and none negative")
    line = np.linspace(limits[0], limits[1], RESOLUTION)
    plane = np.tile(point, (RESOLUTION, RESOLUTION, 1))
    plane[..., axes[0]], plane[..., axes[1]] = np.meshgrid(line, line)
    solutions = (solve(plane, t, hamiltonian, initial, **options) for t in moments)
    values = np.array([np.where(found.converged, found.value, np.nan) for found in solutions])
    return _draw(line, np.ma.masked_invalid(values), moments, axes)


def _draw(line: Array, values: Any, times: Array, axes: Sequence[int]) -> "Figure":
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    columns = min(len(times), 4)
    rows = math.ceil(len(times) / columns)
    figure = Figure(figsize=(3.2 * columns + 1.2, 3.4 * rows), dpi=120, layout="constrained")
    low, high = (values.min(), values.max()) if values.count() else (0.0, 0.0)
    levels = MaxNLocator(16).tick_values(low, high if high > low else low + 1)
    for index, (t, value) in enumerate(zip(times, values, strict=True)):
        panel = figure.add_subplot(rows, columns, index + 1, aspect="equal", title=f"t = {t:g}")
        panel.set(xlabel=f"$x_{{{axes[0] + 1}}}$", ylabel=f"$x_{{{axes[1] + 1}}}$")
        filled = panel.contourf(line, line, value, levels)
        panel.contour(filled, colors="white", linewidths=0.5, linestyles="solid")
    figure.colorbar(filled, ax=figure.axes, label="value", shrink=0.85)
    return figure
