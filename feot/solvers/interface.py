"""The sparse systems on the facets between ranks, with the modes dealt out to the ranks.

What a rank's own elimination leaves is one dense matrix on the facets that it shares. The sum of
those is small: in 2D its size grows as the root of the number of cells.
"""

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from scipy import sparse

from feot.parallel import Comm, collectively
from feot.solvers.cholesky import Cholesky, nested_dissection, triangle
from feot.solvers.native import zeros
from feot.spaces.time import padded


class Interface:
    """`facets` are the shared numbers of this rank's facet unknowns that others touch too.

    Its rows must list them as `facets[order]`, each with its `fields` unknowns after one another.
    """

    def __init__(self, comm: Comm, facets: np.ndarray, fields: int, width: int) -> None:
        self._comm, self._share = comm, padded(-(-width // comm.size))
        self._takers = -(-width // self._share)
        self._takes = comm.rank < self._takers
        lists = comm.gather(facets)
        places = comm.bcast(dissect_interface(lists) if comm.rank == 0 else None)
        self.order = places[comm.rank].argsort()
        rows = [(np.sort(each)[:, None] * fields + np.arange(fields)).ravel() for each in places]
        self._triangles = np.array([triangle(len(each)) for each in rows])
        self._cholesky = sum_of_cliques(rows, self._share)
        self.entries = self._cholesky.entries
        self._by_rows = zeros(len(rows[comm.rank]), self._takers * self._share)
        self._by_modes = zeros(self._cholesky.size * self._takes, self._share)
        self._connect(rows[comm.rank])

    def _connect(self, rows: np.ndarray) -> None:
        # PETSc cannot sum a derived type of one number.
        share = self._share
        self._unit = MPI.DOUBLE.Create_contiguous(share).Commit() if share > 1 else MPI.DOUBLE
        remote = np.empty((len(rows), self._takers, 2), PETSc.IntType)
        remote[..., 0], remote[..., 1] = np.arange(self._takers), rows[:, None]
        self._forest = PETSc.SF().create(self._comm)
        self._forest.setGraph(len(self._by_modes), None, remote.reshape(-1, 2))

    def bytes_needed(self, single: bool) -> int:
        return self._cholesky.bytes_needed(single) if self._takes else 0

    def allocate(self, single: bool) -> None:
        if self._takes:
            self._cholesky.allocate(single)

    @property
    def nbytes(self) -> int:
        return self._cholesky.nbytes if self._takes else 0

    def factor(self, schur: np.ndarray) -> None:
        """`schur` is this rank's dense matrix, as `Cholesky.factor` returns it."""
        values = zeros(self._triangles.sum() * self._takes, self._share)
        given = zeros(len(schur), self._share)
        for taker in range(self._takers):
            modes = schur[:, taker * self._share : (taker + 1) * self._share]
            given[:, : modes.shape[1]], given[:, modes.shape[1] :] = modes, 0
            taken = [values, self._triangles, self._unit] if taker == self._comm.rank else None
            self._comm.Gatherv([given, len(given), self._unit], taken, taker)
        with collectively(self._comm):
            if self._takes:
                self._cholesky.factor(values)

    def solve(self, vector: np.ndarray) -> None:
        """Replace this rank's contributions to the right-hand sides by the solution."""
        by_rows, by_modes, width = self._by_rows, self._by_modes, vector.shape[1]
        by_rows[:, :width] = vector
        by_modes.fill(0)
        self._forest.reduceBegin(self._unit, by_rows, by_modes, MPI.SUM)
        self._forest.reduceEnd(self._unit, by_rows, by_modes, MPI.SUM)
        if self._takes:
            self._cholesky.solve(by_modes)
        self._forest.bcastBegin(self._unit, by_modes, by_rows, MPI.REPLACE)
        self._forest.bcastEnd(self._unit, by_modes, by_rows, MPI.REPLACE)
        vector[:] = by_rows[:, :width]


def sum_of_cliques(rows: list[np.ndarray], count: int) -> Cholesky:
    columns, starts = np.concatenate(rows), np.unique(np.cumsum([0, *map(len, rows)]))
    cliques = sparse.csr_array((np.ones(len(columns)), columns, starts))
    return Cholesky(sparse.csc_array((cliques.shape[1],) * 2), count, cliques=cliques)


def dissect_interface(lists: list[np.ndarray]) -> list[np.ndarray]:
    """For each rank's facets, their places in the elimination.

    Facets between the same two ranks are alike, so the graph of those groups is what is dissected.
    """
    sizes = [len(facets) for facets in lists]
    ranks = np.repeat(np.arange(len(lists)), sizes)
    _, first, facet = np.unique(np.concatenate(lists), return_index=True, return_inverse=True)
    last = np.zeros(len(first), int)
    np.maximum.at(last, facet, ranks)
    group = np.unique(ranks[first] * len(lists) + last, return_inverse=True)[1]
    touches = sparse.csr_array((np.ones(len(ranks)), (ranks, group[facet])))
    group_place = nested_dissection(sparse.csr_array(touches.T @ touches), np.bincount(group))
    place = group_place[group].argsort(kind="stable").argsort()
    return np.split(place[facet], np.cumsum(sizes)[:-1])
