"""Sparse L D Lᵀ of many matrices with one pattern, with the matrix as the innermost index.

Libraries factor one matrix at a time, and their solves then wait on one index per entry. Here an
index serves a whole vector of modes, so a solve runs at the speed of memory.
"""

import numpy as np
import pymetis
from scipy import sparse

from feot.errors import InputError
from feot.solvers.native import Kernels, record, zeros
from feot.spaces.time import lanes_for

PANEL = 16  # as in cholesky.cpp


def nested_dissection(pattern: sparse.csr_array) -> np.ndarray:
    """The place of each row of a symmetric pattern in an order that keeps the factors sparse."""
    graph = sparse.csr_array(sparse.triu(pattern, 1) + sparse.tril(pattern, -1))
    if graph.nnz == 0:
        return np.arange(graph.shape[0])
    adjacency = pymetis.CSRAdjacency(graph.indptr.astype(np.int64), graph.indices.astype(np.int64))
    return np.asarray(pymetis.nested_dissection(adjacency=adjacency)[1])


class Cholesky:
    """Factors for `count` matrices, whose lower triangles have the pattern `lower`.

    Values and right-hand sides have one column per matrix. With `single`, L is rounded to single
    precision after it is computed: a solve then errs by 1e-7 times the root of the condition.
    """

    def __init__(self, lower: sparse.csc_array, count: int) -> None:
        self._lanes = lanes_for(count)
        self._blocks = count // self._lanes
        self._width = next(width for width in (4, 3, 2, 1) if self._blocks % width == 0)
        self._start, self._row = lower.indptr.astype(np.int32), lower.indices.astype(np.int32)
        self._analyse(sparse.csr_array(lower))

    def _compile(self, real: str) -> Kernels:
        return Kernels("cholesky", lanes=self._lanes, width=self._width, real=real)

    def _analyse(self, by_rows: sparse.csr_array) -> None:
        kernels, size = self._compile("double"), by_rows.shape[0]
        start, column = by_rows.indptr.astype(np.int32), by_rows.indices.astype(np.int32)
        parent, counts, seen = np.empty((3, size), np.int32)
        kernels.count_columns(size, start, column, parent, counts, seen)
        opens = np.ones(size, bool)
        opens[1:] = (parent[:-1] != np.arange(1, size)) | (counts[:-1] != counts[1:] + 1)
        front_of = (np.cumsum(opens) - 1).astype(np.int32)
        self._first_column = np.append(np.flatnonzero(opens), size).astype(np.int32)
        self._first_row = np.append(0, np.cumsum(counts[opens], dtype=np.int64))
        above = parent[self._first_column[1:] - 1]
        self._parent = np.where(above < 0, -1, front_of[above]).astype(np.int32)
        self._rows = np.empty(self._first_row[-1], np.int32)
        cursor = self._first_row.copy()
        kernels.list_rows(size, start, column, front_of, self._parent, cursor, self._rows, seen)
        self.size, self.entries = size, int(counts.sum(dtype=np.int64)) - size
        self._largest = int(counts.max(initial=0))

    def bytes_needed(self, single: bool) -> int:
        """For the factors, and for the few largest fronts that are alive at once."""
        per_matrix = self.entries * (4 if single else 8) + 8 * self.size
        return self._lanes * (self._blocks * per_matrix + 12 * self._largest**2)

    def allocate(self, single: bool) -> None:
        self._kernels = self._compile("float" if single else "double")
        count = self._blocks * self._lanes
        lower = zeros(self.entries, count, dtype=np.float32 if single else np.float64)
        inverse_pivot = zeros(self.size, count)
        self.nbytes = lower.nbytes + inverse_pivot.nbytes
        self._factors = record(
            size=self.size,
            fronts=len(self._parent),
            entries=self.entries,
            blocks=self._blocks,
            first_column=self._first_column,
            first_row=self._first_row,
            rows=self._rows,
            parent=self._parent,
            lower=lower,
            inverse_pivot=inverse_pivot,
        )

    def factor(self, values: np.ndarray) -> None:
        place, waiting, sibling = np.empty((3, self.size), np.int32)
        fronts = np.empty((len(self._parent), 2), np.int64)
        panel = zeros(2 * PANEL * self._largest, self._lanes)
        scratch = place, waiting, sibling, fronts, panel
        for block in range(self._blocks):
            if self._kernels.factor(self._factors, block, self._start, self._row, values, *scratch):
                raise InputError("memory ran out while factoring: use fewer cells or steps")

    def solve(self, right_hand_sides: np.ndarray) -> None:
        """In place."""
        self._kernels.solve(self._factors, right_hand_sides)
