"""Proximal maps of the built-in functions, as callbacks. Each is compiled on first use."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np

from feot.hopf.callback import SIGNATURE, Callbacks
from feot.hopf.custom import Custom
from feot.hopf.elliptic import shrink_elliptic
from feot.hopf.functions import L1, Convex, HalfSquare, LInf, matrix_of, norm_of
from feot.hopf.kernel import OPTIONS, multiply, sign
from feot.hopf.roots import find_gaps, linear_cap, linear_depth
from feot.hopf.span import span_at

# `data` has rows of n entries: ones if the norm is squared and zeros if not, then the weights. A
# full matrix adds its eigenvectors, as rows and then as columns.


def _prox_l1(z: Any, step: float, out: Any, n: int, data: Any, scratch: Any) -> None:
    x, gaps, ones = span_at(z, (n,)), span_at(scratch, (n,)), span_at(data, (2, n))[1]
    if data[0]:
        top = find_gaps(x, gaps)
        depth = linear_depth(gaps, ones, 1 / step, top / step)
        for i in range(n):
            out[i] = sign(x[i]) * max(depth - gaps[i], 0.0)
    else:
        for i in range(n):
            out[i] = x[i] - min(max(x[i], -step), step)


def _prox_linf(z: Any, step: float, out: Any, n: int, data: Any, scratch: Any) -> None:
    x, ones = span_at(z, (n,)), span_at(data, (2, n))[1]
    cap = linear_cap(x, ones, step * data[0], step * (1 - data[0]))
    for i in range(n):
        out[i] = min(max(x[i], -cap), cap)


def _prox_diagonal(z: Any, step: float, out: Any, n: int, data: Any, scratch: Any) -> None:
    table = span_at(data, (2, n))
    shrink_elliptic(
        span_at(z, (n,)), step, table[1], data[0] != 0, span_at(out, (n,)), span_at(scratch, (n,))
    )


def _prox_full(z: Any, step: float, out: Any, n: int, data: Any, scratch: Any) -> None:
    x, result, table = span_at(z, (n,)), span_at(out, (n,)), span_at(data, (2 + 2 * n, n))
    multiply(result, table[2 : 2 + n], x)
    shrink_elliptic(result, step, table[1], data[0] != 0, x, span_at(scratch, (n,)))
    multiply(result, table[2 + n :], x)


@cache
def _compiled(function: Callable[..., None]) -> Any:
    return numba.cfunc(SIGNATURE, cache=True, **OPTIONS)(function)


def callbacks_of(function: Convex, dimension: int) -> Callbacks:
    """A HalfSquare's center and constant are left to the caller."""
    if isinstance(function, Custom):
        return function._callbacks(dimension)
    norm, squared = norm_of(function), isinstance(function, HalfSquare)
    if isinstance(norm, L1 | LInf):
        prox, rows = _prox_l1 if isinstance(norm, L1) else _prox_linf, [np.ones(dimension)]
    elif (matrix := matrix_of(norm, dimension)).ndim == 1:
        prox, rows = _prox_diagonal, [matrix]
    else:
        weights, basis = np.linalg.eigh(matrix)
        prox, rows = _prox_full, [weights, basis.T, basis]
    data = np.vstack([np.full(dimension, float(squared)), *rows]).ravel()
    return Callbacks(_compiled(prox).address, 0, 1.0 + squared, data)
