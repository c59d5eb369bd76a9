"""ADMM and PDHG. Both alternate a projection onto continuity with the cost's proximal map.

With y = (r, u) of the path, a dual variable q and the state z = y − step·q, both are

    path ← projection of z,     z ← z + relaxation (prox(2y − z) − y).

ADMM, which is Douglas-Rachford, projects in the norm of y itself. PDHG (Natale and Todeschi)
projects in the larger norm of L², so the difference of the two draws the path to the last one.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from feot.solvers.increments import Increments
from feot.solvers.modal import ModalProjection
from feot.solvers.pointwise import Pointwise, Sums
from feot.solvers.problem import Iterate, Norm, Problem, Steps
from feot.solvers.steps import SCHEDULE, adapted_steps, first_steps, nearly_equal


class Projection(Protocol):
    """See ModalProjection."""

    def set_steps(self, steps: Steps) -> None: ...
    def begin(self, load: np.ndarray) -> None: ...
    def cycle(self, load: np.ndarray, next_load: Callable[[int, int], None]) -> None: ...
    def finish(self, load: np.ndarray) -> None: ...
    def potential(self) -> np.ndarray: ...


class Admm:
    """Between calls, `path` is the projection of `state`, and `sums` measure the two.

    Given `steps`, they stay fixed. Otherwise they follow the iterate, a finite number of times.
    """

    relaxation = 1.8

    def __init__(
        self,
        problem: Problem,
        projection: Callable[[Problem, Norm], Projection] = ModalProjection,
        steps: Steps | None = None,
    ) -> None:
        self.problem, self._adaptive = problem, steps is None
        self.norm = self._norm()
        self._proximal = self._proximal_matrix()
        self.projection = projection(problem, self.norm)
        self.pointwise = Pointwise(problem, self._proximal)
        self.steps, self._factored, self._projected = steps or first_steps(problem), False, False
        self.pointwise.set_steps(self.steps)
        self.sums: Sums
        self.residuals = 1.0, 1.0
        self._earlier_path = problem.new_path()
        self._increments: Increments | None = None
        modal = self.projection if isinstance(self.projection, ModalProjection) else None
        if modal and modal.facets.single and problem.large and self._proximal is None:
            self._increments = Increments(modal, self.pointwise, self._earlier_path)
        self._settled = True

    @cached_property
    def path(self) -> np.ndarray:
        """Made only if no start replaces it, as is the state."""
        return self.problem.fading_path()

    @cached_property
    def state(self) -> np.ndarray:
        return self.pointwise.at_points(self.path)

    def _norm(self) -> Norm:
        # A constant dual cannot see all momenta, so it needs a little of their own norm.
        share = 0.0 if self.problem.space.elements.dual else 0.01
        return Norm(exact_in_time=False, lumped=1.0, exact=share * self._largest_stretch())

    def _largest_stretch(self) -> np.ndarray:
        root = self.problem.metric_root
        if root is None:
            return np.ones(self.problem.space.cells)
        return np.linalg.norm(root, 2, axis=(1, 2)) ** 2

    def _proximal_matrix(self) -> np.ndarray | None:
        problem = self.problem
        if self.norm.lumped and problem.space.elements.dual:
            return None
        matrix = self.norm.momentum_matrix(problem) - problem.space.lumped_mass(
            problem.momentum_map
        )
        return np.ascontiguousarray(matrix)

    @property
    def iterate(self) -> Iterate:
        return Iterate(self.problem, self.path, self.state, self.steps)

    def start_from(self, iterate: Iterate, projected: bool) -> None:
        """`projected` says that its path is the projection of its state, in this very problem."""
        self.path, self.state, self._projected = iterate.path, iterate.state, projected
        self._use(iterate.steps)
        self.sums = self.pointwise.measure(self.path, self.state)

    def _use(self, steps: Steps) -> None:
        self.steps, self._factored = steps, False
        self.pointwise.set_steps(steps)

    def project_again(self) -> None:
        """Give the projection a potential again, and leave the iterate as it is."""
        path, sums, self._projected = self.path.copy(), self.sums, False
        self.advance(1)
        if not self._increments:  # their path has round-off, which is better left behind
            self.path, self.sums = path, sums

    def advance(self, iterations: int) -> tuple[float, float]:
        if not self._factored:
            self.projection.set_steps(self.steps)
            if self._increments:
                self._increments.set_steps()
            self._factored = True
        if self._increments and self._projected:
            return self._advance_by_increments(self._increments, iterations)
        return self._advance_exactly(iterations)

    def _advance_exactly(self, iterations: int) -> tuple[float, float]:
        before, stepped = self._earlier_path, self._projected or iterations > 1
        self._update(0, len(self.path), before if iterations == 1 else None)
        self.projection.begin(self.path)
        for left in reversed(range(iterations - 1)):
            self.projection.cycle(self.path, partial(self._update, keep=None if left else before))
        self.projection.finish(self.path)
        self.sums, self._settled = self.pointwise.measure(self.path, self.state), True
        self.residuals = self._residuals(before if stepped else None)
        return self.residuals

    def _advance_by_increments(
        self, increments: Increments, iterations: int
    ) -> tuple[float, float]:
        arguments, gap2 = (self.relaxation, self.path, self.state), self.sums.gap2
        if increments.needs_test(gap2):
            iterations -= 1
            if not increments.test(gap2, *arguments):
                self._increments = None
                return self._advance_exactly(iterations) if iterations else self._settle(gap2)
        if not iterations:
            return self._settle(increments.moved2)
        self.sums, self._settled = increments.advance(iterations, *arguments), False
        self.residuals = self._relative(increments.moved2)
        return self.residuals

    def settle(self) -> tuple[float, float]:
        """Remove the round-off of single precision, and give the projection its potential."""
        if self._increments and not self._settled:
            self._settle(self._increments.moved2)
        return self.residuals

    def _settle(self, along2: float) -> tuple[float, float]:
        self.pointwise.reflect(0, len(self.path), 0.0, self.path, self.state)
        self.projection.begin(self.path)
        self.projection.finish(self.path)
        self.sums, self._settled = self.pointwise.measure(self.path, self.state), True
        self.residuals = self._relative(along2)
        return self.residuals

    def _update(self, begin: int, end: int, keep: np.ndarray | None) -> None:
        """From the path to the next load. Only a projected path may change the state."""
        if keep is not None:
            keep[begin:end] = self.path[begin:end]
        relaxation = self.relaxation if self._projected else 0.0
        self.pointwise.reflect(begin, end, relaxation, self.path, self.state)
        self._projected = True

    def _drift2(self, change: np.ndarray) -> float:
        """The pull of the last path is an error in the dual's equation."""
        moved = self.problem.momentum(change)
        per_cell = (moved * (self._proximal @ moved)).sum(axis=(1, 2)) / self.steps.tau
        return self.problem.space.total(per_cell) * self.problem.time.dt / self.steps.speed**2

    def _residuals(self, before: np.ndarray | None) -> tuple[float, float]:
        """The path satisfies continuity, and the proximal point has a subgradient of the cost.

        The primal residual is their gap, against the path's size. The dual residual is how far
        that subgradient is from the gradient of a potential, against its own size. That is the
        part of the gap along the constraint, over the step, and the path's last change shows it.
        """
        along2 = self.sums.gap2
        if before is not None:
            along2 = self.pointwise.distance2(self.path, before) / self.relaxation**2
            if self._proximal is not None:
                along2 += max(self._drift2(self.path - before), 0)
        return self._relative(along2)

    def _relative(self, along2: float) -> tuple[float, float]:
        sums = self.sums
        dual2 = max(sums.dual2, 1e-4 * sums.primal2)  # the dual vanishes when nothing moves
        # A large density at rest must not hide the error of a small motion.
        primal2 = min(sums.primal2, max(4 * sums.moving2, 1e-8 * sums.primal2))
        return math.sqrt(sums.gap2 / primal2), math.sqrt(along2 / dual2)

    def adapt(self, iteration: int) -> None:
        if not (self._adaptive and iteration in SCHEDULE):
            return
        primal, dual = self.residuals
        lag = {"lag": dual / primal} if primal and iteration > SCHEDULE[0] else {}
        steps = adapted_steps(self.problem, self.path, self.sums, self.steps, **lag)
        if not (self.problem.large and nearly_equal(self.problem, steps, self.steps)):
            self.change_steps(steps)

    def change_steps(self, steps: Steps) -> None:
        """Keeps the path and the dual variable."""
        ratio = np.outer(steps.tau / self.steps.tau, [1, (steps.speed / self.steps.speed) ** 2])
        self.pointwise.blend(self.path, ratio, self.state)
        self._use(steps)


