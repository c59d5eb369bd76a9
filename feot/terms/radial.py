"""A user's own cost, differentiated by SymPy and compiled like the built-in ones."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy
from sympy.printing.c import C99CodePrinter

from feot.errors import InputError, require_number
from feot.terms.model import Cost

SPEED = sympy.Symbol("v", positive=True)


class RadialCost(Cost):
    """c(|v|), for a convex increasing `function` with c(0) = 0, written with SymPy's functions.

    Speeds above `speed_limit` are forbidden. The distance is (exponent * action)^(1 / exponent).
    """

    def __init__(
        self, function: Callable[[Any], Any], speed_limit: float = math.inf, exponent: float = 2.0
    ) -> None:
        if speed_limit != math.inf:
            require_number("the speed limit", speed_limit)
        require_number("the exponent", exponent, above=1, or_equal=True)
        self.speed_limit, self.exponent = float(speed_limit), float(exponent)
        try:
            self._cost = sympy.sympify(function(SPEED))
        except (TypeError, AttributeError) as error:
            raise InputError(f"write the cost with SymPy's functions: {error}") from None
        self._slope = self._cost.diff(SPEED)
        self._check_shape()
        if speed_limit != math.inf:
            self.largest = _at(self._cost, speed_limit)

    @property
    def signature(self) -> list[float | str]:
        return [str(self._cost), repr(self.speed_limit)]

    def _check_shape(self) -> None:
        if self._cost.free_symbols != {SPEED}:
            raise InputError(f"the cost {self._cost} must depend on the speed, and on nothing else")
        if abs(_at(self._cost, 0)) > 1e-14:
            raise InputError(f"the cost {self._cost} must vanish at speed 0")
        speeds = np.geomspace(1e-3, 0.999, 40) * min(self.speed_limit, 100)
        slopes = np.array([_at(self._slope, speed) for speed in speeds])
        slopes = slopes[slopes != math.inf]
        if not (len(slopes) and slopes[0] >= 0 and (np.diff(slopes) >= -1e-12 * slopes[1:]).all()):
            raise InputError(f"the cost {self._cost} must be increasing and convex")

    @property
    def code(self) -> str:
        limit, at_rest = self.speed_limit, _at(self._slope, 0)
        edge = _at(self._slope, limit) if limit != math.inf else math.inf
        parts = self._cost, self._slope, self._slope.diff(SPEED)
        cost, slope, curvature = map(_Printer().doprint, parts)
        # Where the slope is finite at the limit, the graph goes on straight up from there.
        end, rise = (limit, 0.0) if edge == math.inf else (math.inf, edge / limit)
        return f"""
        INLINE Curve curve(const double*, vec t) {{
          vec speed = min(t, all_lanes({_number(limit)})), cost, slope, curvature;
          _Pragma("omp simd") for (int l = 0; l < LANES; l++) {{
            double v = ((double*)&speed)[l];
            v = v > 1e-100 ? v : 1e-100;
            ((double*)&cost)[l] = {cost};
            ((double*)&slope)[l] = {slope};
            ((double*)&curvature)[l] = {curvature};
          }}
          slope += {rise!r} * (t - speed);
          return {{speed, slope, speed * slope - cost, t > speed ? vec{{}} : all_lanes(1),
                  t > speed ? all_lanes({rise!r}) : curvature}};
        }}
        INLINE vec parameter_bound(const double*, vec slope) {{
          return slope > {at_rest!r} ? all_lanes({_number(end * (1 - 1e-15))}) : vec{{}};
        }}"""

    def stiffness(self, speed: float) -> float:
        speed = min(speed, self.speed_limit / 2)
        stiffness = _at(self._slope, speed) / speed
        return stiffness if 0 < stiffness < math.inf else 1.0


class _Printer(C99CodePrinter):
    """Calls that need no header. glibc's vector versions of exp, log and pow still apply."""

    _ns = "__builtin_"

    def __init__(self) -> None:
        super().__init__({"math_macros": {}, "inline": True})

    def _print_NumberSymbol(self, number: Any) -> str:
        return repr(float(number))

    _print_Pi = _print_Exp1 = _print_NumberSymbol


def _at(expression: Any, speed: float) -> float:
    """The value, or the limit from inside at either end of the speeds."""
    value = expression.subs(SPEED, speed)
    if value is sympy.nan:
        value = sympy.limit(expression, SPEED, speed, "-" if speed else "+")
    if value.is_infinite:
        return math.inf
    return float(value) if value.is_real else math.nan


def _number(value: float) -> str:
    return "INFINITE" if value == math.inf else repr(value)
