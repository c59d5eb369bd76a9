"""Points that ride on a solved path.

The velocity is the momentum's flux through each facet over the cell's mass. It satisfies the
discrete continuity equation, so the points carry one frame into the next. kernels/tracing.cpp has
the formulas.
"""

import numpy as np

from feot.solvers.location import Located, Locator
from feot.solvers.native import Kernels, record
from feot.solvers.problem import Problem
from feot.spaces.mesh import Placement


class Tracer:
    """Every rank sees the whole of one step at a time, and moves its own points."""

    def __init__(self, placement: Placement) -> None:
        self._placement, self.locator = placement, Locator(placement)
        self._kernels, locator = Kernels("tracing", lanes=1), self.locator
        self._volumes = placement.collect(placement.space.volumes)
        self._mesh = record(
            corners=locator.corners.shape[1],
            facets=locator.sides,
            dim=locator.corners.shape[2],
            simplex=int(locator.simplex),
            positions=np.ascontiguousarray(locator.corners),
            vertices=locator.vertices,
            on_facet=locator.on_facet.astype(np.int64),
            ring=_rings(locator.facets.ravel()),
        )

    def step(
        self, problem: Problem, path: np.ndarray, nodal: np.ndarray, index: int, backward: bool
    ) -> object:
        """The flow of one step, whose time runs from 0 to 1 in either direction. Collective."""
        space, collect = problem.space, self._placement.collect
        root, sign = np.sqrt(space.volumes)[:, None], -1 if backward else 1
        fluxes = (root * space.divergence[:, 0] * problem.momentum(path)[..., index])[:, : space.nf]
        outflow = collect(
            fluxes.reshape(space.cells, self.locator.sides, space.nf // self.locator.sides).sum(
                axis=2
            )
        )
        first, last = collect(root * nodal[:, 0, index : index + 2]).T[::sign]
        mean = np.maximum(first + last, 0) / 2
        # Only the mean of two frames is sure to be positive.
        growth = np.clip(last - first, -2 * mean, 2 * mean)
        return record(
            outflow=self._without_jumps(sign * problem.time.dt * outflow),
            mass=mean - growth / 2 + self._inertia((first + last) / 2),
            growth=growth,
        )

    def _inertia(self, masses: np.ndarray) -> np.ndarray:
        """Added mass, which stops points in empty cells, where flux over mass is a ratio of errors.

        The solver's error shows in how far the density falls below zero.
        """
        density = masses / self._volumes
        noise = max(-0.1 * density.min(), 1e-7 * density.max(), 1e-100)
        return self._volumes * noise**2 / (np.maximum(density, 0) + 1e-6 * noise)

    def _without_jumps(self, outflow: np.ndarray) -> np.ndarray:
        """Round-off must not make a facet an exit on both of its sides."""
        facets = self.locator.facets + 1
        sides = np.bincount(facets.ravel()).clip(1)
        return (outflow - (np.bincount(facets.ravel(), outflow.ravel()) / sides)[facets]) * (
            facets > 0
        )

    def move(
        self, step: object, begin: float, end: float, points: Located, lengths: np.ndarray
    ) -> None:
        """In place, adding to the lengths."""
        self._trace(step, begin, end, points, lengths, np.empty((0, 0)))

    def move_with_trail(self, step: object, points: Located, lengths: np.ndarray) -> np.ndarray:
        """For a whole step. Returns rows (point, time, position) at each change of course."""
        room = 4 * len(lengths)
        while True:
            trail = np.empty((room, 2 + self.locator.corners.shape[2]))
            moved, grown = Located(*map(np.copy, points)), lengths.copy()
            rows = self._trace(step, 0, 1, moved, grown, trail)
            if rows <= room:
                points.cells[:], points.coordinates[:], lengths[:] = *moved, grown
                return trail[:rows]
            room = rows

    def _trace(
        self,
        step: object,
        begin: float,
        end: float,
        points: Located,
        lengths: np.ndarray,
        trail: np.ndarray,
    ) -> int:
        return self._kernels.trace(
            self._mesh,
            step,
            float(begin),
            float(end),
            len(lengths),
            *points,
            lengths,
            len(trail),
            trail,
        )


def _rings(facets: np.ndarray) -> np.ndarray:
    """For each side, the next one on its facet, round and round. A wall's is itself."""
    order = np.argsort(facets, kind="stable")
    ranked, following = facets[order], np.roll(order, -1)
    closes = np.append(ranked[1:] != ranked[:-1], True)
    following[closes] = order[np.searchsorted(ranked, ranked[closes])]
    ring = np.empty_like(order)
    ring[order] = np.where(ranked < 0, order, following)
    return ring
