"""The result of a transport."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np

from feot.errors import InputError, require_number
from feot.io.output import Frame, input_means
from feot.problems.fields import Fields
from feot.problems.writing import Writer
from feot.solvers.iteration import Check
from feot.solvers.problem import Iterate
from feot.spaces.assembly import cell_nodes
from feot.spaces.elements import discontinuous
from feot.spaces.mesh import Placement


@dataclass(frozen=True, eq=False)
class TransportPath:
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
        averages = self._placement.collect(self._placement.space.averages(self._fields.nodal))
        return (input_means(self._placement.domain) @ averages).T

    def density(self, t: float) -> Any:
        """A Function, for any t in [0, 1]. The others are cell averages."""
        return self._placement.space.function(self._fields.density(_time(t)), "density")

    def momentum(self, t: float) -> Any:
        return self._function(self._fields.momentum(_time(t)), "momentum")

    def velocity(self, t: float) -> Any:
        """Zero where there is next to no mass."""
        return self._function(self._fields.velocity(_time(t)), "velocity")

    def potential(self, t: float) -> Any:
        """For the quadratic cost, the velocity is its gradient."""
        return self._function(self._fields.potential(_time(t)), "potential")

    def source(self, t: float) -> Any:
        """f in ∂t ρ + div m = f."""
        return self._function(self._fields.source(_time(t)), "source")

    def _function(self, values: np.ndarray, name: str) -> Any:
        constants = discontinuous(self.mesh.ufl_cell(), 0)
        make = fd.FunctionSpace if values.ndim == 1 else fd.VectorFunctionSpace
        function = fd.Function(make(self.mesh, constants), name=name)
        data = function.dat.data
        data[cell_nodes(function.function_space())[:, 0]] = values.reshape(data.shape)
        return function

    def write(self, directory: str | Path, images: bool = False, invert: bool = False) -> None:
        """density.pvd with its frames, overview.png and summary.json.

        `images` adds a PNG per frame and a GIF, with `invert` dark on light.
        """
        domain, writer = self._placement.domain, Writer(directory, self.mesh.comm)
        writer.series(domain, self._frames())
        if len(self.levels) > 1:
            writer.series(replace(domain, input=None), self._frames(), "refined/density")
        if self._placement.space.nq > 1:
            writer.series(domain, self._linear_frames(), "linear/density", corners=True)
        if images:
            writer.images(domain, [self._averages(t) for t in self.times], invert)
        iterations, primal, dual = np.transpose(self.history)
        curves = {"primal residual": (iterations, primal), "dual residual": (iterations, dual)}
        title = f"distance {self.distance:.5g}" + ("" if self.converged else " (not converged)")
        writer.picture(
            domain, [(t, self._averages(t)) for t in np.linspace(0, 1, 5)], curves, title
        )
        writer.finish(self._summary())

    def _averages(self, t: float) -> np.ndarray:
        return self._placement.collect(self._placement.space.averages(self._fields.density(t)))

    def _frames(self) -> Iterator[Frame]:
        for t in self.times:
            yield t, {name: self._placement.collect(v) for name, v in self._fields.frame(t).items()}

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


def _time(t: float) -> float:
    require_number("the time", t, or_equal=True)
    if t > 1 + 1e-12:
        raise InputError(f"the time must be in [0, 1], not {t}")
    return t
