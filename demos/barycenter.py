"""Barycentres of a disc, a ring and a cross, for a triangle of weights."""

import numpy as np
from matplotlib.figure import Figure
from shared import options

import feot

args = options(__doc__)

n, parts = (16, 2) if args.small else (48, 3)
x, y = np.meshgrid(*[(np.arange(n) + 0.5) / n - 0.5] * 2)
radius, (near, far) = np.hypot(x, y), np.sort(np.abs([x, y]), axis=0)
shapes = [1.0 * (radius < 0.25), 1.0 * (abs(radius - 0.34) < 0.08), (near < 0.1) * (far < 0.42)]
mesh = feot.read_mesh(f"grid:{n}x{n}")

figure = Figure(figsize=(8, 8), dpi=110)
for row in range(parts + 1):
    for column in range(parts + 1 - row):
        weights = np.array([row, parts - row - column, column])
        used = np.flatnonzero(weights)  # the others would only add their distances
        found = feot.barycenter(
            [shapes[k] for k in used], mesh, weights=weights[used], normalize=True, steps=8
        )
        panel = figure.add_axes(np.array([column + row / 2, row, 1, 1]) / (parts + 1))
        panel.imshow(found.values.reshape(n, n), origin="lower", cmap="Blues", vmin=0, vmax=6)
        panel.set_axis_off()
figure.savefig(args.out / "barycenter.png")
print(args.out / "barycenter.png")
