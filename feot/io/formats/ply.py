"""PLY, text and binary. Scalar properties of vertices and faces become fields."""

import re
import struct
from pathlib import Path
from typing import NamedTuple

import numpy as np

from feot.io.formats.raw import RawMesh, numbers, polygons, text_bytes
from feot.io.reading import Unsupported

TYPES = {
    "char": "b", "uchar": "B", "short": "h", "ushort": "H", "int": "i", "uint": "I",
    "int8": "b", "uint8": "B", "int16": "h", "uint16": "H", "int32": "i", "uint32": "I",
    "int64": "q", "uint64": "Q", "float": "f", "double": "d", "float32": "f", "float64": "d",
}  # fmt: skip
ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}
Column = tuple[np.ndarray, np.ndarray | None]  # values, and for a list each row's length


class Property(NamedTuple):
    name: str
    item: str  # a format of the struct module
    length: str | None  # that of a list's length


def read(path: Path) -> RawMesh:
    data = path.read_bytes()
    if not re.search(rb"format\s+binary", data[:4096]):
        data = text_bytes(path)
    end = re.search(rb"end_header[ \t]*\r?\n", data)
    if not (end and data.lstrip().lower().startswith(b"ply")):
        raise ValueError("it has no PLY header")
    order, elements = _header(data[: end.start()].decode(errors="replace"))
    # Text becomes a binary file of doubles, so that one reader serves both.
    body = numbers(data[end.end() :]).tobytes() if order == "=" else data[end.end() :]
    tables, position = {}, 0
    for name, count, properties in elements:
        tables[name], position = _element(body, position, count, properties)
    if order == "=" and position != len(body):
        raise ValueError("it holds more numbers than its header announces")
    vertex, face = tables.get("vertex", {}), tables.get("face", {})
    indices, sizes = face.get("vertex_indices") or face.get("vertex_index") or (np.empty(0), None)
    if sizes is None or "x" not in vertex:
        raise Unsupported("it has no faces; a cloud of points is not a mesh")
    points = np.column_stack([vertex.pop(axis)[0] for axis in "xyz" if axis in vertex])
    groups = polygons(indices, np.cumsum(sizes) - sizes, sizes)
    return RawMesh(points, groups, cell_data=_scalars(face), point_data=_scalars(vertex))


def _header(text: str) -> tuple[str, list[tuple[str, int, list[Property]]]]:
    order, elements = "=", []

    def code(name: str) -> str:
        return "=d" if order == "=" else order + TYPES[name]

    for line in text.splitlines():
        match line.split():
            case ["format", name, *_]:
                order = ORDERS[name]
            case ["element", name, count]:
                properties: list[Property] = []
                elements.append((name, int(count), properties))
            case ["property", "list", length, item, name]:
                properties.append(Property(name, code(item), code(length)))
            case ["property", item, name]:
                properties.append(Property(name, code(item), None))
    return order, elements


def _element(
    body: bytes, start: int, count: int, properties: list[Property]
) -> tuple[dict[str, Column], int]:
    if count == 0 or not properties:
        return {}, start
    if count > len(body) - start:
        raise ValueError("it holds less than its header announces")
    offsets, lengths, end = _layout(body, start, 1, properties)
    stride = end - start
    offsets = offsets + stride * np.arange(count)[:, None]
    lengths, end = np.repeat(lengths, count, axis=0), start + stride * count
    uniform = end <= len(body) and all(
        (_gather(body, offsets[:, k] - struct.calcsize(length), length) == lengths[:, k]).all()
        for k, (_, _, length) in enumerate(properties)
        if length
    )
    if not uniform:
        offsets, lengths, end = _layout(body, start, count, properties)
    columns = {}
    for (name, item, length), first, size in zip(properties, offsets.T, lengths.T, strict=True):
        within = np.arange(size.sum()) - np.repeat(np.cumsum(size) - size, size)
        values = _gather(body, np.repeat(first, size) + within * struct.calcsize(item), item)
        columns[name] = (values, size if length else None)
    return columns, end


def _layout(
    body: bytes, position: int, count: int, properties: list[Property]
) -> tuple[np.ndarray, np.ndarray, int]:
    """Walk the rows: each property's offset and length in each, and where they end."""
    steps = [(struct.calcsize(p.item), p.length and struct.Struct(p.length)) for p in properties]
    found: list[int] = []
    for _ in range(count):
        for width, counter in steps:
            length = 1
            if counter and position + counter.size <= len(body):
                length = int(counter.unpack_from(body, position)[0])
                position += counter.size
            found += (position, length)
            position += length * width
            if position > len(body) or length < 0:
                raise ValueError("it holds less than its header announces")
    table = np.array(found).reshape(count, len(properties), 2)
    return table[..., 0], table[..., 1], position


def _gather(body: bytes, offsets: np.ndarray, code: str) -> np.ndarray:
    every_byte = np.ndarray(len(body) - struct.calcsize(code) + 1, code, body, strides=(1,))
    return every_byte[offsets]


def _scalars(columns: dict[str, Column]) -> dict[str, np.ndarray]:
    return {name: values for name, (values, lengths) in columns.items() if lengths is None}
