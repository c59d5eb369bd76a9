"""Unequal masses on a line, with a source f(t, x) and with f(t): experiment 1 of Lee's thesis."""

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import norm
from shared import options

import feot

args = options(__doc__)

edges, steps = np.linspace(0, 1, 41), 10 if args.small else 30
first, last = (40 * m * np.diff(norm.cdf(edges, at, 0.01)) for at, m in ((0.2, 1), (0.8, 1.4)))
mesh = feot.read_mesh("grid:40")
sources = {"f(t, x)": (feot.L2Growth, 0.1, 10, 100), "f(t)": (feot.UniformGrowth, 1, 100, 1000)}

figure = Figure(figsize=(14, 5.5), dpi=110, layout="constrained")
rows = figure.subplots(2, 6, sharex=True)
for row, (name, (growth, *alphas)) in zip(rows, sources.items(), strict=True):
    for alpha in alphas:
        path = feot.transport(first, last, mesh, steps=steps, terms=[growth(alpha)])
        print(f"{name}, α = {alpha}: UW2² = {2 * path.objective:.4g}, converged {path.converged}")
        for k, panel in enumerate(row):
            panel.stairs(path.densities[k * steps // 5], edges, label=f"α = {alpha}", linewidth=1.5)
            panel.set_title(f"t = {k / 5}")
    row[0].set_ylabel(f"density, with {name}")
    row[0].legend()
figure.savefig(args.out / "line.png")
print(args.out / "line.png")
