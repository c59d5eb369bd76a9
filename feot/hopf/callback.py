"""The one form in which the iterative kernels see a convex function: C function pointers.

So they are compiled once, and cached, whatever functions a user brings.
"""

import ctypes
import math
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from feot.hopf.kernel import Array, assign, dot, inner, length

# (z, step, out, n, data, scratch), with the result in out. It may overwrite z.
_POINTER, _C_POINTER = types.CPointer(types.float64), ctypes.POINTER(ctypes.c_double)
SIGNATURE = types.void(_POINTER, types.float64, _POINTER, types.intp, _POINTER, _POINTER)
PYTHON_CALLBACK = ctypes.CFUNCTYPE(
    None,
    *(_C_POINTER, ctypes.c_double, _C_POINTER, ctypes.c_ssize_t, _C_POINTER, _C_POINTER),
)


class Callbacks(NamedTuple):
    prox: int
    value: int  # 0 if the function is positively homogeneous, of this degree:
    degree: float
    data: Array


@intrinsic
def _call(_: Any, address: Any, z: Any, step: Any, out: Any, data: Any, scratch: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        z, out, data, scratch = (builder.extract_value(values[i], 0) for i in (1, 3, 4, 5))
        arguments = [z, values[2], out, builder.extract_value(values[1], [1, 0]), data, scratch]
        kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), arguments)
        return context.get_dummy_value()

    return types.void(address, z, types.float64, out, data, scratch), generate


@inner
def prox(f: Callbacks, z: Array, step: float, out: Array, scratch: Array) -> None:
    """out = argmin step f + |· - z|²/2. `scratch` has at least 2n entries."""
    copy = scratch[: z.size]
    assign(copy, 1.0, z)
    _call(f.prox, copy, step, out, f.data, scratch[z.size :])


@inner
def value_at(f: Callbacks, point: Array, subgradient: Array, scratch: Array) -> float:
    if f.value == 0:
        return dot(point, subgradient) / f.degree  # Euler's identity
    copy = scratch[: point.size]
    assign(copy, 1.0, point)
    result = scratch[point.size :]
    _call(f.value, copy, 0.0, result, f.data, result)
    return result[0]


@inner
def subgradient_near(f: Callbacks, z: Array, step: float, y: Array, g: Array, work: Array) -> None:
    """The proximal point y, and the subgradient g there."""
    prox(f, z, step, y, work)
    for i in range(z.size):
        g[i] = (z[i] - y[i]) / step


@inner
def natural_step(f: Callbacks, z: Array, share: float, y: Array, g: Array, work: Array) -> float:
    """A step whose proximal map moves z by about `share` of what it leaves: the units of f."""
    step = 1.0
    for _ in range(40):
        subgradient_near(f, z, step, y, g, work)
        moved, left = step * length(g), share * length(y)
        if (moved == 0 and left == 0) or 0.5 * left <= moved <= 2 * left:
            return step
        if left == 0 or moved == 0:
            step *= 0.03 if left == 0 else 30.0
        else:
            step *= min(max(left / moved, 1e-6), 1e6)
        if not math.isfinite(step):
            break
    subgradient_near(f, z, 1.0, y, g, work)  # z is a minimiser, or far from the origin's scale
    return 1.0
