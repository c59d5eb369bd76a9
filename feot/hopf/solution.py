"""What an evaluation returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from feot.hopf.kernel import Array


@dataclass(frozen=True, eq=False)
class Solution:
    """One entry per point. `gradient` and `control` have a last axis more.

    At a kink `gradient` is one subgradient. `control` is the optimal control to apply now.
    `iterations` is 0 where the answer is exact.
    """

    value: Array
    gradient: Array
    control: Array
    converged: NDArray[np.bool_]
    iterations: NDArray[np.int32]


def allocate(count: int, dimension: int, controls: int) -> Solution:
    return Solution(
        np.empty(count),
        np.empty((count, dimension)),
        np.empty((count, controls)),
        np.empty(count, dtype=bool),
        np.empty(count, dtype=np.int32),
    )


def allocate_like(solution: Solution) -> Solution:
    return Solution(*map(np.empty_like, vars(solution).values()))


def rows_of(solution: Solution, rows: Any) -> Solution:
    return Solution(*(array[rows] for array in vars(solution).values()))


def set_rows(solution: Solution, rows: Any, source: Solution) -> None:
    for array, part in zip(vars(solution).values(), vars(source).values(), strict=True):
        array[rows] = part


def reshaped(solution: Solution, shape: tuple[int, ...]) -> Solution:
    return Solution(*(a.reshape(shape + a.shape[1:]) for a in vars(solution).values()))
