"""Slices of Hamilton-Jacobi solutions in dimension 8: the five figures of Darbon and Osher."""

import numpy as np
from shared import options

from feot.hopf import L1, L2, Ellipsoid, HalfSquare, LInf, Minimum, plot_slice

args = options(__doc__)

diagonal, b = np.linspace(1, 2, 8), np.ones(8)
times = [0, 5, 10, 15]
wells = Minimum(*(HalfSquare(L2(), center, constant=-b @ b / 2) for center in (b, -b)))
either = Minimum(L1(), Ellipsoid(4 / 3 * diagonal))
figures = [
    (r"$H = |p|_2,\ J = |x|_\infty^2/2$", times, L2(), HalfSquare(LInf())),
    (r"$H = |p|_1,\ J = |x|_1^2/2$", times, L1(), HalfSquare(L1())),
    (r"$H = |p|_D,\ J = |x|_1^2/2$", times, Ellipsoid(diagonal), HalfSquare(L1())),
    (r"$H = |p|_1,\ J = \min(|x|_2^2/2 \pm b \cdot x)$", times, L1(), wells),
    (r"$H = \min(|p|_1, |p|_{4D/3}),\ J = |x|_1^2/2$", [2, 5, 9, 12], either, HalfSquare(L1())),
]

for number, (title, *problem) in enumerate(figures[: 1 if args.small else None], 1):
    figure = plot_slice(np.zeros(8), *problem, limits=(-20, 20))
    figure.suptitle(title)
    figure.savefig(args.out / f"figure{number}.png")
    print(args.out / f"figure{number}.png")
