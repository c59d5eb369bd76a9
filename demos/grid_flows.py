"""Gradient flows on a grid: heat, wells, an obstacle, aggregation, and two crowds."""

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from shared import options

from feot.grids import grid_flow

args = options(__doc__)
cells, steps = (40, 10) if args.small else (128, 60)
x, y = np.meshgrid(*2 * [(np.arange(cells) + 0.5) / cells - 0.5])


def disc(a, b, radius):
    return np.hypot(x - a, y - b) < radius


def square(a, b):
    return np.maximum(abs(x - a), abs(y - b)) < 0.1


def show(name, initial, duration, **energy):
    """Draw six frames and the energy."""
    flow = list(grid_flow(initial, duration / steps, steps, **energy))
    figure = Figure(figsize=(15, 2.4), dpi=110, layout="constrained")
    *panels, graph = figure.subplots(1, 7)
    colours = colormaps["inferno"].with_extremes(bad="lightgrey")
    for panel, share in zip(panels, (0, 0.1, 0.2, 0.3, 0.5, 1), strict=True):
        step = flow[round(share * (len(flow) - 1))]
        picture = np.ma.masked_array(step.density, energy.get("obstacles", False))
        top = 1 if energy.get("exponent") == math.inf else None
        panel.imshow(picture, colours, origin="lower", vmin=0, vmax=top)
        panel.set(title=f"t = {step.time:.3g}, max {picture.max():.3g}", xticks=[], yticks=[])
    graph.plot([step.time for step in flow], [step.energy for step in flow])
    graph.set(title="energy", xlabel="t")
    figure.savefig(args.out / f"{name}.png")
    print(args.out / f"{name}.png", "" if flow[-1].converged else "(stopped: not converged)")


star = np.hypot(x, y) < 0.25 + 0.1 * np.cos(5 * np.arctan2(x, y))
wall = (abs(x) < 0.02) & (abs(y) > 0.08)
show("heat", square(-0.25, 0.2), 0.5, diffusivity=0.1, obstacles=wall)

wells = 1 - np.sin(5 * np.pi * x) * np.sin(3 * np.pi * y)
show("wells", star / star.mean(), 0.2, exponent=2, diffusivity=0.1, potential=wells)

bowl = (x - 0.4) ** 2 + (y - 0.4) ** 2
slow = {"exponent": 4, "diffusivity": 0.0075, "potential": 10 * bowl}
show("obstacle", 25 * square(-0.3, -0.3), 0.3, **slow, obstacles=disc(0, 0, 0.2))

corners = sum(square(a, b) for a in (-0.3, 0.3) for b in (-0.3, 0.3)) / 0.16
show("aggregation", corners, 1.5, exponent=3, diffusivity=1 / 300, interaction=lambda r: r**2)

crowd = {"exponent": math.inf, "potential": 0.5 * ((x - 0.3) ** 2 + (y - 0.3) ** 2)}
gate = disc(0.2, -0.2, 0.25) | disc(-0.2, 0.2, 0.25)
show("crowd_gate", disc(-0.3, -0.3, 0.15), 5, **crowd, obstacles=gate)
pillars = disc(0, 0.2, 0.1) | disc(0, -0.2, 0.1) | disc(0.2, 0, 0.1) | disc(-0.2, 0, 0.1)
show("crowd_pillars", 0.5 * disc(-0.3, -0.3, 0.15), 4, **crowd, obstacles=pillars)
