"""ADMM for several paths that meet in one unknown end: a barycentre.

All legs share their steps, so a projection is the same linear map for each. The weighted mean of
the legs then solves a problem with a free end, which finds the common end exactly; given that, each
leg is an ordinary transport. So K densities cost K + 1 projections an iteration, on two sets of
factors.
"""

import math
from collections.abc import Sequence
from dataclasses import astuple, replace

import numpy as np

from feot.solvers.modal import ModalProjection
from feot.solvers.native import zeros
from feot.solvers.pointwise import Sums
from feot.solvers.problem import Norm, Problem, Steps
from feot.solvers.quadratic import weak_gradient
from feot.solvers.splitting import Admm
from feot.solvers.steps import SCHEDULE, adapted_steps, first_steps

END_WEIGHT = 0.25  # in the norm of a projection, against one step
EVENNESS = 0.3  # how much a leg counts in the steps and residuals, whatever its weight


def common_steps(steps: Sequence[Steps]) -> Steps:
    """One choice for several problems."""
    speed = np.sqrt(np.mean([each.speed**2 for each in steps]))
    return Steps(sum(s.tau * s.speed**2 for s in steps) / len(steps) / speed**2, float(speed))


class Leg(Admm):
    """A transport that borrows its projection, and whose second end moves."""

    def __init__(self, problem: Problem, projection: ModalProjection | None, steps: Steps) -> None:
        def borrow(_: Problem, norm: Norm) -> ModalProjection:
            self.shared = projection or ModalProjection(
                replace(problem, ends=problem.ends.copy()), norm
            )
            return self.shared

        super().__init__(problem, borrow, steps)
        self._multipliers = self.shared.facets.new_vector()
        self._before: np.ndarray | None = None

    def reflect(self, last: bool) -> None:
        """The path becomes the next load."""
        self._before = np.empty_like(self.path) if last else None
        self._stepped = self._projected
        self._update(0, len(self.path), self._before)

    def project(self, end: np.ndarray, last: bool) -> None:
        self.problem.ends[..., 1] = end
        self.shared.ends[:] = self.problem.ends
        if self.shared.facets.single:  # then a solve only corrects the last one
            self.shared.multipliers[:] = self._multipliers
        self.shared.project(self.path, exact=last)
        if self.shared.facets.single:
            self._multipliers[:] = self.shared.multipliers
        if last:
            self.potential = self.shared.potential()
            self.sums = self.pointwise.measure(self.path, self.state)
            self.residuals = self._residuals(self._before if self._stepped else None)
            self._before = None

    @property
    def dual_error2(self) -> float:
        return self.residuals[1] ** 2 * _dual_size2(self.sums)


def _dual_size2(sums: Sums) -> float:
    return max(sums.dual2, 1e-4 * sums.primal2)  # the dual vanishes when nothing moves


