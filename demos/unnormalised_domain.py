"""With f(t, x) the distance ignores the size of the domain: experiment 2 of Lee's thesis."""

import firedrake as fd
from matplotlib.figure import Figure
from shared import options

import feot

args = options(__doc__)


def squared_distance(length, term):
    mesh = fd.IntervalMesh(40 * length, length)
    (x,) = fd.SpatialCoordinate(mesh)
    first, last = (
        fd.Constant(mass) * fd.exp(-((x - fd.Constant(at)) ** 2) / 0.005) / fd.sqrt(0.005 * fd.pi)
        for at, mass in ((0.3, 1), (0.7, 1.4))
    )
    path = feot.transport(first, last, steps=10 if args.small else 30, terms=[term], tol=1e-4)
    print(f"|Ω| = {length}, {term}: UW2² = {2 * path.objective:.6g}, converged {path.converged}")
    return 2 * path.objective


lengths = [1, 2, 4] if args.small else range(1, 9)
sources = {"f(t, x)": feot.L2Growth(100), "f(t)": feot.UniformGrowth(100)}
figure = Figure(figsize=(9, 3.6), dpi=120, layout="constrained")
for panel, (name, term) in zip(figure.subplots(1, 2), sources.items(), strict=True):
    values = [squared_distance(length, term) for length in lengths]
    panel.plot(lengths, values, "o-")
    panel.set(title=f"source {name}", xlabel="|Ω|", ylabel="UW2²", ylim=(0, 1.1 * max(values)))
figure.savefig(args.out / "domain.png")
print(args.out / "domain.png")
