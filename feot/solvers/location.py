"""Points as a cell and coordinates in it, on the whole mesh and on every rank."""

from functools import cached_property
from typing import NamedTuple

import firedrake as fd
import numpy as np
from scipy.spatial import KDTree

from feot.errors import InputError
from feot.io.geometry import batches, format_point
from feot.io.neighbours import point_tree
from feot.spaces.assembly import global_nodes
from feot.spaces.mesh import Placement

# In radii of the nearest cell: how far a point may lie outside it. A mesh only approximates a
# surface or a curve, so points on the true one are some way off.
ROUND_OFF, OFF_SURFACE = 1e-4, 0.3


class Located(NamedTuple):
    cells: np.ndarray  # in the domain's order
    coordinates: np.ndarray  # (points, facets): 0 on that facet, 1 opposite it


class Locator:
    """A *side* is a facet as one cell sees it. On boxes, sides 2k and 2k + 1 are opposite."""

    def __init__(self, placement: Placement) -> None:
        space = placement.space
        self.dimension = space.mesh.topological_dimension
        linear = fd.FunctionSpace(space.mesh, "CG", 1)
        self.corners = placement.collect(space.corners)
        self.vertices = placement.collect(global_nodes(linear)).astype(np.int64)
        self.simplex = self.corners.shape[1] == self.dimension + 1
        closures = linear.finat_element.entity_closure_dofs()
        groups = [group for size, group in closures.items() if np.sum(size) == self.dimension - 1]
        corners = np.arange(self.corners.shape[1])
        self.on_facet = np.array([np.isin(corners, nodes) for g in groups for nodes in g.values()])
        self.sides = len(self.on_facet)
        unknowns = placement.collect(space.facets)
        self.facets = unknowns.reshape(len(unknowns), self.sides, -1).min(axis=2)  # -1 on walls

    def weights(self, coordinates: np.ndarray) -> np.ndarray:
        """(points, corners): the values of the linear basis."""
        return np.stack([coordinates[:, ~on].prod(axis=1) for on in self.on_facet.T], axis=1)

    def positions(self, points: Located) -> np.ndarray:
        return np.einsum("pv,pvd->pd", self.weights(points.coordinates), self.corners[points.cells])

    def centres(self, cells: np.ndarray) -> Located:
        return Located(cells, self._normalised(np.ones((len(cells), self.sides))))

    def sample(self, masses: np.ndarray, count: int) -> Located:
        """Points that stand for equal shares of the mass, the same in every run."""
        random, running = np.random.default_rng(0), np.cumsum(masses)
        cells = np.searchsorted(
            running, (np.arange(count) + random.random(count)) / count * running[-1]
        )
        # Drawn by the corners' positions, since their order depends on the partition.
        shares = random.exponential(size=(count, self.corners.shape[1]))
        rank = np.lexsort(self.corners[cells].transpose(2, 0, 1)).argsort(axis=1)
        weights = np.take_along_axis(shares, rank, axis=1)
        return Located(cells, self._normalised(weights @ ~self.on_facet.T))

    def _normalised(self, coordinates: np.ndarray) -> np.ndarray:
        groups = coordinates.reshape(-1, self.sides if self.simplex else 2)
        return (groups / groups.sum(axis=1, keepdims=True)).reshape(coordinates.shape)

    @cached_property
    def _search(self) -> tuple[KDTree, np.ndarray]:
        centres = self.corners.mean(axis=1)
        return point_tree(centres), np.linalg.norm(self.corners - centres[:, None], axis=2).max(
            axis=1
        )

    def locate(self, points: np.ndarray) -> Located:
        """Looks at ever more of the nearest cells, until none can hold the point."""
        (tree, radii), found = self._search, self.centres(np.zeros(len(points), np.int64))
        gaps, pending, seen = np.full(len(points), np.inf), np.arange(len(points)), 0
        while len(pending) and seen < len(radii):
            ranks = np.arange(seen, min(4 * seen + 1, len(radii))) + 1
            unsure = []
            for batch in batches(len(pending), max(1, (1 << 16) // len(ranks))):
                which = pending[batch]
                distances, cells = tree.query(points[which], ranks)
                self._try_cells(points, which, cells.clip(max=len(radii) - 1), found, gaps)
                near = distances[:, -1] < radii.max() + gaps[which].clip(max=radii.max())
                unsure.append(which[near & (gaps[which] > 1e-9 * radii[found.cells[which]])])
            pending, seen = np.concatenate(unsure), ranks[-1]
        slack = ROUND_OFF if self.dimension == points.shape[1] else OFF_SURFACE
        self._require_inside(points, ~(gaps <= slack * radii[found.cells]))
        return found

    def _try_cells(
        self,
        points: np.ndarray,
        which: np.ndarray,
        cells: np.ndarray,
        found: Located,
        gaps: np.ndarray,
    ) -> None:
        """Keep for each of these points the best of its row of cells, if that is an improvement."""
        wanted = points[which].repeat(cells.shape[1], axis=0)
        with np.errstate(all="ignore"):  # far points overflow, and are then no improvement
            tried = self._nearest(wanted, cells.ravel())
            missed = np.linalg.norm(self.positions(tried) - wanted, axis=1)
        best = missed.reshape(cells.shape).argmin(axis=1) + np.arange(0, cells.size, cells.shape[1])
        better = missed[best] < gaps[which]
        which, best = which[better], best[better]
        gaps[which], found.cells[which] = missed[best], tried.cells[best]
        found.coordinates[which] = tried.coordinates[best]

    def _nearest(self, points: np.ndarray, cells: np.ndarray) -> Located:
        """Gauss-Newton, kept inside the cell. The map is linear along each of the moves."""
        identity, coordinates = np.eye(self.sides), self.centres(cells).coordinates
        moves = identity[1:] - identity[0] if self.simplex else identity[1::2] - identity[::2]
        corners, points = (
            self.corners[cells] - self.corners[cells, :1],
            points - self.corners[cells, 0],
        )
        for _ in range(1 if self.simplex else 6):
            weights = self.weights(coordinates)
            tangents = (
                np.stack([self.weights(coordinates + m) - weights for m in moves], 1) @ corners
            )
            missed = tangents @ (points - np.einsum("pv,pvd->pd", weights, corners))[:, :, None]
            gram = tangents @ tangents.swapaxes(1, 2)
            gram += 1e-15 * gram.max(axis=(1, 2), keepdims=True) * np.eye(len(moves))
            step = np.linalg.solve(gram, missed)[:, :, 0]
            coordinates = self._normalised(np.maximum(coordinates + step @ moves, 0))
        return Located(cells, coordinates)

    def _require_inside(self, points: np.ndarray, outside: np.ndarray) -> None:
        if not outside.any():
            return
        first, corners = points[outside.argmax()], self.corners.reshape(-1, points.shape[1])
        more = f", as are {outside.sum() - 1} more" if outside.sum() > 1 else ""
        raise InputError(
            f"the point {format_point(first)} is outside the domain{more}. The mesh lies between "
            f"{format_point(corners.min(axis=0))} and {format_point(corners.max(axis=0))}"
        )
