"""Porous-medium flows against Barenblatt's solution: the fronts stay sharp."""

import numpy as np
from matplotlib.figure import Figure
from shared import options

from feot.grids import grid_flow

MASS, HEIGHT, DIFFUSIVITY = 0.5, 15.0, 1e-3


def barenblatt(radius, m, elapsed):
    t = MASS / (4 * np.pi * m * DIFFUSIVITY * HEIGHT**m) + elapsed
    top = (MASS / (4 * np.pi * m * DIFFUSIVITY * t)) ** (1 - 1 / m)
    return np.maximum(top - (m - 1) * radius**2 / (4 * m * m * DIFFUSIVITY * t), 0) ** (1 / (m - 1))


def draw(panel, m, cells, steps):
    x = (np.arange(cells) + 0.5) / cells - 0.5
    radius = np.hypot(x[:, None], x)
    initial = barenblatt(radius, m, 0)
    for k, step in enumerate(
        grid_flow(initial, 2 / steps, steps, exponent=m, diffusivity=DIFFUSIVITY)
    ):
        if k in (0, steps // 5, steps):
            panel.plot(x, step.density[cells // 2], label=f"t = {step.time:g}")
            panel.plot(x, barenblatt(radius[cells // 2], m, step.time), "k:", linewidth=1)
    panel.set(title=f"m = {m} (dotted: exact)", xlabel="x")
    panel.legend()


args = options(__doc__)
figure = Figure(figsize=(13, 3.6), dpi=110, layout="constrained")
for panel, m in zip(figure.subplots(1, 3, sharey=True), (2, 4, 6), strict=True):
    draw(panel, m, *((64, 10) if args.small else (256, 40)))
figure.savefig(args.out / "sections.png")
print(args.out / "sections.png")
