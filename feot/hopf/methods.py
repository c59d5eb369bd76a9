"""Choose the method for one convex pair, and bind its kernel to the pair's data."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from feot.hopf import bregman, homotopy, mixed
from feot.hopf.custom import Custom
from feot.hopf.elliptic import solve_elliptic, solve_euclidean
from feot.hopf.functions import L1, L2, Convex, HalfSquare, LInf, Norm, matrix_of, norm_of
from feot.hopf.kernel import Array, workspace
from feot.hopf.polyhedral import solve_polyhedral
from feot.hopf.proximal import callbacks_of
from feot.hopf.solution import Solution, rows_of, set_rows

Exact = Callable[[Array, Array, Array, Array, Array], None]  # x, t; value, gradient, control


class Method(NamedTuple):
    run: Callable[[Array, Array, Solution], None]  # fills a block; threads may share it
    cost: float  # rough operations per point, which sizes the blocks


class Stopping(NamedTuple):
    tol: float
    max_iterations: int


def best_method(hamiltonian: Convex, initial: Convex, n: int, stopping: Stopping) -> Method:
    """The exact solution if there is one. The center and constant of `initial` are ignored."""
    if isinstance(hamiltonian, Custom) or not isinstance(initial, HalfSquare):
        return bregman_method(hamiltonian, initial, n, stopping)
    h, j, squared = norm_of(hamiltonian), initial.norm, isinstance(hamiltonian, HalfSquare)
    if squared and isinstance(h, L1 | LInf):
        return bregman_method(hamiltonian, initial, n, stopping)
    exact, cost = _exact(h, j, squared, n)

    def run(x: Array, t: Array, out: Solution) -> None:
        exact(x, t, out.value, out.gradient, out.control)
        out.iterations.fill(0)
        np.isfinite(out.value, out=out.converged)
        if not out.converged.all():
            lost = ~out.converged
            again = rows_of(out, lost)
            bregman_method(hamiltonian, initial, n, stopping).run(x[lost], t[lost], again)
            set_rows(out, lost, again)

    return Method(run, cost)


def bregman_method(hamiltonian: Convex, initial: Convex, n: int, stopping: Stopping) -> Method:
    h, j = callbacks_of(hamiltonian, n), callbacks_of(initial, n)

    def run(x: Array, t: Array, out: Solution) -> None:
        work = workspace(bregman.WORK_ROWS, n)
        grams = workspace(3, bregman.MEMORY, bregman.MEMORY)
        bregman.solve_bregman(
            x, t, *vars(out).values(), h, j, *stopping, work, grams, workspace(2 * n)
        )
        out.converged[:] &= np.isfinite(out.value)

    return Method(run, 100 * (20 * n + h.data.size + j.data.size))


@lru_cache(maxsize=8)  # a file is solved chunk by chunk, and factors cost O(n³)
def _exact(h: Norm, j: Norm, squared: bool, n: int) -> tuple[Exact, float]:
    if isinstance(h, L1 | LInf):
        if not isinstance(j, L1 | LInf):
            return _mixed(matrix_of(j.dual(), n), mixed.POLYHEDRAL, isinstance(h, L1))
        flags, ones = (isinstance(h, L1), isinstance(j, L1)), np.ones(n)
        return lambda *arrays: solve_polyhedral(*arrays, *flags, ones), 4 * n
    if isinstance(j, L1 | LInf):
        stop = mixed.QUADRATIC if squared else mixed.ELLIPTIC
        return _mixed(matrix_of(h, n), stop, isinstance(j, LInf))
    if h == j == L2() and not squared:
        return solve_euclidean, 4 * n
    weights, bases = _common_basis(matrix_of(h, n), matrix_of(j, n))
    return (
        lambda *arrays: solve_elliptic(*arrays, squared, weights, bases, workspace(3, n)),
        4 * n + bases.size / 3,
    )


def _mixed(matrix: Array, stop: int, lasso: bool) -> tuple[Exact, float]:
    n = len(matrix)

    def diagonal(*arrays: Array) -> None:
        mixed.solve_diagonal(*arrays, stop, lasso, matrix, 1 / matrix, workspace(2, n))

    def full(*arrays: Array) -> None:
        work = workspace(homotopy.WORK_ROWS, n)
        homotopy.solve_full(*arrays, stop, lasso, matrix, work, workspace(n, n))

    return (diagonal, 6 * n) if matrix.ndim == 1 else (full, n**3 / 4 + 30 * n)


def _common_basis(a: Array, b: Array) -> tuple[Array, Array]:
    """For the matrices A of H and B of J: V with VVᵀ = B and VᵀAV diagonal."""
    if a.ndim == b.ndim == 1:
        root = np.sqrt(b)
        return a * b, np.array([[root], [root], [1 / root]])
    a, b = (np.diag(matrix) if matrix.ndim == 1 else matrix for matrix in (a, b))
    root = np.linalg.cholesky(b)
    # Singular values of the factors keep small weights positive, where eigenvalues might not.
    rotation, singular, _ = np.linalg.svd(root.T @ np.linalg.cholesky(a))
    basis = root @ rotation
    return singular**2, np.array([basis.T, basis, np.linalg.solve(root.T, rotation)], order="C")
