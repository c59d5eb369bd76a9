"""The optimal map from a disc to a ring and two squares, shown by moving a chequered pattern."""

import numpy as np
from matplotlib.figure import Figure
from shared import options

from feot.grids import grid_transport

args = options(__doc__)

cells = 64 if args.small else 512
centres = (np.indices((cells, cells)) + 0.5) / cells
y, x = centres
source = np.hypot(x - 0.3, y - 0.5) < 0.22
ring = abs(np.hypot(x - 0.72, y - 0.5) - 0.16) < 0.05
target = ring | (np.maximum(abs(x - 0.2), abs(abs(y - 0.5) - 0.36)) < 0.09)
result = grid_transport(source, target, normalize=True)
print(f"distance {result.distance:.5f}, converged: {result.converged}")

chequers = (np.floor(16 * centres).sum(axis=0) % 2)[source]
figure = Figure(figsize=(13, 3.5), dpi=110, layout="constrained")
for panel, t in zip(figure.subplots(1, 4), (0, 1 / 3, 2 / 3, 1), strict=True):
    places = ((1 - t) * centres + t * result.map)[:, source]
    panel.contour(x, y, target, [0.5], colors="black", linewidths=0.6)
    panel.scatter(*places[::-1], (220 / cells) ** 2, chequers, cmap="coolwarm", linewidths=0)
    panel.set(title=f"t = {t:.2f}", aspect="equal", xticks=[], yticks=[])
figure.savefig(args.out / "map.png")
print(args.out / "map.png")
