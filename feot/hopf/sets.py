"""Distance and closest point to a union of convex sets."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from feot.errors import InputError, require_number
from feot.hopf.checks import as_points
from feot.hopf.evaluate import solve
from feot.hopf.functions import (
    L2,
    Convex,
    HalfSquare,
    Norm,
    as_center,
    require_dimension,
    require_norm,
)
from feot.hopf.kernel import Array

Found = tuple[Array, Array, NDArray[np.bool_]]  # distance, closest point, converged
EUCLIDEAN = L2()


class Ball:
    """The points with ‖x - center‖ ≤ radius: a ball, an ellipsoid, a cube or a cross-polytope."""

    def __init__(self, norm: Norm, center: ArrayLike | None = None, radius: float = 1.0) -> None:
        require_norm("Ball", norm)
        require_number("radius", radius, or_equal=True)
        self.norm, self.center, self.radius = norm, as_center(center), float(radius)

    def _closest(self, x: Array, metric: Norm, tol: float, threads: int | None) -> Found:
        """The ball is what the controls of the dual norm reach in the time `radius`."""
        require_dimension("a Ball", HalfSquare(self.norm, self.center), x.shape[1])
        initial = HalfSquare(metric, self.center)
        found = solve(x, self.radius, self.norm.dual(), initial, tol=tol, threads=threads)
        point = self.radius * found.control + (0.0 if self.center is None else self.center)
        inside = found.value[:, None] == 0
        return np.sqrt(2 * found.value), np.where(inside, x, point), found.converged


class Sublevel:
    """The points with function(x) ≤ level. The convex function must go below the level."""

    def __init__(self, function: Convex, level: float = 0.0) -> None:
        if not isinstance(function, Convex):
            raise InputError(f"Sublevel takes one convex function, not {function!r}")
        require_number("level", level, above=-math.inf)
        self.function, self.level = function, float(level)

    def _closest(self, x: Array, metric: Norm, tol: float, threads: int | None) -> Found:
        """The distance is the time at which the front φ = level, at unit speed, arrives at x.

        φ is convex in t with slope -H(∇φ), so Newton's method rises to that time from 0.
        """
        time, point, converged = np.zeros(len(x)), x.copy(), np.zeros(len(x), dtype=bool)
        active, floor = np.arange(len(x)), 1e-6 * np.abs(x).max(axis=1)
        tol = max(tol / 100, 1e-13)  # the point is only as good as the control of the last step
        front = partial(solve, tol=tol, threads=threads)
        for _ in range(100):
            found = front(x[active], time[active], metric.dual(), self.function)
            excess = np.maximum(found.value - self.level, 0.0)
            speed = np.einsum("ki,ki->k", found.gradient, found.control)
            if ((excess > 0) & (speed <= 0) & found.converged).any():
                raise InputError(f"the Sublevel is empty: its function stays above {self.level:g}")
            step = np.divide(excess, speed, out=np.zeros_like(excess), where=speed > 0)
            time[active] += step
            point[active] = x[active] - time[active, None] * found.control
            arrived = step <= tol * (time[active] + floor[active])
            converged[active] = arrived & found.converged
            active = active[~arrived & np.isfinite(time[active])]
            if not active.size:
                break
        return time, point, converged


@dataclass(frozen=True, eq=False)
class Closest:
    """One entry per point. `index` is the nearest set, the first of a tie."""

    distance: Array
    point: Array
    index: NDArray[np.intp]
    converged: NDArray[np.bool_]


def closest(
    x: ArrayLike,
    sets: Ball | Sublevel | Iterable[Ball | Sublevel],
    *,
    metric: Norm = EUCLIDEAN,
    tol: float = 1e-8,
    threads: int | None = None,
) -> Closest:
    """The distance in `metric` from each x to the union of the sets, and a point that attains it.

    A point of the union is its own closest point, at distance 0.
    """
    members = list(sets) if isinstance(sets, Iterable) else [sets]
    if not members or not all(isinstance(member, Ball | Sublevel) for member in members):
        raise InputError("sets must be one or more of Ball and Sublevel")
    require_norm("metric", metric)
    require_number("tol", tol)
    given = as_points(x)
    points = np.asarray(given, dtype=float).reshape(-1, given.shape[-1])
    require_dimension("the metric", metric, points.shape[1])
    distance, point = np.full(len(points), np.inf), np.full_like(points, np.nan)
    index, converged = np.zeros(len(points), dtype=np.intp), np.ones(len(points), dtype=bool)
    for number, member in enumerate(members):
        gap, candidate, found = member._closest(points, metric, tol, threads)
        nearer = gap < distance
        distance[nearer], point[nearer], index[nearer] = gap[nearer], candidate[nearer], number
        converged &= found
    shape = given.shape[:-1]
    return Closest(
        distance.reshape(shape),
        point.reshape(given.shape),
        index.reshape(shape),
        converged.reshape(shape),
    )
