"""The spatial discretisation: small dense matrices per cell, and how the cells join."""

from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from feot.spaces.assembly import cell_blocks, cell_nodes, cell_values, global_nodes
from feot.spaces.elements import Elements, discontinuous


class Space:
    """Operators on the cells that this rank owns. The first axis of every array is the cell.

    A density has `nq` coefficients per cell, in a basis that is orthonormal and starts with the
    constant. A momentum has `nv`, of which the first `nf` lie on facets. Each cell keeps its own
    copy of those: the momentum is in H(div) when their sum with `signs` vanishes on each facet.

    weights        (points,)           w, the lumped mass of the dual space
    density_map    (points, nq)        density to r
    momentum_map   (points, dim, nv)   momentum to u
    divergence     (nq, nv)            momentum to density
    facets         (nf,)               the shared number of each facet unknown, -1 on the boundary
    """

    def __init__(self, mesh: Any, elements: Elements) -> None:
        self.mesh, self.elements, self.comm = mesh, elements, mesh.comm
        cell, self.dim = mesh.ufl_cell(), mesh.geometric_dimension
        self.degree = elements.degree(cell)
        self.dx = fd.dx(domain=mesh, degree=self.degree)
        self.Q = fd.FunctionSpace(mesh, elements.density(cell))
        self.V = fd.FunctionSpace(mesh, elements.momentum(cell))
        self.X = fd.FunctionSpace(mesh, elements.dual_variable(cell))
        self._broken = fd.FunctionSpace(mesh, fd.BrokenElement(self.V.ufl_element()))
        if 1 < mesh.topological_dimension < self.dim and not hasattr(mesh, "_cell_orientations"):
            # Any orientations serve, as `signs` are read off the divergence.
            mesh.init_cell_orientations(fd.Constant((0.0, 0.0, 1.0)))
        self._assemble_density()
        self._assemble_momentum()

    def _assemble_density(self) -> None:
        moments = cell_blocks(fd.TrialFunction(self.Q) * fd.TestFunction(self.X) * self.dx)
        self.cells, self.points, self.nq = moments.shape
        self.weights = moments.sum(axis=2)
        self.volumes = self.weights.sum(axis=1)
        values = moments / self.weights[:, :, None]
        constant_first = np.eye(self.nq)
        constant_first[:, 0] = 1
        spanning = values @ constant_first
        gram = spanning.swapaxes(1, 2) @ (self.weights[:, :, None] * spanning)
        # Column l holds the nodal values of basis function l.
        self.basis = constant_first @ np.linalg.inv(np.linalg.cholesky(gram)).swapaxes(1, 2)
        self.density_map = values @ self.basis

    def _assemble_momentum(self) -> None:
        on_facets = self._facet_nodes()
        self.nv, self.nf = self.V.finat_element.space_dimension(), on_facets.size
        self.node_order = np.append(on_facets, np.setdiff1d(np.arange(self.nv), on_facets))
        self._join(global_nodes(self.V)[:, on_facets.ravel()])
        flux, divergence = self._flux(fd.TrialFunction(self._broken))
        pairing = cell_blocks(divergence * fd.TestFunction(self.Q) * self.dx)
        pairing = self.basis.swapaxes(1, 2) @ pairing[:, :, self.node_order]
        # Round-off here would hide that a cell with no neighbours has no outflow at all.
        pairing[abs(pairing) < 1e-13 * abs(pairing).max(axis=(1, 2), keepdims=True)] = 0
        outflow = pairing[:, 0, : self.nf].reshape(-1, *on_facets.shape).sum(axis=2)
        self.signs = np.sign(outflow).repeat(on_facets.shape[1], axis=1) * (self.facets >= 0)
        self.divergence = np.ascontiguousarray(pairing * self.free[:, None, :])
        vectors = fd.VectorFunctionSpace(self.mesh, self.X.ufl_element(), dim=self.dim)
        moments = cell_blocks(fd.inner(flux, fd.TestFunction(vectors)) * self.dx)
        moments = moments[:, :, self.node_order] * self.free[:, None, :]
        shape = self.cells, self.points, self.dim, self.nv
        self.momentum_map = np.ascontiguousarray(
            moments.reshape(shape) / self.weights[:, :, None, None]
        )

    def _facet_nodes(self) -> np.ndarray:
        """(facets of a cell, nodes on a facet)."""
        entities = self.V.finat_element.entity_dofs()
        wanted = self.mesh.topological_dimension - 1
        groups = [group for dimension, group in entities.items() if np.sum(dimension) == wanted]
        return np.array([nodes for group in groups for nodes in group.values()])

    def _join(self, nodes: np.ndarray) -> None:
        everywhere = self.gather(nodes)
        shared = np.bincount(everywhere.ravel()) > 1
        number = np.where(shared, np.cumsum(shared) - 1, -1)
        self.facets, self.all_facets = number[nodes], number[everywhere]
        self.facet_count, self.all_cells = int(shared.sum()), len(everywhere)
        self.first_cell = self.comm.scan(self.cells) - self.cells
        self.free = np.ones((self.cells, self.nv), bool)
        self.free[:, : self.nf] = self.facets >= 0

    def _flux(self, momentum: Any) -> tuple[Any, Any]:
        """As a vector, and its divergence. On a curve the unknown is the part along it."""
        if self.mesh.topological_dimension > 1:
            return momentum, fd.div(momentum)
        if self.dim == 1:
            return fd.as_vector([momentum]), momentum.dx(0)
        tangent = fd.Jacobian(self.mesh)[:, 0] / fd.CellVolume(self.mesh)
        return momentum * tangent, fd.dot(fd.grad(momentum), tangent)

    @cached_property
    def momentum_mass(self) -> np.ndarray:
        """(nv, nv)."""
        if self.elements.order == 2:
            return self.lumped_mass(self.momentum_map)
        trial, test = fd.TrialFunction(self._broken), fd.TestFunction(self._broken)
        mass = cell_blocks(fd.inner(trial, test) * self.dx)[:, self.node_order][
            ..., self.node_order
        ]
        return np.ascontiguousarray(mass * self.free[:, None, :] * self.free[:, :, None])

    def lumped_mass(self, momentum_map: np.ndarray) -> np.ndarray:
        rows = np.sqrt(self.weights)[:, :, None, None] * momentum_map
        rows = rows.reshape(self.cells, self.points * self.dim, self.nv)
        return rows.swapaxes(1, 2) @ rows

    def invert(self, mass: np.ndarray) -> np.ndarray:
        """The inverse of a matrix on each cell's momenta, with no flux through the boundary."""
        size = mass.max(axis=(1, 2), keepdims=True)
        fixed = np.eye(self.nv) * ~self.free[:, None, :] * np.where(size > 0, size, 1)
        return np.linalg.inv(mass + fixed) * self.free[:, None, :]

    @cached_property
    def incidence(self) -> sparse.csr_array:
        """(all cells, facet unknowns)."""
        cell, slot = np.nonzero(self.all_facets >= 0)
        entries = np.ones(len(cell), np.float32), (cell, self.all_facets[cell, slot])
        return sparse.csr_array(entries, shape=(self.all_cells, self.facet_count))

    @cached_property
    def parts(self) -> tuple[int, np.ndarray]:
        """The number of connected parts of the mesh, and the part of each owned cell."""
        count, labels = csgraph.connected_components(self.incidence @ self.incidence.T)
        return count, labels[self.first_cell : self.first_cell + self.cells]

    @cached_property
    def corners(self) -> np.ndarray:
        """(corners, dim): the vertices, in the order of the nodes of DG1."""
        linear = discontinuous(self.mesh.ufl_cell(), 1)
        coordinates = self.mesh.coordinates
        if np.max(coordinates.ufl_element().degree()) > 1:
            space = fd.VectorFunctionSpace(self.mesh, linear, dim=self.dim)
            coordinates = fd.Function(space).interpolate(coordinates)
        values = cell_values(coordinates)
        return values.reshape(*values.shape[:2], self.dim)

    @cached_property
    def positions(self) -> np.ndarray:
        """(points, dim): where r and u stand, as the same lumped moments of x."""
        vectors = fd.VectorFunctionSpace(self.mesh, self.X.ufl_element(), dim=self.dim)
        x = fd.SpatialCoordinate(self.mesh)
        moments = cell_values(fd.assemble(fd.inner(x, fd.TestFunction(vectors)) * self.dx))
        return moments.reshape(self.cells, self.points, self.dim) / self.weights[:, :, None]

    def gather(self, array: np.ndarray) -> np.ndarray:
        """The cells of all ranks, rank after rank."""
        return np.concatenate(self.comm.allgather(array)) if self.comm.size > 1 else array

    def total(self, array: np.ndarray) -> Any:
        """The sum over all cells of all ranks."""
        return self.comm.allreduce(array.sum(axis=0))

    def part_totals(self, values: np.ndarray) -> np.ndarray:
        count, labels = self.parts
        return self.comm.allreduce(np.bincount(labels, values, count))

    def averages(self, density: np.ndarray) -> np.ndarray:
        """Cell averages of (cells, nq, ...)."""
        return (density[:, 0].T / np.sqrt(self.volumes)).T

    def from_averages(self, averages: np.ndarray) -> np.ndarray:
        density = np.zeros((self.cells, self.nq))
        density[:, 0] = averages * np.sqrt(self.volumes)
        return density

    def nodal(self, density: np.ndarray) -> np.ndarray:
        """The values of (cells, nq) at the nodes of Q."""
        return np.einsum("cnq,cq->cn", self.basis, density)

    def function(self, density: np.ndarray, name: str) -> Any:
        function = fd.Function(self.Q, name=name)
        function.dat.data[cell_nodes(self.Q)] = self.nodal(density)
        return function
