"""How kernels are compiled, and the small dense algebra that they share."""

import gc
import math
from collections.abc import Callable, Hashable
from functools import wraps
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
    entries: dict[Hashable, Callable[..., Any]] = {}

    @wraps(function)
    def call(*arguments: Any) -> Any:
        key = _kind(arguments)  # far cheaper than Numba's types, and this runs under the GIL
        if key not in entries:
            entries[key] = _compile(dispatcher, arguments)
        return entries[key](*arguments)

    return call


def _compile(dispatcher: Any, arguments: tuple[Any, ...]) -> Callable[..., Any]:
    collecting = gc.isenabled()
    gc.disable()  # the compiler makes so many objects that collections would take a tenth of it
    try:
        return dispatcher.compile(tuple(with_spans(numba.typeof(a)) for a in arguments))
    finally:
        if collecting:
            gc.enable()


def _kind(argument: Any) -> Any:
    if isinstance(argument, np.ndarray):
        return argument.dtype, argument.ndim, argument.flags.c_contiguous
    return tuple(map(_kind, argument)) if isinstance(argument, tuple) else type(argument)


def workspace(*shape: int) -> Array:
    """Zeros with a margin, so that two threads never write to one cache line."""
    return np.zeros(math.prod(shape) + 32)[16:-16].reshape(shape)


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
