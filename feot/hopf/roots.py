"""The scalar equations behind the exact solutions and the proximal maps.

Each is solved by Newton's method from the side on which it is monotone, so it stops when it no
longer advances. A pass costs O(n), there are few, and nothing is sorted.
"""

import math

from feot.hopf.kernel import Array, inner, largest


@inner
def find_gaps(x: Array, gaps: Array) -> float:
    """Return max |x| and each entry's gap to it. Depths below the top suffer no cancellation."""
    top = largest(x)
    for i in range(x.size):
        gaps[i] = top - abs(x[i])
    return top


@inner
def linear_depth(gaps: Array, weights: Array, slope: float, target: float) -> float:
    """The d with slope d + Σ weights (d - gaps)₊ = target."""
    depth = math.inf
    while True:
        above, below = target, slope
        for i in range(gaps.size):
            weight = weights[i] * (1.0 if gaps[i] <= depth else 0.0)
            above += weight * gaps[i]
            below += weight
        if not above / below < depth:
            return depth
        depth = above / below


@inner
def quadratic_depth(gaps: Array, weights: Array, top: float, target: float) -> float:
    """The d with Σ weights (d - gaps)₊² = target², or `top` if that is smaller."""
    depth = top
    while True:
        square = first = mixed = 0.0
        for i in range(gaps.size):
            excess = max(depth - gaps[i], 0.0)
            first += weights[i] * excess
            square += weights[i] * excess * excess
            mixed += weights[i] * excess * gaps[i]
        better = (target * math.sqrt(square) + mixed) / first
        if not better < depth * (1 - 1e-15):
            return depth
        depth = better


@inner
def linear_cap(x: Array, weights: Array, slope: float, target: float) -> float:
    """The m with Σ (|x| - weights m)₊ = target + slope m, or 0 if that is larger."""
    cap = 0.0
    while True:
        above, below = 0.0, slope
        for i in range(x.size):
            active = 1.0 if abs(x[i]) > weights[i] * cap else 0.0
            above += active * abs(x[i])
            below += active * weights[i]
        if not (above - target) / below > cap:
            return cap
        cap = (above - target) / below


@inner
def quadratic_cap(x: Array, weights: Array, inverses: Array, target: float) -> float:
    """The m with Σ weights min(|x| / weights, m)² = target², or one that caps nothing."""
    cap = 0.0
    while True:
        free = capped = 0.0
        for i in range(x.size):
            active = 1.0 if abs(x[i]) > weights[i] * cap else 0.0
            free += (1 - active) * x[i] * x[i] * inverses[i]
            capped += active * weights[i]
        better = math.sqrt((target * target - free) / capped)
        if capped == 0 or not better > cap:
            return cap
        cap = better


@inner
def secular_root(x: Array, weights: Array, t: float) -> float:
    """The r with Σ weights x² / (r + t weights)² = 1, or 0 if that is larger.

    The sum to the power -1/2 is concave and nearly linear in r, as in trust-region methods.
    """
    square = widest = 0.0
    for i in range(x.size):
        square += weights[i] * x[i] * x[i]
        widest = max(widest, weights[i])
    root = max(math.sqrt(square) - t * widest, 0.0)
    while True:
        square = slope = 0.0
        for i in range(x.size):
            inverse = 1 / (root + t * weights[i])
            term = weights[i] * (x[i] * inverse) ** 2
            square += term
            slope += term * inverse
        if not square > 1 + 1e-14:
            return root
        better = root + (math.sqrt(square) - 1) * (square / slope)
        if not better > root:
            return root
        root = better
