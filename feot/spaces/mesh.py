"""Between a Domain, which is plain arrays in the file's order, and a distributed Firedrake mesh."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.mesh import plex_from_cell_list

from feot.errors import InputError
from feot.io.domain import Domain
from feot.io.meshes import read_domain
from feot.io.neighbours import point_tree
from feot.parallel import Comm
from feot.spaces.partition import distributed_plex
from feot.spaces.space import Space

MANY_CELLS = 10_000  # from here on it pays to divide them early
# From the order of Firedrake's DG1 nodes to VTK's.
VTK_ORDER = {"quad": [0, 2, 3, 1], "hexahedron": [0, 4, 6, 2, 1, 5, 7, 3]}
CELL_TYPES = {
    (1, 2): "line",
    (2, 3): "triangle",
    (2, 4): "quad",
    (3, 4): "tetra",
    (3, 8): "hexahedron",
}


def build_mesh(domain: Domain, comm: Comm, overlap: bool = False) -> Any:
    """A mesh that remembers its domain. The solver needs no `overlap`; a user's own forms may."""
    if domain.cell_type == "hexahedron":
        mesh = _extruded_grid(domain, comm, overlap)
    else:
        early = not overlap and comm.size > 1 and len(domain.cells) >= MANY_CELLS
        if early:
            plex = distributed_plex(domain, comm)
        else:
            plex = plex_from_cell_list(domain.dimension, domain.cells, domain.points, comm)
        none = {"overlap_type": (fd.DistributedMeshOverlapType.NONE, 0), "partition": not early}
        options = (
            {"dim": domain.points.shape[1]} if domain.points.shape[1] > domain.dimension else {}
        )
        mesh = fd.Mesh(plex, comm=comm, distribution_parameters={} if overlap else none, **options)
    mesh.feot_domain = domain
    return mesh


def _extruded_grid(domain: Domain, comm: Comm, overlap: bool) -> Any:
    """Firedrake has H(div) on hexahedra only as a product of quadrilaterals and an interval."""
    assert domain.grid
    nx, ny, nz = domain.grid
    base = build_mesh(read_domain(f"grid:{nx}x{ny}"), comm, overlap)
    return fd.ExtrudedMesh(base, nz)


@dataclass(frozen=True, eq=False)
class Placement:
    """Where each cell that this rank owns stands in the domain."""

    space: Space
    domain: Domain
    cells: np.ndarray

    @classmethod
    def of(cls, space: Space) -> "Placement":
        """Firedrake renumbers cells, so they are found again by their centres."""
        domain = getattr(space.mesh, "feot_domain", None)
        if domain is not None:
            centres = domain.points[domain.cells].mean(axis=1)
            tree = point_tree(centres)
            distance, cells = tree.query(space.corners.mean(axis=1))
            size = abs(domain.points).max()
            if space.comm.allreduce(distance.max(initial=0) > 1e-12 * size) == 0:
                return cls(space, domain, cells)
        # The mesh is the user's own, or its coordinates were moved.
        return cls(space, _domain_of(space), space.first_cell + np.arange(space.cells))

    @cached_property
    def _all_cells(self) -> np.ndarray:
        return self.space.gather(self.cells)

    @cached_property
    def corner_order(self) -> np.ndarray:
        """For each corner of the domain's cell, which node of DG1 it is."""
        wanted = self.domain.points[self.domain.cells[self.cells]]
        return ((wanted[:, :, None] - self.space.corners[:, None]) ** 2).sum(axis=3).argmin(axis=2)

    def collect(self, values: np.ndarray) -> np.ndarray:
        """The values of all ranks' cells, in the domain's order, on every rank."""
        gathered = self.space.gather(values)
        result = np.empty_like(gathered)
        result[self._all_cells] = gathered
        return result


def _domain_of(space: Space) -> Domain:
    corners = space.gather(space.corners)
    cell_type = CELL_TYPES.get((space.mesh.topological_dimension, corners.shape[1]))
    if cell_type is None:
        raise InputError(f"feot has no elements for cells of type {space.mesh.ufl_cell()}")
    corners = corners[:, VTK_ORDER.get(cell_type, slice(None))]
    points, cells = np.unique(corners.reshape(-1, space.dim), axis=0, return_inverse=True)
    return Domain(points, cells.reshape(corners.shape[:2]), cell_type)
