"""Follow mass around two walls, and carry a pattern of colours with it."""

from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from shared import options

import feot
from feot.io.geometry import centroids
from feot.io.meshes import read_domain
from feot.io.pictures import draw_field

args = options(__doc__)

file, count = Path(__file__).parents[1] / "meshes" / "slalom.msh", 20 if args.small else 120
ends = "disc:0.3,0.15,0.13", "disc:0.7,0.85,0.13"
path = feot.transport(*ends, file, steps=8 if args.small else 32)
path.write(args.out, trajectories=count)
print(f"squared distance {path.distance**2:.4f}")
print(f"mean squared length {np.mean(path.trajectories(5000).lengths ** 2):.4f}")

domain = read_domain(file)
figure = Figure(figsize=(13, 4.6), dpi=120, layout="constrained")
routes, *panels = figure.subplots(1, 3)
draw_field(routes, domain, path.densities[0] + path.densities[-1], vmax=60)
routes.add_collection(LineCollection(path.trajectories(count).lines, color="k", linewidth=0.4))
routes.set_title("trajectories")
colour = centroids(domain)[:, 0]
for panel, t, density in zip(panels, (0, 1), path.densities[[0, -1]], strict=True):
    carried = np.where(density > 0.3 * density.max(), path.push_forward(colour, t), 0)
    draw_field(panel, domain, carried, 0.16, 0.44, colormaps["turbo"].with_extremes(under="0.95"))
    panel.set_title(f"a colour at t = {t}")
figure.savefig(args.out / "trajectories.png")
