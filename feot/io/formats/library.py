"""The one adapter to meshio and trimesh. Each is imported by the first file that needs it.

`meshio.read` guesses, prints and exits, so each format's reader is called directly. Where that
reader loses cells or data, the steps inside it are called instead. Those are not public.
"""

import io
from collections.abc import Callable
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, BinaryIO
from xml.etree.ElementTree import Element

import numpy as np

from feot.io.formats.raw import Group, RawMesh


@cache
def _meshio() -> Any:
    """meshio, with the gaps in its tables filled."""
    import meshio

    meshio._mesh.topological_dimension.update(wedge15=3, pyramid13=3)
    abaqus_types = meshio.abaqus._abaqus.abaqus_to_meshio_type
    abaqus_types.update({kind: kind for kind in meshio._common.num_nodes_per_cell})
    sized = {f"vtktype{u}int{n}": f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}
    meshio.vtk._vtk_42.vtk_to_numpy_dtype_name.update(sized, vtkidtype="int32", signed_char="int8")
    return meshio


def read(source: Path | bytes, module: str, suffix: str = "") -> RawMesh:
    """A file, or its mended contents, through the reader in one of meshio's modules."""
    if isinstance(source, bytes):
        with TemporaryDirectory() as folder:  # most readers need a real file
            (path := Path(folder, "mesh" + suffix)).write_bytes(source)
            return read(path, module)
    mesh = getattr(_meshio(), module).read(str(source))
    ends = np.cumsum([len(block) for block in mesh.cells])
    groups = [
        Group(block.type, np.asarray(block.data, np.int64), np.arange(end - len(block), end))
        for block, end in zip(mesh.cells, ends, strict=True)
    ]
    cell_data = {name: np.concatenate(parts) for name, parts in mesh.cell_data.items() if parts}
    return RawMesh(np.asarray(mesh.points), groups, cell_data, dict(mesh.point_data))


def cell_kinds(module: str) -> dict[Any, str]:
    """meshio's names for a format's cell types."""
    meshio = _meshio()
    return {
        "gmsh": meshio.gmsh.gmsh_to_meshio_type,
        "vtk": meshio._vtk_common.vtk_to_meshio_type,
        "xdmf": meshio.xdmf.common.xdmf_idx_to_meshio_type,
    }[module]


def node_count(kind: str) -> int:
    return _meshio()._common.num_nodes_per_cell[kind]


def vtu_decoder(root: Element) -> Callable[[Element], np.ndarray]:
    """What decodes the inline DataArrays of this document."""
    reader = object.__new__(_meshio().vtu._vtu.VtuReader)
    reader.compression, reader.byte_order = root.get("compressor") or None, root.get("byte_order")
    reader.header_type = root.get("header_type", "UInt32")
    return reader.read_data


def xdmf_array(path: Path, item: Element) -> np.ndarray:
    return _meshio().xdmf.main.XdmfReader(path)._read_data_item(item)


class LegacyVtk:
    """meshio's reader of legacy VTK, a section at a time. What it has read is in `found`."""

    def __init__(self, file: BinaryIO, text: bool):
        self.file, self.steps = file, _meshio().vtk._vtk_42
        self.found = self.steps.Info()
        self.found.is_ascii = text

    def section(self, words: list[str]) -> None:
        self.found.split, self.found.section = words, words[0].upper()
        main = self.found.section in self.steps.vtk_sections
        (self.steps._read_section if main else self.steps._read_subsection)(self.file, self.found)

    def array(self, kind: str, count: int) -> np.ndarray:
        values = self.steps._read_coords(self.file, kind.lower(), self.found.is_ascii, count)
        if len(values) != count:
            raise ValueError(f"an array has {len(values)} numbers, not {count}")
        return values.astype(float if values.dtype.kind == "f" else np.int64)

    def build_grid(self) -> None:
        self.steps._check_mesh(self.found)


def stl_corners(data: bytes) -> np.ndarray:
    from trimesh.exchange.stl import load_stl

    return load_stl(io.BytesIO(data)).get("vertices", np.empty((0, 3)))


def ply_elements(data: bytes) -> dict[str, Any]:
    """The file's own tables: `load_ply` would go on to split the faces and reorder them."""
    from trimesh.exchange import ply

    elements, text, _ = ply._parse_header(file := io.BytesIO(data))
    (ply._ply_ascii if text else ply._ply_binary)(elements, file)
    return elements
