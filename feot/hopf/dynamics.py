"""Linear dynamics dx/ds = M x + N(s) c(s), which end at the horizon with the cost J(x).

With the time t left, and G(τ) = -(exp(τM) N(horizon - τ))ᵀ, the Hopf formula becomes

    φ(x, t) = max over p of  exp(tM) x·p - J*(p) - ∫₀ᵗ H(G(τ) p) dτ.

G is replaced by its mean on each step. That is exact for controls that are constant on the steps.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from feot.errors import InputError, require_count, require_number
from feot.hopf import newton
from feot.hopf.checks import finite_array
from feot.hopf.functions import Convex
from feot.hopf.kernel import Array
from feot.hopf.methods import Method, Stopping
from feot.hopf.proximal import callbacks_of
from feot.hopf.solution import Solution

NODES, WEIGHTS = 0.5 + np.sqrt(0.15) * np.array([-1, 0, 1]), np.array([5, 8, 5]) / 18  # Gauss


class LinearDynamics:
    """dx/ds = drift x + gain(s) c(s) for s in [0, horizon].

    `drift` is n by n. `gain` is n by m, or a function of s that returns such a matrix. The
    Hamiltonian then acts on m entries: a norm bounds c by the dual norm, and half a square charges
    for it. The t of `solve` is the time left, horizon - s. Controls are constant on each of `steps`
    equal steps, so the value is too high by O(1/steps²).
    """

    def __init__(
        self,
        drift: ArrayLike,
        gain: ArrayLike | Callable[[float], ArrayLike],
        horizon: float,
        steps: int = 200,
    ) -> None:
        require_number("horizon", horizon)
        require_count("steps", steps)
        self.drift, self.horizon, self.steps = finite_array("drift", drift), float(horizon), steps
        if self.drift.ndim != 2 or len(self.drift) != self.drift.shape[1]:
            raise InputError(f"drift must be a square matrix, not of shape {self.drift.shape}")
        self._gain = gain if callable(gain) else self._checked(gain)
        self.controls = self._gains(np.zeros(1)).shape[-1]
        edges = np.linspace(0, horizon, steps + 1)
        self._maps = self._mean_maps(edges[:-1], np.diff(edges))

    def _checked(self, gain: ArrayLike) -> Array:
        matrix = finite_array("gain", gain)
        matrix = matrix[:, None] if matrix.ndim == 1 else matrix
        n, m = len(self.drift), getattr(self, "controls", None)
        if matrix.ndim != 2 or matrix.size == 0 or matrix.shape != (n, m or matrix.shape[1]):
            raise InputError(f"gain must have shape ({n}, {m or 'm'}), not {matrix.shape}")
        return matrix

    def _gains(self, left: Array) -> Array:
        if not callable(self._gain):
            return self._gain
        return np.array([self._checked(self._gain(max(self.horizon - tau, 0.0))) for tau in left])

    def _flows(self, times: Array) -> Array:
        from scipy.linalg import expm  # slow to import, and needed only here

        with np.errstate(over="ignore", invalid="ignore"):
            flows = expm(times[:, None, None] * self.drift)
        if not np.abs(flows).max() < 1e100:
            raise InputError("exp(horizon drift) overflows: shorten the horizon")
        return flows

    def _mean_maps(self, starts: Array, widths: Array) -> Array:
        """The mean of G on each interval."""
        mean = np.zeros((len(starts), len(self.drift), self.controls))
        for node, weight in zip(NODES, WEIGHTS, strict=True):
            left = starts + node * widths
            mean -= weight * self._flows(left) @ self._gains(left)
        return np.ascontiguousarray(mean.transpose(0, 2, 1))


def dynamics_method(
    dynamics: LinearDynamics,
    hamiltonian: Convex,
    initial: Convex,
    center: Array | None,
    stopping: Stopping,
) -> Method:
    n, m, steps = len(dynamics.drift), dynamics.controls, dynamics.steps
    h, j, width = callbacks_of(hamiltonian, m), callbacks_of(initial, n), dynamics.horizon / steps

    def run(x: Array, t: Array, out: Solution) -> None:
        times, which = np.unique(t, return_inverse=True)
        # The steps that remain are whole, but for the one under way.
        whole = np.clip(np.ceil(times / width - 1e-9) - 1, 0, steps - 1).astype(np.intp)
        rest = times - whole * width
        current, flows = dynamics._mean_maps(whole * width, rest), dynamics._flows(times)[which]
        free = np.einsum("kij,kj->ki", flows, x) - (0.0 if center is None else center)
        schedule = newton.Schedule(dynamics._maps, width, whole[which], current[which], rest[which])
        work = newton.allocate_work(n, m, steps)
        newton.solve_controlled(free, schedule, *vars(out).values(), h, j, *stopping, work)
        out.gradient[:] = np.einsum("kij,ki->kj", flows, out.gradient)
        out.converged[:] &= np.isfinite(out.value)

    return Method(run, 10 * steps * m * n + n**3)
