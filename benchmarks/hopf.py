"""Time per point of feot.hopf, in the form of the tables of Darbon and Osher.

Points are uniform in [-10, 10]^n x [0, 10]. Times are wall-clock, of whole calls that allocate
their results. Name sections to run only those: tables, threads, growth, dynamics.
"""

import sys
import time
from functools import partial
from itertools import product

import numpy as np
from hopf_plain import HAMILTONIANS, INITIALS, paper_pair, paper_points, plain_solver
from scipy.stats import gmean

from feot.hopf import L1, L2, HalfSquare, LinearDynamics, solve
from feot.hopf.methods import Stopping, bregman_method
from feot.hopf.solution import allocate

DIMENSIONS = (4, 8, 12, 16)


def table(title, header, rows):
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(map(str, row)), "|", flush=True)


def seconds(run, x, t):
    start = time.perf_counter()
    result = run(x, t)
    elapsed = time.perf_counter() - start
    del result  # freeing it is the caller's time
    return elapsed


def per_point(run, x, t, budget=0.03):
    """The best of three runs, on as many of the points as fit in the budget."""
    run(x[:2], t[:2])
    count = int(np.clip(budget * 100 / seconds(run, x[:100], t[:100]), 100, len(t)))
    count = int(np.clip(budget * count / seconds(run, x[:count], t[:count]), 100, len(t)))
    return min(seconds(run, x[:count], t[:count]) for _ in range(3)) / count


def solver(h, j, n, threads=1):
    hamiltonian, initial = paper_pair(h, j, n)
    return partial(solve, hamiltonian=hamiltonian, initial=initial, threads=threads)


def iterative(h, j, n):
    """feot's split Bregman, which Custom functions get, on a built-in pair."""
    method = bregman_method(*paper_pair(h, j, n), n, Stopping(1e-8, 20_000))

    def run(x, t):
        out = allocate(len(t), n, n)
        method.run(x, t, out)
        assert out.converged.all()
        return out

    return run


def tables():
    ratios, bregman_ratios, differences = {n: [] for n in DIMENSIONS}, [], []
    for j in INITIALS:
        rows = [[n] for n in DIMENSIONS]
        for row, h in product(rows, HAMILTONIANS):
            n = row[0]
            (x, t), ours, plain = paper_points(100_000, n), solver(h, j, n), plain_solver(h, j, n)
            fast, slow = per_point(ours, x, t), per_point(plain, x, t)
            ratios[n].append(slow / fast)
            row.append(f"{fast:.1e} ({slow / fast:.1f}x)")
            exact, rough = ours(x[:100], t[:100]).value, plain(x[:100], t[:100])[0]
            differences.append(np.max(abs(exact - rough) / (1 + exact)))
            if n == 16:
                bregman_ratios.append(slow / per_point(iterative(h, j, n), x, t))
        title = f"J = {j}: seconds per point on one thread (speed-up over plain split Bregman)"
        table(title, ["n", *(f"H = {h}" for h in HAMILTONIANS)], rows)
    rows = [[n, f"{gmean(r):.1f}", f"{min(r):.1f}", f"{max(r):.0f}"] for n, r in ratios.items()]
    table("Speed-up over the twenty pairs", ["n", "geometric mean", "least", "most"], rows)
    print(f"\nLargest relative difference between the two: {max(differences):.0e}")
    print(f"feot's split Bregman at tol = 1e-8 against plain, n = 16: {gmean(bregman_ratios):.1f}x")


def threads():
    """The best of many alternating runs: on a shared host both cores are seldom quiet at once."""
    x, t = paper_points(1_000_000, 16)
    pairs = list(product(INITIALS, HAMILTONIANS))
    counts = [int(0.08 / per_point(solver(h, j, 16), x, t, 0.005)) for j, h in pairs]
    best = np.full((len(pairs), 2), np.inf)
    for _, (k, (j, h)), extra in product(range(12), enumerate(pairs), (0, 1)):
        elapsed = seconds(solver(h, j, 16, 1 + extra), x[: counts[k]], t[: counts[k]])
        best[k, extra] = min(best[k, extra], elapsed)
    ratios = (best[:, 0] / best[:, 1]).reshape(len(INITIALS), -1)
    rows = [[j, *(f"{r:.2f}" for r in row)] for j, row in zip(INITIALS, ratios, strict=True)]
    title = f"Two threads against one, n = 16: geometric mean {gmean(ratios.ravel()):.2f}"
    table(title, ["J", *(f"H = {h}" for h in HAMILTONIANS)], rows)


def growth():
    rows = []
    for n in (16, 64, 250, 1000):
        x, t = paper_points(2_000_000 // n, n)
        exact, sweep, counts = [], [], []
        for j, h in product(INITIALS, HAMILTONIANS[:-1]):
            exact.append(per_point(solver(h, j, n), x, t, 0.02))
            run = iterative(h, j, n)
            counts.append(run(x[:50], t[:50]).iterations.mean())
            sweep.append(min(seconds(run, x[:50], t[:50]) for _ in range(2)) / (50 * counts[-1]))
        costs = (f"{1e9 * f(cost) / n:.1f}" for cost in (exact, sweep) for f in (gmean, max))
        rows.append([n, *costs, f"{gmean(counts):.0f}"])
    header = [
        "n",
        "exact, mean",
        "exact, worst",
        "iteration, mean",
        "iteration, worst",
        "iterations",
    ]
    table("Nanoseconds per coordinate over the sixteen pairs with no full matrix", header, rows)


def dynamics():
    rows = []
    for n, m in ((2, 1), (8, 2), (16, 4)):
        rng = np.random.default_rng(n)
        system = LinearDynamics(rng.normal(size=(n, n)) / n, rng.normal(size=(n, m)), horizon=10)
        run = partial(solve, hamiltonian=L1(), initial=HalfSquare(L2()), dynamics=system, threads=1)
        x, t = paper_points(100, n)
        converged = run(x, t).converged.mean()
        rows.append([n, m, f"{seconds(run, x, t) / len(t):.1e}", f"{converged:.0%}"])
    header = ["n", "controls", "seconds per point", "converged"]
    table("Linear dynamics with bang-bang controls on 200 steps", header, rows)


if __name__ == "__main__":
    sections = {section.__name__: section for section in (tables, threads, growth, dynamics)}
    for name in sys.argv[1:] or sections:
        sections[name]()
