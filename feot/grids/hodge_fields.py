"""Fields on a staggered space-time grid with the axes (t, y, x).

A *flow* is the density and the momentum (ρ, m_y, m_x), each on the faces across its own axis,
boundaries included. `rates` are the inverse sizes of a cell.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft

Flow = list[np.ndarray]
Rates = np.ndarray


def cut(array: np.ndarray, axis: int, start: int | None, stop: int | None) -> np.ndarray:
    return array[(slice(None),) * axis + (slice(start, stop),)]


def midpoints(array: np.ndarray, axis: int) -> np.ndarray:
    return (cut(array, axis, 1, None) + cut(array, axis, None, -1)) / 2


def centred(flow: Flow) -> np.ndarray:
    return np.array([midpoints(part, axis) for axis, part in enumerate(flow)])


def solve_poisson(load: np.ndarray, rates: Rates) -> np.ndarray:
    """The solution of mean zero of Δu = load, with no flux through the boundary."""
    waves = [
        2 * r * np.sin(np.pi / 2 * np.arange(n) / n) for r, n in zip(rates, load.shape, strict=True)
    ]
    eigenvalues = sum(-(wave**2) for wave in np.ix_(*waves))
    eigenvalues[0, 0, 0] = np.inf  # type: ignore[index]
    return fft.idctn(fft.dctn(load) / eigenvalues, overwrite_x=True)


def remove_divergence(flow: Flow, rates: Rates) -> None:
    """Subtract the gradient in the flow's Helmholtz-Hodge decomposition, in place."""
    divergence = sum(rates[axis] * np.diff(part, axis=axis) for axis, part in enumerate(flow))
    potential = solve_poisson(np.asarray(divergence), rates)
    for axis, part in enumerate(flow):
        cut(part, axis, 1, -1)[:] -= rates[axis] * np.diff(potential, axis=axis)


def nearest_gradient(field: np.ndarray, rates: Rates) -> tuple[np.ndarray, Flow]:
    """The potential of a centred field, and what its gradient misses on the inner faces."""
    inner, divergence = [midpoints(field[axis], axis) for axis in range(3)], 0 * field[0]
    for axis, part in enumerate(inner):
        cut(divergence, axis, None, -1)[:] += rates[axis] * part
        cut(divergence, axis, 1, None)[:] -= rates[axis] * part
    potential = solve_poisson(divergence, rates)
    for axis, part in enumerate(inner):
        part -= rates[axis] * np.diff(potential, axis=axis)
    return potential, inner


def curl(stream: np.ndarray, rates: Rates) -> Flow:
    """Of a stream function that is padded to (3, *nodes)."""
    edges = [cut(stream[axis], axis, None, -1) for axis in range(3)]
    return [
        rates[i] * np.diff(edges[j], axis=i) - rates[j] * np.diff(edges[i], axis=j)
        for i, j in ((1, 2), (2, 0), (0, 1))
    ]


def resample(array: np.ndarray, shape: Sequence[int], on_faces: int | None = None) -> np.ndarray:
    """Linear interpolation between cell centres, or along the axis `on_faces` between faces."""
    for axis, new in enumerate(shape):
        old = array.shape[axis]
        at = (np.arange(new) + 0.5) * old / new - 0.5
        at = np.linspace(0, old - 1, new + 1) if axis == on_faces else at.clip(0, old - 1)
        low = at.astype(int)
        share = (at - low).reshape(-1, *[1] * (array.ndim - 1 - axis))
        above = array.take(np.minimum(low + 1, old - 1), axis)
        array = (1 - share) * array.take(low, axis) + share * above
    return array


def coarsen(density: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """Averages over the cells of a coarser grid."""
    for axis, new in enumerate(shape):
        old, padding = density.shape[axis], [(int(k == axis), 0) for k in range(density.ndim)]
        below = np.pad(np.cumsum(density, axis), padding)
        target = (*density.shape[:axis], new, *density.shape[axis + 1 :])
        density = np.diff(resample(below, target, on_faces=axis), axis=axis) * new / old
    return density
