"""Multigrid for the weighted H1 metric, where vacuum and walls defeat a cosine transform."""

import math
from functools import cached_property

import numpy as np

from feot.grids.cells import along, pair_sums, sides, spread
from feot.grids.envelopes import compiled


@compiled
def _relax(
    inverse: np.ndarray,
    links: np.ndarray,
    strides: np.ndarray,
    rhs: np.ndarray,
    x: np.ndarray,
    forwards: bool,
) -> None:
    """One Gauss-Seidel sweep."""
    n = x.size
    for count in range(n):
        i = count if forwards else n - 1 - count
        if inverse[i] == 0:
            x[i] = 0.0
            continue
        total = rhs[i]
        for axis in range(strides.size):
            s = strides[axis]
            if i + s < n:
                total += links[axis, i] * x[i + s]
            if i >= s:
                total += links[axis, i - s] * x[i - s]
        x[i] = total * inverse[i]


@compiled
def _apply(
    diagonal: np.ndarray, links: np.ndarray, strides: np.ndarray, x: np.ndarray, out: np.ndarray
) -> None:
    for i in range(x.size):
        out[i] = diagonal[i] * x[i]
    for axis in range(strides.size):
        link, above, out_above = links[axis], x[strides[axis] :], out[strides[axis] :]
        for i in range(above.size):
            out[i] -= link[i] * above[i]
        for i in range(above.size):
            out_above[i] -= link[i] * x[i]


def flat_strides(shape: tuple[int, ...]) -> np.ndarray:
    return np.array([math.prod(shape[axis + 1 :]) for axis in range(len(shape))], np.int64)


def link_sums(links: np.ndarray) -> np.ndarray:
    """For each cell, the sum over its faces."""
    total = links.sum(axis=0)
    for axis, link in enumerate(links):
        below, above = sides(axis)
        total[above] += link[below]
    return total


class Multigrid:
    """A V-cycle for Σ mass·u² + Σ links·(jump of u)², with u = 0 on cells that have neither.

    `links[axis]` joins each cell to the next along the axis, and is zero on the last.
    """

    def __init__(self, mass: np.ndarray, links: np.ndarray) -> None:
        self.shape = mass.shape
        self.links = links.reshape(mass.ndim, -1)
        self.strides = flat_strides(self.shape)
        self.diagonal = (mass + link_sums(links)).ravel()
        self.inverse = np.zeros(mass.size)
        np.divide(1, self.diagonal, out=self.inverse, where=self.diagonal > 1e-290)
        self.mass = mass
        strength = self.links.sum(axis=1)
        self.axes = [k for k in range(mass.ndim) if strength[k] > 0.3 * strength.max()]

    @cached_property
    def coarse(self) -> "Multigrid | None":
        """Coarser along the strongly coupled axes; None once the sweeps alone do well."""
        if not ((self.diagonal - self.mass.ravel()) * self.inverse).max() > 0.6:
            return None
        coarse = []
        for axis, link in enumerate(self.links.reshape(-1, *self.shape)):
            if axis in self.axes:
                link = 0.5 * link  # the centres are twice as far apart
                link[along(axis, slice(0, None, 2))] = 0
            coarse.append(pair_sums(link, self.axes))
        return Multigrid(pair_sums(self.mass, self.axes), np.array(coarse))

    def apply(self, x: np.ndarray) -> np.ndarray:
        out = np.empty(self.shape)
        _apply(self.diagonal, self.links, self.strides, x.ravel(), out.ravel())
        return out

    def cycle(self, rhs: np.ndarray) -> np.ndarray:
        x = np.zeros(self.shape)
        _relax(self.inverse, self.links, self.strides, rhs.ravel(), x.ravel(), True)
        if self.coarse is not None:
            correction = self.coarse.cycle(pair_sums(rhs - self.apply(x), self.axes))
            x += spread(correction, self.axes, self.shape)
        _relax(self.inverse, self.links, self.strides, rhs.ravel(), x.ravel(), False)
        return x
