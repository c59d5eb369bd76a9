"""The schemes of Briceño-Arias, Carrillo and others, "A proximal primal-dual approach to
generalized JKO schemes for doubly nonlinear parabolic equations". They solve no linear system.

With the unknown x, the constraint A x = 0 and its multiplier φ, and with Ψ the part of the energy
that the proximal map leaves out, an iteration is

    φ ← φ + σ A x̄,      x ← prox(x − λ ∇Ψ(x) − λ Aᵀφ),      x̄ ← 2 x − the last x.

That is Condat-Vũ. PD3O also takes λ times the change of ∇Ψ from x̄, and so allows larger steps. With
the joint proximal map Ψ is 0, and both are the method of Chambolle and Pock.
"""

import numpy as np
from scipy import sparse

from feot.solvers.jko_cells import REST, Cells
from feot.terms.energies import NO_DIFFUSION

LEAST_SHARE = 1e-3  # of the peak: below it ∇Ψ is held constant, which makes it Lipschitz


class PrimalDual:
    """x is (change, momentum) in a basis that is orthonormal in L², so A is about (I, dt div)."""

    check_every = 50

    def __init__(self, cells: Cells, pd3o: bool, joint: bool, step_size: float | None) -> None:
        self.cells, self._pd3o, self._step_size = cells, pd3o, step_size
        diffusion = cells.model.diffusion
        self._inside = diffusion if joint else NO_DIFFUSION
        self._outside = None if joint else diffusion
        self._units = np.array([1] + [cells.dt] * (len(cells.measure) - 1))[:, None]
        self._root = np.sqrt(cells.measure) / self._units  # from points to x
        self._inverse = np.divide(1, self._root, out=0 * self._root, where=self._root > 0)
        self._matrix = _constraint(cells) @ sparse.diags_array(self._inverse.ravel())
        self._transposed = self._matrix.T.tocsr()
        self._norm2 = self._largest_eigenvalue()
        self.point, self._multiplier = cells.new_points(), np.zeros(self._matrix.shape[0])

    def _constrain(self, x: np.ndarray) -> np.ndarray:
        """A x. Its first rows, for the facets, are whole on every rank."""
        space, rows = self.cells.space, self._matrix @ x.ravel()
        if space.comm.size > 1:
            rows[: space.facet_count] = space.comm.allreduce(rows[: space.facet_count])
        return rows

    def _size(self, array: np.ndarray) -> float:
        return float(np.sqrt(self.cells.space.comm.allreduce(np.vdot(array, array))))

    def _largest_eigenvalue(self) -> float:
        """Of AᵀA. The power method comes from below, hence the margin."""
        x = np.random.default_rng(self.cells.space.comm.rank).normal(size=self._matrix.shape[1])
        for _ in range(100):
            x = self._transposed @ self._constrain(x / self._size(x))
        return 1.03 * self._size(x)

    def begin(self) -> None:
        cells = self.cells
        self._data, lipschitz = cells.data(self._inside), self._lipschitz()
        limit = 2 / lipschitz if lipschitz else np.inf
        self._step = min(
            self._step_size or self._norm2**-0.5, (0.95 if self._pd3o else 0.5) * limit
        )
        self._dual_step = (1 / self._step - (0 if self._pd3o else lipschitz / 2)) / self._norm2
        cells.steps[:] = self._step * self._units[:2] ** 2
        self._x = self._leading = self._root * self.point
        self._gradient = self._energy_gradient()

    def _lipschitz(self) -> float:
        if not self._outside:
            return 0.0
        comm, old = self.cells.space.comm, self.cells.old
        peak = max(comm.allgather(old.max(initial=0)))
        self._least = max(min(comm.allgather(old.min(initial=peak))) / 2, LEAST_SHARE * peak)
        return float(self._outside._curvature(np.array([self._least, 1.5 * peak])).max())

    def _energy_gradient(self) -> np.ndarray | float:
        if not self._outside:
            return 0.0
        density = np.maximum(self.cells.old + self.point[0], self._least)
        return self._root[0] * self._outside._pressure(density)

    def adapt(self, iteration: int) -> None:
        """The steps stay as they are."""

    def advance(self, iterations: int) -> tuple[float, float]:
        prox, step = self.cells.kernels.prox, self._step
        for _ in range(iterations):
            self._multiplier += self._dual_step * self._constrain(self._leading)
            pull = (self._transposed @ self._multiplier).reshape(self._x.shape)
            last, last_gradient, moved = self._x, self._gradient, self._x - step * pull
            moved[0] -= step * last_gradient
            np.multiply(self._inverse, moved, out=self.point)
            prox(self._data, self.point)
            self._x, self._gradient = self._root * self.point, self._energy_gradient()
            self._leading = 2 * self._x - last
            if self._pd3o and self._outside:
                self._leading[0] += step * (last_gradient - self._gradient)
        return self._residuals(self._x - last, pull)

    def _residuals(self, update: np.ndarray, pull: np.ndarray) -> tuple[float, float]:
        """The constraint against the step's change, and optimality against the forces."""
        cells, rows = self.cells, self._constrain(self._x)
        change = self._size(self._x[0]) + REST * self._size(self._root[0] * cells.old)
        if cells.space.comm.rank:
            rows = rows[cells.space.facet_count :]
        share = np.sqrt(np.maximum(cells.old + self.point[0], 0) / cells.typical)
        force = self._size(share * pull[1:]) + REST * self._size(share * pull[0])
        return self._size(rows) / change, self._size(share * update) / (
            self._step * force + 1e-13 * change
        )


