"""One sparse system per mode on the facets of the mesh.

Each rank eliminates the facets between its own cells. Those between ranks are left to interface.py.
"""

from weakref import WeakKeyDictionary

import numpy as np
from mpi4py import MPI
from scipy import sparse

from feot.io.memory import require_memory
from feot.parallel import collectively
from feot.solvers.cholesky import Cholesky, nested_dissection
from feot.solvers.interface import Interface
from feot.solvers.native import zeros
from feot.spaces.space import Space
from feot.spaces.time import padded

# Factors larger than this stream from memory in every solve, so halving them pays.
SINGLE_PRECISION_BYTES = 16e6

_DISSECTIONS: WeakKeyDictionary[Space, np.ndarray] = WeakKeyDictionary()  # for further systems


class FacetSystem:
    """Symmetric systems with `fields` unknowns for each facet unknown of the space.

    A vector has a row for each unknown that this rank's cells touch, and `width` columns, one per
    mode. `rows[cell, i]` finds the row of a cell's unknown i, and `entries[cell, i, j]` that of a
    matrix entry. Both point to a spare last row where there is nothing to store.
    """

    def __init__(self, space: Space, fields: int, modes: int, double: bool = False) -> None:
        self._comm, self.width = space.comm, padded(modes)
        own, facets = _renumber(space.facets)
        between = _between_ranks(space, own)
        self._interface = None
        if self._comm.allreduce(between.any()):
            self._interface = Interface(self._comm, own[between], fields, self.width)
        last = self._interface.order if self._interface else np.empty(0, int)
        place, lower = _ordered_pattern(space, facets, between, last, fields)
        unknowns = place[facets][:, None, :] * fields + np.arange(fields)[:, None]
        unknowns = np.where(space.facets[:, None, :] < 0, -1, unknowns)
        unknowns = unknowns.reshape(space.cells, fields * space.nf)
        self.rows = _or_spare(unknowns, lower.shape[0])
        self.entries = _or_spare(_entry_numbers(lower, unknowns), lower.nnz)
        self._sizes, self._kept = (lower.shape[0] + 1, lower.nnz + 1), fields * len(last)
        self._cholesky = Cholesky(lower, self.width, self._kept)
        self._allocate(may_round=not double and space.mesh.topological_dimension > 1)

    def _allocate(self, may_round: bool) -> None:
        comm, interface = self._comm, self._interface
        entries = comm.allreduce(self._cholesky.entries) + (interface.entries if interface else 0)
        self.single = may_round and 8 * entries * self.width > SINGLE_PRECISION_BYTES
        self._parts: list[Cholesky | Interface] = [self._cholesky, *filter(None, [interface])]
        needed = sum(part.bytes_needed(self.single) for part in self._parts)
        needed = comm.allreduce(needed) * ranks_on_node(comm) / comm.size
        with collectively(comm):
            require_memory(needed, "the sparse factors")
        for part in self._parts:
            part.allocate(self.single)

    @property
    def nbytes(self) -> int:
        """Of this rank's factors."""
        return sum(part.nbytes for part in self._parts)

    def new_vector(self, dtype: type = np.float64) -> np.ndarray:
        return zeros(self._sizes[0], self.width, dtype=dtype)

    def new_matrix(self) -> np.ndarray:
        return zeros(self._sizes[1], self.width)

    def factor(self, matrix: np.ndarray) -> None:
        """`matrix` holds the contributions of this rank's cells."""
        with collectively(self._comm):
            schur = self._cholesky.factor(matrix)
        if self._interface:
            self._interface.factor(schur)

    def solve(self, vector: np.ndarray) -> None:
        """Replace the contributions of this rank's cells to the right-hand side by the solution."""
        vector[-1] = 0
        self._cholesky.solve(vector, up=not self._interface)
        if self._interface:
            self._interface.solve(vector[-1 - self._kept : -1])
            self._cholesky.solve(vector, down=False)


def ranks_on_node(comm: MPI.Comm) -> int:
    """How many ranks share this one's memory."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    size = node.size
    node.Free()
    return size


def _between_ranks(space: Space, own: np.ndarray) -> np.ndarray:
    """Which of these facet unknowns another rank touches too."""
    here, everywhere = (np.bincount(f[f >= 0])[own] for f in (space.facets, space.all_facets))
    return here < everywhere


def _ordered_pattern(
    space: Space, facets: np.ndarray, between: np.ndarray, last: np.ndarray, fields: int
) -> tuple[np.ndarray, sparse.csc_array]:
    """The place of each facet unknown in the elimination, and the lower triangle in that order.

    Those `between` ranks come at the end, in the order `last`.
    """
    cell, slot = np.nonzero(facets < len(between))
    ones, shape = np.ones(len(cell), np.float32), (len(facets), len(between))
    incidence = sparse.csr_array((ones, (cell, facets[cell, slot])), shape=shape)
    pattern, inner = sparse.csr_array(incidence.T @ incidence), np.flatnonzero(~between)
    place = np.empty(len(between), int)
    if space not in _DISSECTIONS:
        _DISSECTIONS[space] = nested_dissection(pattern[inner][:, inner])
    place[inner] = _DISSECTIONS[space]
    place[np.flatnonzero(between)[last]] = len(inner) + np.arange(len(last))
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


def _or_spare(numbers: np.ndarray, spare: int) -> np.ndarray:
    return np.ascontiguousarray(np.where(numbers < 0, spare, numbers), np.int32)


def _renumber(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct numbers in order, and the index of each among them; -1 goes past the end."""
    used = np.zeros(numbers.max(initial=0) + 2, bool)
    used[numbers] = True
    used[-1] = False
    index = np.cumsum(used) - used
    return np.flatnonzero(used), np.ascontiguousarray(index[numbers], np.int32)
