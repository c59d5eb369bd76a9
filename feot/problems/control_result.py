"""The result of mean-field control."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from feot.io.output import Frame, OutputDirectory, input_means, to_json
from feot.problems.fields import VACUUM
from feot.problems.writing import Writer
from feot.solvers.control import PrimalDual
from feot.solvers.control_problem import ControlProblem
from feot.solvers.iteration import Check, Stopping
from feot.spaces.mesh import Placement


@dataclass(frozen=True, eq=False)
class Evolution:
    """The species over time. Arrays are by name, on the input's cells in the input's order.

    costs       the parts of the objective: kinetic, congestion and terminal
    totals      (times,): the integral of each density
    clipped     the largest share of the population, in any frame, that the scheme put below zero
    """

    times: np.ndarray = field(repr=False)
    costs: dict[str, float]
    totals: dict[str, np.ndarray] = field(repr=False)
    clipped: float = field(repr=False)
    _nodal: np.ndarray = field(repr=False)  # (species, own cells, times)
    _velocity: np.ndarray = field(repr=False)  # (species, own cells, dim, steps)
    _placement: Placement = field(repr=False)

    @property
    def objective(self) -> float:
        return sum(self.costs.values())

    @cached_property
    def densities(self) -> dict[str, np.ndarray]:
        """(times, cells)."""
        return self._on_input(self._nodal)

    @cached_property
    def velocities(self) -> dict[str, np.ndarray]:
        """(steps, cells, dim), at the middle of each step; zero where there is next to nobody."""
        return self._on_input(self._velocity)

    def _on_input(self, values: np.ndarray) -> dict[str, np.ndarray]:
        means, found = input_means(self._placement.domain), {}
        for name, own in zip(self.totals, values, strict=True):
            every = self._placement.collect(own)
            every = (means @ every.reshape(len(every), -1)).reshape(-1, *own.shape[1:])
            found[name] = np.moveaxis(every, -1, 0)
        return found

    def _frames(self) -> Iterator[Frame]:
        collect, steps = self._placement.collect, len(self.times) - 1
        for node, time in enumerate(self.times):
            densities = self._nodal[..., node]
            velocities = self._velocity[..., [max(node - 1, 0), min(node, steps - 1)]].mean(axis=-1)
            fields = {"density": densities.sum(axis=0)}
            for name, density, velocity in zip(self.totals, densities, velocities, strict=True):
                fields |= {name: density, f"{name}_velocity": velocity}
            yield time, {name: collect(values) for name, values in fields.items()}

    def _summary(self) -> dict[str, Any]:
        names = "objective", "costs", "times", "totals", "clipped"
        cells = self._placement.domain.given.count
        action = self.costs["kinetic"]
        shared = {"action": action, "distance": (2 * max(action, 0)) ** 0.5, "cells": cells}
        return {name: getattr(self, name) for name in names} | shared


@dataclass(frozen=True, eq=False)
class ControlResult(Evolution):
    """The controlled evolution. Under MPI, all ranks must use its arrays and call its methods.

    converged     both residuals are below tol: the result is stationary, which need not be optimal
    residuals     of the `state` and the `adjoint` equation, relative
    history       (iteration, state residual, adjoint residual) at each check
    uncontrolled  the evolution in which nobody is moved
    """

    converged: bool
    iterations: int
    residuals: dict[str, float]
    uncontrolled: Evolution
    history: tuple[Check, ...] = field(repr=False)
    seconds: dict[str, float] = field(repr=False)
    _settings: dict[str, Any] = field(repr=False)

    def write(self, directory: str | Path) -> None:
        """density.pvd and summary.json, the same in uncontrolled/, totals.png and overview.png."""
        placement = self._placement
        writer = Writer(directory, placement.space.comm)
        writer.series(placement.domain, self._frames())
        writer.series(placement.domain, self.uncontrolled._frames(), "uncontrolled/density")
        writer.on_root(self._write_uncontrolled_summary)
        runs = self._nodal[..., 0], self.uncontrolled._nodal[..., -1], self._nodal[..., -1]
        snapshots = [placement.collect(densities.T).T for densities in runs]
        writer.on_root(lambda output: self._draw(output, snapshots))
        writer.finish(self._report())

    def _write_uncontrolled_summary(self, directory: OutputDirectory) -> None:
        with directory.file("uncontrolled/summary.json") as path:
            summary = {"converged": True, "iterations": 0} | self.uncontrolled._summary()
            path.write_text(to_json(summary) + "\n")

    def _draw(self, directory: OutputDirectory, snapshots: list[np.ndarray]) -> None:
        from feot.io.control_pictures import draw_species, draw_totals  # slow to import

        title = f"cost {self.objective:.5g}, uncontrolled {self.uncontrolled.objective:.5g}"
        title += "" if self.converged else " (not converged)"
        with directory.file("totals.png") as path:
            draw_totals(path, self.times, self.totals, self.uncontrolled.totals, title)
        with directory.file("overview.png") as path:
            draw_species(path, self._placement.domain, list(self.totals), snapshots, title)

    def _report(self) -> dict[str, Any]:
        return {
            "converged": self.converged,
            "status": "stationary" if self.converged else "not converged",
            "iterations": self.iterations,
            "residuals": self.residuals,
            "uncontrolled_objective": self.uncontrolled.objective,
            **self._summary(),
            "seconds": self.seconds,
            "settings": self._settings,
            "ranks": self._placement.space.comm.size,
        }


def result_of(
    method: PrimalDual,
    names: Sequence[str],
    placement: Placement,
    history: tuple[Check, ...],
    stopping: Stopping,
    settings: dict[str, Any],
    seconds: dict[str, float],
) -> ControlResult:
    problem, duration = method.problem, settings["duration"]

    def parts(nodal: np.ndarray, velocity: np.ndarray, speed2: Any) -> dict[str, Any]:
        costs, (nodal, clipped) = problem.costs(nodal, speed2), _clip(problem, nodal)
        totals = dict(zip(names, _totals(problem, nodal), strict=True))
        public = dict(times=duration * problem.time.nodes, costs=costs, totals=totals)
        return dict(public, clipped=clipped, _nodal=nodal, _velocity=velocity, _placement=placement)

    nodal = np.array([state.densities() for state in method.states])
    velocity, speed2 = map(np.array, zip(*(s.velocities() for s in method.states), strict=True))
    for own, mean, square in zip(problem.time.average(nodal), velocity, speed2, strict=True):
        mean *= (own > VACUUM * problem.largest(own.max(initial=0)))[:, None] / duration
        square *= own > 0
    uncontrolled = Evolution(
        **parts(method.uncontrolled, np.broadcast_to(0.0, velocity.shape), 0.0)
    )
    last = history[-1]
    return ControlResult(
        **parts(nodal, velocity, speed2),
        converged=stopping.converged(history),
        iterations=last.iteration,
        residuals={"state": last.primal, "adjoint": last.dual},
        uncontrolled=uncontrolled,
        history=history,
        seconds=seconds,
        _settings=settings,
    )


def _totals(problem: ControlProblem, nodal: np.ndarray) -> np.ndarray:
    return problem.space.comm.allreduce(problem.space.volumes @ nodal)


def _clip(problem: ControlProblem, nodal: np.ndarray) -> tuple[np.ndarray, float]:
    """The scheme can undershoot at fronts. Cut that off, and keep each species' total."""
    positive = np.maximum(nodal, 0)
    before, after = _totals(problem, nodal), _totals(problem, positive)
    population, kept = before.sum(axis=0), np.maximum(before, 0)
    kept *= population / kept.sum(axis=0)
    positive *= np.divide(kept, after, out=np.zeros_like(kept), where=after > 0)[:, None]
    return positive, float(((after - before).sum(axis=0) / population).max())
