"""Dynamic transport on a grid, by a stream function (Henry, Maitre and Perrier).

Continuity says that the flow (ρ, m) has no divergence in space-time. So it is a fixed *lift*, which
has the given ends, plus the curl of a stream function that vanishes on the boundary. That leaves
no constraint, and an iteration of Chambolle and Pock is a stencil and a projection per cell.

Inside, the mean density is 1, and lengths are in units in which the mass has mean speed 1.
"""

from collections.abc import Sequence

import numpy as np

from feot.grids import hodge_fields as fields
from feot.grids.hodge_fields import Flow
from feot.grids.hodge_kernels import project_dual, sweep

RELAXATION = 1.5
# The dual step is GAIN / (density + FLOOR * the typical one) over the cells that mass crosses.
GAIN, FLOOR = 3.0, 0.1
SCHEDULE = (100, 200, 300, *(400 * 2**k for k in range(10)))  # when the steps follow the flow
COARSEST, COARSE_ROUNDS = 8, 3  # cells along an axis; rounds of `check_every` on a coarser grid
BYTES_PER_NODE = 350  # at the peak, which is during a check
CELLS = (..., slice(-1), slice(-1), slice(-1))  # of an array over the nodes


class StreamSolver:
    """From `first` to `last`, of equal mass and of shape (ny, nx), on cells of size `spacing`.

    Unless `start_from` was called, the first `advance` starts from coarser grids. With `step`, that
    is the inverse of the dual step everywhere, as in the paper, and nothing adapts.
    """

    check_every = 100  # a check has a Poisson solve, and costs as much as twenty iterations

    def __init__(
        self,
        first: np.ndarray,
        last: np.ndarray,
        spacing: Sequence[float] | np.ndarray,
        steps: int,
        step: float | None = None,
    ) -> None:
        self.shape, self._spacing, self._step = (steps, *first.shape), np.array(spacing), step
        self._unit = float(first.mean())
        self._ends = np.array([first, last]) / self._unit
        self._nodes = tuple(n + 1 for n in self.shape)
        self._strides = np.array([self._nodes[1] * self._nodes[2], self._nodes[2], 1])
        self._sides = np.array(first.shape) * self._spacing
        self._started = False
        self.mean_action = 0.0  # over the domain, at the last check

    def start_from(self, flow: Flow, dual: np.ndarray) -> None:
        """Any flow will do: it gets the right ends, and loses its divergence."""
        flow = [part / self._unit for part in flow]
        times = np.linspace(0, 1, self._nodes[0])[:, None, None]
        misfit = self._ends - flow[0][[0, -1]]
        flow[0] += (1 - times) * misfit[0] + times * misfit[1]
        speed = np.hypot(fields.midpoints(flow[1], 1), fields.midpoints(flow[2], 2)).mean()
        self._set_speed(speed or self._sides.max() / 3)
        flow = [part / scale for part, scale in zip(flow, self._scales, strict=True)]
        fields.remove_divergence(flow, self._rates)
        self._restart(flow, _scaled(dual, self._scales / self._speed**2))

    def _start(self) -> None:
        """Information crosses one cell an iteration, so coarser grids find the large motions."""
        shape = tuple(-(-n // 2) if n > COARSEST else n for n in self.shape)
        if shape == self.shape or self._step:
            faces = np.eye(3, dtype=int) + self.shape
            self.start_from([np.zeros(size) for size in faces], np.zeros((3, *self.shape)))
            return
        first, last = (self._unit * fields.coarsen(end, shape[1:]) for end in self._ends)
        coarse = StreamSolver(first, last, self._sides / shape[1:], shape[0])
        for _ in range(COARSE_ROUNDS):
            coarse.sweep(self.check_every)
            coarse._follow_flow()
        flow = [fields.resample(part, self.shape, axis) for axis, part in enumerate(coarse.flow())]
        dual = np.array([fields.resample(part, self.shape) for part in coarse.dual()])
        self.start_from(flow, dual)

    def _set_speed(self, speed: float) -> None:
        self._speed = 1.0 if self._step else float(max(speed, 1e-9 * self._sides.max()))
        self._scales = np.array([1, self._speed, self._speed])
        self._rates = np.array([self.shape[0], *self._speed / self._spacing])

    def _restart(self, flow: Flow, dual: np.ndarray) -> None:
        """The flow becomes the lift."""
        self._flow, self._started = flow, True
        self._lift, self._dual, self._stream, self._ahead = np.zeros((4, 3, *self._nodes))
        self._lift[CELLS], self._dual[CELLS] = fields.centred(flow), dual
        self._sigma = np.zeros(self._nodes, np.float32)
        self._sigma[CELLS] = self._unit / self._step if self._step else self._dual_steps()
        self._tau = self._primal_steps()

    def _dual_steps(self) -> np.ndarray:
        """With nothing to factor, they can follow the density in time as well as in space."""
        density = np.maximum(self._lift[0][CELLS], 0)
        typical = (density**2).sum() / density.sum()
        return GAIN / self._rates.max() / (density + FLOOR * typical)

    def _primal_steps(self) -> np.ndarray:
        """The largest that converge. On a cell's twelve edges, the three components of the centred
        curl are orthogonal, and each has two terms, which share the bound of 1 on its norm."""
        tau, terms = np.zeros((3, *self._nodes), np.float32), 1 + (min(self.shape) > 1)
        for axis in range(3):
            i, j = (axis + 1) % 3, (axis + 2) % 3
            around = 4 * fields.midpoints(fields.midpoints(self._sigma[CELLS], i), j)
            inner = tuple(slice(int(k != axis), -1) for k in range(3))
            tau[axis][inner] = 0.99 / terms / max(self._rates[i], self._rates[j]) ** 2 / around
        return tau

    def sweep(self, iterations: int) -> None:
        """Iterate, with no check."""
        if not self._started:
            self._start()
        tau, *rest = _flat(self._tau, self._lift, self._stream, self._ahead, self._dual)
        sweep(iterations, self._strides, self._rates, RELAXATION, tau, self._sigma.ravel(), *rest)

    def advance(self, iterations: int) -> tuple[float, float]:
        """The flow is feasible, and a dual step gives a subgradient at a point near it. The primal
        residual is their distance, and the dual one how far that subgradient is from the gradient
        of a potential. Both are relative, in the norms that the steps weigh."""
        self.sweep(iterations)
        path, dual, sigma = fields.centred(self._own_flow()), self._own_dual(), self._sigma[CELLS]
        # The cost of the flow may be infinite. Its linearisation errs only to second order.
        self.mean_action = self._unit * self._speed**2 * float(_dot(path, dual).mean())
        primal2, change = (sigma * _dot(path, path)).sum(), dual - self._dual[CELLS]
        dual2 = max((_dot(dual, dual) / sigma).sum(), 1e-4 * primal2)  # 0 when nothing moves
        gap2, misses = (_dot(change, change) / sigma).sum(), self._gradient(dual)[1]
        miss2 = sum((miss**2 / fields.midpoints(sigma, k)).sum() for k, miss in enumerate(misses))
        return float(np.sqrt(gap2 / primal2)), float(np.sqrt(miss2 / dual2))

    def adapt(self, iteration: int) -> None:
        if not self._step and iteration in SCHEDULE:
            self._follow_flow()

    def _follow_flow(self) -> None:
        flow, old = self._own_flow(), self._speed
        self._set_speed(old * np.hypot(*fields.centred(flow)[1:]).mean())
        ratio = old / self._speed
        dual = _scaled(self._dual[CELLS], [ratio**2, ratio, ratio])
        self._restart([flow[0], ratio * flow[1], ratio * flow[2]], dual)

    def _own_flow(self) -> Flow:
        curl = fields.curl(self._stream, self._rates)
        return [lift + part for lift, part in zip(self._flow, curl, strict=True)]

    def _own_dual(self) -> np.ndarray:
        result = self._dual.copy()
        arrays = _flat(self._lift, self._stream, self._dual, result)
        project_dual(self._strides, self._rates, self._sigma.ravel(), *arrays)
        return result[CELLS]

    def _gradient(self, dual: np.ndarray) -> tuple[np.ndarray, Flow]:
        return fields.nearest_gradient(dual, self._rates)

    def flow(self) -> Flow:
        """(ρ, m_y, m_x). This and the next two are in the caller's units."""
        scales = self._unit * self._scales
        return [scale * part for scale, part in zip(scales, self._own_flow(), strict=True)]

    def dual(self) -> np.ndarray:
        """(3, steps, ny, nx): the gradient of the cost, which at the optimum is the potential's."""
        return _scaled(self._own_dual(), self._speed**2 / self._scales)

    def potential(self) -> np.ndarray:
        return self._speed**2 * self._gradient(self._own_dual())[0]


def _flat(*arrays: np.ndarray) -> list[np.ndarray]:
    return [array.reshape(3, -1) for array in arrays]


def _scaled(field: np.ndarray, factors: Sequence[float] | np.ndarray) -> np.ndarray:
    return field * np.reshape(factors, (3, 1, 1, 1))


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("i...,i...->...", a, b)
