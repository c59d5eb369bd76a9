"""Dividing a large mesh among the ranks before its edges and faces are made.

Firedrake would make and label them all on rank 0, while the others wait.
"""

import numpy as np
import pymetis
from firedrake.petsc import PETSc
from scipy import sparse

from feot.io.domain import Domain
from feot.parallel import Comm, on_root


def distributed_plex(domain: Domain, comm: Comm) -> PETSc.DMPlex:
    parts = on_root(comm, lambda: partition(domain, comm.size))
    given = slice(None if comm.rank == 0 else 0)
    cells, points = domain.cells[given].astype(PETSc.IntType), domain.points[given]
    plex = PETSc.DMPlex().createFromCellList(domain.dimension, cells, points, False, comm)
    sizes, order = np.bincount(parts[given], minlength=comm.size), parts[given].argsort()
    partitioner = plex.getPartitioner()
    partitioner.setType("shell")
    partitioner.setShellPartition(comm.size, *(a.astype(PETSc.IntType) for a in (sizes, order)))
    plex.distribute(overlap=0)
    plex.interpolate()
    return plex


def partition(domain: Domain, count: int) -> np.ndarray:
    """The part of each cell, with few facets between parts."""
    cells, corners = domain.cells.shape
    entries = (
        np.ones(cells * corners, np.int8),
        domain.cells.ravel(),
        np.arange(cells + 1) * corners,
    )
    incidence = sparse.csr_array(entries)
    shared = incidence @ incidence.T  # vertices
    shared.data[(shared.data < domain.dimension) | (shared.data == corners)] = 0
    shared.eliminate_zeros()
    graph = pymetis.CSRAdjacency(shared.indptr.astype(np.int64), shared.indices.astype(np.int64))
    return np.asarray(pymetis.part_graph(count, adjacency=graph)[1])
