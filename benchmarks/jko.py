"""The default JKO scheme against the paper's PD3O, which is given many times as long.

Errors are L1 distances from a tightly solved run of the same discrete steps, relative to the change
of the density. PD3O runs a fixed number of iterations, so no stopping rule counts against it. The
paper bounds its two steps but gives no values: it gets equal ones, and also the best of a sweep.
"""

import math
import os
from time import process_time

os.environ.setdefault("OMP_NUM_THREADS", "1")

import firedrake as fd
import numpy as np

import feot
from feot.problems.flow_methods import SchemeChoice
from feot.problems.flow_site import Site
from feot.solvers.iteration import Stopping
from feot.solvers.jko import JkoStepper
from feot.solvers.jko_cells import Cells
from feot.terms.energies import FlowModel

STEP_SIZES = 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 300.0


def stretched_gaussian(x):
    return np.exp(-4 / 3 * abs(x[:, 0]) ** 1.5 / math.sqrt(0.03)) / 0.4631


def compact(x):
    return np.maximum(0.6646932161 - abs(x[:, 0] / 0.1778) ** 1.5 / 6, 0) ** 2 / 0.1778


def spike_on_a_box(x):
    r = abs(x[:, 0])
    return (r < 1) / 4 + 3 / math.sqrt(8) * np.sqrt(np.maximum(0.5 - r, 0))


def cases():
    """(name, mesh, initial density, terms, dt, steps)."""
    line, nonlinear = fd.IntervalMesh, feot.doubly_nonlinear
    relativistic = [feot.Relativistic(1, 1), feot.Diffusion()]
    yield "p = 3, m = 0.5", line(200, -4, 4), stretched_gaussian, nonlinear(0.5, 3), 0.01, 5
    yield "p = 3, m = 1", line(200, -2, 2), compact, nonlinear(1, 3), 5e-4, 5
    yield "relativistic", line(400, -2, 2), spike_on_a_box, relativistic, 0.01, 5
    yield "porous, 48²", "grid:48x48", "disc:0.5,0.5,0.2", [feot.Diffusion(2)], 2e-4, 2


def compare(name, mesh, initial, terms, dt, steps):
    site = Site.of(mesh, [initial], (), None)
    start = site.averages(initial)[site.placement.cells]

    def run(scheme, tol, iterations=10_000):
        """Seconds without the set-up, iterations, and the last density, converged or not."""
        cells = Cells(site.placement.space, FlowModel.of(terms), dt)
        stepper = JkoStepper(cells, scheme.make(cells), Stopping(tol, iterations), start, 0 * start)
        started = process_time()
        count = sum(stepper.step().iterations for _ in range(steps))
        return process_time() - started, count, stepper.density

    exact = run(SchemeChoice(), 1e-6, 500)[2]

    def error_of(density):
        return abs(density - exact).sum() / abs(exact - start).sum()

    seconds, count, density = min((run(SchemeChoice(), 1e-3) for _ in range(3)), key=lambda r: r[0])
    price = min(run(SchemeChoice("pd3o"), 1e-300, 100)[0] for _ in range(2)) / 100

    def paper(step_size, factor):
        scheme = SchemeChoice("pd3o", step_size=step_size)
        spent, _, density = run(scheme, 1e-300, round(factor * seconds / price))
        return error_of(density), spent / seconds, step_size

    best = min(paper(step_size, 15) for step_size in STEP_SIZES)
    results = paper(None, 15), best, paper(best[2], 40)
    columns = " | ".join(f"{error:.1e} at {ratio:.0f}x" for error, ratio, _ in results)
    default = f"{error_of(density):.1e} in {seconds:.3f} s, {count} iterations"
    print(f"| {name} | {default} | {columns} | {best[2]:g} |", flush=True)


def scaling():
    print("\n| Heat on a grid | Iterations per step | Seconds per step |\n|---|---|---|")
    for n in (32, 64, 128):
        flow = feot.flow("gaussian:0.5,0.5,0.1", f"grid:{n}x{n}", dt=1e-3, steps=4)
        started = process_time()
        iterations = sum(step.iterations for step in flow)
        print(f"| {n}² | {iterations / 4:.0f} | {(process_time() - started) / 4:.3f} |", flush=True)


if __name__ == "__main__":
    print("| Case | Defaults | PD3O, equal steps | best step | best step, longer | That step |")
    print("|---|---|---|---|---|---|")
    for case in cases():
        compare(*case)
    scaling()
