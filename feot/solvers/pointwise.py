"""The cost's proximal map at the points of the dual space, and the maps to those points."""

from dataclasses import dataclass, fields

import numpy as np

from feot.solvers.native import Kernels, lanes_for, record, source_of, zeros
from feot.solvers.problem import Problem, Steps
from feot.terms.costs import Power


@dataclass(frozen=True)
class Sums:
    """Integrals over space and time, of one iterate; see `measure` in kernels/pointwise.cpp."""

    gap2: float
    primal2: float
    dual2: float
    action: float
    growth: float
    mass: float
    speed2: float
    slope2: float
    moving2: float = 0.0  # the part of primal2 that is not the density


class Pointwise:
    """*Points* are an array (cells, blocks, points, parts, lanes) of values of (r, u, f).

    `proximal` is a matrix per cell that draws the next momentum towards the last.
    """

    def __init__(self, problem: Problem, proximal: np.ndarray | None = None) -> None:
        self.problem, self._proximal = problem, proximal
        space, time, model = problem.space, problem.time, problem.model
        weighted, fisher = problem.cost_weight is not None, bool(model.length)
        # The cubic of the quadratic cost needs u and f to carry the same weight.
        self._cost = model.cost or (Power(2) if weighted and fisher else None)
        self._lanes = lanes_for(time.steps)
        self.parts = 1 + space.dim + fisher
        curve = source_of("curve.h") + self._cost.code + "\n" if self._cost else ""
        self.preamble = curve + source_of("prox.h")
        self.constants = {
            "lanes": self._lanes,
            "nq": space.nq,
            "nv": space.nv,
            "np": space.points,
            "dim": space.dim,
            "source": bool(model.source),
            "fisher": fisher,
            "radial": bool(self._cost),
            "weighted": weighted,
            "proximal": proximal is not None,
        }
        self._kernels = Kernels("pointwise", self.preamble, **self.constants)
        self._shape = space.cells, time.width // self._lanes, space.points
        self._guess = zeros(*self._shape, self._lanes) if self._cost else None
        self._weight = None
        if problem.cost_weight is not None:
            self._weight = self.pack(time.pad(problem.cost_weight, 1)[:, :, None])

    def new_points(self) -> np.ndarray:
        return zeros(*self._shape, self.parts, self._lanes)

    def pack(self, values: np.ndarray) -> np.ndarray:
        """From (cells, points, parts, width) to the layout of the kernels."""
        points = zeros(*self._shape, values.shape[2], self._lanes)
        split = values.reshape(*values.shape[:3], self._shape[1], self._lanes)
        points[:] = split.transpose(0, 3, 1, 2, 4)
        return points

    def unpack(self, points: np.ndarray) -> np.ndarray:
        cells, _, count, parts, _ = points.shape
        return points.transpose(0, 2, 3, 1, 4).reshape(cells, count, parts, self.problem.time.width)

    def set_steps(self, steps: Steps) -> None:
        space, model = self.problem.space, self.problem.model
        self.model = record(
            blocks=self._shape[1],
            speed2=float(steps.speed**2),
            cap=model.cap,
            length=model.length,
            tau=steps.tau,
            parameters=np.array(self._cost.parameters if self._cost else (), float),
            weights=space.weights,
            density_map=space.density_map,
            momentum_map=self.problem.momentum_map,
            proximal=self._proximal,
            cost_weight=self._weight,
            guess=self._guess,
        )

    def reflect(
        self, begin: int, end: int, relaxation: float, path: np.ndarray, state: np.ndarray
    ) -> None:
        """One Douglas-Rachford update on a range of cells. The path becomes the next load."""
        self._kernels.reflect(self.model, begin, end, relaxation, path, state)

    def measure(
        self, path: np.ndarray, state: np.ndarray, result: np.ndarray | None = None
    ) -> Sums:
        """Compare prox(2 y − state) with the path y. That proximal point goes into `result`."""
        sums = zeros(len(fields(Sums)), self._lanes)
        self._kernels.measure(self.model, len(path), path, state, result, sums)
        return Sums(*self.totals(sums))

    def totals(self, sums: np.ndarray) -> list[float]:
        """Integrals over space and time, from a kernel's (sums, lanes)."""
        return (self.problem.space.comm.allreduce(sums.sum(axis=1)) * self.problem.time.dt).tolist()

    def distance2(self, path: np.ndarray, other: np.ndarray) -> float:
        total = zeros(1, self._lanes)
        self._kernels.distance2(self.model, len(path), path, other, total)
        return self.totals(total)[0]

    def blend(self, path: np.ndarray, keep: np.ndarray, points: np.ndarray) -> None:
        """points = y + keep (points − y), where y is the path; keep is (cells, 2), for r and u."""
        self._kernels.blend(self.model, len(path), path, keep, points)

    def at_points(self, path: np.ndarray) -> np.ndarray:
        points = self.new_points()
        self.blend(path, np.zeros((len(path), 2)), points)
        return points
