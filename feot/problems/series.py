"""The path of least cost through several observations."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from time import perf_counter
from typing import Any

import firedrake as fd
import numpy as np

from feot.errors import InputError, require_count
from feot.io.output import Frame, input_means
from feot.parallel import Comm
from feot.problems.carried import cell_function
from feot.problems.coefficients import cost_weight
from feot.problems.discretise import place
from feot.problems.fields import Fields
from feot.problems.inputs import find_mesh
from feot.problems.maps import Maps
from feot.problems.path import residual_curves
from feot.problems.several import between, costs, listed, one_each, pose, read_densities, solve
from feot.problems.writing import Writer
from feot.solvers.coarse import coarse_start
from feot.solvers.iteration import Check, Stopping
from feot.solvers.problem import Problem
from feot.solvers.splitting import Admm
from feot.spaces.elements import Elements
from feot.spaces.mesh import Placement
from feot.spaces.time import TimeGrid
from feot.terms.model import Model, Term

# Each interval is solved in unit time. A field takes this power of its duration on the way back.
TIME_POWERS = {"density": 0, "momentum": -1, "velocity": -1, "source": -1, "potential": 1}


@dataclass(frozen=True, eq=False)
class Series(Maps):
    """A path in the observations' own time. Under MPI, all ranks must call its methods.

    objective, action   integrals over all of that time
    distances           from each observation to the next; `distance` is their sum
    history             the checks of one interval after another
    """

    objective: float
    action: float
    distances: np.ndarray
    converged: bool
    history: tuple[Check, ...] = field(repr=False)
    seconds: dict[str, float] = field(repr=False)
    _settings: dict[str, Any] = field(repr=False)
    _observed: np.ndarray = field(repr=False)
    _intervals: list[Fields] = field(repr=False)
    _placement: Placement = field(repr=False)

    @property
    def distance(self) -> float:
        return float(self.distances.sum())

    @property
    def iterations(self) -> int:
        return self.history[-1].iteration

    @property
    def mesh(self) -> Any:
        return self._placement.space.mesh

    @property
    def times(self) -> np.ndarray:
        steps, count = self._intervals[0].problem.time.steps, len(self._observed)
        return np.interp(np.arange(steps * (count - 1) + 1) / steps, range(count), self._observed)

    @property
    def _stages(self) -> list[Fields]:
        return self._intervals

    @cached_property
    def densities(self) -> np.ndarray:
        """(times, cells): averages on the input's cells, in the input's order, on every rank."""
        return (
            input_means(self._placement.domain) @ np.transpose([*map(self._averages, self.times)])
        ).T

    def density(self, t: float) -> Any:
        """A Function, at any time from the first observation to the last."""
        fields, share, _ = self._interval(t)
        return self._placement.space.function(fields.density(share), "density")

    def velocity(self, t: float) -> Any:
        """Cell averages. It jumps at an observation, where it is that of the next interval."""
        return cell_function(self.mesh, self._frame(t)["velocity"], "velocity")

    def _interval(self, t: float) -> tuple[Fields, float, float]:
        """The one that holds t, how much of it has passed, and its duration."""
        place = float(np.interp(self._time(t), self._observed, range(len(self._observed))))
        index = min(int(place), len(self._intervals) - 1)
        return self._intervals[index], place - index, np.diff(self._observed)[index]

    def _frame(self, t: float) -> dict[str, np.ndarray]:
        fields, share, duration = self._interval(t)
        return {name: v * duration ** TIME_POWERS[name] for name, v in fields.frame(share).items()}

    def _averages(self, t: float) -> np.ndarray:
        fields, share, _ = self._interval(t)
        return self._placement.collect(self._placement.space.averages(fields.density(share)))

    def _frames(self) -> Iterator[Frame]:
        for t in self.times:
            yield t, {name: self._placement.collect(v) for name, v in self._frame(t).items()}

    def write(
        self,
        directory: str | Path,
        images: bool = False,
        invert: bool = False,
        trajectories: Any = None,
    ) -> None:
        """As `TransportPath.write`."""
        domain, writer = self._placement.domain, Writer(directory, self.mesh.comm)
        writer.series(domain, self._frames())
        if images:
            writer.images(domain, [self._averages(t) for t in self.times], invert)
        shown = np.linspace(self._observed[0], self._observed[-1], 5)
        title = f"distance {self.distance:.5g}" + ("" if self.converged else " (not converged)")
        writer.picture(
            domain, [(t, self._averages(t)) for t in shown], residual_curves(self.history), title
        )
        names = "converged", "iterations", "objective", "action", "distance", "distances", "seconds"
        summary = {name: getattr(self, name) for name in names}
        summary |= {
            "times": self._observed,
            "cells": domain.given.count,
            "settings": self._settings,
        }
        self._finish(writer, summary, trajectories)


def interpolate(
    densities: Sequence[Any],
    mesh: Any = None,
    *,
    times: Sequence[float] | None = None,
    steps: int = 30,
    terms: Iterable[Term] = (),
    space: str = "rt",
    dual: int = 1,
    order: int = 1,
    normalize: bool = False,
    invert: bool = False,
    obstacles: Sequence[str] = (),
    tol: float = 1e-3,
    max_iterations: int = 10_000,
    progress: bool = True,
    comm: Comm = None,
) -> Series:
    """The path of least cost that is densities[k] at times[k], by default evenly spread on [0, 1].

    The cost and the terms are in the units of these times. `steps` and `max_iterations` count for
    each interval. The other arguments are those of `transport`.
    """
    started, densities = perf_counter(), listed(densities, least=2)
    observed = _times(times, len(densities))
    require_count("steps", steps)
    elements, stopping, model = (
        Elements(space, dual, order),
        Stopping(tol, max_iterations),
        Model.of(terms),
    )
    mesh = find_mesh(mesh, densities, obstacles, comm)
    # A finished interval keeps only its path, which is about a third of what its solve takes.
    like_steps = steps * (len(densities) + 1) // 3
    placement = place(mesh, elements, like_steps, comm or fd.COMM_WORLD, 1 + bool(model.gradient))
    ends = read_densities(densities, placement, model, normalize, invert)
    posed, clock = pose(placement, TimeGrid(steps), replace(model, weight=None)), perf_counter()
    intervals, table, converged = [], [], True
    history: list[Check] = []
    for k, duration in enumerate(np.diff(observed)):
        problem = _in_unit_time(
            between(posed, *ends[k : k + 2]), model, observed[k], duration, placement
        )
        fields, values, checks = _solve(problem, stopping, progress, duration)
        intervals.append(fields)
        table.append(values)
        spent = history[-1].iteration if history else 0
        history += [check._replace(iteration=spent + check.iteration) for check in checks]
        converged &= bool(stopping.converged(checks))
    objective, action = (np.diff(observed) @ table).tolist()
    distances = np.diff(observed) * (model.exponent * np.array(table)[:, 1]) ** (1 / model.exponent)
    seconds = {"setup": clock - started, "solve": perf_counter() - clock}
    settings = {"steps": steps, **vars(elements), "tol": tol}
    return Series(
        objective,
        action,
        distances,
        converged,
        tuple(history),
        seconds,
        settings,
        observed,
        intervals,
        placement,
    )


def _times(times: Any, count: int) -> np.ndarray:
    observed = np.linspace(0, 1, count) if times is None else one_each("times", times, count)
    if (late := np.flatnonzero(np.diff(observed) <= 0)).size:
        before, after = observed[late[0] : late[0] + 2]
        raise InputError(f"the times must increase, but {after:g} follows {before:g}")
    return observed


def _in_unit_time(
    problem: Problem, model: Model, begin: float, duration: float, placement: Placement
) -> Problem:
    """The interval's objective over its duration. That divides rates, and speeds by a metric."""
    space, source, weight = problem.space, model.source, model.weight
    if source:
        source = replace(
            source, stiffness=source.stiffness / duration**2, length=source.length / duration
        )
    if callable(weight) and not hasattr(weight, "ufl_shape"):
        weight = partial(lambda w, t, x: w(begin + duration * t, x), weight)
    identity = np.tile(np.eye(space.dim), (space.cells, 1, 1))
    return replace(
        problem,
        model=replace(model, source=source, rate=model.rate / duration**2),
        cost_weight=cost_weight(weight, placement, problem.time),
        metric_root=(identity if problem.metric_root is None else problem.metric_root) / duration,
    )


def _solve(
    problem: Problem, stopping: Stopping, progress: bool, duration: float
) -> tuple[Fields, tuple[float, float], tuple[Check, ...]]:
    method = Admm(problem)
    if guess := coarse_start(problem, stopping.tol, progress):
        method.start_from(guess, projected=False)
    try:
        checks = solve(method, stopping, progress)
    except InputError as error:
        raise InputError(str(error).replace("in unit time", f"in time {duration:g}")) from None
    return Fields(problem, method.path, method.projection.potential()), costs(method), checks
