"""A user's own convex function, given by its proximal map."""

import ctypes
import inspect
import logging
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numba
import numpy as np
from numba import carray
from numba.extending import is_jitted

from feot.errors import InputError
from feot.hopf.callback import PYTHON_CALLBACK, SIGNATURE, Callbacks
from feot.hopf.kernel import Array

log = logging.getLogger("feot")


class Custom:
    """A finite convex function f, to use as a Hamiltonian or as initial data.

    `prox(z, step)` returns the minimiser of step f(y) + |y - z|²/2. The form `prox(z, step, out)`
    writes it into `out`, and so need not allocate. `value(y)` returns f(y); leave it out if f is
    positively homogeneous of degree 1 or 2, as a norm and its square are.

    Numba compiles both, which freezes the variables that they refer to. What it cannot compile
    runs as Python, far more slowly.
    """

    def __init__(
        self, prox: Callable[..., Any], value: Callable[[Array], float] | None = None
    ) -> None:
        if not callable(prox) or not (value is None or callable(value)):
            raise InputError("Custom takes functions: prox(z, step) and, optionally, value(y)")
        self._prox, self._value = prox, value
        self._in_place = _required_arguments(prox) == 3
        self._degrees: dict[int, float] = {}
        self._errors: list[BaseException] = []

    def _callbacks(self, dimension: int) -> Callbacks:
        if dimension not in self._degrees:
            self._degrees[dimension] = self._probe(dimension)
        prox, value = (0 if f is None else _address(f) for f in self._compiled)
        return Callbacks(prox, value, self._degrees[dimension], np.zeros(1))

    def _raise_error(self) -> None:
        """An exception cannot pass through a kernel, so it waits here."""
        if self._errors:
            error, self._errors[:] = self._errors[0], []
            raise error

    @cached_property
    def _compiled(self) -> tuple[Any, Any]:
        prox = self._compile(_writing if self._in_place else _returning, self._prox)
        return prox, None if self._value is None else self._compile(_valuing, self._value)

    def _compile(self, wrap: Callable[..., Any], function: Callable[..., Any]) -> Any:
        try:
            jitted = function if is_jitted(function) else numba.njit(error_model="numpy")(function)
            return numba.cfunc(SIGNATURE)(wrap(jitted, carray))
        except Exception as error:  # Numba refuses code with errors of many types
            name = getattr(function, "__name__", "a Custom function")
            log.warning("Numba cannot compile %s, so it runs as Python, which is slow", name)
            log.debug("%s", error)
        call = wrap(function, lambda pointer, n: np.ctypeslib.as_array(pointer, (n,)))

        def guarded(z: Any, step: float, out: Any, n: int, data: Any, scratch: Any) -> None:
            try:
                call(z, step, out, n, data, scratch)
            except BaseException as error:
                self._errors.append(error)

        return PYTHON_CALLBACK(guarded)

    def _apply(self, z: Array, step: float) -> Array:
        out = np.full_like(z, np.nan)
        if self._in_place:
            self._prox(z.copy(), step, out)
        else:
            out = np.asarray(self._prox(z.copy(), step), dtype=float)
        if out.shape != z.shape or not np.isfinite(out).all():
            raise InputError(f"prox must give {z.size} finite numbers for a z of that size")
        return out

    def _probe(self, dimension: int) -> float:
        """Try the functions in Python, where errors are readable, and find the degree."""
        z = np.random.default_rng(0).normal(size=dimension)
        point = self._apply(z, 1.0)
        if self._value is not None:
            if np.ndim(self._value(point)) != 0:
                raise InputError("value must return one number")
            return math.nan
        for degree in (1.0, 2.0):
            if all(self._scales(side * z, degree) for side in (1, -1)):
                return degree
        raise InputError(
            "this Custom function is not homogeneous of degree 1 or 2, so its proximal map does "
            "not give its values: pass value= as well"
        )

    def _scales(self, z: Array, degree: float) -> bool:
        """Whether prox(k z, k^(2 - degree) step) = k prox(z, step) over many scales."""
        return all(
            np.abs(self._apply(k * z, k ** (2 - degree) * step) / k - self._apply(z, step)).max()
            <= 1e-8 * np.abs(z).max()
            for step in (1e-6, 1e-3, 0.3, 1e3)
            for k in (2.0**-20, 0.25, 8.0, 2.0**30)
        )


def _required_arguments(function: Callable[..., Any]) -> int:
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # built-in functions may have no signature
        return 2
    return sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters)


def _address(callback: Any) -> int:
    return getattr(callback, "address", None) or ctypes.cast(callback, ctypes.c_void_p).value or 0


# `view` makes an array of a pointer. The result starts as NaN, so a call that raises cannot pass
# for an answer.


def _returning(prox: Any, view: Any) -> Any:
    def call(z: Any, step: float, out: Any, n: int, data: Any, scratch: Any) -> None:
        out[0] = math.nan
        result = prox(view(z, n), step)
        for i in range(n):
            out[i] = result[i]

    return call


def _writing(prox: Any, view: Any) -> Any:
    def call(z: Any, step: float, out: Any, n: int, data: Any, scratch: Any) -> None:
        for i in range(n):
            out[i] = math.nan
        prox(view(z, n), step, view(out, n))

    return call


def _valuing(value: Any, view: Any) -> Any:
    def call(z: Any, step: float, out: Any, n: int, data: Any, scratch: Any) -> None:
        out[0] = math.nan
        out[0] = value(view(z, n))

    return call
