"""Wasserstein gradient flows on uniform grids.

The dual formulation is that of Jacobs, Lee and Léger, "The back-and-forth method for Wasserstein
gradient flows", as given in chapter 4 of Lee's thesis.
"""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from feot.errors import InputError, require_count, require_number
from feot.grids.checks import Spacing, as_density, as_numbers, as_spacing
from feot.grids.interaction import Convolution, Kernel
from feot.grids.laws import Cap, Heat, Law, Porous
from feot.grids.stepper import Stepper

MOST_SUBSTEPS = 256


@dataclass(frozen=True)
class GridStep:
    """A flow at one time. `density` is a fresh array of cell averages."""

    time: float
    density: np.ndarray
    energy: float
    mass: float
    iterations: int
    converged: bool


def grid_flow(
    initial: ArrayLike,
    dt: float,
    steps: int,
    *,
    exponent: float = 1.0,
    diffusivity: float = 1.0,
    potential: ArrayLike | None = None,
    interaction: Kernel | None = None,
    obstacles: ArrayLike | None = None,
    spacing: Spacing = None,
    tol: float = 3e-3,
    max_iterations: int = 500,
) -> Iterator[GridStep]:
    """Evolve ∂tρ = G Δρ^m + div(ρ ∇(V + W∗ρ)) by JKO steps, with no flux through the boundary.

    Yields the initial state and then one `GridStep` per step. A step that does not converge is
    yielded with `converged` false, and is the last. Bad input raises `InputError` from this call,
    before the first step. The energy is

        ∫ u(ρ) + ∫ V ρ + ½ ∫∫ W(|x - y|) ρ(x) ρ(y),

    with u = G ρ^m / (m - 1) for m > 1, u = G ρ log ρ for m = 1, and u = 0 for m = inf.

    initial: cell averages, an array with 1, 2 or 3 axes.
    exponent: m ≥ 1. `math.inf` is the constraint ρ ≤ 1, whatever the diffusivity.
    diffusivity: G ≥ 0. With 0 there is only drift.
    potential: V at the cell centres, of the same shape. Cells where it is +inf are obstacles.
    interaction: W, a function from an array of distances to an array. It may be infinite at 0.
    obstacles: true on the cells that mass can neither enter nor cross.
    spacing: the cell's size: one number, or one per array axis. By default 1 / shape.
    tol: the L1 error allowed in a step, relative to the L1 change that the step makes.
    max_iterations: the limit for one step.
    """
    density = as_density("the initial density", initial)
    require_number("dt", dt)
    require_count("steps", steps, least=0)
    require_number("tol", tol)
    require_count("max_iterations", max_iterations)
    sizes = as_spacing(spacing, density.shape)
    law = _choose_law(exponent, diffusivity, density)
    field, free = _landscape(potential, obstacles, density)
    if isinstance(law, Cap):
        density = np.minimum(density, 1)
    convolve = None if interaction is None else Convolution(interaction, density.shape, sizes)
    stepper = Stepper(density, free, law, sizes, tol, max_iterations)
    return _Flow(stepper, field, convolve, density).run(float(dt), steps)


def _choose_law(exponent: float, diffusivity: float, density: np.ndarray) -> Law | None:
    require_number("the diffusivity", diffusivity, or_equal=True)
    if exponent == math.inf:
        if density.max() > 1 + 1e-9:
            raise InputError(
                f"the initial density reaches {density.max():.10g}, above the cap of 1 "
                "that an infinite exponent sets"
            )
        return Cap()
    require_number("the diffusion exponent of the back-and-forth method", exponent, 1, True)
    if diffusivity == 0:
        return None
    if exponent == 1:
        return Heat(diffusivity, vacuum=1e-16 * density.mean())
    if (exponent - 1) * abs(math.log10(density.max())) > 100:
        raise InputError(
            f"the pressure {density.max():g}^{exponent - 1:g} is out of range: "
            "rescale the density, or take an infinite exponent"
        )
    return Porous(exponent, diffusivity)


def _landscape(
    potential: ArrayLike | None, obstacles: ArrayLike | None, density: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A finite potential, and the cells that are open."""
    field = np.zeros_like(density)
    if potential is not None:
        field = as_numbers("the potential", potential, density.shape)
    free = field != np.inf
    if obstacles is not None:
        free &= as_numbers("the mask of obstacles", obstacles, density.shape) == 0
    if not np.isfinite(field[free]).all():
        raise InputError("the potential has values that are NaN or -inf")
    if density[~free].any():
        share = density[~free].sum() / density.sum()
        raise InputError(f"{100 * share:.3g}% of the initial mass lies inside obstacles")
    return np.where(free, field, 0.0), free


class _Flow:
    def __init__(
        self,
        stepper: Stepper,
        potential: np.ndarray,
        convolve: Convolution | None,
        density: np.ndarray,
    ) -> None:
        self.stepper, self.potential, self.convolve = stepper, potential, convolve
        self.volume = math.prod(stepper.spacing)
        self.substeps = 1
        self._move_to(density)

    def run(self, dt: float, steps: int) -> Iterator[GridStep]:
        iterations, converged = 0, True
        for step in range(steps + 1):
            if step:
                iterations, converged = self._advance(dt)
            mass = self.volume * float(self.density.sum())
            yield GridStep(step * dt, self.density.copy(), self.energy, mass, iterations, converged)
            if not converged:
                return

    def _move_to(self, density: np.ndarray) -> None:
        self.density, self.field = density, self.potential
        energy = float(np.vdot(density, self.potential))
        if self.stepper.law:
            energy += self.stepper.law.energy(density)
        if self.convolve:
            attraction = self.convolve(density)
            energy += 0.5 * float(np.vdot(density, attraction))
            self.field = self.potential + attraction
        self.energy = self.volume * energy

    def _advance(self, dt: float) -> tuple[int, bool]:
        """Convexity splitting: the interaction is frozen at the start of the step.

        That can only overstate a concave interaction, so the energy falls at any dt. A kernel that
        repels has a convex part. Where this undoes half of the fall, the step is subdivided.
        """
        iterations, done = 0, 0
        while done < self.substeps:
            before = self.density, self.field, self.energy
            density, count, converged = self.stepper.advance(*before[:2], dt / self.substeps)
            iterations += count
            self._move_to(density)
            if not converged:
                return iterations, False
            if self.convolve is None or self._splitting_held(*before):
                done += 1
            elif self.substeps == MOST_SUBSTEPS:
                return iterations, False
            else:
                self.density, self.field, self.energy = before
                self.substeps, done = 2 * self.substeps, 2 * done
                logging.getLogger("feot").info(
                    "the interaction repels too strongly for this dt: taking %d substeps a step",
                    self.substeps,
                )
        return iterations, True

    def _splitting_held(self, density: np.ndarray, field: np.ndarray, energy: float) -> bool:
        change = self.density - density
        neglected = 0.5 * self.volume * float(np.vdot(change, self.field - field))
        at_rest = np.abs(change).sum() < 1e-5 * density.sum()
        # The neglected part can raise the energy by its own size at most. More is the tolerance's.
        to_blame = -neglected < self.energy - energy < 1.5 * neglected
        return bool(at_rest or not to_blame)
