"""min J*(p) - z·p + Σ width_k H(G_k p), by the method of multipliers with Newton inner steps.

Split Bregman needs thousands of sweeps here when controls are bang-bang. But p is short, so each
Bregman subproblem can be solved in full. The multipliers are the end point y and the controls c_k:

    y(p) = prox of σJ at y + σp,    c_k(p) = prox of σ_k H* at c_k + σ_k G_k p.

Newton's method drives the mismatch y(p) + Σ width_k G_kᵀ c_k(p) - z to zero, with differences of
the proximal maps as its derivative. Then the multipliers move, and the steps σ grow.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from feot.hopf.callback import Callbacks, natural_step, prox, value_at
from feot.hopf.kernel import (
    Array,
    add,
    assign,
    dot,
    fill,
    inner,
    kernel,
    length,
    multiply,
    solve_definite,
    workspace,
)

GROWTH, STRONGEST = 5.0, 1e6  # of the steps, relative to the units of J
P, OLD_P, Y, OLD_Y, MISMATCH, DIRECTION, SHIFTED, NUDGED = range(8)  # rows of Work.state
C, OLD_C, D = range(3)  # of Work.controls; c_k is a subgradient of H at d_k


class Schedule(NamedTuple):
    """Point k has `whole[k]` of the common steps before it, and then a step of its own."""

    maps: Array
    width: float
    whole: NDArray[np.intp]
    current: Array
    rest: Array


class Work(NamedTuple):
    maps: Array
    widths: Array
    ratios: Array  # σ_k / σ
    controls: Array
    state: Array
    hessian: Array
    small: Array
    scratch: Array


def allocate_work(n: int, m: int, steps: int) -> Work:
    per_step = workspace(steps, m, n), workspace(steps), workspace(steps), workspace(3, steps, m)
    scratch = workspace(2 * max(n, m))
    return Work(*per_step, workspace(8, n), workspace(n, n), workspace(2, m), scratch)


@inner
def _respond(h: Callbacks, w: Work, k: int, step: float) -> None:
    """c_k(p) and d_k by Moreau's identity. The argument of the map stays in small[0]."""
    shifted, c, d = w.small[0], w.controls[C, k], w.controls[D, k]
    multiply(shifted, w.maps[k], w.state[P])
    add(shifted, 1 / step, w.controls[OLD_C, k])
    prox(h, shifted, 1 / step, d, w.scratch)
    for i in range(c.size):
        c[i] = step * (shifted[i] - d[i])


@inner
def _mismatch(
    z: Array, h: Callbacks, j: Callbacks, w: Work, count: int, step: float, ridge: float
) -> None:
    p, shifted, mismatch = w.state[P], w.state[SHIFTED], w.state[MISMATCH]
    for i in range(z.size):
        shifted[i] = w.state[OLD_Y, i] + step * p[i]
    prox(j, shifted, step, w.state[Y], w.scratch)
    for i in range(z.size):
        mismatch[i] = w.state[Y, i] - z[i] + ridge * (p[i] - w.state[OLD_P, i])
    for k in range(count):
        _respond(h, w, k, step * w.ratios[k])
        for a in range(w.maps.shape[1]):
            add(mismatch, w.widths[k] * w.controls[C, k, a], w.maps[k, a])


@inner
def _difference(
    f: Callbacks, z: Array, step: float, at_z: Array, i: int, out: Array, scratch: Array
) -> None:
    """Column i of the derivative of the proximal map at z."""
    entry = z[i]
    z[i] += 1e-8 * length(z) + 1e-100
    nudge = z[i] - entry
    prox(f, z, step, out, scratch)
    z[i] = entry
    for a in range(z.size):
        out[a] = (out[a] - at_z[a]) / nudge


@inner
def _direction(h: Callbacks, j: Callbacks, w: Work, count: int, step: float, ridge: float) -> None:
    hessian, row, column = w.hessian, w.state[NUDGED], w.small[1]
    for i in range(row.size):
        _difference(j, w.state[SHIFTED], step, w.state[Y], i, row, w.scratch)
        assign(hessian[i], step, row)
        hessian[i, i] += ridge
    for k in range(count):
        own = step * w.ratios[k]
        _respond(h, w, k, own)
        for a in range(column.size):
            _difference(h, w.small[0], 1 / own, w.controls[D, k], a, column, w.scratch)
            column[a] -= 1
            if length(column) > 1e-7:  # a control at a corner of its set does not respond
                fill(row, 0.0)
                for b in range(column.size):
                    add(row, -own * w.widths[k] * column[b], w.maps[k, b])
                for i in range(row.size):
                    add(hessian[i], w.maps[k, a, i], row)
    assign(w.state[DIRECTION], -1.0, w.state[MISMATCH])
    solve_definite(hessian, w.state[DIRECTION], row.size, ridge)


