"""JKO steps on domains with walls. Each flow gets a folder with its frames and overview.png."""

import math
from pathlib import Path

import numpy as np
from shared import options

import feot

args = options(__doc__)
meshes = Path(__file__).parents[1] / "meshes"
slalom, coast = feot.read_mesh(meshes / "slalom.msh"), feot.read_mesh(meshes / "coast.msh")


def show(name, initial, mesh, dt, *terms):
    flow = feot.flow(initial, mesh, dt=dt, steps=2 if args.small else 40, terms=terms)
    flow.write(args.out / name)
    print(f"{name}: energy {flow.energies[0]:.4g} to {flow.energies[-1]:.4g}")


def crowd(x):
    return 0.7 * (x[:, 1] < 0.25) * (x[:, 0] > 0.3)


def morse(r):
    """Repels at short range and attracts at long range."""
    return np.exp(-r / 0.04) - 0.6 * np.exp(-r / 0.15)


relativistic = feot.Relativistic(1, 1), feot.Diffusion()
gathering = feot.Chemotaxis(30), feot.MaxDensity(10)  # with no cap, all collapses into a corner
uphill = feot.Potential(lambda x: -x[:, 1] - 0.3 * x[:, 0])
show("p_laplace", "disc:0.5,0.5,0.1", slalom, 2e-6, *feot.doubly_nonlinear(1, 3))
show("relativistic", "disc:0.5,0.5,0.1", slalom, 0.006, *relativistic)
show("crowd", crowd, slalom, 0.02, feot.Diffusion(math.inf), uphill)
show("swarm", "constant:1", coast, 0.5, feot.Diffusion(2, 1e-3), feot.Interaction(morse))
show("keller_segel", "gaussian:0.6,0.35,0.3", slalom, 0.015, *relativistic, *gathering)
