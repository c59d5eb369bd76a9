"""One species in the primal-dual method: its arrays, its kernels and its modal projection."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from feot.solvers.control_problem import ControlProblem
from feot.solvers.modal import ModalProjection
from feot.solvers.native import Kernels, lanes_for, record, source_of, zeros
from feot.solvers.problem import Norm, Problem, Steps
from feot.spaces.time import TimeGrid
from feot.terms.model import Model, Source

RELAXATION = 1.5
# The last density's weight in the metric, against the whole path's: with a price, and without.
END_WEIGHT, FREE_END_WEIGHT = 0.3, 0.03


@dataclass(frozen=True, eq=False)
class SpeciesSteps:
    """The projection's steps are those of the proximal map times the margins, which leave room
    for the viscosity and the reactions. The slack's step is `slack` times tau."""

    tau: np.ndarray
    damping: np.ndarray  # adds to 1/tau in the proximal map, for what enters by its gradient
    speed: float
    density_margin: float
    momentum_margin: float
    slack: float


class Sums(NamedTuple):
    """Integrals over space and time; see kernels/control.cpp."""

    state: float
    primal: float
    adjoint: float
    dual: float


class SlackProjection(ModalProjection):
    """Onto continuity with a source that is drawn to a given one, by a step of its own."""

    slack: float

    def _make_system(self, steps: Steps) -> Any:
        system = super()._make_system(steps)
        system.source_metric = 1 / self.slack
        return system


