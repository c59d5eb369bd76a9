"""The preconditioned primal-dual method for mean-field control (Lee, chapter 3), over-relaxed.

With x the densities and momenta, F the kinetic and terminal cost, and C(x) = 0 the state equation,

    p = prox_F(x − step (C'ᵀφ + the congestion's gradient)),     δφ = P⁻¹ C(2p − x),

and x and φ move by RELAXATION times p − x and δφ. P is C' step C'ᵀ for plain continuity, with
margins for the viscosity and the reactions. So one modal projection per species applies P⁻¹, and
the number of iterations hardly grows with the mesh. With neither, this is Douglas-Rachford.
"""

import math

import numpy as np

from feot.solvers.control_problem import ControlProblem
from feot.solvers.control_species import SpeciesState, Sums
from feot.solvers.control_steps import adapted_speeds, choose_steps, first_speeds
from feot.solvers.native import lanes_for

DIVERGED = 30.0  # a state residual from which a fresh start is quicker


class PrimalDual:
    """Starts from the `uncontrolled` densities, shaped (species, cells, nodes)."""

    def __init__(self, problem: ControlProblem, uncontrolled: np.ndarray) -> None:
        self.problem, self.uncontrolled = problem, uncontrolled
        self.states = [SpeciesState(problem, index) for index in range(len(uncontrolled))]
        self._kernels = self.states[0].kernels
        self._vectors = problem.space.cells * problem.time.width // lanes_for(problem.time.steps)
        self._caution = 1.0
        self._start()

    def _start(self) -> None:
        for state, nodal in zip(self.states, self.uncontrolled, strict=True):
            state.start(nodal)
        self._react()
        for state in self.states:
            state.set_sources()
        self._set_steps(first_speeds(self.problem, self.uncontrolled))
        self._age, self._due, self._earlier = 0, 10, math.inf
        self._recent: list[tuple[float, float]] = []

    def _set_steps(self, speeds: np.ndarray) -> None:
        chosen = choose_steps(self.problem, self.states, speeds, self._caution)
        for state, steps in zip(self.states, chosen, strict=True):
            state.set_steps(steps)

    def advance(self, iterations: int) -> tuple[float, float]:
        """Returns the residuals of the state and of the adjoint equation."""
        for left in range(iterations - 1, -1, -1):
            self._force()
            if left:
                for state in self.states:
                    state.primal_step()
            else:
                sums = [state.measured_step() for state in self.states]
            self._react()
            for state in self.states:
                state.dual_step()
        self._age += iterations
        residuals = _residuals(sums)
        if self._age > 1 and not residuals[0] < DIVERGED:
            self._caution *= 8
            self._start()
            return self.advance(1)
        self._recent.append(residuals)
        return residuals

    def _react(self) -> None:
        """Add the reactions and the viscosity to the sources."""
        problem, states = self.problem, self.states
        self._exposures = problem.exposures([state.density for state in states])
        for link, exposure in zip(problem.links, self._exposures, strict=True):
            source, target = states[link.source], states[link.target]
            self._kernels.react(
                self._vectors, link.rate, source.density, exposure, source.sources, target.sources
            )
        for state, diffusivity in zip(states, problem.diffusivity, strict=True):
            problem.diffusion.add(-diffusivity, state.density, state.sources)

    def _force(self) -> None:
        """The congestion's gradient, and the adjoint of `_react`. It uses up the exposures."""
        problem, states = self.problem, self.states
        crowding = states[0].forcing
        crowding[:] = states[0].density
        for state in states[1:]:
            crowding += state.density
        crowding *= problem.congestion
        for state in states[1:]:
            state.forcing[:] = crowding
        for state, diffusivity in zip(states, problem.diffusivity, strict=True):
            problem.diffusion.add(diffusivity, state.multiplier, state.forcing)
        for link, exposure in zip(problem.links, self._exposures, strict=True):
            source, target = states[link.source], states[link.target]
            prices = source.multiplier, target.multiplier
            self._kernels.react_back(
                self._vectors, link.rate, source.density, *prices, exposure, source.forcing
            )
            if link.contact is not None and exposure is not None:
                states[link.contact].forcing += link.kernel(exposure)

    def adapt(self, iteration: int) -> None:
        """At lengthening intervals. A state residual that stays high marks a cycle, which shorter
        steps break. An adjoint one alone marks a slow descent, which they would prolong."""
        if self._age < self._due:
            return
        state, adjoint = np.mean(self._recent, axis=0)
        if state > 0.7 * self._earlier and state > 0.5 * adjoint:
            self._caution *= 2
        elif adjoint > 5 * state:
            self._caution = max(self._caution / 2, 1)
        self._earlier, self._recent = state, []
        self._due = self._age + 20 + self._age // 3
        self._set_steps(adapted_speeds(self.problem, self.states))


def _residuals(sums: list[Sums]) -> tuple[float, float]:
    """The floors are for a species that is empty, and for a problem in which nobody moves."""
    total = Sums(*np.sum(sums, axis=0))
    state = np.max([own.state / max(own.primal, 1e-6 * total.primal) for own in sums])
    return math.sqrt(state), math.sqrt(total.adjoint / max(total.dual, 1e-6 * total.primal))
