"""The adapter to meshio, for the formats that it reads without loss."""

import io
from contextlib import redirect_stderr
from pathlib import Path

import meshio
import numpy as np

from feot.io.formats.raw import Group, RawMesh


def read(path: Path, module: str) -> RawMesh:
    """Call one of meshio's readers directly: `meshio.read` guesses, prints and exits."""
    with redirect_stderr(io.StringIO()):
        return _convert(getattr(meshio, module).read(str(path)))


def read_binary_medit(path: Path) -> RawMesh:
    from meshio.medit._medit import read_binary_buffer  # its `read` takes .MESHB for text

    with open(path, "rb") as file, redirect_stderr(io.StringIO()):
        return _convert(read_binary_buffer(file))


def _convert(mesh: meshio.Mesh) -> RawMesh:
    ends = np.cumsum([len(block) for block in mesh.cells])
    groups = [
        Group(block.type, np.asarray(block.data, np.int64), np.arange(end - len(block), end))
        for block, end in zip(mesh.cells, ends, strict=True)
    ]
    cell_data = {name: np.concatenate(parts) for name, parts in mesh.cell_data.items() if parts}
    return RawMesh(np.asarray(mesh.points), groups, cell_data, dict(mesh.point_data))
