"""Run a method over many points: in blocks, which bounds the memory, and on threads."""

import math
import os
from collections import deque
from collections.abc import Callable, Iterator
from threading import Thread
from typing import Any

import numpy as np
from numpy.typing import NDArray

from feot.errors import require_count
from feot.hopf.checks import HUGE, require_valid_rows
from feot.hopf.kernel import Array, kernel
from feot.hopf.methods import Method
from feot.hopf.solution import Solution, rows_of

# Operations per block: enough to hide Python's share, few enough to balance and to interrupt.
SMALLEST_BLOCK, LARGEST_BLOCK = 5e5, 1e7


def thread_count(threads: int | None) -> int:
    """By default, every core that this process may use, whatever OMP_NUM_THREADS says."""
    if threads is not None:
        require_count("threads", threads)
        return threads
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_blocks(
    method: Method, x: NDArray[Any], t: NDArray[Any], out: Solution, threads: int
) -> None:
    def run(rows: slice) -> None:
        points, times = (np.require(array[rows], float, ["C", "A", "E"]) for array in (x, t))
        if not _all_valid(points.ravel(), times):
            require_valid_rows(points, times, lambda row: f"row {rows.start + row}")
        method.run(points, times, rows_of(out, rows))

    blocks = list(_blocks(len(t), method.cost, threads))
    _share(run, blocks, min(threads, len(blocks)))


def _share(run: Callable[[slice], None], blocks: list[slice], threads: int) -> None:
    """The caller works too, so none waits for another to wake. Raises the first block's error."""
    waiting, errors = deque(blocks), {}

    def work() -> None:
        while True:
            try:
                rows = waiting.popleft()
            except IndexError:
                return
            try:
                run(rows)
            except Exception as error:
                errors[rows.start] = error
                waiting.clear()

    helpers = [Thread(target=work) for _ in range(threads - 1)]
    try:
        for helper in helpers:
            helper.start()
        work()
    finally:
        waiting.clear()
        for helper in filter(Thread.is_alive, helpers):
            helper.join()
    if errors:
        raise errors[min(errors)]


def _blocks(count: int, cost: float, threads: int) -> Iterator[slice]:
    """They shrink toward the end, so that the threads finish together."""
    start = 0
    while start < count:
        share = (count - start) * cost / (2 * threads)
        size = math.ceil(min(max(share, SMALLEST_BLOCK), LARGEST_BLOCK) / cost)
        yield slice(start, start + size)
        start += size


@kernel
def _all_valid(x: Array, t: Array) -> bool:
    bad = 0
    for i in range(x.size):
        bad += not abs(x[i]) <= HUGE
    for i in range(t.size):
        bad += not (t[i] >= 0) & (t[i] <= HUGE)
    return bad == 0
