"""Exact solutions when the Hamiltonian and the initial data both come from l1 or l∞.

The value is half the squared distance, in the norm of the initial data, from x to t times the set
of controls: the cube for H = l1, the cross-polytope for H = l∞. Each function solves one point,
fills the gradient v and the control c, and returns that distance.
"""

from feot.hopf.kernel import INSTANT, Array, assign, inner, kernel, largest, sign, total
from feot.hopf.roots import find_gaps, linear_depth


@inner
def _cube(x: Array, t: float, sum_norm: bool, v: Array, c: Array) -> float:
    for i in range(x.size):
        v[i] = max(abs(x[i]) - t, 0.0)
        c[i] = min(max(x[i] / t, -1.0), 1.0)
    if sum_norm:
        distance = total(v)
        for i in range(x.size):
            v[i] = distance * sign(v[i] * x[i])
        return distance
    distance = largest(v)
    for i in range(x.size):
        v[i] = sign(x[i]) * (1.0 if v[i] == distance else 0.0)
    assign(v, distance / max(total(v), 1.0), v)  # ties share the gradient
    return distance


@inner
def _cross_in_l1(x: Array, t: float, v: Array, c: Array) -> float:
    size = total(x)
    distance = max(size - t, 0.0)
    for i in range(x.size):
        v[i] = distance * sign(x[i])
    assign(c, 1 / max(size, t), x)
    return distance


@inner
def _cross_in_linf(x: Array, t: float, ones: Array, v: Array, c: Array) -> float:
    top = find_gaps(x, c)
    depth = min(linear_depth(c, ones, 0.0, t), top)
    for i in range(x.size):
        v[i] = sign(x[i]) * (1.0 if c[i] <= depth else 0.0)
        c[i] = sign(x[i]) * max(depth - c[i], 0.0) / t
    assign(v, (top - depth) / max(total(v), 1.0), v)
    return top - depth


@kernel
def solve_polyhedral(
    x: Array,
    t: Array,
    value: Array,
    gradient: Array,
    control: Array,
    hamiltonian_l1: bool,
    initial_l1: bool,
    ones: Array,
) -> None:
    for k in range(t.size):
        time = max(t[k], INSTANT)
        if hamiltonian_l1:
            distance = _cube(x[k], time, initial_l1, gradient[k], control[k])
        elif initial_l1:
            distance = _cross_in_l1(x[k], time, gradient[k], control[k])
        else:
            distance = _cross_in_linf(x[k], time, ones, gradient[k], control[k])
        value[k] = 0.5 * distance * distance
