"""Compiled one-dimensional passes of the c-transform, each linear in the number of cells.

Every row is a problem of its own, in units of one cell. Site j offers the price
f[j] + stiffness (x - j)² / 2 to the point x, and wins the interval that ends at edge[j]. Inside
cell i the mass is spread as 1 + slope[i] (x - i). A price of WALL cuts the row in two.
"""

import numpy as np
from numba import njit

WALL = 1e200  # finite, so that a wall times no mass is zero

compiled = njit(cache=True, error_model="numpy", nogil=True)


@compiled
def find_edges(price: np.ndarray, stiffness: float, edges: np.ndarray) -> None:
    """The lower envelope of the parabolas, by one sweep with a stack."""
    n = price.shape[1]
    sites = np.empty(n, np.int64)
    starts = np.empty(n, np.float64)
    for row in range(price.shape[0]):
        f, edge = price[row], edges[row]
        first = 0
        while first < n:
            sites[0], starts[0] = first, first - 0.5
            top, stop = 0, first + 1
            while stop < n and f[stop] < WALL and f[first] < WALL:
                start = first - 0.5
                while top >= 0:
                    j = sites[top]
                    crossing = 0.5 * (j + stop) + (f[stop] - f[j]) / (stiffness * (stop - j))
                    if crossing > starts[top]:
                        start = crossing
                        break
                    top -= 1
                top += 1
                sites[top], starts[top] = stop, start
                stop += 1
            end = stop - 0.5
            for j in range(stop - 1, first - 1, -1):
                edge[j] = end
                if top >= 0 and sites[top] == j:
                    if starts[top] < end:
                        end = starts[top]
                    top -= 1
            first = stop


@compiled
def average(
    price: np.ndarray, stiffness: float, edges: np.ndarray, slopes: np.ndarray, out: np.ndarray
) -> None:
    """The mean of the envelope over each cell, less the cost of staying in the cell.

    With no stiffness this carries any field back along the plan: it is the adjoint of `push`.
    """
    n = price.shape[1]
    for row in range(price.shape[0]):
        f, edge, slope = price[row], edges[row], slopes[row]
        j = 0
        for i in range(n):
            a, total = -0.5, -stiffness / 24
            while True:
                b = edge[j] - i
                last = b >= 0.5
                if last:
                    b = 0.5
                if b > a:
                    # moments of the piece [a, b] about its own middle
                    middle, width = 0.5 * (a + b), b - a
                    weight, reach = 1 + slope[i] * middle, middle + (i - j)
                    spread = width * width * (1 / 12) * (weight + 2 * slope[i] * reach)
                    cost = 0.5 * stiffness * (weight * reach * reach + spread)
                    total += width * (weight * f[j] + cost)
                    a = b
                if last:
                    break
                j += 1
            out[row, i] = WALL if total > 0.5 * WALL else total


@compiled
def push(masses: np.ndarray, edges: np.ndarray, slopes: np.ndarray, out: np.ndarray) -> None:
    """Give each site the mass in its interval."""
    n = masses.shape[1]
    for row in range(masses.shape[0]):
        mass, edge, slope = masses[row], edges[row], slopes[row]
        i, a = 0, -0.5
        for j in range(n):
            total = 0.0
            while edge[j] - i > 0.5:
                total += mass[i] * (0.5 - a) * (1 + 0.5 * slope[i] * (a + 0.5))
                i, a = i + 1, -0.5
            b = edge[j] - i
            out[row, j] = total + mass[i] * (b - a) * (1 + 0.5 * slope[i] * (a + b))
            a = b


@compiled
def sample(masses: np.ndarray, edges: np.ndarray, out: np.ndarray) -> None:
    """The density at each edge: the rate at which neighbouring sites trade mass."""
    n = masses.shape[1]
    for row in range(masses.shape[0]):
        for j in range(n):
            x = edges[row, j] if edges[row, j] > 0 else 0.0
            i = int(x)
            after = masses[row, i + 1 if i + 1 < n else i]
            out[row, j] = masses[row, i] + (x - i) * (after - masses[row, i])


@compiled
def limit_slopes(masses: np.ndarray, out: np.ndarray) -> None:
    """Van Leer's slopes, relative to the cell's mass. They stay below 2, so no density is < 0."""
    n = masses.shape[1]
    for row in range(masses.shape[0]):
        mass = masses[row]
        out[row, 0] = out[row, n - 1] = 0.0
        for i in range(1, n - 1):
            left, right = mass[i] - mass[i - 1], mass[i + 1] - mass[i]
            monotone = left * right > 1e-280
            out[row, i] = 1.999 * left * right / ((left + right) * mass[i]) if monotone else 0.0


@compiled
def transpose(array: np.ndarray, out: np.ndarray) -> None:
    """In strips: NumPy's own copy thrashes the cache when a side is a power of two."""
    rows, n = array.shape
    for first in range(0, rows, 8):
        stop = first + 8 if first + 8 < rows else rows
        for j in range(n):
            for i in range(first, stop):
                out[j, i] = array[i, j]
