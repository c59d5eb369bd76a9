"""VTK's XML formats for unstructured grids and for surfaces. meshio decodes the arrays.

The tree is walked here: meshio keeps only the last piece of a file, and rejects PolyData, a second
block of cell data and the version that Firedrake writes. Appended arrays are put inline for it,
since it needs quadratic time for raw ones and fails on padded offsets.
"""

import re
from base64 import b64encode
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from feot.io.formats import library
from feot.io.formats.raw import RawMesh, joined, text_bytes
from feot.io.formats.vtk_cells import POLYDATA, follow, groups_of
from feot.io.memory import require_memory
from feot.io.reading import Unsupported


class Document:
    def __init__(self, path: Path):
        data = path.read_bytes()
        if appendix := re.search(rb"<AppendedData([^>]*)>\s*_", data):
            self.root = ElementTree.fromstring(data[: appendix.start()] + b"</VTKFile>")
            self._inline(
                data[appendix.end() : data.rindex(b"</AppendedData>")], b"raw" in appendix[1]
            )
        else:
            text = (
                data if data[:2] == b"<?" else re.sub(rb"^\s*(<\?.*?\?>)?", b"", text_bytes(path))
            )
            self.root = ElementTree.fromstring(text)
        if "LZ4" in self.root.get("compressor", ""):
            raise Unsupported("it is compressed with LZ4; save it with zlib")
        pieces = self.root.iter("Piece")  # compressed, they may be far larger than the file
        require_memory(100 * sum(int(p.get("NumberOfCells", 0)) for p in pieces), f"reading {path}")
        self.decode = library.vtu_decoder(self.root)

    def array(self, element: Element | None) -> np.ndarray:
        if element is None:
            raise ValueError("it lacks its points or its cells")
        form, kind = element.get("format", "ascii").lower(), element.attrib["type"]
        plain = Element(
            "", format=form, type="Float64" if (form, kind) == ("ascii", "Float32") else kind
        )
        text = "".join(filter(None, [element.text, *(child.tail for child in element)]))
        plain.text = text if form == "ascii" else "".join(text.split())
        return self.decode(plain).reshape(-1, int(element.get("NumberOfComponents") or 1))

    def _inline(self, appended: bytes, raw: bool) -> None:
        arrays = self.root.findall(".//*[@format='appended']")
        starts = sorted({int(array.attrib["offset"]) for array in arrays})
        ends = dict(zip(starts, [*starts[1:], len(appended)], strict=False))
        width = 8 if self.root.get("header_type") == "UInt64" else 4
        big = self.root.get("byte_order") == "BigEndian"
        for array in arrays:
            data = appended[(start := int(array.attrib["offset"])) : ends[start]]
            if raw:  # the header of compressed blocks is encoded on its own
                blocks = int.from_bytes(data[:width], "big" if big else "little")
                header = (3 + blocks) * width if self.root.get("compressor") else 0
                data = b64encode(data[:header]) + b64encode(data[header:])
            array.text, array.attrib["format"] = data.decode(), "binary"


def read(path: Path) -> RawMesh:
    document = Document(path)
    kind = document.root.get("type")
    if kind not in ("UnstructuredGrid", "PolyData"):
        raise Unsupported(f"it holds {kind}, not an UnstructuredGrid")
    pieces = [p for p in document.root.iter("Piece") if int(p.attrib["NumberOfPoints"])]
    return joined([_piece(document, piece).checked() for piece in pieces])


def _piece(document: Document, piece: Element) -> RawMesh:
    points = document.array(piece.find("Points/DataArray"))
    if len(points) != int(piece.attrib["NumberOfPoints"]):
        raise ValueError("it holds another number of points than it announces")
    codes, sizes, vertices = [], [], []
    for name, code in {"Cells": None, **POLYDATA}.items():
        if count := int(piece.get(f"NumberOf{name}", 0)):
            arrays = {array.get("Name"): array for array in piece.iterfind(f"{name}/DataArray")}
            ends = document.array(arrays.get("offsets")).ravel().astype(np.int64)
            if len(ends) != count:
                raise ValueError("it holds another number of cells than it announces")
            sizes.append(np.diff(ends, prepend=0))
            vertices.append(document.array(arrays.get("connectivity")).ravel()[: ends[-1]])
            codes.append(np.full(count, code) if code else document.array(arrays["types"]).ravel())
    if not sizes:
        return RawMesh(points, [])
    size = np.concatenate(sizes)
    groups, origin = groups_of(
        np.concatenate(codes), np.cumsum(size) - size, size, np.concatenate(vertices)
    )
    cell_data, point_data = (_fields(document, piece, name) for name in ("CellData", "PointData"))
    return RawMesh(points, groups, follow(cell_data, origin, len(size)), point_data)


def _fields(document: Document, piece: Element, section: str) -> dict[str, np.ndarray]:
    arrays = piece.iterfind(f"{section}/DataArray")
    return {
        array.get("Name", "data"): document.array(array)
        for array in arrays
        if array.get("type") not in ("String", "Bit")
    }
