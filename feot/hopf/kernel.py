"""How kernels are compiled, and the small dense algebra that they share."""

import math
from collections.abc import Callable
from functools import cache, wraps
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from feot.hopf.span import with_spans

Array = NDArray[np.float64]

# Without Numba's runtime (`_nrt`) a kernel cannot allocate, and row views cost no atomic reference
# counts, which threads would fight over. Sums may be reordered, but NaN and infinity are kept.
OPTIONS = {
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
    "no_rewrites": True,
    "_nrt": False,
}
# For functions that only kernels call. Python must not: they have no entry for it, which compiles
# faster. Numba dates a cached kernel by its own file alone: after editing what it calls from
# another file, delete __pycache__.
inner = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)

# Exact formulas take t = 0 as this time. Values do not change in double precision, and the gradient
# and the control at a kink of the initial data become their limits from t > 0.
INSTANT = 1e-100


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use and cache on disk. It runs without the GIL, and sees arrays as spans."""
    dispatcher = numba.njit(cache=True, nogil=True, no_cfunc_wrapper=True, **OPTIONS)(function)

    @cache
    def entry(*kinds: Any) -> Callable[..., Any]:
        return dispatcher.compile(tuple(map(with_spans, kinds)))

    @wraps(function)
    def call(*arguments: Any) -> Any:
        return entry(*map(numba.typeof, arguments))(*arguments)

    return call


@inner
def dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@inner
def length(a: Array) -> float:
    return math.sqrt(dot(a, a))


@inner
def largest(a: Array) -> float:
    top = 0.0
    for i in range(a.size):
        top = max(top, abs(a[i]))
    return top


@inner
def total(a: Array) -> float:
    result = 0.0
    for i in range(a.size):
        result += abs(a[i])
    return result


@inner
def sign(a: float) -> float:
    return (1.0 if a > 0 else 0.0) - (1.0 if a < 0 else 0.0)


@inner
def fill(out: Array, number: float) -> None:
    for i in range(out.size):
        out[i] = number


@inner
def assign(out: Array, factor: float, a: Array) -> None:
    """out = factor a."""
    for i in range(out.size):
        out[i] = factor * a[i]


@inner
def add(out: Array, factor: float, a: Array) -> None:
    """out += factor a."""
    for i in range(out.size):
        out[i] += factor * a[i]


@inner
def multiply(out: Array, matrix: Array, a: Array) -> None:
    """out = matrix a."""
    for i in range(out.size):
        out[i] = dot(matrix[i], a)


@inner
def solve_definite(matrix: Array, rhs: Array, size: int, least: float) -> None:
    """Cholesky solve with the leading lower triangle, in place. Pivots are kept above `least`."""
    for i in range(size):
        for j in range(i + 1):
            rest = matrix[i, j] - dot(matrix[i][:j], matrix[j][:j])
            matrix[i, j] = rest / matrix[j, j] if j < i else math.sqrt(max(rest, least))
        rhs[i] = (rhs[i] - dot(matrix[i][:i], rhs[:i])) / matrix[i, i]
    for i in range(size - 1, -1, -1):
        rhs[i] /= matrix[i, i]
        add(rhs[:i], -rhs[i], matrix[i][:i])
