"""One sparse system per mode on the facets of the mesh, with the modes dealt out to the ranks."""

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from scipy import sparse

from feot.io.memory import require_memory
from feot.parallel import collectively
from feot.solvers.cholesky import Cholesky, nested_dissection
from feot.solvers.native import zeros
from feot.spaces.space import Space
from feot.spaces.time import padded

# Factors larger than this stream from memory in every solve, so halving them pays.
SINGLE_PRECISION_BYTES = 16e6


class Deal:
    """Moves between this rank's rows with all modes, and all rows with this rank's modes."""

    def __init__(self, space: Space, rows: np.ndarray, size: int, share: int, takers: int) -> None:
        self._size, self._share = size * (space.comm.rank < takers), share
        # PETSc cannot sum a derived type of one number.
        self._unit = MPI.DOUBLE.Create_contiguous(share).Commit() if share > 1 else MPI.DOUBLE
        remote = np.empty((len(rows), takers, 2), PETSc.IntType)
        remote[..., 0], remote[..., 1] = np.arange(takers), rows[:, None]
        self._forest = PETSc.SF().create(space.comm)
        self._forest.setGraph(self._size, None, remote.reshape(-1, 2))

    def empty(self) -> np.ndarray:
        return zeros(self._size, self._share)

    def add_to_modes(self, by_rows: np.ndarray, by_modes: np.ndarray) -> None:
        self._forest.reduceBegin(self._unit, by_rows, by_modes, MPI.SUM)
        self._forest.reduceEnd(self._unit, by_rows, by_modes, MPI.SUM)

    def copy_to_rows(self, by_modes: np.ndarray, by_rows: np.ndarray) -> None:
        self._forest.bcastBegin(self._unit, by_modes, by_rows, MPI.REPLACE)
        self._forest.bcastEnd(self._unit, by_modes, by_rows, MPI.REPLACE)


class FacetSystem:
    """Symmetric systems with `fields` unknowns for each facet unknown of the space.

    A vector has a row for each unknown that this rank's cells touch, and `width` columns, one per
    mode. `rows[cell, i]` finds the row of a cell's unknown i, and `entries[cell, i, j]` that of a
    matrix entry. Both point to a spare last row where there is nothing to store.
    """

    def __init__(self, space: Space, fields: int, modes: int, double: bool = False) -> None:
        self._comm = comm = space.comm
        share = padded(-(-modes // comm.size))
        takers = -(-modes // share)
        self.width, self._takes = share * takers, comm.rank < takers
        place, lower = _ordered_pattern(space, fields)
        unknowns = place[space.facets][:, None, :] * fields + np.arange(fields)[:, None]
        unknowns = np.where(space.facets[:, None, :] < 0, -1, unknowns)
        unknowns = unknowns.reshape(space.cells, fields * space.nf)
        own_rows, self.rows = _renumber(unknowns)
        own_entries, self.entries = _renumber(_entry_numbers(lower, unknowns))
        self._sizes = len(own_rows) + 1, len(own_entries) + 1
        self._cholesky = Cholesky(lower, share)
        large = 8 * self._cholesky.entries * modes > SINGLE_PRECISION_BYTES
        self.single = large and not double and space.mesh.topological_dimension > 1
        with collectively(comm):
            ranks_here = min(takers, comm.size)
            needed = self._cholesky.bytes_needed(self.single) + 8 * lower.nnz * share
            require_memory(needed * min(ranks_here, ranks_on_node(comm)), "the sparse factors")
        if self._takes:
            self._cholesky.allocate(self.single)
        if comm.size > 1:
            self._deal_rows = Deal(space, own_rows, lower.shape[0], share, takers)
            self._deal_entries = Deal(space, own_entries, lower.nnz, share, takers)
            self._by_modes = self._deal_rows.empty()

    @property
    def nbytes(self) -> int:
        """Of this rank's factors."""
        return self._cholesky.nbytes if self._takes else 0

    def new_vector(self) -> np.ndarray:
        return zeros(self._sizes[0], self.width)

    def new_matrix(self) -> np.ndarray:
        return zeros(self._sizes[1], self.width)

    def factor(self, matrix: np.ndarray) -> None:
        """`matrix` holds the contributions of this rank's cells."""
        if self._comm.size > 1:
            by_rows, matrix = matrix, self._deal_entries.empty()
            self._deal_entries.add_to_modes(by_rows, matrix)
        with collectively(self._comm):
            if self._takes:
                self._cholesky.factor(matrix)

    def solve(self, vector: np.ndarray) -> None:
        """Replace the contributions of this rank's cells to the right-hand side by the solution."""
        vector[-1] = 0
        if self._comm.size == 1:
            self._cholesky.solve(vector)
            return
        self._by_modes.fill(0)
        self._deal_rows.add_to_modes(vector, self._by_modes)
        if self._takes:
            self._cholesky.solve(self._by_modes)
        self._deal_rows.copy_to_rows(self._by_modes, vector)


def ranks_on_node(comm: MPI.Comm) -> int:
    """How many ranks share this one's memory."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    size = node.size
    node.Free()
    return size


def _ordered_pattern(space: Space, fields: int) -> tuple[np.ndarray, sparse.csc_array]:
    """The place of each facet unknown in the elimination, and the lower triangle in that order."""
    pattern = sparse.csr_array(space.incidence.T @ space.incidence)
    place = space.comm.bcast(nested_dissection(pattern) if space.comm.rank == 0 else None)
    pairs = pattern.tocoo()
    pairs = sparse.coo_array((pairs.data, (place[pairs.row], place[pairs.col])), pattern.shape)
    if fields > 1:
        pairs = sparse.kron(pairs, np.ones((fields, fields), np.float32), format="coo")
    lower = sparse.csc_array(sparse.tril(pairs))
    lower.sort_indices()
    return np.append(place, -1), lower


def _entry_numbers(lower: sparse.csc_array, unknowns: np.ndarray) -> np.ndarray:
    size = lower.shape[0]
    keys = np.repeat(np.arange(size), np.diff(lower.indptr)) * size + lower.indices
    row, column = np.broadcast_arrays(unknowns[:, :, None], unknowns[:, None, :])
    stored = (column >= 0) & (row >= column)
    numbers = np.full(stored.shape, -1)
    numbers[stored] = np.searchsorted(keys, column[stored] * size + row[stored])
    return numbers


def _renumber(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct numbers in order, and the index of each among them; -1 goes past the end."""
    used = np.zeros(numbers.max(initial=0) + 2, bool)
    used[numbers] = True
    used[-1] = False
    index = np.cumsum(used) - used
    return np.flatnonzero(used), np.ascontiguousarray(index[numbers], np.int32)
