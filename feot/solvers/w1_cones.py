"""Second-order cones {(t, u): |u| ≤ t} for an interior-point method, many at once.

An array of cone vectors is (1 + size, cones, cells): t, then the components of u. The scaling is
that of Nesterov and Todd, "Primal-dual interior-point methods for self-scaled cones".
"""

import numpy as np


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("i...,i...->...", a, b)


def _determinant(a: np.ndarray) -> np.ndarray:
    return a[0] ** 2 - dot(a[1:], a[1:])


def _boost(w: np.ndarray, a: np.ndarray, sign: int = 1) -> np.ndarray:
    """The hyperbolic rotation that takes (1, 0) to w, or with sign −1 its inverse."""
    along, result = sign * dot(w[1:], a[1:]), np.empty_like(a)
    result[0] = w[0] * a[0] + along
    result[1:] = a[1:] + sign * (a[0] + along / (1 + w[0])) * w[1:]
    return result


class Cones:
    """The costs |A x| of each cell's unknowns x. `maps` holds A, as (size, cones, unknowns, cells).

    `primal` is (t, A x), where t bounds the cost. `dual` is (1, q), where −q is its subgradient.
    """

    def __init__(self, maps: np.ndarray) -> None:
        self._maps = np.ascontiguousarray(maps)
        self.dual = np.zeros((1 + len(maps), maps.shape[1], maps.shape[3]))
        self.dual[0] = 1
        self.primal = self.dual.copy()

    def apply(self, x: np.ndarray) -> np.ndarray:
        return np.einsum("skvc,vc->skc", self._maps, x)

    def transposed(self, q: np.ndarray) -> np.ndarray:
        return np.einsum("skvc,skc->vc", self._maps, q)

    def costs(self) -> np.ndarray:
        return np.sqrt(dot(self.primal[1:], self.primal[1:]))

    def linearise(self) -> np.ndarray:
        """Find the scaling W with W dual = W⁻¹ primal. Returns the Newton matrix of each cell."""
        s, z = self.primal, self.dual
        s_size, z_size = np.sqrt(_determinant(s)), np.sqrt(_determinant(z))
        w = s / s_size
        w[0] += z[0] / z_size
        w[1:] -= z[1:] / z_size
        self._w = w / np.sqrt(2 + 2 * dot(s, z) / (s_size * z_size))
        self._scale, self._size = np.sqrt(s_size / z_size), np.sqrt(s_size * z_size)
        self._point = self._scale * _boost(self._w, z)
        # (I + 2 w wᵀ)⁻¹ is the square of I − shrink w wᵀ, which keeps the matrix positive.
        w, root = self._w[1:], np.sqrt(2 * self._w[0] ** 2 - 1)
        along = np.einsum("skc,skvc->kvc", w * (2 / (root * (1 + root))), self._maps)
        rows = (self._maps - w[:, :, None] * along) / self._scale[:, None]
        return np.einsum("skvc,skwc->cvw", rows, rows)

    def _stiffen(self, u: np.ndarray) -> np.ndarray:
        """By the inverse of the part of W² that acts on u."""
        w = self._w[1:]
        return (u - w * (2 * dot(w, u) / (2 * self._w[0] ** 2 - 1))) / self._scale**2

    def aim(self, centre: float | None = None) -> np.ndarray:
        """The load of a Newton step: to the optimum, or else to the point `centre` of the central
        path, corrected for the curvature that the last direction met."""
        self._aim = -self.primal
        if centre is not None:
            (ds, dz), point = self._scaled, self._point
            first, rest = centre - dot(ds, dz), -(ds[0] * dz[1:] + dz[0] * ds[1:])
            quotient = np.empty_like(point)
            quotient[0] = (point[0] * first - dot(point[1:], rest)) / self._size**2
            quotient[1:] = (rest - quotient[0] * point[1:]) / point[0]
            self._aim += self._scale * _boost(self._w, quotient)
        return self.transposed(self._stiffen(self._aim[1:]) + self.dual[1:])

    def follow(self, change: np.ndarray) -> float:
        """Complete the direction in which x changes. Returns 1 over the longest step along it."""
        ds, dz = np.empty_like(self.primal), np.zeros_like(self.dual)
        ds[1:] = self.apply(change)
        dz[1:] = self._stiffen(self._aim[1:] - ds[1:])
        ds[0] = self._aim[0] - 2 * self._scale**2 * self._w[0] * dot(self._w[1:], dz[1:])
        self._direction = ds, dz
        self._scaled = _boost(self._w, ds, -1) / self._scale, self._scale * _boost(self._w, dz)
        unit = self._point / self._size
        moves = (_boost(unit, scaled, -1) for scaled in self._scaled)
        rates = [(np.sqrt(dot(move[1:], move[1:])) - move[0]) / self._size for move in moves]
        return float(np.max(rates, initial=0))

    def move(self, step: float) -> None:
        self.primal += step * self._direction[0]
        self.dual += step * self._direction[1]
