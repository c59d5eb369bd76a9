"""The loop that every iterative method runs in: stopping, history and the progress bar."""

import math
import shutil
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from tqdm import tqdm

from feot.errors import require_count, require_number
from feot.parallel import launcher_rank

CHECK_EVERY = 10  # unless the method has a `check_every` of its own


class Check(NamedTuple):
    """The scale-free residuals after an iteration."""

    iteration: int
    primal: float
    dual: float

    @property
    def residual(self) -> float:
        """The larger one, or NaN if either is."""
        return math.nan if math.isnan(self.primal + self.dual) else max(self.primal, self.dual)


class Method(Protocol):
    """If it also has `settle`, that makes the last iterate exact and returns its residuals."""

    def advance(self, iterations: int) -> tuple[float, float]:
        """Iterate, and return the primal and the dual residual. They are equal on all ranks."""

    def adapt(self, iteration: int) -> None:
        """A chance to change the steps, after a check that did not end the run."""


@dataclass(frozen=True)
class Stopping:
    tol: float
    max_iterations: int

    def __post_init__(self) -> None:
        require_number("tol", self.tol)
        require_count("max_iterations", self.max_iterations)

    def converged(self, history: Sequence[Check]) -> bool:
        return bool(history) and history[-1].residual <= self.tol

    def finished(self, history: Sequence[Check]) -> bool:
        if not history:
            return False
        spent = history[-1].iteration >= self.max_iterations
        return spent or self.converged(history) or math.isnan(history[-1].residual)


def iterate(
    method: Method,
    stopping: Stopping,
    history: Sequence[Check] = (),
    after_check: Callable[[Sequence[Check]], None] = lambda history: None,
    progress: bool = True,
) -> tuple[Check, ...]:
    """Run until finished, continuing `history`. The bar shows on terminals only."""
    checks, every = list(history), getattr(method, "check_every", CHECK_EVERY)
    with Progress(stopping.tol, progress) as bar:
        while not stopping.finished(checks):
            done = checks[-1].iteration if checks else 0
            if done:
                method.adapt(done)
            # The first check comes at once, since a start may already be the answer.
            due = min(done + every - done % every, stopping.max_iterations) if done else 1
            checks.append(Check(due, *method.advance(due - done)))
            if stopping.finished(checks) and hasattr(method, "settle"):
                checks[-1] = Check(due, *method.settle())
            bar.show(checks)
            after_check(checks)
    return tuple(checks)


def bar_options(wanted: bool = True) -> dict[str, Any]:
    """For tqdm: shown by one rank, on terminals only, some of which give a size of zero."""
    shown = wanted and launcher_rank() == 0 and sys.stderr.isatty()
    width, height = shutil.get_terminal_size()
    return {"disable": not shown, "leave": False, "ncols": width - 1, "nrows": height}


class Progress(tqdm):
    """Fills as the residual falls, on a logarithmic scale, from 1 to the tolerance."""

    def __init__(self, tol: float, wanted: bool) -> None:
        layout = "{percentage:3.0f}% |{bar}| {elapsed} {desc}"
        super().__init__(total=1, bar_format=layout, miniters=0, **bar_options(wanted))
        self._tol = tol

    def show(self, history: Sequence[Check]) -> None:
        last = history[-1]
        if self.disable or not self._tol < last.residual < math.inf:
            return
        self.desc = f"iteration {last.iteration}, residual {last.residual:.1e} of {self._tol:.1e}"
        reached = math.log(last.residual) / math.log(self._tol) if last.residual < 1 else 0
        self.update(max(reached - self.n, 0))
