"""JKO steps on a line: Barenblatt profiles, merging bumps, relativistic heat and its two limits."""

import math
from functools import partial

import firedrake as fd
import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from shared import options

import feot

args = options(__doc__)
cells, steps = (200, 8) if args.small else (800, 80)


def barenblatt(x, t, m):
    """The self-similar solution of mass 1 for p = 3."""
    scale, bend = t ** (1 / (2 * m + 2)), 2 * m - 1
    y = abs(x / scale) ** 1.5 / math.sqrt(2 * m + 2)
    if m == 0.5:
        return np.exp(-4 / 3 * y) / (2.1495 * scale)
    height = {1: 0.6646932161, 0.25: 1.12636223}[m]
    return np.maximum(height - bend / (3 * m) * y, 0) ** (2 / bend) / scale


def draw(axes, title, initial, terms, duration, half, exact=None):
    """Five frames on [-half, half], the middle of the domain, and the energy below them."""
    mesh = fd.IntervalMesh(cells, -2 * half, 2 * half)
    x = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(mesh.coordinates[0]).dat.data_ro
    flow = feot.flow(
        lambda x: initial(x[:, 0]), mesh, dt=duration / steps, steps=steps, terms=terms
    )
    order = np.argsort(x)
    for step in list(flow)[:: steps // 4]:
        colour = colormaps["viridis"](0.85 * step.time / duration)
        density = step.function().dat.data_ro[order]
        axes[0].plot(x[order], density, color=colour, label=f"t = {step.time:.3g}")
        if exact:
            axes[0].plot(x[order], exact(x[order], step.time), "k:", linewidth=1)
    axes[0].set(title=title, xlim=(-half, half))
    axes[0].legend(fontsize=7)
    axes[1].plot(flow.times, flow.energies)
    axes[1].locator_params(nbins=5)
    axes[1].set(xlabel="t", ylabel="energy")


def page(name, *cases):
    figure = Figure(figsize=(4.5 * len(cases), 5), dpi=110, layout="constrained")
    columns = figure.subplots(2, len(cases), height_ratios=(2.5, 1)).T
    for axes, case in zip(columns, cases, strict=True):
        draw(axes, *case)
    figure.savefig(args.out / f"{name}.png")
    print(args.out / f"{name}.png")


def self_similar(m):
    def exact(x, t):
        return barenblatt(x, 0.01 + t, m)

    return (
        f"p = 3, m = {m} (dotted: exact)",
        partial(exact, t=0),
        feot.doubly_nonlinear(m, 3),
        0.2,
        3,
        exact,
    )


def two_bumps(m):
    def initial(x):
        return barenblatt(x - 0.5, 1e-3 / m**2, m) + barenblatt(x + 0.5, 1e-3 / m**2, m)

    return f"p = 3, m = {m}", initial, feot.doubly_nonlinear(m, 3), 0.3 / m**1.5, 3


def spike_on_a_box(x):
    return (abs(x) < 1) / 4 + 3 / math.sqrt(8) * np.sqrt(np.maximum(0.5 - abs(x), 0))


def gaussian(x, t=0):
    return np.exp(-(x**2) / (4 * t + 0.04)) / math.sqrt(4 * math.pi * (t + 0.01))


def box(x, t=0):
    return (abs(x) < 0.2 + t) * 0.2 / (0.2 + t)


def relativistic(alpha, k):
    return [feot.Relativistic(alpha, k), feot.Diffusion()]


page("barenblatt", *map(self_similar, (0.25, 0.5, 1)))
page("bumps", *map(two_bumps, (0.25, 1)))
page(
    "relativistic",
    ("relativistic heat, speed limit 1", spike_on_a_box, relativistic(1, 1), 0.4, 2),
    ("heat limit (dotted: exact)", gaussian, relativistic(1, 1e5), 0.08, 2, gaussian),
    ("total-variation limit (dotted: exact)", box, relativistic(1e7, 1), 0.4, 1, box),
)
