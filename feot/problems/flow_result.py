"""A flow as it runs: its steps, and the directory that they go to."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from tqdm import tqdm

from feot.errors import InputError
from feot.io.output import Frame, input_means
from feot.problems.flow_methods import FlowProblem, State
from feot.problems.flow_site import Site
from feot.problems.writing import Writer
from feot.solvers.iteration import bar_options

PANELS = 6  # of overview.png


@dataclass(frozen=True, eq=False)
class FlowStep:
    """A flow at one time. `iterations` are those that the step to it took."""

    time: float
    energy: float
    mass: float
    iterations: int
    converged: bool
    _averages: np.ndarray = field(repr=False)
    _site: Site = field(repr=False)

    @property
    def density(self) -> np.ndarray:
        """Averages on the input's cells, in the input's order, on every rank."""
        domain = self._site.domain
        return input_means(domain) @ self._averages if domain.input else self._averages.copy()

    def function(self) -> Any:
        """The density as a Function. Under MPI all ranks must call this."""
        return self._site.function(self._averages)


class Flow:
    """An iterator of FlowSteps. Under MPI all ranks must advance it.

    It keeps no densities. `times`, `energies` and `masses` cover the steps that have converged so
    far, from the initial state on, and `iterations` all that were spent.
    """

    def __init__(
        self, problem: FlowProblem, states: Iterator[State], settings: dict[str, Any], setup: float
    ) -> None:
        self._problem, self._states, self._settings = problem, states, settings
        self._seconds = {"setup": setup, "solve": 0.0}
        self._counts: list[int] = []
        self._actions: list[float] = []
        self.times: list[float] = []
        self.energies: list[float] = []
        self.masses: list[float] = []
        self.converged = True

    @property
    def iterations(self) -> int:
        return sum(self._counts)

    def __iter__(self) -> "Flow":
        return self

    def __next__(self) -> FlowStep:
        if not self.converged:
            raise StopIteration
        started = perf_counter()
        state = next(self._states)
        self._seconds["solve"] += perf_counter() - started
        time, self.converged = len(self.times) * self._problem.dt, bool(state.converged)
        self._counts.append(state.iterations)
        if self.converged:
            self.times.append(time)
            self.energies.append(state.energy)
            self.masses.append(state.mass)
            self._actions.append(state.action)
        numbers = time, state.energy, state.mass, state.iterations, self.converged
        return FlowStep(*numbers, state.density, self._problem.site)

    def write(self, directory: str | Path) -> "Flow":
        """Run, writing each frame as it comes, then density.pvd, overview.png and summary.json.

        A step that does not converge, or an interrupt, ends the run and keeps the frames before it.
        """
        if self._counts:
            raise InputError("this flow has already begun, and keeps no frames: write a new one")
        site, recent = self._problem.site, _Snapshots(self._problem.steps)
        writer, interrupts = Writer(directory, site.comm), list[KeyboardInterrupt]()
        writer.series(site.domain, self._frames(recent, interrupts))
        writer.seconds -= self._seconds["solve"]  # the steps were solved as it waited for frames
        if self.times:
            title = f"energy {self.energies[0]:.5g} to {self.energies[-1]:.5g}"
            writer.picture(
                site.domain, recent.chosen, {}, title + " (stopped)" * (not self.converged)
            )
            writer.finish(self._summary())
        if interrupts:
            raise interrupts[0]
        return self

    def _frames(
        self, snapshots: "_Snapshots", interrupts: list[KeyboardInterrupt]
    ) -> Iterator[Frame]:
        comm = self._problem.site.comm
        try:
            for step in tqdm(self, total=self._problem.steps + 1, **bar_options()):
                if step.converged:
                    snapshots.add(len(self.times) - 1, step.time, step._averages)
                    yield step.time, {"density": step._averages}
        except KeyboardInterrupt as interrupt:
            if comm.size > 1:  # the other ranks may be anywhere
                raise
            self.converged = False
            interrupts.append(interrupt)

    def _summary(self) -> dict[str, Any]:
        cost, dt = self._problem.model.cost, self._problem.dt
        p = cost.exponent if cost else 2
        lengths = dt * (p * np.maximum(self._actions, 0) / dt) ** (1 / p)
        return {
            "converged": self.converged,
            "iterations": self.iterations,
            "objective": self.energies[-1],
            "action": math.fsum(self._actions),
            "distance": lengths.sum(),
            "cells": self._problem.site.domain.given.count,
            **self._settings,
            "failed_step": None if self.converged else len(self.times),
            "time": self.times,
            "energy": self.energies,
            "mass": self.masses,
            "step_iterations": self._counts,
            "seconds": self._seconds,
        }


class _Snapshots:
    """Evenly spaced frames, and the latest."""

    def __init__(self, steps: int) -> None:
        self._wanted = set(np.linspace(0, steps, PANELS).round())
        self.chosen: list[tuple[float, np.ndarray]] = []

    def add(self, number: int, time: float, density: np.ndarray) -> None:
        if number and number - 1 not in self._wanted:
            self.chosen.pop()
        self.chosen.append((time, density))
