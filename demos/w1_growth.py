"""The L1 flux between unequal masses: experiments 5 and 6 of Lee's thesis.

A source f(t) sends flux everywhere. With f(t, x) no mass travels further than 2/α. Two rings stand
in for the thesis's images.
"""

import numpy as np
from matplotlib.figure import Figure
from shared import options

import feot

args = options(__doc__)


def radii(cells, x0, y0):
    x = (np.arange(cells) + 0.5) / cells
    return np.hypot(x - x0, x[:, None] - y0)


def draw(panel, values, title, **options):
    panel.imshow(values, origin="lower", extent=(0, 1, 0, 1), cmap="YlGnBu", vmin=0, **options)
    panel.set(title=title, xticks=[], yticks=[])


def compare(name, first, last, alphas):
    cells, figure = len(first), Figure(figsize=(10, 7), dpi=110, layout="constrained")
    mesh, panels = feot.read_mesh(f"grid:{cells}x{cells}"), figure.subplots(2, 3).ravel()
    draw(panels[0], first, f"from, of mass {first.mean():.2f}", vmax=last.max())
    draw(panels[1], last, f"to, of mass {last.mean():.2f}")
    x, some, largest = (np.arange(cells) + 0.5) / cells, slice(1, None, max(cells // 16, 1)), 0
    for panel, alpha, uniform in zip(panels[2:], (1, *alphas), (True, *[False] * 3), strict=True):
        found = feot.w1(first, last, mesh, norm="l1", growth=alpha, uniform=uniform)
        title = f"{'f(t)' if uniform else 'f(t, x)'}, α = {alpha}: UW1 = {found.distance:.4g}"
        print(f"{name}, {title}, converged {found.converged}")
        flux = found.arrays["flux"].T.reshape(2, cells, cells)
        largest = largest or np.hypot(*flux).max()
        draw(panel, np.hypot(*flux), title, vmax=largest)
        panel.quiver(x[some], x[some], *flux[:, some, some], scale=10 * largest, minlength=0)
    figure.savefig(args.out / f"{name}.png")
    print(args.out / f"{name}.png")


cells, pixels = (12, 16) if args.small else (40, 128)
first, last = (np.exp(-50 * radii(cells, x0, 0.5) ** 2) for x0 in (1 / 3, 2 / 3))
compare("bumps", first / first.mean(), 1.4 * last / last.mean(), (0.1, 10, 100))
first = 5.0 * (abs(radii(pixels, 0.3, 0.35) - 0.15) < 0.05)
last = 5.0 * (abs(radii(pixels, 0.62, 0.6) - 0.24) < 0.05)
compare("rings", first, last, (0.1, 5, 10))
