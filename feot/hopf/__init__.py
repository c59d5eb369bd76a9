"""Hamilton-Jacobi equations with no grid: the solution at any (x, t), by the Hopf formula.

After Darbon and Osher, "Algorithms for overcoming the curse of dimensionality for certain
Hamilton-Jacobi equations arising in control theory and elsewhere".
"""

from feot.hopf.custom import Custom
from feot.hopf.dynamics import LinearDynamics
from feot.hopf.evaluate import solve
from feot.hopf.functions import L1, L2, Ellipsoid, HalfSquare, LInf, Minimum
from feot.hopf.sets import Ball, Closest, Sublevel, closest
from feot.hopf.slices import plot_slice
from feot.hopf.solution import Solution

__all__ = [
    "L1",
    "L2",
    "Ball",
    "Closest",
    "Custom",
    "Ellipsoid",
    "HalfSquare",
    "LInf",
    "LinearDynamics",
    "Minimum",
    "Solution",
    "Sublevel",
    "closest",
    "plot_slice",
    "solve",
]
