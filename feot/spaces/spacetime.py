"""The mixed space on the mesh extruded in time, and the maps between its vectors and paths."""

from collections.abc import Callable
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from scipy import sparse

from feot.errors import InputError
from feot.spaces.assembly import cell_nodes
from feot.spaces.elements import discontinuous
from feot.spaces.space import Space
from feot.spaces.time import TimeGrid


class SpaceTime:
    """Fields: density, momentum, the density's gradient and a source if wanted, and potential."""

    def __init__(self, space: Space, time: TimeGrid, gradient: bool, source: bool) -> None:
        if space.dim > 2 or space.dim != space.mesh.topological_dimension or space.mesh.extruded:
            raise InputError(
                "projection fieldsplit needs a mesh of a line or a plane, as Firedrake has no "
                "H(div) element in time over others: use projection modal"
            )
        self.space, self.time = space, time
        self.mesh = fd.ExtrudedMesh(space.mesh, time.steps, layer_height=time.dt)
        self.dx = fd.dx(domain=self.mesh, degree=(space.degree, 2))
        self.dx_midpoint = fd.dx(domain=self.mesh, degree=(space.degree, 1))
        Q, V = space.Q.ufl_element(), space.V.ufl_element()
        constant, linear = discontinuous(fd.interval, 0), discontinuous(fd.interval, 1)
        elements = {
            "density": fd.TensorProductElement(Q, fd.FiniteElement("CG", fd.interval, 1)),
            "momentum": fd.HDiv(fd.TensorProductElement(V, constant)),
            # Continuity in time follows from the density's.
            "gradient": fd.HDiv(fd.TensorProductElement(V, linear)) if gradient else None,
            "source": fd.TensorProductElement(Q, constant) if source else None,
            "potential": fd.TensorProductElement(Q, constant),
        }
        self._names = [name for name, element in elements.items() if element]
        self.W = fd.MixedFunctionSpace(
            [fd.FunctionSpace(self.mesh, elements[n]) for n in self._names]
        )
        self.potential_nodes = self._nodes("potential")[..., 0]  # among the potential's own
        self._to_path = self._path_matrix()
        self.fixed = self._fixed_unknowns()

    def named(self, arguments: Callable[[Any], Any]) -> dict[str, Any]:
        return dict(zip(self._names, arguments(self.W), strict=True))

    def _nodes(self, name: str) -> np.ndarray:
        """(cells, nodes in space, steps, nodes in time)."""
        nodes = cell_nodes(self.W[self._names.index(name)])
        in_space = self.space.nv if name in ("momentum", "gradient") else self.space.nq
        shape = self.space.cells, self.time.steps, in_space, nodes.shape[1] // in_space
        nodes = nodes.reshape(shape).swapaxes(1, 2)
        return nodes[:, self.space.node_order] if name in ("momentum", "gradient") else nodes

    def _unknowns(self, name: str) -> np.ndarray:
        """`_nodes`, as rows of the whole system."""
        local = self.W.dof_dset.local_ises[self._names.index(name)].indices[self._nodes(name)]
        return self.W.dof_dset.lgmap.indices[local]

    def _fixed_unknowns(self) -> np.ndarray:
        density = self._unknowns("density")
        fluxes = [
            self._unknowns(n)[~self.space.free]
            for n in ("momentum", "gradient")
            if n in self._names
        ]
        fixed = [density[:, :, 0, 0], density[:, :, -1, 1], *fluxes]
        return np.concatenate([part.ravel() for part in fixed]).astype(PETSc.IntType)

    def _path_matrix(self) -> PETSc.Mat:
        """To the rows (density, momentum, source) of a path, without padding."""
        space, steps = self.space, self.time.steps
        coefficients = np.linalg.inv(space.basis)
        # The Piola map spreads a flux over the step, and on an interval it also turns it round.
        flux = steps * (-1 if space.dim == 1 else 1) * np.eye(space.nv) * space.free[:, None]
        blocks = {"density": coefficients / 2, "momentum": flux, "source": coefficients}
        blocks = {name: block for name, block in blocks.items() if name in self._names}
        self._rows = sum(block.shape[1] for block in blocks.values())
        rows = np.arange(space.cells * self._rows * steps).reshape(space.cells, self._rows, steps)
        entries, first = [], 0
        for name, block in blocks.items():
            own, first = rows[:, first : first + block.shape[1]], first + block.shape[1]
            parts = block[..., None, None], own[:, :, None, :, None], self._unknowns(name)[:, None]
            entries.append([part.ravel() for part in np.broadcast_arrays(*parts)])
        values, row, column = map(np.concatenate, zip(*entries, strict=True))
        return self._matrix(values, row, column, self.new_vector().getSizes())

    def _matrix(
        self, values: np.ndarray, rows: np.ndarray, columns: np.ndarray, sizes: Any
    ) -> PETSc.Mat:
        height, kept = self.space.cells * self._rows * self.time.steps, values != 0
        local = sparse.csr_array((values[kept], (rows[kept], columns[kept])), (height, sizes[1]))
        csr = local.indptr.astype(PETSc.IntType), local.indices.astype(PETSc.IntType), local.data
        return PETSc.Mat().createAIJ(((height, None), sizes), csr=csr, comm=self.space.comm)

    def momentum_matrix(self, blocks: np.ndarray) -> PETSc.Mat:
        """The matrix with these blocks, (cells, nv, nv), on the momentum of every step."""
        space, (first, end) = self.space, self._to_path.getOwnershipRange()
        rows = np.arange(end - first).reshape(space.cells, self._rows, self.time.steps)
        rows = rows[:, space.nq : space.nq + space.nv]
        parts = np.broadcast_arrays(blocks[..., None], rows[:, :, None], first + rows[:, None])
        values, row, column = (part.ravel() for part in parts)
        return self._matrix(values, row, column, self._to_path.getSizes()[0]).ptap(self._to_path)

    def new_vector(self) -> PETSc.Vec:
        vector = self.W.dof_dset.layout_vec.duplicate()
        vector.zeroEntries()
        return vector

    def _vector(self, name: str, values: np.ndarray) -> PETSc.Vec:
        vector, unknowns = self.new_vector(), self._unknowns(name)
        vector.setValues(unknowns.ravel(), np.broadcast_to(values, unknowns.shape).ravel())
        vector.assemble()
        return vector

    def density_vector(self, nodal: np.ndarray) -> PETSc.Vec:
        values = self.space.basis @ nodal
        return self._vector("density", np.stack([values[..., :-1], values[..., 1:]], axis=-1))

    def uniform_source(self, source: np.ndarray) -> PETSc.Vec:
        """The right-hand side of continuity for f(t)."""
        integrals = np.linalg.inv(self.space.basis)[:, 0] * np.sqrt(self.space.volumes)[:, None]
        return self._vector("potential", (self.time.dt * integrals[..., None] * source)[..., None])

    def clear_fixed(self, vector: PETSc.Vec) -> None:
        vector.setValues(self.fixed, np.zeros(len(self.fixed)))
        vector.assemble()

    def to_path(self, vector: PETSc.Vec, path: np.ndarray) -> None:
        path.fill(0)
        used = path[:, : self._rows, : self.time.steps]
        used[:] = (self._to_path * vector).array.reshape(used.shape)

    def from_load(self, load: np.ndarray) -> PETSc.Vec:
        result, used = self._to_path.createVecs()
        used.array_w[:] = load[:, : self._rows, : self.time.steps].ravel()
        self._to_path.multTranspose(used, result)
        return result

    def potential(self, vector: PETSc.Vec) -> np.ndarray:
        """(cells, nq, steps)."""
        own = self._unknowns("potential")[..., 0] - vector.getOwnershipRange()[0]
        return np.linalg.solve(self.space.basis, vector.array_r[own])

    def split(self) -> tuple[PETSc.IS, PETSc.IS]:
        """The rows of the path's fields, and those of the potential."""
        parts = [field.indices for field in self.W.dof_dset.field_ises]
        halves = np.concatenate(parts[:-1]), parts[-1]
        first, second = (PETSc.IS().createGeneral(half, comm=self.space.comm) for half in halves)
        return first, second

    def constant_potentials(self) -> tuple[PETSc.NullSpace, PETSc.NullSpace]:
        """One for each part of the mesh: in the whole system, and in the potential's block."""
        count, labels = self.space.parts
        whole = [
            self._vector("potential", (labels == k)[:, None, None, None] * 1.0)
            for k in range(count)
        ]
        for vector in whole:
            vector.normalize()
        comm, own = self.space.comm, self.potential_nodes.size
        block = [
            PETSc.Vec().createWithArray(v.array_r[len(v.array_r) - own :].copy(), comm=comm)
            for v in whole
        ]
        first, second = (PETSc.NullSpace().create(vectors=v, comm=comm) for v in (whole, block))
        return first, second

    def per_cell(self) -> Any:
        return fd.Function(fd.FunctionSpace(self.mesh, discontinuous(self.mesh.ufl_cell(), 0)))

    def fill(self, function: Any, values: np.ndarray) -> None:
        nodes = cell_nodes(function.function_space()).reshape(self.space.cells, self.time.steps)
        function.dat.data[nodes] = values[:, None]
