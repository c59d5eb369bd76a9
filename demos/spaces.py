"""Two Gaussians with the six pairs of spaces in Natale and Todeschi's first experiment.

A constant dual (top row) lets the density oscillate, most of all with BDM. A linear dual is smooth.
"""

from matplotlib.figure import Figure
from shared import MESHES, options

import feot
from feot.io.meshes import read_domain
from feot.io.pictures import draw_field

args = options(__doc__)
triangles, quadrilaterals = MESHES / "square.msh", "grid:32x32"
ends = "gaussian:0.35,0.35,0.1", "gaussian:0.65,0.65,0.1"
pairs = {"RT": (triangles, "rt"), "BDM": (triangles, "bdm"), "RTCF": (quadrilaterals, "rt")}

figure = Figure(figsize=(11, 7), layout="constrained")
for dual, row in enumerate(figure.subplots(2, 3)):
    for axes, (name, (mesh, space)) in zip(row, pairs.items(), strict=True):
        path = feot.transport(*ends, mesh, space=space, dual=dual, steps=6 if args.small else 30)
        print(f"{name} with DG{dual}: action {path.action:.5f} in {path.iterations} iterations")
        scale = draw_field(
            axes, read_domain(mesh), path.densities[len(path.times) // 2], vmin=0, vmax=20
        )
        axes.set_title(f"{name}, DG{dual}: action {path.action:.4f}")
        if not args.small:
            path.write(args.out / f"{name.lower()}-dg{dual}")
figure.colorbar(scale, ax=figure.axes, label="density at t = 1/2", shrink=0.6, extend="max")
figure.savefig(args.out / "spaces.png", dpi=90)
