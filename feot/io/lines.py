"""Polylines for ParaView."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from feot.io.vtu import VtuMesh


def write_lines(
    path: Path, owners: np.ndarray, points: np.ndarray, point_data: Mapping[str, np.ndarray]
) -> None:
    """A .vtu that joins each point to the next one of the same owner, which is cell data `id`.

    Its cells are segments, as meshio reads no polylines. ParaView's tubes join them all the same.
    """
    starts = np.flatnonzero(owners[1:] == owners[:-1])
    mesh = VtuMesh(points, [("line", starts[:, None] + [0, 1])])
    mesh.write(path, {"id": owners[starts]}, point_data)
