"""The solution of ∂t φ + H(∇φ) = 0, φ(·, 0) = J at given points, by the Hopf formula."""

import numpy as np
from numpy.typing import ArrayLike

from feot.errors import InputError, require_count, require_number
from feot.hopf.blocks import run_blocks, thread_count
from feot.hopf.checks import as_points, real_array
from feot.hopf.custom import Custom
from feot.hopf.dynamics import LinearDynamics, dynamics_method
from feot.hopf.functions import Convex, HalfSquare, Minimum, parts, require_dimension
from feot.hopf.kernel import Array
from feot.hopf.methods import Method, Stopping, best_method
from feot.hopf.minplus import minimum_method
from feot.hopf.solution import Solution, allocate, reshaped


def solve(
    x: ArrayLike,
    t: ArrayLike,
    hamiltonian: Convex | Minimum,
    initial: Convex | Minimum,
    *,
    dynamics: LinearDynamics | None = None,
    tol: float = 1e-8,
    max_iterations: int = 20_000,
    threads: int | None = None,
) -> Solution:
    """Evaluate φ(x, t) = max over v of x·v - J*(v) - t H(v), its gradient and the optimal control.

    The last axis of `x` holds the coordinates, and `t` broadcasts against the others. `tol`, a
    relative residual, and `max_iterations` apply to pairs that have no exact solution. `threads`
    defaults to every core.
    """
    require_number("tol", tol)
    require_count("max_iterations", max_iterations)
    points, times = as_points(x), real_array("t", t)
    try:
        shape = np.broadcast_shapes(points.shape[:-1], times.shape)
    except ValueError:
        raise InputError(
            f"t of shape {times.shape} does not fit x of shape {points.shape}"
        ) from None
    n = points.shape[-1]
    points = np.broadcast_to(points, (*shape, n)) if shape != points.shape[:-1] else points
    times = np.broadcast_to(times, shape) if shape != times.shape else times
    points, times = points.reshape(-1, n), times.reshape(-1)

    hamiltonians, initials = parts("the Hamiltonian", hamiltonian), parts("initial", initial)
    controls = n if dynamics is None else _check_dynamics(dynamics, n, times, len(hamiltonians))
    _check_functions(hamiltonians, initials, n, controls)
    stopping = Stopping(float(tol), min(int(max_iterations), 2**31 - 1))
    table = [[_method(h, j, n, dynamics, stopping) for h in hamiltonians] for j in initials]
    out = allocate(len(times), n, controls)
    run_blocks(minimum_method(table, tol), points, times, out, thread_count(threads))
    return reshaped(out, shape)


def _method(
    hamiltonian: Convex, initial: Convex, n: int, dynamics: LinearDynamics | None, stop: Stopping
) -> Method:
    center = initial.center if isinstance(initial, HalfSquare) else None
    constant = initial.constant if isinstance(initial, HalfSquare) else 0.0
    if dynamics is None:
        method = best_method(hamiltonian, initial, n, stop)
    else:
        method = dynamics_method(dynamics, hamiltonian, initial, center, stop)
        center = None

    def run(x: Array, t: Array, out: Solution) -> None:
        method.run(x if center is None else x - center, t, out)
        if constant:
            out.value[:] += constant
        for function in (hamiltonian, initial):
            if isinstance(function, Custom):
                function._raise_error()

    return Method(run, method.cost)


def _check_functions(
    hamiltonians: tuple[Convex, ...], initials: tuple[Convex, ...], n: int, controls: int
) -> None:
    for function in hamiltonians:
        if isinstance(function, HalfSquare) and (function.center is not None or function.constant):
            raise InputError("a HalfSquare takes no center and no constant as the Hamiltonian")
        require_dimension("the Hamiltonian", function, controls)
    for function in initials:
        require_dimension("the initial data", function, n)


def _check_dynamics(dynamics: LinearDynamics, n: int, t: Array, hamiltonians: int) -> int:
    """Returns the number of controls."""
    if not isinstance(dynamics, LinearDynamics):
        raise InputError(f"dynamics must be a LinearDynamics, not {dynamics!r}")
    if hamiltonians > 1:
        raise InputError("no formula covers a Minimum of Hamiltonians together with dynamics")
    if len(dynamics.drift) != n:
        raise InputError(f"the dynamics are for dimension {len(dynamics.drift)}, not {n}")
    late = t > dynamics.horizon * (1 + 1e-12)
    if late.any():
        row = int(late.argmax())
        raise InputError(f"row {row}: the time {t[row]:g} exceeds the horizon {dynamics.horizon:g}")
    return dynamics.controls
