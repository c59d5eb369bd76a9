"""Find where a plume was released. The L² misfit gets stuck, and the transport cost does not."""

from contextlib import suppress

import firedrake as fd
import numpy as np
from firedrake.adjoint import (
    Control,
    ReducedFunctional,
    continue_annotation,
    minimize,
    set_working_tape,
    stop_annotating,
)
from firedrake.pyplot import tripcolor
from matplotlib.figure import Figure
from pyadjoint.optimization.optimization import SciPyConvergenceError
from shared import options

import feot

args = options(__doc__)

TRUE, GUESS = (0.3, 0.7), (0.7, 0.2)
mesh = fd.UnitSquareMesh(*[16 if args.small else 32] * 2)
V, R = fd.FunctionSpace(mesh, "CG", 1), fd.FunctionSpace(mesh, "R", 0)
x, y = fd.SpatialCoordinate(mesh)
decay = 1 + 2 * fd.exp(-((x - 0.75) ** 2 + (y - 0.35) ** 2) / 0.05)  # a marsh absorbs the plume


def plume(centre):
    """The steady concentration from a source at this point, with wind, diffusion and decay."""
    release = fd.exp(-((x - centre[0]) ** 2 + (y - centre[1]) ** 2) / (2 * 0.06**2))
    u, v = fd.Function(V), fd.TestFunction(V)
    form = 0.002 * fd.inner(fd.grad(u), fd.grad(v)) + (0.05 * u.dx(0) + decay * u - release) * v
    fd.solve(form * fd.dx(degree=4) == 0, u)
    return u


def transport_misfit(u):
    # The elements undershoot a little, and a density must not be negative.
    densities = (fd.sqrt(field**2 + 1e-8) for field in (u, observed))
    return feot.transport_cost(*densities, normalize=True, steps=8)


def l2_misfit(u):
    return fd.assemble((u - observed) ** 2 * fd.dx) / scale


def recover(misfit):
    """The iterates of L-BFGS."""
    with stop_annotating():
        centre = [fd.Function(R, val=value) for value in GUESS]
    with set_working_tape():
        functional = ReducedFunctional(misfit(plume(centre)), [Control(c) for c in centre])
    route, options = [GUESS], {"maxiter": 6 if args.small else 30, "ftol": 1e-7}
    bounds = [[0.15, 0.15], [0.85, 0.85]]
    with suppress(SciPyConvergenceError):  # show how far it came
        minimize(functional, bounds=bounds, options=options, callback=lambda p: route.append([*p]))
    return np.array(route)


observed = plume([fd.Function(R, val=value) for value in TRUE])
scale = fd.assemble(observed**2 * fd.dx)
continue_annotation()
routes = {"L² misfit": recover(l2_misfit), "transport cost": recover(transport_misfit)}

figure = Figure(figsize=(10, 5), dpi=120, layout="constrained")
for panel, (name, route) in zip(figure.subplots(1, 2), routes.items(), strict=True):
    error = np.linalg.norm(route[-1] - TRUE)
    print(f"{name}: off by {error:.2g} after {len(route) - 1} iterations")
    with stop_annotating():
        tripcolor(observed, axes=panel, cmap="Blues")
    panel.plot(*route.T, "o-", color="darkorange", label="iterates")
    panel.plot(*TRUE, "x", color="crimson", markersize=12, label="true source")
    panel.set(title=f"{name}: off by {error:.2g}", aspect="equal")
    panel.legend(loc="lower right")
figure.savefig(args.out / "inverse_source.png")
