"""Min-plus algebra: the solution for minima, from the solutions for their convex parts."""

from collections.abc import Sequence

import numpy as np

from feot.hopf.kernel import Array
from feot.hopf.methods import Method
from feot.hopf.solution import Solution, allocate_like, rows_of, set_rows


def minimum_method(table: Sequence[Sequence[Method]], tol: float) -> Method:
    """`table[i][j]` solves for the initial data i and the Hamiltonian j.

    A minimum of initial data takes the least solution, and one of Hamiltonians the greatest. With
    both, comparison gives only max_j min_i ≤ solution ≤ min_i max_j. The result is the upper bound,
    and counts as converged where the two meet.
    """
    if len(table) == len(table[0]) == 1:
        return table[0][0]

    def run(x: Array, t: Array, out: Solution) -> None:
        greatest, part = allocate_like(out), allocate_like(out)
        least = np.full((len(table[0]), len(t)), np.inf)
        converged, iterations = np.ones_like(out.converged), np.zeros_like(out.iterations)
        for i, row in enumerate(table):
            for j, method in enumerate(row):
                method.run(x, t, part)
                converged &= part.converged
                iterations += part.iterations
                np.minimum(least[j], part.value, out=least[j])
                _take(greatest, part, part.value > greatest.value if j else slice(None))
            _take(out, greatest, greatest.value < out.value if i else slice(None))
        out.converged[:] = converged & np.isclose(least.max(axis=0), out.value, rtol=tol, atol=0)
        out.iterations[:] = iterations

    return Method(run, sum(method.cost for row in table for method in row))


def _take(target: Solution, source: Solution, rows: object) -> None:
    set_rows(target, rows, rows_of(source, rows))
