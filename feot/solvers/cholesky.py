"""Sparse L D Lᵀ of many matrices with one pattern, with the matrix as the innermost index.

Libraries factor one matrix at a time, and their solves then wait on one index per entry. Here an
index serves a whole vector of modes, so a solve runs at the speed of memory.
"""

from typing import Any

import numpy as np
import pymetis
from scipy import sparse

from feot.errors import InputError
from feot.solvers.native import Kernels, lanes_for, record, zeros

PANEL = 64
SWEPT = 32  # the most matrices that one sweep serves from registers


def nested_dissection(pattern: sparse.csr_array, weights: np.ndarray | None = None) -> np.ndarray:
    """The place of each row of a symmetric pattern in an order that keeps the factors sparse."""
    graph = sparse.csr_array(sparse.triu(pattern, 1) + sparse.tril(pattern, -1))
    if graph.nnz == 0:
        return np.arange(graph.shape[0])
    adjacency = pymetis.CSRAdjacency(graph.indptr.astype(np.int64), graph.indices.astype(np.int64))
    return np.asarray(pymetis.nested_dissection(adjacency=adjacency, vweights=weights)[1])


def triangle(size: Any) -> Any:
    """The entries of a lower triangle."""
    return size * (size + 1) // 2


class Cholesky:
    """Factors for `count` matrices, whose lower triangles have the pattern `lower`.

    Values and right-hand sides have one column per matrix. With `single`, L is rounded to single
    precision after it is computed: a solve then errs by 1e-7 times the root of the condition.

    Each row of `cliques` lists, in order, the unknowns of a dense matrix that is added. Its values
    follow those of `lower`, as a triangle packed by columns. The last `kept` unknowns are not
    eliminated: `factor` returns their Schur complement, packed in the same way.
    """

    def __init__(
        self,
        lower: sparse.csc_array,
        count: int,
        kept: int = 0,
        cliques: sparse.csr_array | None = None,
    ) -> None:
        self.size, self._kept, self._lanes = lower.shape[0], kept, lanes_for(count)
        self._blocks = count // self._lanes
        self._width = max(w for w in range(1, SWEPT // self._lanes + 1) if self._blocks % w == 0)
        cliques = sparse.csr_array((0, self.size)) if cliques is None else cliques
        sizes, firsts = np.diff(cliques.indptr), cliques.indices[cliques.indptr[:-1]]
        # Joining a clique's unknowns to its first one makes the same fill as joining them all.
        rows = np.append(cliques.indices, np.arange(self.size - kept, self.size))
        columns = np.append(firsts.repeat(sizes), np.full(kept, self.size - kept))
        stars = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=lower.shape)
        ones = sparse.csc_array((np.ones(lower.nnz), lower.indices, lower.indptr), lower.shape)
        self._analyse(sparse.csr_array(ones + stars))
        order = firsts.argsort(kind="stable")
        first_clique = np.searchsorted(firsts[order], self._first_column)
        lists = lower.indptr, lower.indices, first_clique, order, cliques.indptr, cliques.indices
        self._lists = [indices.astype(np.int32) for indices in lists]
        self._offsets = lower.nnz + np.append(0, np.cumsum(triangle(sizes.astype(np.int64))))

    def _compile(self, real: str) -> Kernels:
        return Kernels("cholesky", lanes=self._lanes, width=self._width, real=real, panel=PANEL)

    def _analyse(self, by_rows: sparse.csr_array) -> None:
        kernels, size, eliminated = self._compile("double"), self.size, self.size - self._kept
        start, column = by_rows.indptr.astype(np.int32), by_rows.indices.astype(np.int32)
        parent, counts, seen = np.empty((3, size), np.int32)
        kernels.count_columns(size, start, column, parent, counts, seen)
        opens = np.ones(size, bool)
        opens[1:] = (parent[:-1] != np.arange(1, size)) | (counts[:-1] != counts[1:] + 1)
        opens[eliminated : eliminated + 1] = True
        front_of = (np.cumsum(opens) - 1).astype(np.int32)
        self._first_column = np.append(np.flatnonzero(opens), size).astype(np.int32)
        self._first_row = np.append(0, np.cumsum(counts[opens], dtype=np.int64))
        above = parent[self._first_column[1:] - 1]
        self._parent = np.where(above < 0, -1, front_of[above]).astype(np.int32)
        self._rows = np.empty(self._first_row[-1], np.int32)
        cursor = self._first_row.copy()
        kernels.list_rows(size, start, column, front_of, self._parent, cursor, self._rows, seen)
        self.entries = int(counts[:eliminated].sum(dtype=np.int64)) - eliminated
        self._largest = int(counts.max(initial=0))
        # Blocks share lines of memory, so it pays to factor them together while fronts are small.
        self._at_once = self._width if self._largest < 500 else 1

    def bytes_needed(self, single: bool) -> int:
        """For the factors, the values, and the few largest fronts that are alive at once."""
        per_matrix = self.entries * (4 if single else 8) + 8 * self.size
        per_matrix += 8 * (int(self._offsets[-1]) + triangle(self._kept))
        return self._lanes * (self._blocks * per_matrix + 12 * self._at_once * self._largest**2)

    def allocate(self, single: bool) -> None:
        self._kernels, self._single = self._compile("float" if single else "double"), single
        count = self._blocks * self._lanes
        lower = zeros(self.entries, count, dtype=np.float32 if single else np.float64)
        inverse_pivot = zeros(self.size, count)
        self.nbytes = lower.nbytes + inverse_pivot.nbytes + self._rows.nbytes
        self._factors = record(
            size=self.size,
            fronts=len(self._parent) - bool(self._kept),
            entries=self.entries,
            blocks=self._blocks,
            kept=self._kept,
            first_column=self._first_column,
            first_row=self._first_row,
            rows=self._rows,
            parent=self._parent,
            lower=lower,
            inverse_pivot=inverse_pivot,
        )

    def factor(self, values: np.ndarray) -> np.ndarray:
        names = "start", "row", "first_clique", "clique", "clique_start", "clique_row"
        lists = dict(zip(names, self._lists, strict=True))
        matrix = record(**lists, clique_offset=self._offsets, values=values)
        schur = zeros(triangle(self._kept), self._blocks * self._lanes)
        place, waiting, sibling = np.empty((3, self.size), np.int32)
        fronts = np.empty((len(self._parent), 3), np.int64)
        scratch = place, waiting, sibling, fronts, zeros(2, self._largest, PANEL + 1, self._lanes)
        for block in range(0, self._blocks, self._at_once):
            if self._kernels.factor(self._factors, matrix, block, self._at_once, schur, *scratch):
                raise InputError("memory ran out while factoring: use fewer cells or steps")
        return schur

    def solve(self, right_hand_sides: np.ndarray, down: bool = True, up: bool = True) -> None:
        """In place; with `single` factors, they may be single too.

        `down` alone leaves the Schur complement's right-hand sides in the kept rows. Once its
        solution stands there, `up` finds the rest.
        """
        single = right_hand_sides.dtype == np.float32
        assert self._single or not single
        self._kernels.sweep(self._factors, down, up, single, right_hand_sides)
