"""Successive JKO steps on a mesh, each warm-started and with its mass made exact."""

import logging
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from feot.solvers.iteration import Method, Stopping, iterate
from feot.solvers.jko_cells import Cells, Signal
from feot.spaces.convolution import Convolution


class Scheme(Method, Protocol):
    """`point` is the answer so far, in the layout of `Cells`."""

    point: np.ndarray

    def begin(self) -> None:
        """`Cells` holds a new step."""


class Outcome(NamedTuple):
    action: float
    iterations: int
    converged: bool


class JkoStepper:
    """`density` holds the cell averages of this rank. Every method is collective."""

    def __init__(
        self,
        cells: Cells,
        scheme: Scheme,
        stopping: Stopping,
        density: np.ndarray,
        potential: np.ndarray,
    ) -> None:
        self.cells, self._scheme, self._stopping = cells, scheme, stopping
        self._space, self._model, self._potential = cells.space, cells.model, potential
        self._masses = self._space.part_totals(self._space.volumes * density)
        self._interactions: list[tuple[float, Callable[[np.ndarray], np.ndarray]]] = [
            (-term.sensitivity, Signal(cells, term.decay)) for term in self._model.signals
        ]
        if kernel := self._model.kernel:
            self._interactions.append((1.0, Convolution(self._space, kernel)))
        self._damping = 0.0
        self._move_to(density)

    def _integral(self, values: np.ndarray) -> float:
        return float(self._space.total(self._space.volumes * values))

    def _move_to(self, density: np.ndarray) -> None:
        attraction = sum(sign * field(density) for sign, field in self._interactions)
        self.density, self._field = density, self._potential + attraction
        internal = self._model.diffusion._energy(density)
        self.energy = self._integral(internal + density * (self._potential + attraction / 2))
        self.mass = self._integral(density)

    def step(self) -> Outcome:
        old, field, energy, iterations = self.density, self._field, self.energy, 0
        while True:
            self.cells.begin(old, field, self._damping)
            self._scheme.begin()
            history = iterate(self._scheme, self._stopping, progress=False)
            iterations += history[-1].iteration
            self._move_to(self._restore_mass(old + self._scheme.point[0, : len(old)]))
            converged = self._stopping.converged(history)
            if not (converged and self._interactions and self._raise_damping(old, field, energy)):
                break
        if converged and self.energy > energy:  # at rest to within the tolerance: staying is better
            self.density, self._field, self.energy = old, field, energy
            self.mass = self._integral(old)
            return Outcome(0.0, iterations, True)
        return Outcome(float(self.cells.integral(self.cells.action)), iterations, converged)

    def _raise_damping(self, old: np.ndarray, field: np.ndarray, energy: float) -> bool:
        """Whether the step just taken needs more of it.

        Interactions are frozen at the start of a step. That overstates a concave one, so the energy
        falls at any dt. A kernel that repels has a convex part, which must not undo half the fall.
        """
        change = self.density - old
        neglected, size = self._integral(change * (self._field - field)), self._integral(change**2)
        at_rest = size < 1e-20 * self.cells.mass * self.cells.typical
        if at_rest or not (neglected - self._damping * size) / 2 > max(energy - self.energy, 0):
            return False
        if not self._damping:
            logging.getLogger("feot").warning(
                "the interaction repels too strongly for this dt, so the steps are damped, "
                "which slows the flow; a smaller dt avoids that"
            )
        self._damping = 1.5 * neglected / size
        return True

    def _restore_mass(self, density: np.ndarray) -> np.ndarray:
        """Remove the error in mass that the tolerance leaves in each part, within the bounds."""
        space, cap, part = self._space, self._model.cap, self._space.parts[1]
        density = np.clip(density, 0, cap)
        masses = np.maximum(space.part_totals(space.volumes * density), 1e-300)
        density = np.minimum(density * (self._masses / masses)[part], cap)
        for near in (True, True, False) if cap < np.inf else ():
            # What the cap cut off goes to the crowd's edge, and only failing that anywhere.
            missing = self._masses - space.part_totals(space.volumes * density)
            if (missing <= 1e-14 * self._masses).all():
                break
            level = self.cells.at_vertices(density).max(axis=0) if near else cap
            room = np.maximum(level - density, 0)
            share = missing / np.maximum(space.part_totals(space.volumes * room), 1e-300)
            density = np.minimum(density + room * share.clip(0, 1)[part], cap)
        return density
