"""PLY through trimesh; meshio misreads faces with properties. Scalar properties become fields.

trimesh cannot read binary faces of several sizes, so such a file is first turned into text.
"""

import re
import struct
from contextlib import suppress
from pathlib import Path

import numpy as np

from feot.io.formats import library
from feot.io.formats.raw import RawMesh, polygons, text_bytes
from feot.io.reading import Unsupported

C_TYPES = {"char": "b", "uchar": "B", "short": "h", "ushort": "H", "int": "i", "uint": "I"}
C_TYPES |= {"float": "f", "double": "d", "int64": "q", "uint64": "Q"}
Tables = dict[str, dict[str, np.ndarray]]  # by element and property; a list has a row for each


def read(path: Path) -> RawMesh:
    data = path.read_bytes()
    binary = re.search(rb"format\s+binary", data[:4096])
    header, *body = re.split(
        rb"end_header[ \t]*\r?\n", data if binary else text_bytes(path), maxsplit=1
    )
    if not (body and header.lstrip().lower().startswith(b"ply")):
        raise ValueError("it has no PLY header")
    # trimesh finds keywords in comments, and fails on blank lines.
    header = b"".join(
        [b"ply\n", *re.findall(rb"(?m)^[ \t]*(?:format|element|property)\s.*\n", header)]
    )
    tables = _binary(header, body[0]) if binary else _text(header, body[0])
    vertex, face = tables.get("vertex", {}), tables.get("face", {})
    faces = face.pop("vertex_indices" if "vertex_indices" in face else "vertex_index", None)
    if faces is None or "x" not in vertex:
        raise Unsupported("it has no faces; a cloud of points is not a mesh")
    points = np.column_stack([vertex.pop(axis) for axis in "xyz" if axis in vertex])
    ragged = faces.dtype == object
    sizes = np.array(list(map(len, faces))) if ragged else np.full(len(faces), faces.shape[1])
    groups = polygons(
        np.concatenate(faces) if ragged else faces.ravel(), np.cumsum(sizes) - sizes, sizes
    )
    cell_data, point_data = (
        {
            name: column
            for name, column in table.items()
            if column.dtype != object and column.size == len(column)
        }
        for table in (face, vertex)
    )
    return RawMesh(points, groups, cell_data, point_data)


def _binary(header: bytes, body: bytes) -> Tables:
    with suppress(ValueError):
        tables: Tables = {}
        for name, element in library.ply_elements(header + b"end_header\n" + body).items():
            rows, tables[name] = element["data"], {}
            for key in rows.dtype.names if len(rows) else ():
                tables[name][key] = column = rows[key]
                if column.dtype.names:  # a list's lengths and items
                    tables[name][key] = column["f1"].reshape(len(rows), -1)
                    if np.ptp(column["f0"]):
                        raise ValueError("its lists differ in length")
        return tables
    return _text(header, _as_text(header.decode(errors="replace"), body))


def _text(header: bytes, body: bytes) -> Tables:
    header = re.sub(rb" float(32)? ", b" double ", re.sub(rb"binary_\w+_endian", b"ascii", header))
    rows = [row for row in body.split(b"\n") if row.strip()]
    tables: Tables = {}
    start = 0
    for name, element in library.ply_elements(b"\n".join([header + b"end_header", *rows])).items():
        own, start = rows[start : start + element["length"]], start + element["length"]
        for key in element["properties"] if own else ():
            column = element["data"][key]
            tables.setdefault(name, {})[key] = (
                column if column.dtype == object else column.reshape(len(own), -1)
            )
        _check_rows(own, list(element["properties"].values()))
    if start != len(rows):
        raise ValueError("it holds another number of rows than its header announces")
    return tables


def _check_rows(rows: list[bytes], properties: list[str]) -> None:
    """trimesh takes a short row for a smaller face."""
    lists = ["$LIST" in kind for kind in properties]
    for words in map(bytes.split, rows):
        position = 0
        for is_list in lists:
            position += 1 + (int(words[position]) if is_list else 0)
        if position != len(words):
            raise ValueError("a row holds another number of values than its header announces")


def _as_text(header: str, body: bytes) -> bytes:
    order, position, lines = ">" if "big_endian" in header else "<", 0, []
    for count, properties in re.findall(r"element\s+\S+\s+(\d+)((?:\s+property.*)*)", header):
        names = [
            line.replace(" list ", " ").split()[1:-1] for line in properties.strip().splitlines()
        ]
        codes = [[C_TYPES.get(name) or np.dtype(name).char for name in some] for some in names]
        for _ in range(int(count) if codes else 0):
            row: list[float] = []
            for some in codes:
                for place, code in enumerate(some):  # a list's length, then its items
                    layout = f"{order}{row[-1] if place else 1}{code}"
                    row += struct.unpack_from(layout, body, position)
                    position += struct.calcsize(layout)
            lines.append(" ".join(map(str, row)))
    return "\n".join(lines).encode()
