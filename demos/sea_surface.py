"""A sea-surface field between two observations, around a coastline.

An invented bloom is seen in the western bay, and later in the eastern gulf. Fading from one image
to the other moves nothing, and plain transport presses the bloom against the cape. With H1 it
rounds the cape as a patch.
"""

import numpy as np
from matplotlib.figure import Figure
from shared import MESHES, options

import feot
from feot.io.meshes import read_domain
from feot.io.pictures import draw_field

args = options(__doc__)
mesh, steps = MESHES / "coast.msh", 8 if args.small else 32
domain = read_domain(mesh)
(west, south), (east, north) = domain.bounds
x, y = np.meshgrid(np.linspace(west, east, 180), np.linspace(south, north, 120))


def observation(*patches):
    """A raster over the mesh's bounding box, as from a satellite. What is on land is ignored."""
    return 0.02 + sum(np.exp(-((x - a) ** 2 + (y - b) ** 2) / size**2) for a, b, size in patches)


before = observation((0.42, 0.66, 0.12), (0.25, 0.58, 0.08))
after = observation((1.12, 0.68, 0.13), (1.3, 0.72, 0.07))
plain = feot.transport(before, after, mesh, steps=steps, normalize=True)
smooth = feot.transport(before, after, mesh, steps=steps, normalize=True, terms=[feot.H1(3e-5)])
fading = np.linspace(plain.densities[0], plain.densities[-1], steps + 1)
smooth.write(args.out)

figure = Figure(figsize=(14, 6.5), layout="constrained")
rows = {"fading": fading, "transport": plain.densities, "with H1": smooth.densities}
for row, (name, densities) in zip(figure.subplots(3, 5), rows.items(), strict=True):
    for axes, frame in zip(row, range(0, steps + 1, steps // 4), strict=True):
        draw_field(axes, domain, densities[frame], vmin=0, vmax=1.2 * fading.max())
        axes.set_title(f"{name}, t = {frame / steps:g}")
figure.savefig(args.out / "sea_surface.png", dpi=80)
