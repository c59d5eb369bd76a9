"""One run of a transport: level after level of meshes, with checkpoints."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from feot.problems.adapt import wanted_sizes
from feot.problems.discretise import TransportData, place
from feot.problems.feasibility import check_cap, check_speed_limit
from feot.problems.fields import Fields
from feot.problems.path import TransportPath
from feot.problems.saving import Checkpoint, Progress
from feot.problems.snapshot import Snapshot
from feot.solvers.coarse import coarse_start
from feot.solvers.iteration import Check, Stopping, iterate
from feot.solvers.problem import Iterate, Problem
from feot.solvers.quadratic import costs
from feot.solvers.splitting import Admm
from feot.solvers.steps import after_refinement
from feot.spaces.mesh import Placement
from feot.spaces.refinement import refine


class Run:
    def __init__(
        self,
        data: TransportData,
        placement: Placement,
        make_method: Callable[[Problem], Admm],
        stopping: Stopping,
        show_progress: bool,
    ) -> None:
        self._data, self._make_method, self._stopping = data, make_method, stopping
        self._show_progress = show_progress
        self.placement, self.problem = placement, data.on(placement)
        check_cap(self.problem)
        self.checkpoint: Checkpoint | None = None
        self._progress, self._solve_seconds = Progress(), 0.0
        self._parent: np.ndarray | None = None  # of each cell, in the snapshot to start from

    def start_from(self, snapshot: Snapshot) -> None:
        self._progress = Progress(snapshot=snapshot)

    def resume(self, progress: Progress) -> None:
        for sizes in progress.sizes:
            self._refine(sizes)
        self._progress, self._parent = progress, np.arange(len(self.placement.domain.cells))

    def solve(self, levels: int, coarse_first: bool = False) -> None:
        """On the current mesh, and then on finer ones until there were so many refinements."""
        with self.checkpoint.deferring_signals() if self.checkpoint else nullcontext():
            self._solve_level(self._guess() if coarse_first else None)
            while len(self._progress.sizes) < levels and self._stopping.converged(
                self._progress.history
            ):
                self._next_level()
                self._solve_level()

    def _guess(self) -> Iterate | None:
        clock = perf_counter()
        guess = coarse_start(self.problem, self._stopping.tol, self._show_progress)
        self._solve_seconds += perf_counter() - clock
        return guess

    def _solve_level(self, guess: Iterate | None = None) -> None:
        progress, self._method = self._progress, self._make_method(self.problem)
        if guess:
            self._method.start_from(guess, projected=False)
        elif progress.snapshot:
            start = progress.snapshot.restore(self.problem, self.placement, self._parent)
            self._method.start_from(start, projected=bool(progress.history))
            progress.snapshot = None
            if progress.sizes and not progress.history:
                self._method.change_steps(after_refinement(start.steps))
        if progress.history:
            self._method.residuals = progress.history[-1].primal, progress.history[-1].dual
        spent = progress.earlier[-1].iteration if progress.earlier else 0
        stopping = replace(
            self._stopping, max_iterations=max(self._stopping.max_iterations - spent, 1)
        )
        clock = perf_counter()
        if stopping.finished(progress.history):
            self._method.project_again()  # a checkpoint holds no potential
        progress.history = list(
            iterate(
                self._method, stopping, progress.history, self._after_check, self._show_progress
            )
        )
        self._solve_seconds += perf_counter() - clock
        self._save(progress.history, force=True)

    def _after_check(self, history: Sequence[Check]) -> None:
        check_speed_limit(self.problem, self._method.sums)
        self._save(history, force=False)

    def _save(self, history: Sequence[Check], force: bool) -> None:
        if self.checkpoint:
            self.checkpoint.offer(
                lambda: replace(self._progress, history=list(history), snapshot=self._snapshot()),
                force,
            )

    def _snapshot(self) -> Snapshot:
        return Snapshot.take(self._method.iterate, self.placement)

    def _next_level(self) -> None:
        snapshot, old = self._snapshot(), self._progress
        sizes = wanted_sizes(snapshot, self.placement, len(old.sizes))
        levels, earlier = [*old.levels, self._level()], self._all_checks()
        self._progress = Progress([*old.sizes, sizes], levels, earlier, snapshot=snapshot)
        del self._method  # its factors would stand beside the new ones
        self._refine(sizes)

    def _refine(self, sizes: np.ndarray) -> None:
        old, root, space = self.placement, self.problem.metric_root, self.placement.space
        domain, self._parent = refine(old.domain, sizes)
        fields = 1 + bool(self._data.model.gradient)
        self.placement = place(domain, space.elements, self._data.time.steps, space.comm, fields)
        if root is not None:
            root = old.collect(root)[self._parent[self.placement.cells]]
        self.problem = self._data.on(self.placement, root)

    def _all_checks(self) -> list[Check]:
        earlier = self._progress.earlier
        spent = earlier[-1].iteration if earlier else 0
        return earlier + [c._replace(iteration=spent + c.iteration) for c in self._progress.history]

    def _level(self) -> dict[str, Any]:
        objective, action = costs(self.problem, self._method.path, self._method.sums)
        return {
            "cells": len(self.placement.domain.cells),
            "iterations": self._progress.history[-1].iteration,
            "objective": objective,
            "action": action,
        }

    def result(self, settings: dict[str, Any], started: float) -> TransportPath:
        level, checks, p = self._level(), self._all_checks(), self._data.model.exponent
        fields = Fields(self.problem, self._method.path, self._method.projection.potential())
        setup = perf_counter() - started - self._solve_seconds
        return TransportPath(
            objective=level["objective"],
            action=level["action"],
            distance=(p * level["action"]) ** (1 / p),
            converged=self._stopping.converged(checks),
            iterations=checks[-1].iteration,
            history=tuple(checks),
            levels=(*self._progress.levels, level),
            seconds={"setup": setup, "solve": self._solve_seconds},
            _settings=settings,
            _iterate=self._method.iterate,
            _fields=fields,
            _placement=self.placement,
        )
