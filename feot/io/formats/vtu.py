"""VTK's XML formats for unstructured grids and for surfaces.

meshio keeps only the last piece of a file, and rejects the version that Firedrake writes.
"""

import base64
import lzma
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from feot.io.formats.raw import RawMesh, joined, numbers, text_bytes
from feot.io.formats.vtk_cells import POLYDATA, follow, groups_of
from feot.io.memory import require_memory
from feot.io.reading import Unsupported

DECOMPRESS: dict[str, Callable[[bytes], bytes]] = {
    "vtkZLibDataCompressor": zlib.decompress,
    "vtkLZMADataCompressor": lzma.decompress,
}


class Document:
    """The XML tree, and the arrays in it or appended to it."""

    def __init__(self, path: Path):
        self.path, data = path, path.read_bytes()
        appendix = re.search(rb"<AppendedData([^>]*)>\s*_", data)
        if appendix:
            if b"</AppendedData>" not in data[-4096:]:
                raise ValueError("its appended data has no end")
            self.appended, self.raw = memoryview(data)[appendix.end() :], b"raw" in appendix[1]
            data = data[: appendix.start()] + b"</VTKFile>"
        elif not data.startswith(b"<"):
            data = re.sub(rb"^\s*(<\?xml.*?\?>)?", b"", text_bytes(path))
        self.root = ElementTree.fromstring(data)
        self.big_endian = self.root.get("byte_order") == "BigEndian"
        self.size_type = self._dtype(self.root.get("header_type", "UInt32"))
        self.compressor = self.root.get("compressor")
        if self.compressor and self.compressor not in DECOMPRESS:
            raise Unsupported(f"it uses {self.compressor}; save it with zlib")

    def array(self, element: Element | None) -> np.ndarray:
        if element is None:
            raise ValueError("it lacks its points or its cells")
        dtype, form = self._dtype(element.attrib["type"]), element.get("format", "ascii").lower()
        text = ("".join(filter(None, [element.text, *(c.tail for c in element)]))).encode()
        if form == "ascii":
            values = numbers(text).astype(float if dtype.kind == "f" else np.int64)
        elif form == "appended":
            source = self.appended[int(element.attrib["offset"]) :]
            values = np.frombuffer(self._payload(source, self.raw), dtype)
        else:
            values = np.frombuffer(self._payload(memoryview(b"".join(text.split())), False), dtype)
        return values.reshape(-1, int(element.get("NumberOfComponents") or 1))

    def _dtype(self, name: str) -> np.dtype:
        return np.dtype(name.lower()).newbyteorder(">" if self.big_endian else "<")

    def _payload(self, source: memoryview, raw: bool) -> bytes:
        """The bytes after a header that gives their number, or those of their compressed blocks."""
        width = self.size_type.itemsize
        first = int(np.frombuffer(_take(source, 0, width, raw), self.size_type)[0])
        if not self.compressor:
            return _take(source, width, first, raw)
        header = np.frombuffer(_take(source, 0, (3 + first) * width, raw), self.size_type)
        require_memory(2 * first * int(header[1]), f"an array in {self.path}")
        ends = np.cumsum([0, *map(int, header[3:])])
        packed = _take(source, header.nbytes, int(ends[-1]), raw)
        unpack = DECOMPRESS[self.compressor]
        return b"".join(unpack(packed[a:b]) for a, b in zip(ends, ends[1:], strict=False))


def _take(source: memoryview, start: int, count: int, raw: bool) -> bytes:
    """Bytes of an array. In base64 the header before them may have been encoded on its own."""
    if raw:
        found = bytes(source[start : start + count])
    else:
        skipped = -(-start // 3) * 4
        if start % 3 == 0 or source[skipped - 1 : skipped] == b"=":
            source, start = source[skipped:], 0
        found = base64.b64decode(source[: -(-(start + count) // 3) * 4])[start : start + count]
    if len(found) != count:
        raise ValueError("an array is shorter than it announces")
    return found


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