class SpeciesState:
    """`primal` and `dual` have the rows of a path: the density at the middle of a step, and the
    momentum. `dual` is the gradient of continuity times its `multiplier`.

    `density` is the extrapolated primal one, at which the `sources` are taken. `forcing` is the
    gradient, in the density, of all that the proximal map and the projection leave out.
    """

    def __init__(self, problem: ControlProblem, index: int) -> None:
        self._problem, self._index, space = problem, index, problem.space
        steps, width = problem.time.steps, problem.time.width
        self._lanes = lanes_for(steps)
        priced = problem.terminal[index] or problem.largest(problem.potential[index].any())
        self._time = TimeGrid(steps, True, steps * (END_WEIGHT if priced else FREE_END_WEIGHT))
        self._root = np.sqrt(space.volumes)
        self._first = problem.initial[index] * self._root
        ends = np.stack([self._first, 0 * self._first], axis=-1)[:, None].copy()
        transport = Problem(space, self._time, ends, Model(source=Source()))
        self._projection = SlackProjection(transport, Norm(False, 1.0, np.zeros(space.cells)))
        self._mass = np.ascontiguousarray(space.lumped_mass(space.momentum_map))
        group = math.gcd(width // self._lanes, 4)
        self.kernels = Kernels(
            "control",
            source_of("prox.h"),
            lanes=self._lanes,
            nv=space.nv,
            group=group,
            dim=1,
            fisher=False,
            radial=False,
        )
        self.path = transport.new_path()
        self.primal, self.dual = (zeros(space.cells, 1 + space.nv, width) for _ in range(2))
        self.density, self.sources, self.multiplier, self.forcing = (
            zeros(space.cells, width) for _ in range(4)
        )
        self._end_primal, self._end_dual = zeros(space.cells), zeros(space.cells)
        self._started = False

    def start(self, nodal: np.ndarray) -> None:
        """From these densities, at rest. `set_sources` and `set_steps` follow."""
        for array in self.primal, self.dual, self.path, self.multiplier, self.sources:
            array.fill(0)
        self._end_dual.fill(0)
        self.density[:] = self._time.pad(self._time.average(nodal))
        self.primal[:, 0] = self.path[:, 0] = self.density * self._root[:, None]
        self._end_primal[:] = nodal[:, -1] * self._root
        self._started = False

    def set_sources(self) -> None:
        """The start needs no slack."""
        self.path[:, -1] = self.sources * self._root[:, None]

    def set_steps(self, steps: SpeciesSteps) -> None:
        """Factor for these steps. The dual variable stays."""
        if self._started:
            self._hold_dual(-1)
        self.steps, self._projection.slack = steps, steps.slack / steps.density_margin
        speed = steps.speed * math.sqrt(steps.momentum_margin / steps.density_margin)
        self._projection.set_steps(Steps(steps.tau * steps.density_margin, speed))
        self._record, self._started = self._make_record(), True
        self._hold_dual(+1)

    def _hold_dual(self, sign: int) -> None:
        """Between iterations the dual holds the projected path, which the kernel takes out."""
        steps, scale = self.steps, sign * RELAXATION / self.steps.tau
        weight = scale / steps.density_margin
        self.dual[:, 0] += weight[:, None] * self.path[:, 0]
        self._end_dual += self._time.end_weight * weight * self._nodal(self.path[:, 0])[:, -1]
        scale /= steps.speed**2 * steps.momentum_margin
        self.dual[:, 1:] += scale[:, None, None] * self.path[:, 1:-1]

    def _nodal(self, means: np.ndarray) -> np.ndarray:
        return self._time.nodal(self._first, means)

    def _make_record(self) -> object:
        problem, index, steps, time = self._problem, self._index, self.steps, self._time
        return record(
            cells=problem.space.cells,
            blocks=time.width // self._lanes,
            relaxation=RELAXATION,
            kinetic=float(problem.kinetic[index]),
            terminal=float(problem.terminal[index]),
            end_weight=float(time.end_weight),
            steps=float(time.steps),
            speed2=float(steps.speed**2),
            density_margin=float(steps.density_margin),
            momentum_margin=float(steps.momentum_margin),
            slack=float(steps.slack),
            tau=steps.tau,
            damping=steps.damping,
            root_volume=self._root,
            mass=self._mass,
            first=self._first,
            potential=problem.potential[index] * self._root,
            alternation=time.pad(2 * (-1.0) ** np.arange(time.steps)[::-1]),
            live=time.pad(np.ones(time.steps)),
            primal=self.primal,
            dual=self.dual,
            path=self.path,
            end_primal=self._end_primal,
            end_dual=self._end_dual,
            end_load=self._projection.end_load,
            density=self.density,
            sources=self.sources,
            multiplier=self.multiplier,
            forcing=self.forcing,
        )

    def primal_step(self) -> None:
        """Leaves the sources at zero."""
        self.kernels.primal_step(self._record, None)

    def measured_step(self) -> Sums:
        """`primal_step`, which also tells how far the last iterate was from stationary."""
        space, sums = self._problem.space, zeros(len(Sums._fields), self._lanes)
        missed = self._missed()
        sums[0, 0] = np.einsum("cn,cn->c", missed, missed) @ (1 / self.steps.tau)
        self.kernels.primal_step(self._record, sums)
        return Sums(*(space.comm.allreduce(sums.sum(axis=1)) * self._time.dt).tolist())

    def dual_step(self) -> None:
        self.kernels.load_sources(self._record)
        self._projection.project(self.path, exact=False)
        self.kernels.multiplier_step(self._record)

    def _missed(self) -> np.ndarray:
        """At the end of each step, the density that the path owes to the slack."""
        excess = self.path[:, -1] - self.sources * self._root[:, None]
        return excess @ np.triu(np.full((self._time.width, self._time.steps), self._time.dt))

    def densities(self) -> np.ndarray:
        """(cells, nodes): what the projected momentum and the sources make of the first density."""
        nodal = self._nodal(self.path[:, 0])
        nodal[:, 1:] -= self._missed()
        return nodal / self._root[:, None]

    def velocities(self) -> tuple[np.ndarray, np.ndarray]:
        """The means of v, (cells, dim, steps), and of |v|², (cells, steps), over each cell.

        They come from the dual variable, which unlike momentum / density is sound in thin tails.
        """
        space, steps = self._problem.space, self.steps
        held = RELAXATION / (steps.tau * steps.speed**2 * steps.momentum_margin)
        slope = (self.dual[:, 1:] - held[:, None, None] * self.path[:, 1:-1])[
            ..., : self._time.steps
        ]
        velocity = slope / -self._problem.kinetic[self._index]
        mean = np.einsum("ck,ckdv->cdv", space.weights, space.momentum_map) @ velocity
        square = (velocity * (self._mass @ velocity)).sum(axis=1)
        return mean / space.volumes[:, None, None], square / space.volumes[:, None]