def _constraint(cells: Cells) -> sparse.csr_array:
    """On points. Its rows say that no flux jumps across a facet, that mass is conserved, and that
    each cell's values at the vertices come from one momentum. All are scaled as a divergence."""
    space = cells.space
    count = space.points * space.dim
    values = cells.to_vertices.reshape(space.cells, count, space.nv)
    to_fluxes, root = np.linalg.pinv(values), np.sqrt(space.volumes)[:, None, None]
    columns = np.arange(1 + count) * cells.width + np.arange(space.cells)[:, None]
    outflow = abs(space.divergence[:, 0, : space.nf]) * space.signs
    jumps = outflow[:, :, None] * to_fluxes[:, : space.nf]
    size = space.volumes[:, None, None] ** (1 / space.mesh.topological_dimension)
    local = np.zeros((space.cells, 1 + count, 1 + count))
    local[:, :1, :1], local[:, :1, 1:] = root, space.divergence @ to_fluxes
    local[:, 1:, 1:] = root / size * (np.eye(count) - values @ to_fluxes)
    local[abs(local) < 1e-12 * abs(local).max(axis=2, keepdims=True)] = 0
    return sparse.vstack(
        [
            _from_blocks(
                jumps * _facet_scales(cells), space.facets, columns[:, 1:], space.facet_count, cells
            ),
            _from_blocks(local, columns, columns, cells.measure.size, cells),
        ],
        format="csr",
    )


def _facet_scales(cells: Cells) -> np.ndarray:
    """From the scale of each cell's own divergence to one that both sides of a facet share."""
    space = cells.space
    volumes = np.repeat(space.volumes, space.nf)
    shared = np.bincount(space.facets.ravel() + 1, volumes, space.facet_count + 1).astype(float)
    shared = space.comm.allreduce(shared)[space.facets + 1]
    return np.sqrt(space.volumes[:, None] / shared)[:, :, None]


def _from_blocks(
    blocks: np.ndarray, rows: np.ndarray, columns: np.ndarray, height: int, cells: Cells
) -> sparse.csr_array:
    cell, i, j = np.nonzero(blocks)
    entries = blocks[cell, i, j], (rows[cell, i], columns[cell, j])
    return sparse.csr_array(entries, shape=(height, cells.measure.size))
