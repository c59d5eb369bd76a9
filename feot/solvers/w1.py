"""The least flux: minimise ∫|m| + price ∫|c|, subject to div m − c = supply.

This is a cone program, on which splitting methods have a long tail. Mehrotra's interior-point
method needs a few dozen steps whatever the mesh and the price, and each is a mixed Poisson problem.
All iterates are feasible, so the gap between the flux and the potential bounds the error.
"""

import math

import numpy as np

from feot.solvers.facets import FacetSystem
from feot.solvers.w1_cones import Cones, dot
from feot.spaces.space import Space

# Added to the diagonal, relative to it. It fixes the free constant, and outweighs round-off.
SHIFT = 1e-14
TO_BOUNDARY = 0.99  # how far a step goes


class MixedPoisson:
    """Minimises xᵀ M x / 2 − ⟨load, x⟩ subject to div m − c = defect, by hybridisation.

    x is (m, c), or m alone without `growth`. Vectors are (unknowns of a cell, cells).
    """

    def __init__(self, space: Space, growth: bool) -> None:
        self._space, self._facets = space, FacetSystem(space, 1, 1, double=True)
        sink = -np.broadcast_to(np.eye(space.nq), (space.cells, space.nq, space.nq))
        self._constraint = np.concatenate([space.divergence, sink][: 1 + growth], axis=2)
        self._rows, self._signs = self._facets.rows.T.copy(), space.signs.T.copy()
        self._multipliers = self._facets.new_vector()[:, 0]
        self._potential = np.zeros((space.nq, space.cells))

    def factor(self, flux_matrix: np.ndarray, source_matrix: np.ndarray | None = None) -> None:
        space, nv, nf = self._space, self._space.nv, self._space.nf
        inverse = np.zeros((space.cells, *self._constraint.shape[2:] * 2))
        inverse[:, :nv, :nv] = space.invert(flux_matrix)
        if source_matrix is not None:
            inverse[:, nv:, nv:] = _inverse(source_matrix)
        lifted = inverse @ self._constraint.swapaxes(1, 2)
        schur = _inverse(self._constraint @ lifted)
        spread = lifted @ schur
        response = inverse - spread @ lifted.swapaxes(1, 2)
        self._response, self._spread, self._schur = (
            np.moveaxis(part, 0, -1).copy() for part in (response, spread, schur)
        )
        blocks = space.signs[:, :, None] * response[:, :nf, :nf] * space.signs[:, None, :]
        diagonal = np.arange(nf)
        blocks[:, diagonal, diagonal] += SHIFT * inverse[:, diagonal, diagonal]
        matrix = self._facets.new_matrix()
        matrix[:, 0] = np.bincount(self._facets.entries.ravel(), blocks.ravel(), len(matrix))
        self._facets.factor(matrix)

    def solve(self, load: np.ndarray, x: np.ndarray, supply: np.ndarray) -> tuple[np.ndarray, ...]:
        """The change that also removes what `x` lacks in feasibility, and the potential."""
        nf = self._space.nf
        # Only what the last multipliers leave of the load meets the ill-conditioned matrices.
        load = load - np.einsum("cqv,qc->vc", self._constraint, self._potential)
        load[:nf] -= self._signs * self._multipliers[self._rows]
        change = _times(self._response, load)
        self._potential = self._potential + _times(self._spread.swapaxes(0, 1), load)
        for _ in range(2):  # the second pass removes the round-off of the first
            defect = supply - self.divergence(x + change)
            change += _times(self._spread, defect)
            pull = self._close_jumps(x[:nf] + change[:nf])
            change -= _times(self._response[:, :nf], pull)
            self._potential -= _times(self._schur, defect)
            self._potential -= _times(self._spread[:nf].swapaxes(0, 1), pull)
        return change, self._potential

    def _close_jumps(self, flux: np.ndarray) -> np.ndarray:
        """Correct the multipliers. Returns what that takes from each cell's load."""
        jumps = self._facets.new_vector()
        jumps[:, 0] = np.bincount(self._rows.ravel(), (self._signs * flux).ravel(), len(jumps))
        self._facets.solve(jumps)
        self._multipliers += jumps[:, 0]
        return self._signs * jumps[self._rows, 0]

    def divergence(self, x: np.ndarray) -> np.ndarray:
        return np.einsum("cqv,vc->qc", self._constraint, x)

    def lost_mass(self, x: np.ndarray, supply: np.ndarray) -> float:
        """By which x breaks the constraint, within cells and between them."""
        space = self._space
        root = np.sqrt(space.volumes)
        inside = space.total(root * abs(supply - self.divergence(x)).sum(axis=0))
        size = root[:, None] * abs(space.divergence[:, 0, : space.nf]) * space.signs
        outflow = (size * x[: space.nf].T).ravel()
        jumps = np.bincount(space.facets.ravel() + 1, outflow, space.facet_count + 1)
        return inside + abs(space.comm.allreduce(jumps)).sum()


