"""Accuracy and speed of the back-and-forth method, on Barenblatt's porous-medium solution.

    python benchmarks/back_and_forth.py [--only table|scaling|peer] [--peer PROGRAM]

The problem is that of table 4.3 in Lee's thesis. PROGRAM is a ready build of the authors' solver
for slow diffusion (github.com/wonjunee/wgfBFMcodes) that is called as

    PROGRAM FOLDER CELLS EXPONENT DIFFUSIVITY DT STEPS TOLERANCE MAX_ITERATIONS

and reads FOLDER/rho-0000.dat and writes rho-0001.dat and so on, as raw doubles.
"""

import argparse
import math
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from feot.grids import grid_flow, grid_transport

MASS, HEIGHT, DIFFUSIVITY, DURATION = 0.5, 15.0, 1e-3, 2.0
PRINTED = {  # dt: the errors for m = 2, 4, 6. The thesis misprints 7.48e-2 as 7.48e-1.
    0.4: (6.35e-2, 1.19e-1, 1.13e-1),
    0.2: (3.72e-2, 7.95e-2, 7.48e-2),
    0.1: (2.08e-2, 5.03e-2, 4.74e-2),
    0.05: (1.18e-2, 3.06e-2, 2.90e-2),
    0.025: (8.26e-3, 1.89e-2, 1.79e-2),
}
PEER_TOLERANCES = (1e-1, 3e-2, 1e-2, 3e-3, 1e-3)


def squared_radii(cells):
    x = (np.arange(cells) + 0.5) / cells - 0.5
    return x[:, None] ** 2 + x**2


def barenblatt(cells, m, elapsed):
    scale = 4 * math.pi * m * DIFFUSIVITY
    t = MASS / (scale * HEIGHT**m) + elapsed
    top = (MASS / (scale * t)) ** (1 - 1 / m)
    bend = (m - 1) / (4 * m * m * DIFFUSIVITY * t)
    return np.maximum(top - bend * squared_radii(cells), 0) ** (1 / (m - 1))


def mean_error(frames, m, dt):
    """The thesis's formula 4.45."""
    errors = [np.abs(f - barenblatt(len(f), m, k * dt)).mean() for k, f in enumerate(frames)]
    return sum(errors) / (len(errors) - 1)


def run(initial, dt, count, **options):
    start = time.perf_counter()
    steps = list(grid_flow(initial, dt, count, **options))
    seconds = time.perf_counter() - start
    if not steps[-1].converged:
        raise SystemExit(f"step {len(steps) - 1} did not converge")
    return steps, seconds


def run_barenblatt(cells, m, dt):
    initial, count = barenblatt(cells, m, 0), round(DURATION / dt)
    steps, seconds = run(initial, dt, count, exponent=m, diffusivity=DIFFUSIVITY)
    return steps, mean_error([step.density for step in steps], m, dt), seconds


def header(title, *columns):
    print(f"\n## {title}\n\n| {' | '.join(columns)} |\n{'|---' * len(columns)}|")


def row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def table():
    columns = "Error", "Printed", "Ratio", "Iterations", "Seconds", "Mass drift", "Energy rises"
    header("Table 4.3 on 512²", "m", "dt", *columns)
    for column, m in enumerate((2, 4, 6)):
        for dt, errors in PRINTED.items():
            steps, error, seconds = run_barenblatt(512, m, dt)
            printed = errors[column]
            row(
                *(m, dt, f"{error:.2e}", f"{printed:.2e}", f"{error / printed:.2f}"),
                sum(step.iterations for step in steps),
                f"{seconds:.2f}",
                f"{max(abs(step.mass / steps[0].mass - 1) for step in steps):.0e}",
                (np.diff([step.energy for step in steps]) > 0).sum(),
            )


def scaling():
    """Densities that fill the grid, so that every cell is worked on."""
    columns = "Iterations", "ms per iteration", "ns per n log₂ n", "Static transport, s"
    header("Growth with the number of cells n", "Grid", *columns)
    for cells in (128, 256, 512, 1024, 2048):
        initial = 0.1 + np.exp(-squared_radii(cells) / 0.02)
        options = {"exponent": 2, "diffusivity": 0.1, "tol": 1e-4}
        steps, seconds = min(
            (run(initial, 1e-2, 2, **options) for _ in range(2)), key=lambda r: r[1]
        )
        iterations, n = sum(step.iterations for step in steps), cells**2
        disc = np.roll(squared_radii(cells) < 0.04, cells // 4, axis=0)
        start = time.perf_counter()
        static = grid_transport(initial, disc, normalize=True)
        row(
            f"{cells}²",
            iterations,
            f"{1e3 * seconds / iterations:.1f}",
            f"{1e9 * seconds / iterations / (n * math.log2(n)):.1f}",
            f"{time.perf_counter() - start:.2f}" if static.converged else "not converged",
        )


def run_peer(program, cells, m, dt, tolerance):
    """Its error, and its time less that of starting up and planning its transforms."""
    count = round(DURATION / dt)
    with tempfile.TemporaryDirectory() as folder:
        barenblatt(cells, m, 0).tofile(Path(folder, "rho-0000.dat"))
        times = []
        for steps in (0, count):
            arguments = folder, cells, m, DIFFUSIVITY, dt, steps, tolerance, 1000
            start = time.perf_counter()
            subprocess.run([program, *map(str, arguments)], check=True, capture_output=True)
            times.append(time.perf_counter() - start)
        frames = [np.fromfile(path) for path in sorted(Path(folder).glob("rho-*.dat"))]
    return mean_error([f.reshape(cells, cells) for f in frames], m, dt), times[1] - times[0]


def against(program, cells, exponents, dt):
    """The peer gets the loosest of its tolerances that brings it within 10% of our error."""
    columns = "Error", "Seconds", "Peer's tolerance", "Peer's error", "Peer's seconds", "Ratio"
    header(f"Against the authors' C++ on {cells}², dt = {dt}", "m", *columns)
    for m in exponents:
        _, error, seconds = run_barenblatt(cells, m, dt)
        for tolerance in PEER_TOLERANCES:
            peer_error, peer_seconds = run_peer(program, cells, m, dt, tolerance)
            if peer_error <= 1.1 * error:
                break
        peer = tolerance, f"{peer_error:.2e}", f"{peer_seconds:.1f}"
        row(m, f"{error:.2e}", f"{seconds:.2f}", *peer, f"{peer_seconds / seconds:.0f}")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--only", choices=["table", "scaling", "peer"])
    parser.add_argument("--peer", metavar="PROGRAM", type=Path)
    parser.add_argument("--cells", type=int, default=256, help="per side, against the peer")
    parser.add_argument("--exponents", type=int, nargs="+", default=[2, 4, 6], help="likewise")
    parser.add_argument("--dt", type=float, default=0.4, help="likewise")
    args = parser.parse_args()
    if (args.only == "peer" or args.peer) and not (args.peer and args.peer.is_file()):
        parser.error("--peer must name the peer's program")
    run_barenblatt(32, 2, 0.4)  # compile, or load the cache
    if args.only in (None, "table"):
        table()
    if args.only in (None, "scaling"):
        scaling()
    if args.only in (None, "peer") and args.peer:
        against(args.peer.resolve(), args.cells, args.exponents, args.dt)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