@inner
def _search(
    z: Array, h: Callbacks, j: Callbacks, w: Work, count: int, step: float, ridge: float
) -> None:
    """Move p along the direction until the slope, which only rises, has nearly vanished."""
    direction, mismatch = w.state[DIRECTION], w.state[MISMATCH]
    start = dot(direction, mismatch)
    low, high, low_slope, high_slope, here, trial = 0.0, 1.0, start, 0.0, 0.0, 1.0
    for attempt in range(40):
        add(w.state[P], trial - here, direction)
        here = trial
        _mismatch(z, h, j, w, count, step, ridge)
        slope = dot(direction, mismatch)
        if not slope > -1e-3 * start and (attempt == 0 or not slope < 0.3 * start):
            return
        if slope > 0:
            high, high_slope = here, slope
        else:
            low, low_slope = here, slope
        share = low_slope / (low_slope - high_slope)
        trial = low + (high - low) * (0.5 if attempt % 2 else share)


@inner
def _move_multipliers(w: Work, count: int, step: float, span: float) -> float:
    """Returns how far p is from being a subgradient of J at y, and G_k p from d_k, in p's units."""
    for row in (P, Y):
        add(w.state[row + 1], -1.0, w.state[row])
    error = length(w.state[OLD_Y]) / step
    for row in (P, Y):
        assign(w.state[row + 1], 1.0, w.state[row])
    for k in range(count):
        old = w.controls[OLD_C, k]
        add(old, -1.0, w.controls[C, k])
        error = max(error, length(old) * math.sqrt(span / w.ratios[k]) / step)
        assign(old, 1.0, w.controls[C, k])
    return error


@inner
def _load(schedule: Schedule, point: int, w: Work) -> tuple[int, float]:
    """Lay out the point's steps, each with a σ_k that gives it a like share of the Hessian."""
    count = schedule.whole[point] + 1
    span = count * schedule.width
    for k in range(count):
        last = k == count - 1
        source = schedule.current[point] if last else schedule.maps[k]
        w.widths[k] = schedule.rest[point] if last else schedule.width
        square = 0.0
        for a in range(source.shape[0]):
            assign(w.maps[k, a], 1.0, source[a])
            square += dot(source[a], source[a])
        w.ratios[k] = 1 / (span * square) if square > 1e-200 else 1.0
        fill(w.controls[OLD_C, k], 0.0)
    return count, span


@inner
def _iterate(
    z: Array, h: Callbacks, j: Callbacks, tol: float, limit: int, w: Work, count: int, span: float
) -> tuple[int, bool]:
    p, mismatch = w.state[P], w.state[MISMATCH]
    natural = natural_step(j, z, 1.0, w.state[OLD_Y], p, w.scratch)
    assign(w.state[OLD_P], 1.0, p)
    slope, strength, sweeps = length(p), 1.0, 0
    while True:
        step, ridge = natural * strength, natural / strength
        _mismatch(z, h, j, w, count, step, ridge)
        for _ in range(30):
            sweeps += 1
            extent = max(length(z), length(w.state[Y]))
            if sweeps >= limit or not length(mismatch) > 0.1 * max(tol, 0.1 / strength**2) * extent:
                break
            _direction(h, j, w, count, step, ridge)
            _search(z, h, j, w, count, step, ridge)
        for i in range(z.size):
            mismatch[i] -= ridge * (p[i] - w.state[OLD_P, i])
        error = _move_multipliers(w, count, step, span)
        extent = max(length(z), length(w.state[Y]))
        if length(mismatch) <= tol * extent and error <= tol * max(length(p), 1e-3 * slope):
            return sweeps, True
        if sweeps >= limit or not math.isfinite(length(mismatch)):
            return sweeps, False
        strength = min(strength * GROWTH, STRONGEST)


@kernel
def solve_controlled(
    z: Array,
    schedule: Schedule,
    value: Array,
    costate: Array,
    control: Array,
    converged: NDArray[Any],
    iterations: NDArray[Any],
    h: Callbacks,
    j: Callbacks,
    tol: float,
    limit: int,
    w: Work,
) -> None:
    p = w.state[P]
    for point in range(value.size):
        count, span = _load(schedule, point, w)
        iterations[point], converged[point] = _iterate(z[point], h, j, tol, limit, w, count, span)
        # The cost of the controls, corrected to first order for the mismatch.
        cost = value_at(j, w.state[Y], p, w.scratch) - dot(p, w.state[MISMATCH])
        for k in range(count):
            c, d = w.controls[C, k], w.controls[D, k]
            cost += w.widths[k] * (dot(c, d) - value_at(h, d, c, w.scratch))
        value[point] = cost
        assign(costate[point], 1.0, p)
        assign(control[point], 1.0, w.controls[C, count - 1])
