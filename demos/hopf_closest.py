"""Closest points of a union of convex sets: drawn in the plane, then in dimension 100."""

import numpy as np
from matplotlib.figure import Figure
from shared import options

from feot.hopf import L1, L2, Ball, Ellipsoid, LInf, closest

args = options(__doc__)
rng = np.random.default_rng(0)

sets = [
    Ball(Ellipsoid([[1.0, 0.6], [0.6, 0.7]]), center=[-4, 4], radius=1.5),
    Ball(LInf(), center=[4, 3], radius=1.5),
    Ball(L1(), center=[-1, -4], radius=2.5),
    Ball(L2(), center=[2, -4], radius=1.5),
]
line = np.linspace(-9, 9, 100 if args.small else 400)
plane = np.stack(np.meshgrid(line, line), axis=-1)
starts = rng.uniform(-8.5, 8.5, (40, 2))
metrics = {"Euclidean": L2()} if args.small else {"Euclidean": L2(), "Manhattan": L1()}

figure = Figure(figsize=(5.5 * len(metrics), 4.8), dpi=120, layout="constrained")
for index, (name, metric) in enumerate(metrics.items(), 1):
    panel = figure.add_subplot(1, len(metrics), index, aspect="equal", title=f"{name} distance")
    distance = closest(plane, sets, metric=metric).distance
    figure.colorbar(panel.contourf(line, line, distance, 14, cmap="Blues"))
    panel.contourf(line, line, distance, [-1, 1e-3], colors="goldenrod")
    ends = closest(starts, sets, metric=metric).point
    panel.plot(*np.stack([starts, ends]).transpose(2, 0, 1), color="black", linewidth=0.7)
    panel.plot(*starts.T, "k.")
figure.savefig(args.out / "closest.png")
print(args.out / "closest.png")

n = 100
sets = [Ball(Ellipsoid(rng.uniform(0.2, 5, n)), rng.normal(size=n), radius=5) for _ in range(5)]
found = closest(rng.normal(size=(1000 if args.small else 100_000, n)), sets)
print(f"dimension {n}: mean distance {found.distance.mean():.3f}")
print("points nearest to each ellipsoid:", *np.bincount(found.index, minlength=len(sets)))
