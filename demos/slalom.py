"""Natale and Todeschi's non-convex experiment: plain, with L2 and with H1.

Plain transport squeezes all mass past the corners. H1 spreads it out, and L2 lets it fade across.
"""

from matplotlib.figure import Figure
from shared import MESHES, options

import feot
from feot.io.meshes import read_domain
from feot.io.pictures import draw_field

args = options(__doc__)
mesh, steps = MESHES / "slalom.msh", 8 if args.small else 32
ends = "gaussian:0.5,0.1,0.1", "gaussian:0.5,0.9,0.1"
# The paper's weight of 0.002 goes with a peak of 1, which is 1e-4 for a mass of 1.
models = {"plain": [], "L2": [feot.L2(1e-4)], "H1": [feot.H1(1e-4)]}

figure = Figure(figsize=(13, 8), layout="constrained")
for row, (name, terms) in zip(figure.subplots(3, 5), models.items(), strict=True):
    path = feot.transport(*ends, mesh, steps=steps, terms=terms)
    print(f"{name}: peak density {path.densities.max():.1f}, objective {path.objective:.4f}")
    for axes, frame in zip(row, range(0, steps + 1, steps // 4), strict=True):
        scale = draw_field(axes, read_domain(mesh), path.densities[frame], vmin=0, vmax=40)
        axes.set_title(f"{name}, t = {path.times[frame]:g}: peak {path.densities[frame].max():.0f}")
    if not args.small:
        path.write(args.out / name)
figure.colorbar(scale, ax=figure.axes, label="density", shrink=0.6, extend="max")
figure.savefig(args.out / "slalom.png", dpi=80)
