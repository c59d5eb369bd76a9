"""Step sizes and directions for the ascent of a concave dual."""

from collections import deque
from typing import Protocol, Self, TypeVar

import numpy as np


class Point(Protocol):
    pressure: np.ndarray
    dual: float

    def moved_to(self, pressure: np.ndarray) -> Self: ...


P = TypeVar("P", bound=Point)


def line_search(
    point: P, residual: np.ndarray, direction: np.ndarray, step: float
) -> tuple[P, float]:
    """Armijo's rule, backing off to the top of the fitted parabola. Also returns the step taken."""
    round_off = 1e-14 * abs(point.dual)
    for _ in range(20):
        trial = point.moved_to(point.pressure + step * direction)
        promised, gain = np.vdot(residual, trial.pressure - point.pressure), trial.dual - point.dual
        if gain >= 0.1 * max(promised, 0) - round_off:
            return trial, step
        top = 0.5 * promised / (promised - gain) if promised > gain else 0.0
        step *= min(top, 0.6) if top > 0.1 else 0.1
    return point, 1.0


class Secants:
    """L-BFGS on top of the H1 gradient. It learns what the metric lacks, such as shear."""

    def __init__(self) -> None:
        self.pairs: deque[tuple[np.ndarray, np.ndarray, np.ndarray, float]] = deque(maxlen=5)
        self.last: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None

    def direction(
        self, pressure: np.ndarray, residual: np.ndarray, gradient: np.ndarray
    ) -> np.ndarray:
        moving = gradient != 0
        if self.last is not None:
            move, drop = (pressure - self.last[0]) * moving, (self.last[1] - residual) * moving
            if (curvature := float(np.vdot(move, drop))) > 0:
                self.pairs.append((move, drop, self.last[2] - gradient, curvature))
        self.last = pressure, residual, gradient
        rest, direction, weights = residual.copy(), gradient.copy(), []
        for move, drop, gradient_drop, curvature in reversed(self.pairs):
            weights.append(np.vdot(move, rest) / curvature)
            rest -= weights[-1] * drop
            direction -= weights[-1] * gradient_drop
        for move, drop, _, curvature in self.pairs:
            direction += (weights.pop() - np.vdot(drop, direction) / curvature) * move
        direction *= moving
        if np.vdot(direction, residual) > 0.05 * np.vdot(gradient, residual):
            return direction
        self.pairs.clear()
        return gradient
