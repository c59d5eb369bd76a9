"""Steps for mean-field control. Every rule is a ratio of like quantities, so units do not matter.

As in transport, the momentum's step is a density over the kinetic cost, and the density's is that
over speed². Here the multipliers also carry the terminal prices, so the speed comes from those.
"""

from collections.abc import Sequence

import numpy as np

from feot.solvers.control_problem import ControlProblem
from feot.solvers.control_species import SpeciesState, SpeciesSteps

GAIN, FLOOR = 2.5, 0.03  # of the momentum's step, and of the density that it follows
SPEED = 1.7
FAST = 15  # reactions with a larger J τ Jᵀ / τ shorten the steps in proportion
States = Sequence[SpeciesState]


def first_speeds(problem: ControlProblem, uncontrolled: np.ndarray) -> np.ndarray:
    last = uncontrolled[..., -1]
    prices = problem.terminal[:, None] * last + problem.potential
    return _speeds(problem, last, (prices + problem.congestion * last.sum(axis=0)) ** 2 * last)


def adapted_speeds(problem: ControlProblem, states: States) -> np.ndarray:
    densities = [np.maximum(state.density, 0) for state in states]
    squares = [(s.multiplier**2 * d).sum(axis=1) for s, d in zip(states, densities, strict=True)]
    return _speeds(problem, np.array([d.sum(axis=1) for d in densities]), np.array(squares))


def _speeds(problem: ControlProblem, densities: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """At which moving costs about the price that a species meets, or that all do on average."""
    space = problem.space
    mass, square = (
        abs(space.comm.allreduce(part @ space.volumes)) for part in (densities, squares)
    )
    own = square / np.maximum(mass, 1e-6 * mass.sum())
    price = np.sqrt(np.maximum(own, square.sum() / mass.sum()))
    size = space.total(space.volumes) ** (1 / space.mesh.topological_dimension)
    return np.maximum(SPEED * np.sqrt(price / problem.kinetic), 1e-6 * size)


def choose_steps(
    problem: ControlProblem, states: States, speeds: np.ndarray, caution: float
) -> list[SpeciesSteps]:
    """`caution` divides the density's step, and so multiplies the multiplier's."""
    stiff = problem.diffusivity**2 * (problem.diffusion.largest if problem.diffusivity.any() else 0)
    # The projection knows no viscosity. Shorter steps and a wider margin share the price of that.
    speeds = np.maximum(speeds, (3 * stiff * speeds**2) ** 0.25)
    tau = _momentum_steps(problem, states) / speeds[:, None] ** 2
    # The multiplier must answer faster than the concave directions of the Lagrangian run away.
    tau /= 1 + (tau * _curvatures(problem, states, tau)).max(axis=0)
    reactive = (_reaction_bounds(problem, states, tau) / tau).max(axis=1, initial=0)
    reactive = np.max(problem.space.comm.allgather(reactive), axis=0)
    caution *= max(1, reactive.max() / FAST)
    tau, speeds = tau / caution, speeds * np.sqrt(caution)
    viscous = stiff / speeds**2
    # (a + b)² ≤ (1 + ε) a² + (1 + 1/ε) b², for the time derivative a and the rest b.
    margins = 1 + np.minimum(1, 0.3 * (np.sqrt(reactive) + np.sqrt(viscous)))
    slack = 2 * (reactive + np.sqrt(reactive)) + 1e-3
    damping = 0.5 * _curvatures(problem, states, tau)
    columns = zip(tau, damping, speeds, margins, 1 + 2 * viscous, slack, strict=True)
    return [SpeciesSteps(*column) for column in columns]


def _momentum_steps(problem: ControlProblem, states: States) -> np.ndarray:
    densities = np.array([np.maximum(s.density, 0).sum(axis=1) for s in states]) * problem.time.dt
    least = 1e-6 * _typical(problem, densities.sum(axis=0))
    typical = np.array([[_typical(problem, density + least)] for density in densities])
    return GAIN * typical * np.sqrt(densities / typical + FLOOR) / problem.kinetic[:, None]


def _typical(problem: ControlProblem, density: np.ndarray) -> float:
    """The density that a unit of mass sees."""
    mass = problem.space.volumes * density
    return problem.space.total(mass * density) / problem.space.total(mass)


def _reaction_bounds(problem: ControlProblem, states: States, tau: np.ndarray) -> np.ndarray:
    """(species, cells): the size of J τ Jᵀ, where J is the Jacobian of the reactions."""
    bounds = np.zeros_like(tau)
    for link in problem.links:
        size = tau[link.source]
        if link.contact is not None:
            size = size * link.kernel(_peak(states[link.contact].density)) ** 2
            size += _peak(states[link.source].density) ** 2 * abs(link.kernel(tau[link.contact]))
        bounds[[link.source, link.target]] += link.rate**2 * size
    return bounds


def _curvatures(problem: ControlProblem, states: States, tau: np.ndarray) -> np.ndarray:
    """(species, cells): a diagonal bound on the Hessian of the congestion and of φ · reactions."""
    bounds = np.full_like(tau, len(states) * problem.congestion)
    for link in problem.links:
        if link.contact is not None:
            price = _peak(states[link.source].multiplier - states[link.target].multiplier)
            ratio = np.sqrt(tau[link.contact] / tau[link.source])
            bounds[link.source] += link.rate * price * ratio
            bounds[link.contact] += link.rate * abs(link.kernel(price / ratio))
    return bounds


def _peak(values: np.ndarray) -> np.ndarray:
    return abs(values).max(axis=1)
