"""Where a flow runs, and its data there. Firedrake is imported only when something needs it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

from feot.errors import InputError
from feot.io.densities import cell_averages
from feot.io.domain import Domain
from feot.io.geometry import centroids
from feot.io.meshes import grid_of, read_domain
from feot.parallel import Comm, collectively

if TYPE_CHECKING:
    from feot.spaces.mesh import Placement

ALONE = SimpleNamespace(rank=0, size=1, allgather=lambda item: [item])


@dataclass(frozen=True, eq=False)
class Site:
    """Arrays here cover the whole domain, on every rank. Every method is collective."""

    mesh: Any  # a Domain, or the user's Firedrake mesh
    comm: Comm

    @classmethod
    def of(cls, mesh: Any, data: Sequence[Any], obstacles: Sequence[str], comm: Comm) -> "Site":
        """Without `mesh`, the data must tell."""
        if any(map(_is_ufl, [mesh, *data])):
            from feot.problems.inputs import find_mesh

            mesh = find_mesh(mesh, data, obstacles, comm)
            return cls(mesh, getattr(mesh, "comm", comm) or _world())
        comm = comm or _world()
        with collectively(comm):
            if mesh is None:
                return cls(grid_of(data[:1]), comm)
            return cls(mesh if isinstance(mesh, Domain) else read_domain(mesh, obstacles), comm)

    @cached_property
    def placement(self) -> "Placement":
        from feot.problems.discretise import place
        from feot.spaces.elements import Elements

        # A step keeps about as many arrays as a transport over this many time steps.
        return place(self.mesh, Elements(), 6, self.comm)

    @property
    def domain(self) -> Domain:
        return self.mesh if isinstance(self.mesh, Domain) else self.placement.domain

    def averages(self, data: Any, invert: bool = False, signed: bool = False) -> np.ndarray:
        if _is_ufl(data):
            from feot.problems.inputs import read_density

            local = read_density(data, self.placement, invert, signed)
            return self.placement.collect(self.placement.space.averages(local))
        domain = self.domain
        with collectively(self.comm):
            if callable(data):
                data = _sample(data, domain)
                return cell_averages(
                    data, Domain(domain.points, domain.cells, domain.cell_type), signed=signed
                )
            return cell_averages(data, domain, invert, signed)

    def function(self, averages: np.ndarray) -> Any:
        space = self.placement.space
        return space.function(space.from_averages(averages[self.placement.cells]), "density")


def _is_ufl(item: Any) -> bool:
    return hasattr(item, "ufl_shape") or hasattr(item, "ufl_cell")


def _world() -> Comm:
    try:
        from mpi4py import MPI
    except ModuleNotFoundError:  # grids work without Firedrake, which brings it
        return ALONE
    return MPI.COMM_WORLD


def _sample(function: Any, domain: Domain) -> np.ndarray:
    values = function(centroids(domain))
    try:
        return np.broadcast_to(np.asarray(values, float), len(domain.cells))
    except (TypeError, ValueError):
        raise InputError(
            "a function of points, which are shaped (points, coordinates), must return one number "
            f"per point, not an array of shape {np.shape(values)}"
        ) from None
