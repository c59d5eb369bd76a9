"""Optimal transport between two densities on a uniform grid, with its map.

The method is that of Jacobs and Léger, "A fast approach to optimal transport: the back-and-forth
method": H1 gradient steps on each of the two Kantorovich potentials in turn.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from feot.errors import InputError, require_count, require_number
from feot.grids.cells import axes_to_coarsen, interpolate, pair_sums
from feot.grids.checks import Spacing, as_density, as_spacing
from feot.grids.ctransform import Plan
from feot.grids.metric import cosine_solver
from feot.grids.search import Secants, line_search


@dataclass(frozen=True)
class GridTransport:
    """`map[k]` is coordinate k, along array axis k, of where each cell's mass goes on average.

    The grid's corner is the origin. `distance` is W₂, which grows as the root of the mass.
    `potential` is ψ with map(x) = x - ∇ψ(x). Both fields mean something only where there is mass.
    """

    distance: float
    map: np.ndarray
    potential: np.ndarray
    iterations: int
    converged: bool


def grid_transport(
    source: ArrayLike,
    target: ArrayLike,
    *,
    spacing: Spacing = None,
    normalize: bool = False,
    tol: float = 1e-3,
    max_iterations: int = 500,
) -> GridTransport:
    """Transport `source` to `target`, arrays of cell averages, at the quadratic cost.

    spacing: the cell's size: one number, or one per array axis. By default 1 / shape.
    normalize: scale both densities to mass 1. Otherwise their masses must agree.
    tol: how far the transported source may lie from the target, relative to how far it moves.
    """
    start = as_density("the source", source)
    end = as_density("the target", target, start.shape)
    sizes = as_spacing(spacing, start.shape)
    require_number("tol", tol)
    require_count("max_iterations", max_iterations)
    masses = [math.prod(sizes) * float(density.sum()) for density in (start, end)]
    if not (normalize or math.isclose(*masses, rel_tol=1e-6)):
        raise InputError(
            f"the source has mass {masses[0]:.8g} and the target {masses[1]:.8g}: "
            "pass normalize=True to scale both to 1"
        )
    point, iterations, converged = _solve(
        start / start.sum(), end / end.sum(), tuple(h * h for h in sizes), tol, max_iterations
    )
    lines = [(np.arange(n) + 0.5) * h for n, h in zip(start.shape, sizes, strict=True)]
    centres = np.meshgrid(*lines, indexing="ij")
    return GridTransport(
        distance=point.distance * math.sqrt(1 if normalize else masses[0]),
        map=np.array([point.plan.pull(coordinate) for coordinate in centres]),
        potential=point.plan.value - np.vdot(point.plan.value, point.side.source),
        iterations=iterations,
        converged=converged,
    )


class _Point:
    """A potential φ in one of the twin duals, ∫ φ^c source - ∫ φ target."""

    def __init__(self, side: "_Side", pressure: np.ndarray) -> None:
        self.side, self.pressure, self.plan = side, pressure, Plan(pressure, side.stiffness)
        self.dual = float(np.vdot(self.plan.value, side.source) - np.vdot(pressure, side.target))

    def moved_to(self, pressure: np.ndarray) -> "_Point":
        return _Point(self.side, pressure)

    @cached_property
    def residual(self) -> np.ndarray:
        return self.plan.push(self.side.source) - self.side.target

    @cached_property
    def gradient(self) -> np.ndarray:
        return self.side.smooth(self.residual)

    @property
    def misfit(self) -> float:
        """The H⁻¹ estimate of the distance from the transported source to the target."""
        return math.sqrt(abs(np.vdot(self.residual, self.gradient)))

    @property
    def distance(self) -> float:
        return math.sqrt(2 * max(self.dual, 0))


class _Side:
    """Transport in one direction, between cell masses that sum to 1, and its last step size."""

    def __init__(self, source: np.ndarray, target: np.ndarray, stiffness: tuple[float, ...]):
        self.source, self.target, self.stiffness = source, target, stiffness
        height = max(float(np.vdot(masses, masses)) for masses in (source, target))
        self.smooth = cosine_solver(source.shape, 0.0, [height / s for s in stiffness])
        self.step = 1.0

    def climb(self, point: _Point) -> _Point:
        point, self.step = line_search(point, point.residual, point.gradient, 1.5 * self.step)
        return point


def _solve(
    source: np.ndarray,
    target: np.ndarray,
    stiffness: tuple[float, ...],
    tol: float,
    max_iterations: int,
) -> tuple[_Point, int, bool]:
    start = np.zeros_like(source)
    axes = axes_to_coarsen(source.shape, stiffness)
    if axes:
        coarser = tuple(4 * s if k in axes else s for k, s in enumerate(stiffness))
        ends = pair_sums(source, axes), pair_sums(target, axes)
        coarse = _solve(*ends, coarser, tol, min(max_iterations, 50))[0]
        start = interpolate(coarse.pressure, axes, source.shape)
    round_off = 1e-7 * math.sqrt(max(stiffness))
    for iteration, point in enumerate(_ascent(_Point(_Side(source, target, stiffness), start))):
        converged = point.misfit <= tol * point.distance + round_off
        if converged or iteration == max_iterations:
            break
    return point, iteration, converged


def _ascent(point: _Point) -> Iterator[_Point]:
    """Back and forth while that pays. The twin duals differ within a cell, so one must finish."""
    forth = point.side
    back = _Side(forth.target.T.copy(), forth.source.T.copy(), forth.stiffness[::-1])
    yield point
    while True:
        half = forth.climb(point)
        twin = back.climb(_Point(back, -half.plan.value.T))
        before, point = point, half.moved_to(-twin.plan.value.T)
        if not point.dual - half.dual > 0.1 * (half.dual - before.dual):
            break
        yield point
    point, secants, step = half, Secants(), 1.0
    while True:
        yield point
        direction = secants.direction(point.pressure, point.residual, point.gradient)
        point, step = line_search(point, point.residual, direction, min(1.0, 2 * step))
