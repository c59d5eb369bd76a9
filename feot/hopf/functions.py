"""The built-in convex functions. Each can be a Hamiltonian or initial data."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from feot.errors import InputError, require_number
from feot.hopf.checks import finite_array
from feot.hopf.custom import Custom
from feot.hopf.kernel import Array


@dataclass(frozen=True)
class L1:
    """The norm Σ |p_i|. As a Hamiltonian, its controls fill the cube [-1, 1]ⁿ."""

    def dual(self) -> "LInf":
        return LInf()


@dataclass(frozen=True)
class L2:
    """The Euclidean norm. As a Hamiltonian, its controls fill the unit ball."""

    def dual(self) -> "L2":
        return self


@dataclass(frozen=True)
class LInf:
    """The norm max |p_i|. As a Hamiltonian, its controls have Σ |c_i| ≤ 1."""

    def dual(self) -> L1:
        return L1()


class Ellipsoid:
    """The norm √(p·Ap), from a symmetric positive definite matrix A or from its diagonal."""

    def __init__(self, matrix: ArrayLike) -> None:
        given = finite_array("the matrix", matrix)
        if given.ndim not in (1, 2) or given.size == 0 or len(given) != given.shape[-1]:
            raise InputError(
                f"the matrix must be square, or a diagonal, not of shape {given.shape}"
            )
        if given.ndim == 2 and np.count_nonzero(given) == np.count_nonzero(given.diagonal()):
            given = given.diagonal().copy()
        self.matrix: Array = _positive(given) if given.ndim == 1 else _definite(given)
        self.matrix.flags.writeable = False  # the dual is cached

    def __repr__(self) -> str:
        return f"Ellipsoid({self.matrix!r})"

    def dual(self) -> "Ellipsoid":
        return self._dual

    @cached_property
    def _dual(self) -> "Ellipsoid":
        dual = object.__new__(Ellipsoid)  # an inverse needs no checks, and might just fail them
        inverse = 1 / self.matrix if self.matrix.ndim == 1 else np.linalg.inv(self.matrix)
        dual.matrix = np.ascontiguousarray((inverse + inverse.T) / 2)
        dual.__dict__["_dual"] = self
        return dual


Norm = L1 | L2 | LInf | Ellipsoid


class HalfSquare:
    """‖x - center‖²/2 + constant. As a Hamiltonian it takes no center and no constant."""

    def __init__(self, norm: Norm, center: ArrayLike | None = None, constant: float = 0.0) -> None:
        require_norm("HalfSquare", norm)
        require_number("constant", constant, above=-math.inf)
        self.norm, self.center, self.constant = norm, as_center(center), float(constant)

    def __repr__(self) -> str:
        return f"HalfSquare({self.norm!r}, center={self.center!r}, constant={self.constant!r})"


Convex = Norm | HalfSquare | Custom


class Minimum:
    """The pointwise minimum of several Hamiltonians, or of several initial data."""

    def __init__(self, *functions: "Convex | Minimum") -> None:
        if not functions:
            raise InputError("a Minimum needs at least one function")
        self.functions: tuple[Convex, ...] = tuple(
            part for function in functions for part in parts("each part of a Minimum", function)
        )


def parts(name: str, function: Convex | Minimum) -> tuple[Convex, ...]:
    if isinstance(function, Minimum):
        return function.functions
    if not isinstance(function, Convex):
        raise InputError(
            f"{name} must be L1(), L2(), LInf(), an Ellipsoid, a HalfSquare, a Custom "
            f"or a Minimum, not {function!r}"
        )
    return (function,)


def norm_of(function: Norm | HalfSquare) -> Norm:
    return function.norm if isinstance(function, HalfSquare) else function


def matrix_of(norm: L2 | Ellipsoid, dimension: int) -> Array:
    """The norm's matrix, as a vector if it is diagonal."""
    return norm.matrix if isinstance(norm, Ellipsoid) else np.ones(dimension)


def require_norm(name: str, norm: Norm) -> None:
    if not isinstance(norm, Norm):
        raise InputError(f"{name} takes L1(), L2(), LInf() or an Ellipsoid, not {norm!r}")


def require_dimension(name: str, function: Convex, dimension: int) -> None:
    if isinstance(function, HalfSquare):
        if function.center is not None and len(function.center) != dimension:
            raise InputError(
                f"the center of {name} has {len(function.center)} coordinates, not {dimension}"
            )
        function = function.norm
    if isinstance(function, Ellipsoid) and len(function.matrix) != dimension:
        raise InputError(
            f"the matrix of {name} is for dimension {len(function.matrix)}, not {dimension}"
        )


def as_center(center: ArrayLike | None) -> Array | None:
    if center is None:
        return None
    point = finite_array("the center", center)
    if point.ndim != 1:
        raise InputError(f"the center must be one point, not an array of shape {point.shape}")
    return point


def _positive(diagonal: Array) -> Array:
    index = int(diagonal.argmin())
    if diagonal[index] <= 0:
        raise InputError(
            f"the matrix is not positive definite: diagonal entry {index + 1} "
            f"is {diagonal[index]:g}"
        )
    return diagonal


def _definite(matrix: Array) -> Array:
    skew = np.abs(matrix - matrix.T)
    if skew.max() > 1e-6 * np.abs(matrix).max():
        i, j = np.unravel_index(skew.argmax(), skew.shape)
        raise InputError(
            f"the matrix is not symmetric: row {i + 1}, column {j + 1} has {matrix[i, j]:.10g} "
            f"but row {j + 1}, column {i + 1} has {matrix[j, i]:.10g}"
        )
    symmetric = np.ascontiguousarray((matrix + matrix.T) / 2)
    spectrum = np.linalg.eigvalsh(symmetric)
    if spectrum[0] <= len(matrix) * np.finfo(float).eps * spectrum[-1]:
        raise InputError(
            f"the matrix is not positive definite: its eigenvalues run from {spectrum[0]:.3g} "
            f"to {spectrum[-1]:.3g}"
        )
    return symmetric
