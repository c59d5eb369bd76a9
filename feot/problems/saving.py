"""Checkpoints of a transport run: when to save, and whether a saved run is this one."""

import logging
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from feot.errors import InputError
from feot.io.checkpoint import read_checkpoint, write_checkpoint
from feot.parallel import Comm, collectively, on_root
from feot.problems.snapshot import Snapshot
from feot.solvers.iteration import Check
from feot.solvers.problem import Problem
from feot.spaces.mesh import Placement

log = logging.getLogger("feot")
LEAST_INTERVAL, SHARE_OF_TIME = 1.0, 0.03  # seconds between saves; how much saving may cost


@dataclass
class Progress:
    """How far a run has come."""

    sizes: list[np.ndarray] = field(default_factory=list)  # what each refinement asked for
    levels: list[dict[str, Any]] = field(default_factory=list)  # the finished ones
    earlier: list[Check] = field(default_factory=list)  # their checks
    history: list[Check] = field(default_factory=list)  # the checks of the current level
    snapshot: Snapshot | None = None


@dataclass(frozen=True, eq=False)
class Identity:
    """What makes two runs the same problem. The data differs by round-off between partitions."""

    settings: dict[str, Any]
    data: dict[str, np.ndarray]

    @classmethod
    def of(cls, problem: Problem, placement: Placement, method: str) -> "Identity":
        space, model = problem.space, problem.model
        cost = model.cost and [type(model.cost).__name__, model.cost.signature]
        source = model.source and [
            model.source.stiffness,
            model.source.length,
            model.source.uniform,
        ]
        terms = [cost, source, model.rate, model.level, model.gradient, repr(model.cap)]
        elements = space.elements
        settings = {"steps": int(problem.time.steps), "method": method, "terms": terms}
        settings |= {"space": elements.space, "dual": elements.dual, "order": elements.order}
        data = {"mesh": space.corners.mean(axis=1), "densities": space.averages(problem.ends)}
        if problem.cost_weight is not None:
            data["weight"] = np.log(problem.cost_weight).mean(axis=1)
        if problem.metric_root is not None:
            data["metric"] = problem.metric_root
        return cls(settings, {name: placement.collect(values) for name, values in data.items()})

    def differences(self, other: "Identity") -> list[str]:
        found = [name for name, value in self.settings.items() if other.settings.get(name) != value]
        for name in {**self.data, **other.data}:
            mine, theirs = self.data.get(name), other.data.get(name)
            comparable = mine is not None and theirs is not None and mine.shape == theirs.shape
            if not comparable or abs(mine - theirs).max() > 1e-10 * abs(mine).max():  # type: ignore[operator, arg-type]
                found.append(name)
        return found


def load(path: str | Path, comm: Comm) -> tuple[Identity, Progress]:
    with collectively(comm):
        header, arrays = read_checkpoint(Path(path))
        try:
            data = {
                name[8:]: values for name, values in arrays.items() if name.startswith("problem_")
            }
            progress = Progress(
                [arrays[f"sizes_{level}"] for level in range(len(header["levels"]))],
                header["levels"],
                [Check(*check) for check in header["earlier"]],
                [Check(*check) for check in header["history"]],
                Snapshot(*(arrays[part.name] for part in fields(Snapshot))),
            )
            identity = Identity(header["settings"], data)
        except (KeyError, TypeError) as error:
            raise InputError(f"the checkpoint {path} is damaged: it lacks {error}") from None
    return identity, progress


class Checkpoint:
    def __init__(self, path: str | Path, identity: Identity, comm: Comm) -> None:
        self._path, self._identity, self._comm = Path(path), identity, comm
        self._due, self._signal = 0.0, 0
        on_root(comm, self._spare_other_files)

    def _spare_other_files(self) -> None:
        if self._path.is_file() and self._path.stat().st_size:
            read_checkpoint(self._path, arrays=False)

    def resume(self) -> Progress:
        identity, progress = load(self._path, self._comm)
        if differences := self._identity.differences(identity):
            raise InputError(
                f"the checkpoint {self._path} is of a different problem: it differs in its "
                + ", ".join(differences)
            )
        return progress

    @contextmanager
    def deferring_signals(self) -> Iterator[None]:
        """SIGINT and SIGTERM wait for the next `offer`. A second one acts at once."""
        numbers = [signal.SIGINT, signal.SIGTERM] * (
            threading.current_thread() is threading.main_thread()
        )
        self._handlers = {number: signal.signal(number, self._defer) for number in numbers}
        try:
            yield
        finally:
            self._restore_handlers()

    def _defer(self, number: int, frame: object) -> None:
        if self._signal and self._comm.size == 1:  # mpiexec may pass one signal on twice
            self._stop(number)
        self._signal = number

    def _restore_handlers(self) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _stop(self, number: int) -> None:
        self._restore_handlers()
        signal.raise_signal(number)
        raise KeyboardInterrupt  # the signal was being ignored

    def offer(self, progress: Callable[[], Progress], force: bool) -> None:
        """Save if it is time, or if a signal came, which then takes its course."""
        votes = self._comm.allgather((self._signal, perf_counter() >= self._due))
        number = max(number for number, _ in votes)
        if number or force or votes[0][1]:
            start, current = perf_counter(), progress()
            on_root(self._comm, lambda: self._write(current))
            self._due = perf_counter() + max(
                LEAST_INTERVAL, (perf_counter() - start) / SHARE_OF_TIME
            )
        if number:
            log.warning("saved %s; go on with --resume", self._path)
            self._comm.barrier()
            self._stop(number)

    def _write(self, progress: Progress) -> None:
        header: dict[str, Any] = {"settings": self._identity.settings, "levels": progress.levels}
        header |= {"earlier": progress.earlier, "history": progress.history}
        arrays = {f"problem_{name}": values for name, values in self._identity.data.items()}
        arrays |= {f"sizes_{level}": sizes for level, sizes in enumerate(progress.sizes)}
        write_checkpoint(self._path, header, arrays | vars(progress.snapshot))
