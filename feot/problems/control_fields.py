"""The fields of a scenario: any SPEC, a number, a formula, a multiple of one, or a sum of them."""

import ast
import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from feot.errors import InputError
from feot.io.domain import Domain
from feot.io.geometry import centroids, format_point
from feot.io.moments import integrate
from feot.io.scenario import require_keys
from feot.parallel import collectively
from feot.problems.inputs import read_density
from feot.spaces.mesh import Placement

FUNCTIONS = {
    name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh", "abs")
}
PAIRWISE = {"min": np.minimum, "max": np.maximum}
OPERATORS: dict[Any, Any] = {
    **{ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide},
    **{ast.Pow: np.power, ast.USub: np.negative, ast.UAdd: np.positive},
    **{ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal},
}


def read_field(data: Any, placement: Placement, signed: bool) -> np.ndarray:
    """Averages on this rank's cells. Unless `signed`, none is negative."""
    space = placement.space
    values = _read(data, placement)
    every = space.gather(values)
    if not np.isfinite(every).all():
        raise InputError("it is NaN or infinite in some cells")
    if not signed and every.min() < -1e-12 * every.max():
        place = format_point(centroids(placement.domain)[placement.collect(values).argmin()])
        raise InputError(f"it is negative in some cells, down to {every.min():.3g} at {place}")
    return values if signed else np.maximum(values, 0)


def is_sum(data: Any) -> bool:
    """A list of numbers is an array instead."""
    return isinstance(data, list | tuple) and any(isinstance(part, str | Mapping) for part in data)


def _read(data: Any, placement: Placement) -> np.ndarray:
    space = placement.space
    if data is None or isinstance(data, numbers.Real):
        return np.full(space.cells, float(data or 0))
    if is_sum(data):
        return np.sum([_read(part, placement) for part in data], axis=0)
    if isinstance(data, Mapping):
        require_keys(data, ("spec", "scale"), ("spec",), "a scaled field")
        scale = data.get("scale", 1)
        if not isinstance(scale, numbers.Real):
            raise InputError(f"scale must be a number, not {scale!r}")
        return float(scale) * _read(data["spec"], placement)
    if isinstance(data, str) and data.lower().startswith("formula:"):
        with collectively(space.comm):
            return formula_averages(data.partition(":")[2], placement.domain)[placement.cells]
    return space.averages(read_density(data, placement, signed=True))


def formula_averages(text: str, domain: Domain) -> np.ndarray:
    """Of an arithmetic expression in x, y and z. It is walked, never executed."""

    def function(points: np.ndarray) -> np.ndarray:
        names = dict(zip("xyz", np.moveaxis(points, -1, 0), strict=False)) | {"pi": np.pi}
        return np.broadcast_to(_evaluate(tree.body, names), points.shape[:-1])

    def never(middle: np.ndarray, *_: np.ndarray) -> np.ndarray:
        return np.zeros(len(middle), bool)

    try:
        plain = " ".join(text.replace("^", "**").replace("\u2212", "-").split())
        tree = ast.parse(plain, mode="eval")
        with np.errstate(all="ignore"):
            return integrate(domain, function, never, 4, np.zeros(domain.points.shape[1])).mean
    except (SyntaxError, ValueError, RecursionError, OverflowError, MemoryError) as error:
        reason = error if isinstance(error, InputError) else "it is not an arithmetic expression"
        raise InputError(f"cannot use the formula {text.strip()[:80]!r}: {reason}") from None


def _evaluate(node: ast.expr, names: Mapping[str, Any]) -> Any:
    def apply(function: Any, *arguments: ast.expr) -> np.ndarray:
        return np.asarray(function(*(_evaluate(part, names) for part in arguments)), float)

    match node:
        case ast.Constant(int() | float() as value):
            return float(value)
        case ast.Name(name) if name in names:
            return names[name]
        case ast.UnaryOp(op, operand) if type(op) in OPERATORS:
            return apply(OPERATORS[type(op)], operand)
        case ast.BinOp(left, op, right) if type(op) in OPERATORS:
            return apply(OPERATORS[type(op)], left, right)
        case ast.Compare(left, ops, rest) if all(type(op) in OPERATORS for op in ops):
            tests = zip(ops, [left, *rest], rest, strict=False)
            return math.prod(apply(OPERATORS[type(op)], a, b) for op, a, b in tests)
        case ast.Call(ast.Name(name), [argument], []) if name in FUNCTIONS:
            return apply(FUNCTIONS[name], argument)
        case ast.Call(ast.Name(name), [first, second], []) if name in PAIRWISE:
            return apply(PAIRWISE[name], first, second)
    known = ", ".join([*names, *(f"{f}(a)" for f in FUNCTIONS), *(f"{f}(a, b)" for f in PAIRWISE)])
    raise InputError(f"{ast.unparse(node)[:40]!r} is not among + - * / ^ < >, {known}")
