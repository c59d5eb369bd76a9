"""Split Bregman iteration for min J*(v) + t H(v) - x·v, for any pair with proximal maps.

In the Douglas-Rachford form, the state is s = d + b. One sweep gives two exact pairs, c in ∂H(d)
and v in ∂J(y), and their one defect: v - d = (x - y - t c) / λ. Beyond the plain method, λ starts
from the units of J and then follows how far each side moves, and Anderson mixing extrapolates.
"""

import math
from typing import Any

from numpy.typing import NDArray

from feot.hopf.callback import Callbacks, natural_step, prox, subgradient_near, value_at
from feot.hopf.kernel import Array, add, assign, dot, inner, kernel, length, solve_definite

MEMORY = 6  # of Anderson mixing
# Rows of the work array; the differences of states and of defects follow.
S, D, B, Y, V, DEFECT, LAST_S, LAST_DEFECT, OLD_D, OLD_TC, HISTORY = range(11)
WORK_ROWS = HISTORY + 2 * MEMORY


@inner
def _sweep(
    x: Array, t: float, step: float, h: Callbacks, j: Callbacks, work: Array, scratch: Array
) -> float:
    """Both proximal maps at the state. Returns the size of the defect."""
    s, d, b, y, v, defect = work[S], work[D], work[B], work[Y], work[V], work[DEFECT]
    if t > 0:
        prox(h, s, t / step, d, scratch)
    else:
        assign(d, 1.0, s)
    for i in range(x.size):
        b[i] = s[i] - d[i]
        defect[i] = x[i] + step * (d[i] - b[i])
    subgradient_near(j, defect, step, y, v, scratch)  # Moreau's identity gives the map of J*
    for i in range(x.size):
        defect[i] = v[i] - d[i]
    return length(defect)


@inner
def _mix(work: Array, grams: Array, count: int) -> None:
    """Move to the next state. `count` states precede this one since the last restart."""
    s, defect, last_s, last_defect = work[S], work[DEFECT], work[LAST_S], work[LAST_DEFECT]
    gram, factor, weights = grams[0], grams[1], grams[2, 0]
    add(s, 1.0, defect)
    size, slot = min(count, MEMORY), (count - 1) % MEMORY
    moves, changes = work[HISTORY:], work[HISTORY + MEMORY :]
    for i in range(s.size):
        moves[slot, i], changes[slot, i] = s[i] - last_s[i], defect[i] - last_defect[i]
        last_s[i], last_defect[i] = s[i], defect[i]
    for k in range(size):
        gram[slot, k] = gram[k, slot] = dot(changes[slot], changes[k])
        weights[k] = dot(changes[k], defect)
    ridge = 1e-10 * dot(defect, defect)
    for k in range(size):
        assign(factor[k], 1.0, gram[k])
        factor[k, k] += ridge + 1e-12 * gram[k, k]
    solve_definite(factor, weights, size, ridge)
    for k in range(size):
        add(s, -weights[k], moves[k])


@inner
def _rebalance(work: Array, step: float, first: bool) -> float:
    """Move λ toward the ratio of how far t c and d have moved since the last time."""
    s, d, b, old_d, old_tc = work[S], work[D], work[B], work[OLD_D], work[OLD_TC]
    add(old_d, -1.0, d)
    add(old_tc, -step, b)
    ratio = length(old_tc) / (step * length(old_d))
    factor = 1.0 if first or math.isnan(ratio) else min(max(math.sqrt(ratio), 0.2), 5.0)
    for i in range(s.size):
        old_d[i], old_tc[i] = d[i], step * b[i]
        s[i] = d[i] + b[i] / factor
    return step * factor


@inner
def _iterate(
    x: Array,
    t: float,
    h: Callbacks,
    j: Callbacks,
    tol: float,
    limit: int,
    work: Array,
    grams: Array,
    scratch: Array,
) -> tuple[float, int, bool]:
    """Returns λ, the number of sweeps and whether they converged."""
    step = natural_step(j, x, 1.0, work[Y], work[S], scratch)
    slope, extent = length(work[S]), length(x)
    count, last_error, next_check = 0, math.inf, 1
    for sweep in range(1, limit + 1):
        error = _sweep(x, t, step, h, j, work, scratch)
        # Where the gradient vanishes, its size at t = 0 is the scale.
        small = error <= tol * max(length(work[V]), 1e-3 * slope)
        if small and step * error <= tol * max(extent, length(work[Y])):
            return step, sweep, True
        if sweep == limit or not math.isfinite(error):
            break
        if count > 1 and error > last_error * (1 + 1e-6):  # undo: plain steps never do worse
            assign(work[S], 1.0, work[LAST_S])
            count = 0
        elif sweep >= next_check:
            step = _rebalance(work, step, sweep == 1)
            count, next_check = 0, sweep + 10 + sweep // 8
        else:
            _mix(work, grams, count)
            count, last_error = count + 1, error
    return step, sweep, False


@kernel
def solve_bregman(
    x: Array,
    t: Array,
    value: Array,
    gradient: Array,
    control: Array,
    converged: NDArray[Any],
    iterations: NDArray[Any],
    h: Callbacks,
    j: Callbacks,
    tol: float,
    limit: int,
    work: Array,
    grams: Array,
    scratch: Array,
) -> None:
    d, b, y, v = work[D], work[B], work[Y], work[V]
    for k in range(t.size):
        step, iterations[k], converged[k] = _iterate(
            x[k], t[k], h, j, tol, limit, work, grams, scratch
        )
        c = control[k]
        assign(gradient[k], 1.0, d)
        # J(y) + t H*(c), corrected to first order for the defect.
        value[k] = value_at(j, y, v, scratch) + step * dot(d, work[DEFECT])
        if t[k] > 0 and length(b) >= 1e-7 * length(d):
            assign(c, step / t[k], b)
        else:  # t c is lost in round-off, so ask H itself for a subgradient
            natural_step(h, gradient[k], 1e-7, d, c, scratch)
        if t[k] > 0:
            value[k] += t[k] * (dot(c, d) - value_at(h, d, c, scratch))
