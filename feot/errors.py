"""The one error that feot raises on purpose, and the checks that many arguments share."""

import math
import numbers
from collections.abc import Collection
from typing import Any


class InputError(ValueError):
    """Bad input. The message names the cause; the command prints it and exits with 2."""


def require_number(name: str, value: Any, above: float = 0.0, or_equal: bool = False) -> None:
    """Refuse anything but a finite number above the bound."""
    finite = isinstance(value, numbers.Real) and math.isfinite(value)
    if not (finite and (value >= above if or_equal else value > above)):
        bound = f"of at least {above:g}" if or_equal else f"greater than {above:g}"
        raise InputError(f"{name} must be a finite number {bound}, not {value!r}")


def require_count(name: str, value: Any, least: int = 1) -> None:
    if not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")


def require_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(str, choices))}, not {value!r}")
