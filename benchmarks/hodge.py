"""Method hodge against the methods that project, on the same discrete problem.

    python benchmarks/hodge.py [--only iteration|accuracy] [--sizes 16 32 64 128]

The first table repeats table 1 of Henry, Maitre and Perrier. Their rival is a primal-dual method
with a Poisson solve in each iteration, as method pdhg is here.
"""

import argparse
import os
from time import perf_counter

os.environ.setdefault("OMP_NUM_THREADS", "1")

import firedrake as fd  # noqa: E402
import numpy as np  # noqa: E402
from scipy.ndimage import gaussian_filter  # noqa: E402

import feot  # noqa: E402
from feot.problems.discretise import TransportData, place  # noqa: E402
from feot.problems.inputs import find_mesh  # noqa: E402
from feot.solvers.hodge import Hodge  # noqa: E402
from feot.solvers.splitting import Admm, Pdhg  # noqa: E402
from feot.spaces.elements import Elements  # noqa: E402
from feot.spaces.time import TimeGrid  # noqa: E402
from feot.terms.model import Model  # noqa: E402

GAUSSIANS = "gaussian:0.35,0.35,0.1", "gaussian:0.65,0.65,0.1"
PRINTED = {16: 1.26, 32: 1.28, 64: 1.15, 128: 1.32}  # the paper's ratios, over 100 iterations


def seconds_per_iteration(method, iterations, repeats):
    """With its checks, as often as a run makes them."""
    every, times = getattr(method, "check_every", 10), []
    method.advance(1)
    for _ in range(repeats):
        start = perf_counter()
        for _ in range(max(iterations // every, 1)):
            method.advance(every)
        times.append((perf_counter() - start) / max(iterations, every))
    return min(times)


def cost_of_an_iteration(sizes):
    print("| Cells | hodge, ms | pdhg, ms | admm, ms | pdhg / hodge | The paper's ratio |")
    print("|---" * 6 + "|")
    for n in sizes:
        mesh = find_mesh(f"grid:{n}x{n}", (), (), fd.COMM_WORLD)
        placement = place(mesh, Elements(dual=0), n, fd.COMM_WORLD)
        problem = TransportData(*GAUSSIANS, TimeGrid(n), Model()).on(placement)
        effort = (100, 3) if n < 128 else (20, 1)
        times = [seconds_per_iteration(kind(problem), *effort) for kind in (Hodge, Pdhg, Admm)]
        cells = " | ".join(f"{1e3 * time:.3g}" for time in times)
        print(f"| {n}³ | {cells} | {times[1] / times[0]:.1f} | {PRINTED[n]} |", flush=True)


def clouds(n, seed):
    """A smooth random image with no vacuum."""
    noise = gaussian_filter(np.random.default_rng(seed).normal(size=(n, n)), n / 16)
    return np.exp(0.6 * noise / noise.std())


def timed(ends, mesh, **options):
    path = feot.transport(*ends, mesh, normalize=True, dual=0, progress=False, **options)
    assert path.converged
    return path, sum(path.seconds.values())


def time_to_accuracy():
    cases = {
        "Gaussians, 32²": (GAUSSIANS, "grid:32x32"),
        "Gaussians, 64²": (GAUSSIANS, "grid:64x64"),
        "discs, 64²": (("disc:0.3,0.3,0.15", "disc:0.7,0.6,0.25"), "grid:64x64"),
        "clouds, 64²": ((clouds(64, 0), clouds(64, 1)), None),
        "clouds, 128²": ((clouds(128, 0), clouds(128, 1)), None),
        "Gaussians, 1000": (("gaussian:0.3,0.05", "gaussian:0.7,0.1"), "grid:1000"),
    }
    print("| Case | Method | Iterations | Seconds | Error of the objective | Of the density |")
    print("|---" * 6 + "|")
    for name, (ends, mesh) in cases.items():
        exact = timed(ends, mesh, tol=3e-5)[0]  # also compiles the forms
        timed(ends, mesh, method="hodge", tol=1e3, steps=2)
        for method in ("hodge", "admm"):
            path, seconds = timed(ends, mesh, method=method)
            objective = abs(path.objective / exact.objective - 1)
            density = abs(path.densities - exact.densities).mean()
            figures = f"{path.iterations} | {seconds:.2f} | {objective:.0e} | {density:.0e}"
            print(f"| {name} | {method} | {figures} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("iteration", "accuracy"))
    parser.add_argument("--sizes", nargs="+", type=int, choices=PRINTED, default=list(PRINTED))
    args = parser.parse_args()
    if args.only != "accuracy":
        cost_of_an_iteration(args.sizes)
        print()
    if args.only != "iteration":
        time_to_accuracy()