class Pdhg(Admm):
    """The dual step is the inverse of the primal one, which is the largest that converges."""

    relaxation = 1.0

    def __init__(
        self,
        problem: Problem,
        projection: Callable[[Problem, Norm], Projection] = ModalProjection,
        steps: Steps | None = None,
    ) -> None:
        super().__init__(problem, projection, steps)
        time = problem.time
        # The integral in time exceeds the midpoint rule by dt²/12 (∂t ρ)²; this is its load.
        inverse = np.linalg.pinv(time.mean_modes)
        self._excess = time.pad(time.pad(time.dt**2 / 12 * inverse.T @ inverse).T)
        self._lift = time.pad(time.average(time.lift))

    def _norm(self) -> Norm:
        return Norm(exact_in_time=True, lumped=0.0, exact=self._largest_stretch())

    def _update(self, begin: int, end: int, keep: np.ndarray | None) -> None:
        density = self.problem.density(self.path[begin:end])
        excess = self._times_excess(density - self.problem.ends[begin:end] @ self._lift)
        super()._update(begin, end, keep)
        density += excess / self.steps.tau[begin:end, None, None]

    def _times_excess(self, density: np.ndarray) -> np.ndarray:
        return (density.reshape(-1, len(self._excess)) @ self._excess).reshape(density.shape)

    def _drift2(self, change: np.ndarray) -> float:
        moved = self.problem.density(change)
        per_cell = (moved * self._times_excess(moved)).sum(axis=(1, 2)) / self.steps.tau
        return super()._drift2(change) + self.problem.space.total(per_cell) * self.problem.time.dt