class LeastFlux:
    """`supply` is (cells, nq). Without a `price` there is no c, and it sums to 0 on each part.

    `cost` is that of the current flux and source, and `bound` the lower one that the potential
    gives. The gap between them counts relative to the cost less its `fixed` part.
    """

    check_every = 1

    def __init__(
        self, space: Space, supply: np.ndarray, norm: str, price: float | None, fixed: float = 0.0
    ) -> None:
        self._space, self._supply, self._fixed = space, supply.T.copy(), fixed
        self._poisson = MixedPoisson(space, price is not None)
        self._terms = [(slice(space.nv), Cones(_flux_maps(space, norm)))]
        if price is not None:
            self._terms.append((slice(space.nv, None), Cones(price * _source_maps(space))))
        self._count = space.all_cells * sum(cones.dual.shape[1] for _, cones in self._terms)
        self._mass = space.total(np.sqrt(space.volumes) * abs(supply).sum(axis=1))
        self._x = np.zeros((space.nv + space.nq * (price is not None), space.cells))
        self._potential = np.zeros_like(self._supply)
        self.cost = self.bound = 0.0
        self._stalled = False

    @property
    def flux(self) -> np.ndarray:
        """(cells, nv)."""
        return self._x[: self._space.nv].T

    @property
    def source(self) -> np.ndarray:
        """(cells, nq)."""
        growth = len(self._terms) > 1
        return (self._x[self._space.nv :] if growth else 0 * self._supply).T

    @property
    def potential(self) -> np.ndarray:
        """(cells, nq). The flux runs up its gradient."""
        return self._potential.T

    def advance(self, iterations: int) -> tuple[float, float]:
        """The share of the mass that is lost, and the relative gap; NaN once round-off stops it."""
        if self._mass == 0:
            return 0.0, 0.0
        with np.errstate(all="ignore"):
            for _ in range(iterations):
                self._step() if self.cost else self._start()
        self.cost = self._total([cones.costs() for _, cones in self._terms])
        self.bound = -self._total([self._potential * self._supply])
        gap = abs(self.cost - self.bound) / (self.cost - self._fixed)
        lost = self._poisson.lost_mass(self._x, self._supply) / self._mass
        return float(lost), math.nan if self._stalled else float(gap)

    def adapt(self, iteration: int) -> None:
        """Newton's method has no steps to choose."""

    def _total(self, arrays: list[np.ndarray]) -> float:
        return self._space.comm.allreduce(float(sum(array.sum() for array in arrays)))

    def _factor(self) -> None:
        self._poisson.factor(*(cones.linearise() for _, cones in self._terms))

    def _start(self) -> None:
        """From the flux of least squares, well inside the cones."""
        self._factor()
        self._x = self._poisson.solve(self._x, self._x, self._supply)[0]
        for rows, cones in self._terms:
            cones.primal[1:] = cones.apply(self._x[rows])
        costs = [cones.costs() for _, cones in self._terms]
        self.cost = self._total(costs)
        for (_, cones), cost in zip(self._terms, costs, strict=True):
            slack = self.cost / self._count
            cones.primal[0] = slack + np.hypot(slack, cost)

    def _direction(self, centre: float | None) -> tuple[np.ndarray, np.ndarray, float]:
        load = np.concatenate([cones.aim(centre) for _, cones in self._terms])
        change, potential = self._poisson.solve(load, self._x, self._supply)
        rates = [cones.follow(change[rows]) for rows, cones in self._terms]
        return change, potential, float(np.max(self._space.comm.allgather(rates)))

    def _step(self) -> None:
        self._factor()
        gap = self._total([dot(cones.primal, cones.dual) for _, cones in self._terms])
        reach = 1 / max(self._direction(None)[2], 1)
        change, potential, rate = self._direction((1 - reach) ** 3 * gap / self._count)
        self._stalled = not (rate < 1e6 and gap > 1e-14 * self.cost)
        if self._stalled:
            return
        step = TO_BOUNDARY / max(rate, TO_BOUNDARY)
        self._x += step * change
        self._potential += step * (potential - self._potential)
        for _, cones in self._terms:
            cones.move(step)


def _flux_maps(space: Space, norm: str) -> np.ndarray:
    """The l1 norm has a cone for each component."""
    maps = (space.weights[:, :, None, None] * space.momentum_map).transpose(2, 1, 3, 0)
    return maps if norm == "l2" else maps.reshape(1, space.dim * space.points, *maps.shape[2:])


def _source_maps(space: Space) -> np.ndarray:
    maps = (space.weights[:, :, None] * space.density_map).transpose(1, 2, 0)[None]
    return maps if space.nq > 1 else maps.sum(axis=1, keepdims=True)


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("ijc,jc->ic", matrices, vectors)


def _inverse(matrices: np.ndarray) -> np.ndarray:
    """A cell with no neighbours has an empty first row, which stays empty."""
    empty = np.eye(matrices.shape[1]) * (matrices == 0)
    regular = matrices + empty
    return (1 / regular if matrices.shape[1] == 1 else np.linalg.inv(regular)) - empty
