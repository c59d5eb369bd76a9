"""Run a method over many points: in blocks, which bounds the memory, and on threads."""

import math
import os
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from feot.errors import require_count
from feot.hopf.checks import HUGE, require_valid_rows
from feot.hopf.kernel import Array, kernel
from feot.hopf.methods import Method
from feot.hopf.solution import Solution, rows_of

# Operations per block: enough to hide Python's share, few enough to balance and to interrupt.
SMALLEST_BLOCK, LARGEST_BLOCK = 5e5, 4e6


def thread_count(threads: int | None) -> int:
    """By default, every core that this process may use, whatever OMP_NUM_THREADS says."""
    if threads is not None:
        require_count("threads", threads)
        return threads
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_blocks(
    method: Method, x: NDArray[Any], t: NDArray[Any], out: Solution, threads: int
) -> None:
    operations = min(max(len(t) * method.cost / (8 * threads), SMALLEST_BLOCK), LARGEST_BLOCK)
    size = math.ceil(operations / method.cost)

    def run(start: int) -> None:
        rows = slice(start, start + size)
        points, times = (np.require(array[rows], float, "CAE") for array in (x, t))
        if not _all_valid(points.ravel(), times):
            require_valid_rows(points, times, lambda row: f"row {start + row}")
        method.run(points, times, rows_of(out, rows))

    starts = range(0, len(t), size)
    if threads == 1 or len(starts) <= 1:
        for start in starts:
            run(start)
        return
    pool = ThreadPoolExecutor(threads)
    try:
        list(pool.map(run, starts))
    finally:
        pool.shutdown(cancel_futures=True)


@kernel
def _all_valid(x: Array, t: Array) -> bool:
    bad = 0
    for i in range(x.size):
        bad += not abs(x[i]) <= HUGE
    for i in range(t.size):
        bad += not (t[i] >= 0) & (t[i] <= HUGE)
    return bad == 0
