"""The compiled iteration of the Helmholtz-Hodge method.

Every field is (3, nodes): a component per axis (t, y, x), flat over the nodes of the space-time
grid. A cell or an edge has the index of its lowest node. What lies outside the grid, or on its
boundary, has the step 0, so the loops have no special cases and run on whole vectors.
"""

import numpy as np
from numba import njit, uint64

BLOCK = 512  # cells whose intermediate values stay in the first cache

compiled = njit(cache=True, error_model="numpy", nogil=True, fastmath={"contract"})
inlined = njit(inline="always")


@inlined
def _slope(field: np.ndarray, k: int, along: int, across: int) -> float:
    """The difference along one axis, summed over two places across another."""
    at, step, side = uint64(k), uint64(along), uint64(across)
    return (field[at + step] - field[at]) + (field[at + step + side] - field[at + side])


@compiled
def _descend(
    axis: int, begin: int, end: int, strides: np.ndarray, rates: np.ndarray, relaxation: float,
    tau: np.ndarray, dual: np.ndarray, stream: np.ndarray, ahead: np.ndarray,
) -> None:  # fmt: skip
    """One component of the stream function steps down the curl of the dual variable."""
    i, j = (axis + 1) % 3, (axis + 2) % 3
    along_i, along_j, rate_i, rate_j = strides[i], strides[j], rates[i] / 2, rates[j] / 2
    begin = max(begin, along_i + along_j)
    first, second = dual[j, begin - along_i - along_j :], dual[i, begin - along_i - along_j :]
    step, psi, out = tau[axis, begin:end], stream[axis, begin:end], ahead[axis, begin:end]
    for k in range(len(step)):
        curl = rate_i * _slope(first, k, along_i, along_j)
        change = step[k] * (rate_j * _slope(second, k, along_j, along_i) - curl)
        out[k] = psi[k] + 2 * change
        psi[k] += relaxation * change


@compiled
def _trial(
    axis: int, begin: int, end: int, strides: np.ndarray, rates: np.ndarray, sigma: np.ndarray,
    lift: np.ndarray, stream: np.ndarray, dual: np.ndarray, out: np.ndarray,
) -> None:  # fmt: skip
    """One component of dual + sigma (lift + curl stream), at the centres of the cells."""
    i, j = (axis + 1) % 3, (axis + 2) % 3
    along_i, along_j, rate_i, rate_j = strides[i], strides[j], rates[i] / 2, rates[j] / 2
    first, second, across = stream[j, begin:], stream[i, begin:], strides[axis]
    step, base, z = sigma[begin:end], lift[axis, begin:end], dual[axis, begin:end]
    for k in range(len(step)):
        path = base[k] + rate_i * _slope(first, k, along_i, across)
        out[k] = z[k] + step[k] * (path - rate_j * _slope(second, k, along_j, across))


@inlined
def _newton(shift: float, a: float, half: float) -> float:
    """For shift − a = half / (1 + shift)². From the left it rises to the root."""
    s = 1 + shift
    return shift + max(s * (half - (shift - a) * s * s) / (s * s * s + 2 * half), 0.0)


@compiled
def _ascend(begin: int, end: int, relaxation: float, scratch: np.ndarray, dual: np.ndarray) -> None:
    """Move the dual towards the projection of the trial (a, b) onto a + |b|²/2 ≤ 0."""
    a, b1, b2, shift = scratch[0], scratch[1], scratch[2], scratch[3]
    for k in range(end - begin):
        half = 0.5 * (b1[k] * b1[k] + b2[k] * b2[k])
        shift[k] = _newton(max(a[k], 0.0), a[k], half)
    for _ in range(2000):
        unfinished = 0
        for k in range(end - begin):
            last = shift[k]
            shift[k] = _newton(last, a[k], 0.5 * (b1[k] * b1[k] + b2[k] * b2[k]))
            unfinished += shift[k] - last > 1e-4 * last + 1e-12  # the error is its square
        if unfinished == 0:
            break
    z0, z1, z2 = dual[0, begin:end], dual[1, begin:end], dual[2, begin:end]
    for k in range(end - begin):
        shrink = 1 / (1 + shift[k])
        z0[k] += relaxation * (a[k] - shift[k] - z0[k])
        z1[k] += relaxation * (shrink * b1[k] - z1[k])
        z2[k] += relaxation * (shrink * b2[k] - z2[k])


@compiled
def sweep(
    iterations: int, strides: np.ndarray, rates: np.ndarray, relaxation: float, tau: np.ndarray,
    sigma: np.ndarray, lift: np.ndarray, stream: np.ndarray, ahead: np.ndarray, dual: np.ndarray,
) -> None:  # fmt: skip
    """The dual step trails the primal one by a time slab, so memory is read once an iteration."""
    scratch, lag = np.empty((4, BLOCK)), strides.sum()
    for _ in range(iterations):
        for front in range(0, len(sigma), BLOCK):
            end = min(front + BLOCK, len(sigma))
            for axis in range(3):
                _descend(axis, front, end, strides, rates, relaxation, tau, dual, stream, ahead)
            begin, end = max(front - lag, 0), end - lag
            if begin < end:
                for axis in range(3):
                    _trial(
                        axis, begin, end, strides, rates, sigma, lift, ahead, dual, scratch[axis]
                    )
                _ascend(begin, end, relaxation, scratch, dual)


@compiled
def project_dual(
    strides: np.ndarray, rates: np.ndarray, sigma: np.ndarray, lift: np.ndarray,
    stream: np.ndarray, dual: np.ndarray, result: np.ndarray,
) -> None:  # fmt: skip
    """A plain dual step, into `result`, which starts as a copy of the dual."""
    scratch, cells = np.empty((4, BLOCK)), len(sigma) - strides.sum()
    for begin in range(0, cells, BLOCK):
        end = min(begin + BLOCK, cells)
        for axis in range(3):
            _trial(axis, begin, end, strides, rates, sigma, lift, stream, dual, scratch[axis])
        _ascend(begin, end, 1.0, scratch, result)
