"""Exact solutions when one of J* and H comes from an ellipsoid norm and the other from l1 or l∞.

With A the matrix of the ellipsoid norm, the gradient is a multiple of one point u of a path:

    lasso (l1)   u minimises u·Au/2 - x·u + λ |u|₁
    box (l∞)     u minimises u·Au/2 - x·u with |u|∞ ≤ μ

Write x = z + y with z = Au. Let `size` be the polyhedral norm of u, and `reach` the dual norm of y.
The form of H says where on the path to stop. This module finds that point for a diagonal A.
"""

from feot.hopf.kernel import INSTANT, Array, assign, dot, inner, kernel, largest, sign, total
from feot.hopf.roots import find_gaps, linear_cap, linear_depth, quadratic_cap, quadratic_depth

ELLIPTIC = 0  # H is the ellipsoid norm: stop at u·Au = t²
POLYHEDRAL = 1  # H is l1 or l∞: stop at reach = t
QUADRATIC = 2  # H is half the squared ellipsoid norm: stop at size = t reach


@inner
def _lasso(x: Array, t: float, stop: int, inverses: Array, u: Array, z: Array, y: Array) -> float:
    if stop == POLYHEDRAL:
        for i in range(x.size):
            y[i] = min(max(x[i], -t), t)
            z[i] = x[i] - y[i]
            u[i] = z[i] * inverses[i]
        return t
    top = find_gaps(x, y)
    if stop == ELLIPTIC:
        depth = quadratic_depth(y, inverses, top, t)
    else:
        depth = linear_depth(y, inverses, t, t * top)
    for i in range(x.size):
        z[i] = sign(x[i]) * max(depth - y[i], 0.0)
        u[i] = z[i] * inverses[i]
    return top - depth


@inner
def _box(
    x: Array, t: float, stop: int, weights: Array, inverses: Array, u: Array, z: Array, y: Array
) -> float:
    if stop == ELLIPTIC:
        cap = quadratic_cap(x, weights, inverses, t)
    elif stop == POLYHEDRAL:
        cap = linear_cap(x, weights, 0.0, t)
    else:
        cap = linear_cap(x, weights, 1 / t, 0.0)
    for i in range(x.size):
        z[i] = min(max(x[i], -weights[i] * cap), weights[i] * cap)
        u[i] = z[i] * inverses[i]
        y[i] = x[i] - z[i]
    return total(y)


@inner
def _cross_control(u: Array, y: Array, t: float, c: Array) -> None:
    """y / t, kept on the face of the cross-polytope that u exposes even if t is below round-off."""
    top, reach = largest(u), total(y)
    if top > 0 and reach == 0:
        for i in range(u.size):
            y[i] = sign(u[i]) if abs(u[i]) == top else 0.0
        reach = total(y)
    assign(c, 1 / (reach if top > 0 else t), y)


@inner
def finish(
    t: float, stop: int, lasso: bool, reach: float, u: Array, z: Array, y: Array, c: Array
) -> float:
    """From the point of the path: turn u into the gradient, fill the control, return the value."""
    if stop == POLYHEDRAL:
        if lasso:
            for i in range(u.size):
                c[i] = sign(u[i]) if u[i] != 0 else min(max(y[i] / t, -1.0), 1.0)
        else:
            _cross_control(u, y, t, c)
        return 0.5 * dot(u, z)
    size = total(u) if lasso else largest(u)
    assign(c, 1 / t, z)
    if stop == QUADRATIC:
        value = 0.5 * ((size / t) ** 2 + dot(u, c))
        assign(u, 1 / t, u)
        return value
    if size > 0:  # u is zero only at x = 0
        assign(u, reach / size, u)
    return 0.5 * reach * reach


@kernel
def solve_diagonal(
    x: Array,
    t: Array,
    value: Array,
    gradient: Array,
    control: Array,
    stop: int,
    lasso: bool,
    weights: Array,
    inverses: Array,
    work: Array,
) -> None:
    z, y = work[0], work[1]
    for k in range(t.size):
        time, u = max(t[k], INSTANT), gradient[k]
        if lasso:
            reach = _lasso(x[k], time, stop, inverses, u, z, y)
        else:
            reach = _box(x[k], time, stop, weights, inverses, u, z, y)
        value[k] = finish(time, stop, lasso, reach, u, z, y, control[k])
