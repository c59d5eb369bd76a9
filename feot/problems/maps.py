"""Trajectories, the transport map and push-forwards, for any result that is a path."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import ufl

from feot.errors import InputError, require_count
from feot.io.atomic import atomic
from feot.io.lines import write_lines
from feot.io.memory import require_memory
from feot.io.output import OutputDirectory
from feot.parallel import Comm, collectively, on_root
from feot.problems.carried import as_given, cell_function, read_field, read_points
from feot.problems.fields import Fields
from feot.problems.writing import Writer
from feot.solvers.location import Located
from feot.solvers.tracing import Tracer
from feot.spaces.mesh import Placement


@dataclass(frozen=True, eq=False)
class Trajectories:
    """times      the path's time nodes
    positions  (times, points, coordinates)
    lengths    (points,): of each whole trajectory
    """

    times: np.ndarray
    positions: np.ndarray
    lengths: np.ndarray
    _trail: np.ndarray = field(repr=False)  # rows of (point, time, position), point by point
    _comm: Comm = field(repr=False)

    @property
    def lines(self) -> list[np.ndarray]:
        """Each as a polyline, with a vertex on every facet that it crosses: it cuts no corner."""
        return np.split(self._trail[:, 2:], np.flatnonzero(np.diff(self._trail[:, 0])) + 1)

    def write(self, file: str | Path) -> None:
        """The lines of rank 0 as a .vtu, with `time` and `length` at points and `id` on cells."""

        def write() -> None:
            if Path(file).suffix.lower() != ".vtu":
                raise InputError(f"trajectories are written as .vtu, so {file} must end in that")
            with atomic(file) as temporary:
                temporary.parent.mkdir(parents=True, exist_ok=True)
                self._write(temporary)

        on_root(self._comm, write)

    def _write(self, path: Path) -> None:
        if not len(self.lengths):
            raise InputError("there are no trajectories to write")
        owners = self._trail[:, 0].astype(int)
        data = {"time": self._trail[:, 1], "length": self.lengths[owners]}
        write_lines(path, owners, self._trail[:, 2:], data)


class Maps:
    """The methods that follow the mass. Under MPI, each rank gets the answer for its own points."""

    _placement: Placement

    @property
    def times(self) -> np.ndarray:
        raise NotImplementedError

    @property
    def _stages(self) -> Sequence[Fields]:
        """The solved problems, one after the other."""
        raise NotImplementedError

    def trajectories(self, points: Any) -> Trajectories:
        """Of the mass that starts at these points: an array (points, coordinates), a CSV or .npy
        file, or a count of points to draw from the first density."""
        located, times = self._locate(points), self.times
        locator, lengths = self._tracer.locator, np.zeros(len(located.cells))
        positions = [locator.positions(located)]
        rows = [np.column_stack([np.arange(len(lengths)), lengths + times[0], positions[0]])]
        for index, step in enumerate(self._steps(range(len(times) - 1), backward=False)):
            rows.append(self._tracer.move_with_trail(step, located, lengths))
            rows[-1][:, 1] = np.interp(rows[-1][:, 1], [0, 1], times[index : index + 2])
            positions.append(locator.positions(located))
        trail = np.concatenate(rows)
        trail = trail[np.argsort(trail[:, 0], kind="stable")]
        return Trajectories(times, np.array(positions), lengths, trail, self._placement.space.comm)

    def map(self, points: Any, t: float | None = None) -> np.ndarray:
        """(points, coordinates): where the mass from these points is at time t, or at the end."""
        return self._tracer.locator.positions(self._follow(self._locate(points), t))

    def displacement(self, t: float | None = None) -> Any:
        """The map less the identity, at the centre of each cell, as a Function."""
        locator = self._tracer.locator
        centres = locator.centres(self._placement.cells)
        moved = locator.positions(self._follow(centres, t)) - locator.positions(centres)
        return cell_function(self._placement.space.mesh, moved, "displacement")

    def push_forward(self, values: Any, t: float | None = None) -> Any:
        """What the mass carries to each cell's centre by time t, or by the end: a colour, a label.

        Values are never mixed. A Function or UFL expression gives a Function in DG0.
        An array, a file or a SPEC gives an array on the input's cells.
        """
        placement, locator = self._placement, self._tracer.locator
        table = read_field(values, placement)
        origins = self._follow(locator.centres(placement.cells), t, backward=True)
        if not isinstance(values, ufl.core.expr.Expr):
            return as_given(table[placement.collect(origins.cells)], values, placement)
        corners, weights = table[origins.cells], locator.weights(origins.coordinates)
        # By differences, so that a label which is constant on a cell stays exact.
        carried = corners[:, 0] + np.einsum("cv,cv...->c...", weights, corners - corners[:, :1])
        return cell_function(placement.space.mesh, carried, "push_forward")

    def _finish(self, writer: Writer, summary: dict[str, Any], points: Any) -> None:
        """Add the trajectories of these points, if any. Bad points spare the other results."""

        def write(directory: OutputDirectory) -> None:
            with directory.file("trajectories.vtu") as path:
                lines._write(path)

        try:
            if points is not None:
                lines = self.trajectories(points)
                writer.on_root(write)
        finally:
            writer.finish(summary)

    @cached_property
    def _tracer(self) -> Tracer:
        return Tracer(self._placement)

    def _locate(self, points: Any) -> Located:
        placement, locator, space = self._placement, self._tracer.locator, self._placement.space
        masses = placement.collect(space.volumes * space.averages(self._stages[0].density(0)))
        with collectively(space.comm):
            if not isinstance(points, Integral):
                return locator.locate(read_points(points, space.dim))
            require_count("the number of points", points)
            require_memory(400 * int(points) * len(self.times), f"{points} trajectories")
            return locator.sample(masses, int(points))

    def _steps(self, indices: Sequence[int], backward: bool) -> Iterator[object]:
        steps = [(s, index) for s in self._stages for index in range(s.problem.time.steps)]
        for stage, index in (steps[index] for index in indices):
            yield self._tracer.step(stage.problem, stage.path, stage.nodal, index, backward)

    def _follow(self, points: Located, t: float | None, backward: bool = False) -> Located:
        """From the first time to t, or back from t."""
        times = self.times
        reached = np.interp(times[-1] if t is None else self._time(t), times, range(len(times)))
        indices = range(int(np.ceil(reached)))[:: -1 if backward else 1]
        points, lengths = Located(*map(np.copy, points)), np.zeros(len(points.cells))
        for index, step in zip(indices, self._steps(indices, backward), strict=True):
            share = min(reached - index, 1)
            begin, end = (1 - share, 1) if backward else (0, share)
            self._tracer.move(step, begin, end, points, lengths)
        return points

    def _time(self, t: Any) -> float:
        first, last = self.times[[0, -1]]
        slack = 1e-12 * (last - first)
        if not (isinstance(t, Real) and first - slack <= t <= last + slack):
            raise InputError(f"the time must be a number in [{first:g}, {last:g}], not {t!r}")
        return float(t)
