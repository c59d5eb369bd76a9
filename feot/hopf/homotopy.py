"""The paths of `mixed` for a full matrix, followed from kink to kink by principal pivots.

Of u and y = x - Au, one is `bounded` by ±bound and the other is its `multiplier`, zero wherever the
bound is slack. On the lasso path y is bounded and the bound falls; on the box path u is bounded and
it rises. So each index has one known rate, that of the bounded entry if it is tight and zero for
the multiplier if not, and a tableau maps the known rates to the others. A pivot costs O(n²).
"""

import math

from feot.hopf.kernel import (
    INSTANT,
    Array,
    add,
    assign,
    dot,
    fill,
    inner,
    kernel,
    largest,
    multiply,
    sign,
    total,
)
from feot.hopf.mixed import ELLIPTIC, POLYHEDRAL, finish

WORK_ROWS = 5


@inner
def _pivot(tableau: Array, j: int) -> None:
    """Exchange known and unknown at index j. Row i is the response to the known rate i."""
    row = tableau[j]
    inverse = 1 / row[j]
    for i in range(row.size):
        if i != j:
            factor = -tableau[i, j] * inverse
            add(tableau[i], factor, row)
            tableau[i, j] = factor
    assign(row, inverse, row)
    row[j] = inverse


@inner
def _next_kink(state: Array, bound: float, rate: float) -> tuple[float, int]:
    """The step to the next change of sides, and its index. The first of a tie cannot cycle."""
    bounded, multiplier, sides, unknown = state[0], state[1], state[2], state[3]
    step, index = math.inf, -1
    for i in range(sides.size):
        if sides[i] != 0:
            room, speed = sides[i] * multiplier[i], -sides[i] * unknown[i]
            if speed > 0 and max(room, 0.0) < step * speed:
                step, index = max(room, 0.0) / speed, i
        else:
            for side in (-1.0, 1.0):
                room, speed = bound - side * bounded[i], side * unknown[i] - rate
                if speed > 1e-12 and max(room, 0.0) < step * speed:
                    step, index = max(room, 0.0) / speed, i
    return step, index


@inner
def _step_to_stop(
    state: Array, bound: float, energy: float, t: float, stop: int, lasso: bool
) -> tuple[float, float, float]:
    """The step that meets the stop on this piece; u·Au grows by step (2 first + step second)."""
    multiplier, sides, unknown = state[1], state[2], state[3]
    mass, growth = dot(sides, multiplier), dot(sides, unknown)
    # du·Adu = -du·dy, and only tight indices have both rates.
    first, second = (mass, growth) if lasso else (-bound * growth, -growth)
    if stop == ELLIPTIC:
        left = max(t * t - energy, 0.0)
        step = left / (first + math.sqrt(first * first + second * left)) if left > 0 else 0.0
    elif stop == POLYHEDRAL:
        step = bound - t if lasso else (mass - t) / abs(growth)
    elif lasso:
        step = (t * bound - mass) / (t + growth)
    else:
        step = (t * mass - bound) / (1 - t * growth)
    return (step if step > 0 else 0.0), first, second


@inner
def _start(x: Array, matrix: Array, lasso: bool, state: Array, tableau: Array) -> float:
    """The end of the path with u = 0. Returns the bound."""
    bounded, multiplier, sides, unknown = state[0], state[1], state[2], state[3]
    fill(unknown, 0.0)
    for i in range(x.size):
        assign(tableau[i], -1.0, matrix[i])
        if lasso:
            bounded[i], multiplier[i], sides[i] = x[i], 0.0, 0.0
        else:
            bounded[i], multiplier[i], sides[i] = 0.0, x[i], math.copysign(1.0, x[i])
            add(unknown, sides[i], tableau[i])
    return largest(bounded)


@inner
def _advance(state: Array, step: float, bound: float) -> None:
    bounded, multiplier, sides, unknown = state[0], state[1], state[2], state[3]
    for i in range(sides.size):
        if sides[i] != 0:
            bounded[i] = sides[i] * bound
            multiplier[i] = sides[i] * max(sides[i] * (multiplier[i] + step * unknown[i]), 0.0)
        else:
            bounded[i] += step * unknown[i]


@inner
def _switch(state: Array, tableau: Array, j: int, rate: float) -> None:
    """Make index j tight if it was slack, or slack if it was tight."""
    bounded, multiplier, sides, unknown = state[0], state[1], state[2], state[3]
    was_known, was_unknown = sides[j] * rate, unknown[j]
    sides[j] = 0.0 if sides[j] != 0 else sign(bounded[j] if bounded[j] != 0 else unknown[j])
    multiplier[j] = 0.0
    _pivot(tableau, j)
    unknown[j] = was_known
    add(unknown, sides[j] * rate - was_unknown, tableau[j])


@inner
def _follow(
    x: Array, t: float, stop: int, lasso: bool, matrix: Array, state: Array, tableau: Array
) -> float:
    """Leave the stop's point in `state` and return its reach, or NaN if round-off cycles."""
    rate = -1.0 if lasso else 1.0
    bound, energy = _start(x, matrix, lasso, state, tableau), 0.0
    for _ in range(100 + 20 * x.size):
        kink, index = _next_kink(state, bound, rate)
        last, first, second = _step_to_stop(state, bound, energy, t, stop, lasso)
        if lasso:
            last = min(last, bound)
        elif total(state[2]) == 0:
            return 0.0  # nothing is tight: the path has ended
        step = min(kink, last)
        bound += rate * step
        energy += step * (2 * first + step * second)
        _advance(state, step, bound)
        if last <= kink:
            return bound if lasso else total(state[1])
        _switch(state, tableau, index, rate)
    return math.nan


@inner
def _on_path(x: Array, u: Array, z: Array, y: Array, reach: float) -> bool:
    """Whether the pivots arrived and kept x = Au + y, which an ill-conditioned A can spoil."""
    error = 0.0
    for i in range(x.size):
        error += abs(x[i] - z[i] - y[i])
    return error <= 1e-9 * total(x) and reach >= 0


@kernel
def solve_full(
    x: Array,
    t: Array,
    value: Array,
    gradient: Array,
    control: Array,
    stop: int,
    lasso: bool,
    matrix: Array,
    work: Array,
    tableau: Array,
) -> None:
    """The value is NaN where the path was lost."""
    z, y = work[4], work[0 if lasso else 1]
    for k in range(t.size):
        time, u = max(t[k], INSTANT), gradient[k]
        reach = _follow(x[k], time, stop, lasso, matrix, work, tableau)
        assign(u, 1.0, work[1 if lasso else 0])
        multiply(z, matrix, u)
        found = _on_path(x[k], u, z, y, reach)
        value[k] = finish(time, stop, lasso, reach, u, z, y, control[k]) if found else math.nan
