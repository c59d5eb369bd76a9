"""The result of a transport."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from feot.errors import require_choice
from feot.io.output import Frame, input_means
from feot.problems.carried import cell_function
from feot.problems.fields import Fields
from feot.problems.gradient import end_gradients
from feot.problems.maps import Maps
from feot.problems.writing import Writer
from feot.solvers.iteration import Check
from feot.solvers.problem import Iterate
from feot.spaces.mesh import Placement


@dataclass(frozen=True, eq=False)
class TransportPath(Maps):
    """The path from one density to another. Under MPI, all ranks must call its methods.

    objective   the action plus the terms
    action      the cost of the motion: W²/2 for the quadratic cost
    distance    (p · action)^(1/p)
    history     (iteration, primal residual, dual residual) at each check
    levels      cells, iterations, objective and action on each mesh, the input's first
    """

    objective: float
    action: float
    distance: float
    converged: bool
    iterations: int
    history: tuple[Check, ...] = field(repr=False)
    levels: tuple[dict[str, Any], ...] = field(repr=False)
    seconds: dict[str, float] = field(repr=False)
    _settings: dict[str, Any] = field(repr=False)
    _iterate: Iterate = field(repr=False)
    _fields: Fields = field(repr=False)
    _placement: Placement = field(repr=False)

    @property
    def mesh(self) -> Any:
        """The Firedrake mesh of the Functions below: with `adapt`, the refined one."""
        return self._placement.space.mesh

    @property
    def times(self) -> np.ndarray:
        return self._fields.problem.time.nodes

    @cached_property
    def densities(self) -> np.ndarray:
        """(times, cells): averages on the input's cells, in the input's order, on every rank."""
        return self._on_input(self._fields.nodal)

    def density(self, t: float) -> Any:
        """A Function, for any t in [0, 1]. The others are cell averages."""
        return self._placement.space.function(self._fields.density(self._time(t)), "density")

    def momentum(self, t: float) -> Any:
        return cell_function(self.mesh, self._fields.momentum(self._time(t)), "momentum")

    def velocity(self, t: float) -> Any:
        """Zero where there is next to no mass."""
        return cell_function(self.mesh, self._fields.velocity(self._time(t)), "velocity")

    def potential(self, t: float) -> Any:
        """For the quadratic cost, the velocity is its gradient."""
        return cell_function(self.mesh, self._fields.potential(self._time(t)), "potential")

    def source(self, t: float) -> Any:
        """f in ∂t ρ + div m = f."""
        return cell_function(self.mesh, self._fields.source(self._time(t)), "source")

    def gradient(self, end: int) -> Any:
        """The L² gradient of the objective in the first (0) or the last (1) density, as a Function.

        Its mean is zero where the mass is fixed. With `normalize`, it is in the given density.
        """
        require_choice("the end", end, (0, 1))
        return self._placement.space.function(self._gradients[..., int(end)], "gradient")

    @cached_property
    def gradients(self) -> np.ndarray:
        """(2, cells): both, laid out as `densities`."""
        return self._on_input(self._gradients)

    @cached_property
    def _gradients(self) -> np.ndarray:
        return end_gradients(self._iterate, self._fields)

    @property
    def _stages(self) -> list[Fields]:
        return [self._fields]

    def _on_input(self, columns: np.ndarray) -> np.ndarray:
        averages = self._placement.collect(self._placement.space.averages(columns))
        return (input_means(self._placement.domain) @ averages).T

    def write(
        self,
        directory: str | Path,
        images: bool = False,
        invert: bool = False,
        trajectories: Any = None,
    ) -> None:
        """density.pvd with its frames, overview.png and summary.json.

        `images` adds a PNG per frame and a GIF, with `invert` dark on light. `trajectories`, which
        are points or their number, add trajectories.vtu.
        """
        domain, writer = self._placement.domain, Writer(directory, self.mesh.comm)
        writer.series(domain, self._frames())
        if len(self.levels) > 1:
            writer.series(replace(domain, input=None), self._frames(), "refined/density")
        if self._placement.space.nq > 1:
            writer.series(domain, self._linear_frames(), "linear/density", corners=True)
        if images:
            writer.images(domain, [self._averages(t) for t in self.times], invert)
        curves = residual_curves(self.history)
        title = f"distance {self.distance:.5g}" + ("" if self.converged else " (not converged)")
        writer.picture(
            domain, [(t, self._averages(t)) for t in np.linspace(0, 1, 5)], curves, title
        )
        self._finish(writer, self._summary(), trajectories)

    def _averages(self, t: float) -> np.ndarray:
        return self._placement.collect(self._placement.space.averages(self._fields.density(t)))

    def _frames(self) -> Iterator[Frame]:
        for t in self.times:
            frame = self._fields.frame(t)
            if t in (0, 1):
                frame["gradient"] = self._placement.space.averages(self._gradients)[:, int(t)]
            yield t, {name: self._placement.collect(values) for name, values in frame.items()}

    def _linear_frames(self) -> Iterator[Frame]:
        placement = self._placement
        for t in self.times:
            nodal = placement.space.nodal(self._fields.density(t))
            yield (
                t,
                {
                    "density": placement.collect(
                        np.take_along_axis(nodal, placement.corner_order, 1)
                    )
                },
            )

    def _summary(self) -> dict[str, Any]:
        names = "converged", "iterations", "objective", "action", "distance"
        return {name: getattr(self, name) for name in names} | {
            "cells": self._placement.domain.given.count,
            "seconds": self.seconds,
            "residuals": {"primal": self.history[-1].primal, "dual": self.history[-1].dual},
            "levels": self.levels,
            "settings": self._settings,
            "ranks": self.mesh.comm.size,
        }


def residual_curves(history: Sequence[Check]) -> dict[str, tuple[Any, Any]]:
    iterations, primal, dual = np.transpose(history)
    return {"primal residual": (iterations, primal), "dual residual": (iterations, dual)}
