"""Viscosity and the infection kernel, as functions of one sparse Laplacian.

The kernel is the heat flow exp(width²/2 Δ). In open space that is the Gaussian. Walls reflect it,
so nobody is infected through one, and a uniform density stays uniform.
"""

import math
from collections.abc import Callable
from functools import cache, cached_property

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from scipy import fft, sparse
from scipy.sparse.linalg import splu

from feot.errors import InputError
from feot.solvers.native import Kernels, lanes_for, zeros
from feot.spaces.laplacian import stiffness
from feot.spaces.mesh import Placement

Operator = Callable[[np.ndarray], np.ndarray]
KERNEL_ERROR = 1e-6
STEEPEST = 2e4  # time * largest eigenvalue; beyond it sparse factors beat a polynomial


class Diffusion:
    """A = −Δ on this rank's cell averages, shaped (cells,) or (cells, width). All is collective."""

    def __init__(self, placement: Placement) -> None:
        self._placement, self._space = placement, placement.space
        self._scratch: dict[int, list[np.ndarray]] = {}

    @cached_property
    def _matrix(self) -> sparse.csr_array:
        """Of all cells, rank after rank."""
        space, domain = self._space, self._placement.domain
        order = space.gather(self._placement.cells)
        matrix = sparse.csr_array(stiffness(domain)[order][:, order])
        joined = sparse.csr_array(space.incidence @ space.incidence.T).tocoo()
        corners = domain.cells[order]
        touching = (corners[joined.row, :, None] == corners[joined.col, None]).any(axis=(1, 2))
        if not touching.all():
            raise InputError("viscosity and a contact's width need a mesh that is not periodic")
        return sparse.csr_array(sparse.diags_array(1 / space.gather(space.volumes)) @ matrix)

    @cached_property
    def largest(self) -> float:
        """A bound on the eigenvalues, from Gershgorin's discs."""
        root, size = np.sqrt(self._space.gather(self._space.volumes)), abs(self._matrix)
        return float(min(size.sum(axis=1).max(), (root * (size @ (1 / root))).max()))

    @cached_property
    def _rows(self) -> "OwnRows":
        return OwnRows(self._matrix, self._space.first_cell, self._space.cells, self._space.comm)

    def _buffers(self, values: np.ndarray) -> list[np.ndarray]:
        width = math.prod(values.shape[1:])
        if width not in self._scratch:
            self._scratch[width] = [zeros(self._rows.reach, width) for _ in range(2)]
        return self._scratch[width]

    def add(self, scale: float, values: np.ndarray, out: np.ndarray) -> None:
        """out += scale A values."""
        if not scale:
            return
        if self._space.comm.size > 1:
            buffer = self._buffers(values)[0]
            buffer[: len(values)] = values.reshape(len(values), buffer.shape[1])
            values = buffer
        self._rows.recur(scale, 0, 1, 0, values, values, out)

    def heat(self, width: float) -> Operator:
        if not width or not self.largest:
            return np.copy
        time = width**2 / 2
        if time * self.largest < STEEPEST:
            return self._polynomial(lambda a: np.exp(-time * a), KERNEL_ERROR)
        # In w = 1 / (1 + time A / 12), the degree is the same for every width.
        series = chebyshev(lambda w: np.exp(12 - 12 / w), KERNEL_ERROR, exact_at=1)
        solve = self._factored(time / 12)

        def apply(values: np.ndarray) -> np.ndarray:
            ahead = last = np.zeros_like(values)
            for coefficient in series[:0:-1]:
                ahead, last = last, coefficient * values + 4 * solve(last) - 2 * last - ahead
            return series[0] * values + 2 * solve(last) - last - ahead

        return apply

    def resolvent(self, time: float) -> Operator:
        """The inverse of 1 + time A."""
        if not time or not self.largest:
            return np.copy
        if time * self.largest < 50:
            return self._polynomial(lambda a: 1 / (1 + time * a), 1e-13)
        return self._factored(time)

    def _factored(self, time: float) -> Operator:
        space = self._space
        matrix = sparse.csc_array(sparse.eye_array(space.all_cells) + time * self._matrix)
        factors = splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        own = slice(space.first_cell, space.first_cell + space.cells)
        return lambda values: np.ascontiguousarray(factors.solve(space.gather(values))[own])

    def _polynomial(self, function: Operator, error: float) -> Operator:
        """Clenshaw's recurrence. It is exact on constants, so it also keeps mass."""
        series = chebyshev(lambda x: function(self.largest * x), error, exact_at=0)

        def apply(values: np.ndarray) -> np.ndarray:
            values, (last, ahead) = np.ascontiguousarray(values), self._buffers(values)
            own = last[: len(values)].reshape(values.shape)
            np.multiply(values, series[-1], out=own)
            ahead.fill(0)
            for k in range(len(series) - 2, -1, -1):
                twice = 2 if k else 1
                self._rows.recur(
                    2 * twice / self.largest, -twice, -1, series[k], last, values, ahead
                )
                last, ahead = ahead, last
            return last[: len(values)].reshape(values.shape).copy()

        return apply


def chebyshev(function: Operator, error: float, exact_at: float) -> np.ndarray:
    """The series of a function on [0, 1] that is 1 at the end `exact_at`, and stays so."""
    count = 2048
    nodes = (1 + np.cos(np.pi * (np.arange(count) + 0.5) / count)) / 2
    series = fft.dct(function(nodes)) / count
    series[0] /= 2
    series = series[: np.flatnonzero(abs(series) > error / 2)[-1] + 1]
    return series / np.polynomial.chebyshev.chebval(2 * exact_at - 1, series)


class OwnRows:
    """This rank's rows of a matrix. A vector has `reach` rows: its own, then its neighbours'."""

    def __init__(self, matrix: sparse.csr_array, first: int, count: int, comm: MPI.Comm) -> None:
        own = np.arange(first, first + count)
        others = np.setdiff1d(matrix[own].indices, own)
        rows = sparse.csr_array(matrix[own][:, np.append(own, others)])
        self._arrays = count, rows.indptr.astype(np.int32), rows.indices.astype(np.int32), rows.data
        self._count, self.reach, self._forest = count, count + len(others), None
        if comm.size > 1:
            firsts = np.array(comm.allgather(first))
            owners = np.searchsorted(firsts, others, side="right") - 1
            remote = np.column_stack([owners, others - firsts[owners]]).astype(PETSc.IntType)
            self._forest = PETSc.SF().create(comm)
            self._forest.setGraph(count, None, remote)

    def recur(
        self,
        scale: float,
        shift: float,
        keep: float,
        share: float,
        u: np.ndarray,
        given: np.ndarray,
        out: np.ndarray,
    ) -> None:
        """out = scale A u + shift u + keep out + share given."""
        kernels, unit = _tools(math.prod(u.shape[1:]))
        if self._forest:
            parts = u[: self._count], u[self._count :]
            self._forest.bcastBegin(unit, *parts, MPI.REPLACE)
            self._forest.bcastEnd(unit, *parts, MPI.REPLACE)
        kernels.recur(*self._arrays, *map(float, (scale, shift, keep, share)), u, given, out)


@cache
def _tools(width: int) -> tuple[Kernels, MPI.Datatype]:
    lanes = lanes_for(width)
    kernels = Kernels("control_diffusion", lanes=lanes, blocks=width // lanes)
    return kernels, MPI.DOUBLE.Create_contiguous(width).Commit()
