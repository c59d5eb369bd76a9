"""Peak memory of `feot hopf` as the file of points grows to ten million rows, in dimension 4."""

import io
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

BLOCK = 100_000


def measure(points, out):
    """Seconds and peak resident megabytes of one run."""
    flags = ["--hamiltonian", "l2", "--initial", "l1", "--out", str(out)]
    command = [sys.executable, "-m", "feot", "hopf", str(points), *flags]
    start = time.perf_counter()
    _, status, usage = os.wait4(os.spawnv(os.P_NOWAIT, sys.executable, command), 0)
    assert status == 0
    return time.perf_counter() - start, usage.ru_maxrss / 1024


text = io.BytesIO()
table = np.random.default_rng(0).uniform([-10] * 4 + [0], 10, (BLOCK, 5))
np.savetxt(text, table, fmt="%.6f", delimiter=",")

print("| Points | Seconds | Peak memory (MB) |\n|---|---|---|")
with tempfile.TemporaryDirectory() as folder:
    points, out = Path(folder, "points.csv"), Path(folder, "values.csv")
    points.write_bytes(text.getvalue())
    measure(points, out)  # compiles
    for blocks in (1, 10, 100):
        with open(points, "wb") as file:
            file.writelines([text.getvalue()] * blocks)
        elapsed, peak = measure(points, out)
        with open(out, "rb") as file:
            assert sum(1 for _ in file) == blocks * BLOCK + 1
        print(f"| {blocks * BLOCK:,} | {elapsed:.1f} | {peak:.0f} |", flush=True)
