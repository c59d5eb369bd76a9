"""Many transports on one factorisation: only the right-hand sides depend on the two densities."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from feot.solvers.modal import ModalProjection
from feot.solvers.problem import Norm, Problem, Steps
from feot.solvers.splitting import Admm
from feot.solvers.star import common_steps
from feot.solvers.steps import BALANCE, SCHEDULE, first_steps

CAUTION = 0.15  # steps that cannot follow the mass must be small enough for the empty cells
PATIENCE = 300  # iterations on the shared factors, after which a pair gets steps of its own


def _scale_free(problem: Problem) -> bool:
    """Without quadratic terms, a multiple of the norm has the same projection."""
    model = problem.model
    return not (
        model.rate or model.level or model.gradient or (model.source and model.source.stiffness)
    )


class Reused(ModalProjection):
    """Scales the loads in place of factoring again, if new steps are a multiple of the old."""

    factorisations = 0

    def set_steps(self, steps: Steps) -> None:
        if self.factorisations and steps.speed == self._steps.speed:
            self.load_scale = steps.gain / self._steps.gain
            same = np.allclose(steps.tau, self.load_scale * self._steps.tau, rtol=1e-12, atol=0)
            everywhere = self.problem.space.comm.allreduce(not same) == 0
            if everywhere and (self.load_scale == 1 or _scale_free(self.problem)):
                return
        super().set_steps(steps)
        self._steps: Steps = steps
        self.load_scale, self.factorisations = 1.0, self.factorisations + 1

    def begin(self, load: np.ndarray) -> None:
        load *= self.load_scale
        super().begin(load)

    def cycle(self, load: np.ndarray, next_load: Callable[[int, int], None]) -> None:
        def scaled(begin: int, end: int) -> None:
            next_load(begin, end)
            load[begin:end] *= self.load_scale

        super().cycle(load, scaled)


class Shared:
    """Steps that suit problems like these, and one projection for a problem whose ends change."""

    def __init__(self, examples: Sequence[Problem]) -> None:
        steps = common_steps([first_steps(problem) for problem in examples])
        self.steps = replace(steps, tau=CAUTION * steps.tau)
        self._projection: Reused | None = None

    def projection(self, problem: Problem, norm: Norm) -> Reused:
        self._projection = self._projection or Reused(problem, norm)
        return self._projection

    @property
    def factorisations(self) -> int:
        return self._projection.factorisations if self._projection else 0


class Pair(Admm):
    """Changes its steps only as far as that is free, unless they turn out to suit it badly."""

    def adapt(self, iteration: int) -> None:
        self._adaptive, (primal, dual) = iteration >= PATIENCE, self.residuals
        if self._adaptive:
            super().adapt(iteration)
        elif iteration in SCHEDULE[1:] and primal and _scale_free(self.problem):
            ratio, steps = np.clip(np.sqrt(BALANCE * dual / primal), 1 / 4, 2), self.steps
            self.change_steps(replace(steps, tau=ratio * steps.tau, gain=ratio * steps.gain))
