"""The tables with which kernels/transforms.h turns steps into modes, and back."""

from typing import Any

import numpy as np

from feot.solvers.native import zeros
from feot.spaces.time import TimeGrid


def transform_tables(time: TimeGrid, lanes: int) -> dict[str, Any]:
    """The fields of the struct Transforms. Between fixed ends each mode is even or odd in time."""
    folded = not time.free_end and time.width > lanes
    tables = _folded if folded else _dense
    density_in, density_out = tables(time.mean_modes, time.width, lanes)
    steps_in, steps_out = tables(time.step_modes, time.width, lanes)
    return {
        "folded_steps": time.steps * folded,
        "density_in": density_in,
        "density_out": density_out,
        "steps_in": steps_in,
        "steps_out": steps_out,
    }


def _dense(modes: np.ndarray, width: int, lanes: int) -> tuple[np.ndarray, np.ndarray]:
    square = np.pad(modes, (0, width - len(modes)))
    return _in_blocks(square, lanes), _in_blocks(square.T, lanes)


def _folded(modes: np.ndarray, width: int, lanes: int) -> tuple[np.ndarray, np.ndarray]:
    steps, half, columns = len(modes), -(-len(modes) // 2), -(-width // (2 * lanes)) * lanes
    by_parity = np.pad(modes, [(0, 0), (0, 2 * columns - steps)]).reshape(steps, columns, 2)
    inwards = by_parity[:half].swapaxes(1, 2).copy()
    inwards[steps // 2 :] /= 2  # a middle step is added to itself
    return _in_blocks(inwards, lanes), _in_blocks(
        by_parity[:columns, :half].transpose(1, 2, 0), lanes
    )


def _in_blocks(matrix: np.ndarray, lanes: int) -> np.ndarray:
    """From (..., blocks * lanes) to (blocks, ..., lanes)."""
    split = np.moveaxis(matrix.reshape(*matrix.shape[:-1], -1, lanes), -2, 0)
    result = zeros(*split.shape)
    result[:] = split
    return result