class End:
    """The common end. It is one more pointwise unknown, whose proximal map keeps it in [0, cap]."""

    def __init__(self, problem: Problem, norm: Norm, first: np.ndarray) -> None:
        self.problem = replace(
            problem, time=replace(problem.time, free_end=True, end_weight=END_WEIGHT)
        )
        self.projection, self.load = ModalProjection(self.problem, norm), self.problem.new_path()
        self.density, self._state, self._pull = first, self._at_points(first), np.zeros_like(first)
        time = problem.time
        # The last node, from the first and the means of the steps.
        self._of_first = (-1.0) ** time.steps
        self._of_means = time.pad(time.nodal(np.zeros(time.steps), np.eye(time.steps))[:, -1])

    def _at_points(self, density: np.ndarray) -> np.ndarray:
        return np.einsum("ckq,cq->ck", self.problem.space.density_map, density)

    def _from_points(self, values: np.ndarray) -> np.ndarray:
        space = self.problem.space
        return np.einsum("ckq,ck->cq", space.density_map, space.weights * values)

    def _gap(self) -> np.ndarray:
        values = self._at_points(self.density)
        return np.clip(2 * values - self._state, 0, self.problem.model.cap) - values

    @property
    def bounded(self) -> np.ndarray:
        """The density, without what is left of its errors outside the bounds."""
        return self._from_points(self._at_points(self.density).clip(0, self.problem.model.cap))

    def set_steps(self, steps: Steps, old: Steps) -> None:
        values, self._tau = self._at_points(self.density), steps.tau[:, None]
        self._state = values + (self._state - values) * (steps.tau / old.tau)[:, None]
        self.projection.set_steps(steps)

    def project(self, relaxation: float, last: bool) -> None:
        """`load` must hold the weighted mean of the legs' loads."""
        self._state += relaxation * self._gap()
        assert self.projection.end_load is not None
        self.projection.end_load[:] = END_WEIGHT * (
            self._from_points(self._state) / self._tau + self._pull
        )
        self.projection.project(self.load, exact=last)
        self.density = self._of_first * self.problem.ends[..., 0]
        self.density += self.problem.density(self.load) @ self._of_means

    def errors2(self) -> np.ndarray:
        """The end's parts of the squared primal and dual errors.

        The free end's modes diagonalise the quadratic terms only if these also act on the end
        itself. A pull towards the last end cancels that, and what it misses is a residual too.
        """
        space, model = self.problem.space, self.problem.model
        old, self._pull = self._pull, model.level * self.density
        if model.gradient:
            eta = weak_gradient(space, self.density[..., None])[1]
            self._pull -= model.gradient * (space.divergence @ eta)[..., 0]
        parts = space.weights * self._gap() ** 2 / self._tau, self._tau * (self._pull - old) ** 2
        squares = np.stack([part.sum(axis=1) for part in parts], axis=1)
        return END_WEIGHT * self.problem.time.dt * space.total(squares)


class Star:
    """Minimises the weighted sum of the `problems`' objectives over their common second end."""

    def __init__(self, problems: Sequence[Problem], weights: np.ndarray) -> None:
        mean = sum(weight * p.ends[..., 0] for weight, p in zip(weights, problems, strict=True))
        for problem in problems:
            problem.ends[..., 1] = mean
        self._weights, self._shares = weights, (1 - EVENNESS) * weights + EVENNESS / len(weights)
        self.steps = common_steps([first_steps(problem) for problem in problems])
        self.legs = [Leg(problems[0], None, self.steps)]
        self.legs += [Leg(problem, self.legs[0].shared, self.steps) for problem in problems[1:]]
        self._paths = zeros(len(problems), *self.legs[0].path.shape)
        for leg, path in zip(self.legs, self._paths, strict=True):
            path[:], leg.path = leg.path, path
        centre = replace(problems[0], ends=np.stack([mean, mean], axis=-1))
        self.end = End(centre, self.legs[0].norm, centre.ends[..., 1])
        self._use(self.steps)

    def _use(self, steps: Steps) -> None:
        self.legs[0].shared.set_steps(steps)
        self.end.set_steps(steps, self.steps)
        self.steps = steps

    def _mean_path(self, weights: np.ndarray) -> np.ndarray:
        np.dot(weights, self._paths.reshape(len(weights), -1), out=self.end.load.reshape(-1))
        return self.end.load

    def advance(self, iterations: int) -> tuple[float, float]:
        for iteration in range(iterations):
            last = iteration == iterations - 1
            for leg in self.legs:
                leg.reflect(last)
            self._mean_path(self._weights)
            self.end.project(Admm.relaxation, last)
            for leg in self.legs:
                leg.project(self.end.density, last)
        self.sums = sums = Sums(*self._shares @ [astuple(leg.sums) for leg in self.legs])
        gap2, pull2 = self.end.errors2()
        dual2 = pull2 + self._shares @ [leg.dual_error2 for leg in self.legs]
        primal2 = min(sums.primal2, max(4 * sums.moving2, 1e-8 * sums.primal2))  # as in Admm
        primal, dual = (sums.gap2 + gap2) / primal2, dual2 / _dual_size2(sums)
        self._residuals = math.sqrt(primal), math.sqrt(dual)
        return self._residuals

    def adapt(self, iteration: int) -> None:
        if iteration not in SCHEDULE:
            return
        (primal, dual), path = self._residuals, self._mean_path(self._shares)
        lag = {"lag": dual / primal} if primal and iteration > SCHEDULE[0] else {}
        steps = adapted_steps(self.legs[0].problem, path, self.sums, self.steps, **lag)
        for leg in self.legs:
            leg.change_steps(steps)
        self._use(steps)
