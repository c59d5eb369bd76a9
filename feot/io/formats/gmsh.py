"""Gmsh 2 and 4.1, text and binary.

meshio loses the groups of a cell that has several, fails where some cells have none, and
assigns data by position although the file labels it. So these versions are read here.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from meshio.gmsh import gmsh_to_meshio_type

from feot.io.formats.raw import Group, RawMesh, by_label, numbers, places_of, rows_at, text_bytes
from feot.io.reading import Unsupported
from feot.io.shapes import SHAPES, linear_kind

SECTION = re.compile(rb"\$(\w+)[ \t\r]*\n")
VERSION = re.compile(rb"\$MeshFormat\s+(\S+)\s+([01])\s+(\d+)[ \t\r]*\n")
KINDS = gmsh_to_meshio_type | {20: "triangle9", 22: "triangle12", 24: "triangle15"}
Members = dict[tuple[int, int], list[np.ndarray]]  # (dimension, group) -> places of its cells


class Stream:
    """The numbers of one section, in order, whether it is text or binary."""

    def __init__(self, body: bytes, types: dict[str, str] | None, text_type: type = float):
        self.types, self.body, self.position = types, body, 0
        self.tokens = numbers(body, text_type) if types is None else np.empty(0)

    def take(self, kind: str, count: int) -> np.ndarray:
        """The next `count` numbers, of the kind "int", "size" or "real"."""
        width = np.dtype(self.types[kind]).itemsize if self.types else 1
        start, self.position = self.position, self.position + count * width
        if count < 0 or self.position > len(self.body if self.types else self.tokens):
            raise ValueError("a section holds less than it announces")
        if self.types:
            return np.frombuffer(self.body, self.types[kind], count, start)
        return self.tokens[start : self.position]

    def integers(self, kind: str, count: int) -> list[int]:
        return [int(value) for value in self.take(kind, count)]

    def records(self, count: int, width: int) -> tuple[np.ndarray, np.ndarray]:
        """Rows of one label and `width` reals."""
        if not self.types:
            rows = self.take("real", count * (1 + width)).reshape(count, 1 + width)
            return rows[:, 0], rows[:, 1:]
        long_labels = len(self.body) >= count * 8 * (width + 1) and count > 1
        label = self.types["size" if long_labels else "int"]
        layout = np.dtype([("label", label), ("values", self.types["real"], (width,))])
        rows = np.frombuffer(self.body, layout, count)
        return rows["label"], rows["values"]


def read(path: Path) -> RawMesh:
    data = path.read_bytes()
    header = VERSION.search(data)
    if not header or header[2] == b"0":
        header = VERSION.search(data := text_bytes(path))
    if not header:
        raise ValueError("it has no $MeshFormat section")
    version, types = float(header[1]), None
    if not (2 <= version < 3 or version == 4.1):
        raise Unsupported(f"it is in Gmsh's format {version:.1f}; save it as 4.1 or 2.2")
    if header[2] == b"1":
        order = "<" if data[header.end()] == 1 else ">"
        types = {"int": f"{order}i4", "size": f"{order}i{int(header[3])}", "real": f"{order}f8"}
    listed = list(_sections(data))
    sections = dict(listed)
    if "ParametricNodes" in sections:
        raise Unsupported("it has parametric nodes; save it without them, or as version 4.1")
    for name in ("Nodes", "Elements"):
        if name not in sections:
            raise ValueError(f"it has no ${name} section")
    nodes, points = (_nodes_2 if version < 3 else _nodes_4)(sections["Nodes"], types)
    labels, groups, members = (_elements_2 if version < 3 else _elements_4)(sections, types)
    groups = [group._replace(vertices=places_of(nodes, group.vertices)) for group in groups]
    return RawMesh(
        points,
        groups,
        cell_data=_fields([body for name, body in listed if name == "ElementData"], labels, types),
        point_data=_fields([body for name, body in listed if name == "NodeData"], nodes, types),
        tags=_tags(members, sections.get("PhysicalNames", b""), groups),
    )


def _sections(data: bytes) -> Iterator[tuple[str, bytes]]:
    position = 0
    while start := SECTION.search(data, position):
        name = start[1].decode()
        end = data.find(b"$End" + start[1], start.end())
        if end < 0:
            raise ValueError(f"its ${name} section has no end")
        yield name, data[start.end() : end]
        position = end + 1


def _shape(code: int) -> tuple[str, int]:
    """The name of an element type, and its number of nodes."""
    if code not in KINDS:
        raise ValueError(f"it has elements of unknown type {code}")
    kind = KINDS[code]
    return kind, int(re.sub(r"\D", "", kind) or SHAPES[kind].corners or 0)


def _dimension(kind: str) -> int:
    return SHAPES[linear_kind(kind)].dimension


def _nodes_2(body: bytes, types: dict[str, str] | None) -> tuple[np.ndarray, np.ndarray]:
    count, body = body.lstrip().split(b"\n", 1)
    return Stream(body, types).records(int(count), 3)


def _nodes_4(body: bytes, types: dict[str, str] | None) -> tuple[np.ndarray, np.ndarray]:
    stream, labels, points = Stream(body, types), [np.empty(0)], [np.empty((0, 3))]
    for _ in range(stream.integers("size", 4)[0]):
        dimension, _, parametric = stream.integers("int", 3)
        (count,), width = stream.integers("size", 1), 3 + dimension * parametric
        labels.append(stream.take("size", count))
        points.append(stream.take("real", count * width).reshape(count, width)[:, :3])
    return np.concatenate(labels), np.concatenate(points)


def _elements_2(
    sections: dict[str, bytes], types: dict[str, str] | None
) -> tuple[np.ndarray, list[Group], Members]:
    count, body = sections["Elements"].lstrip().split(b"\n", 1)
    values = np.frombuffer(body, types["int"], len(body) // 4) if types else numbers(body, np.int64)
    values = values.astype(np.int64, copy=False)
    starts, codes, tag_counts = _element_rows(values, int(count), binary=bool(types))
    first_tag = starts + (1 if types else 3)
    groups, members = [], defaultdict(list)
    for code, places in by_label(codes).items():
        kind, nodes = _shape(code)
        vertices = rows_at(values, (first_tag + tag_counts)[places], nodes)
        groups.append(Group(kind, vertices, places))
        physical = np.where(tag_counts[places] > 0, values[first_tag[places]], 0)
        for number, chosen in by_label(np.abs(physical)).items():
            if number:
                members[_dimension(kind), number].append(places[chosen])
    return values[starts], groups, members


def _element_rows(values: np.ndarray, count: int, binary: bool) -> np.ndarray:
    """The start, type and number of tags of each element: the lengths of rows vary."""
    nodes = {code: _shape(code)[1] for code in KINDS}
    found: list[int] = []
    view, position = values.data, 0
    while len(found) < 3 * count:
        if position + 3 >= len(view):
            raise ValueError("it holds fewer elements than it announces")
        if binary:
            code, run, tags = view[position], view[position + 1], view[position + 2]
            position += 3
        else:
            code, run, tags = view[position + 1], 1, view[position + 2]
        if code not in nodes or tags < 0 or not 0 <= run <= len(view):
            raise ValueError(f"element {len(found) // 3 + 1} is of no known type")
        for _ in range(run):
            found += (position, code, tags)
            position += (1 if binary else 3) + tags + nodes[code]
    if position < len(view):
        raise ValueError("it holds more elements than it announces")
    return np.array(found, dtype=np.int64).reshape(-1, 3).T


def _elements_4(
    sections: dict[str, bytes], types: dict[str, str] | None
) -> tuple[np.ndarray, list[Group], Members]:
    physical: dict[tuple[int, int], list[int]] = {}
    for name in ("Entities", "PartitionedEntities"):
        if name in sections:
            physical |= _entities(Stream(sections[name], types), name != "Entities")
    stream = Stream(sections["Elements"], types, np.int64)
    labels, groups, members, total = [np.empty(0)], [], defaultdict(list), 0
    for _ in range(stream.integers("size", 4)[0]):
        dimension, entity, code = stream.integers("int", 3)
        (count,), (kind, nodes) = stream.integers("size", 1), _shape(code)
        rows = stream.take("size", count * (1 + nodes)).reshape(count, 1 + nodes)
        labels.append(rows[:, 0])
        groups.append(Group(kind, rows[:, 1:], total + np.arange(count)))
        for number in physical.get((dimension, entity), []):
            members[dimension, abs(number)].append(groups[-1].places)
        total += count
    return np.concatenate(labels), groups, members


def _entities(stream: Stream, partitioned: bool) -> dict[tuple[int, int], list[int]]:
    """The physical groups of each (dimension, entity)."""

    def counted() -> list[int]:
        return stream.integers("int", stream.integers("size", 1)[0])

    if partitioned:
        stream.take("int", 2 * stream.integers("size", 2)[1])  # ghost entities
    physical = {}
    for dimension, count in enumerate(stream.integers("size", 4)):
        for _ in range(count):
            entity = stream.integers("int", 3 if partitioned else 1)[0]
            if partitioned:
                counted()
            stream.take("real", 6 if dimension else 3)  # its bounding box
            physical[dimension, entity] = counted()
            if dimension:
                counted()  # its boundary
    return physical


def _tags(members: Members, names: bytes, groups: list[Group]) -> dict[str, np.ndarray]:
    """Groups of the highest dimension, by number and by name. Lower ones reuse the numbers."""
    top = max((_dimension(group.kind) for group in groups if len(group.places)), default=0)
    tags = {str(k): np.concatenate(parts) for (d, k), parts in sorted(members.items()) if d == top}
    named = defaultdict(list)
    for dimension, number, name in re.findall(rb'(\d)\s+(\d+)\s+"(.*)"', names):
        if int(dimension) == top and number.decode() in tags:
            named[name.decode(errors="replace")].append(tags[number.decode()])
    return {name: np.concatenate(parts) for name, parts in named.items()} | tags


def _fields(
    bodies: list[bytes], labels: np.ndarray, types: dict[str, str] | None
) -> dict[str, np.ndarray]:
    """Data by name, NaN where the file gives none. Later time steps are called NAME@STEP."""
    fields: dict[str, np.ndarray] = {}
    first_step: dict[str, int] = {}
    for body in bodies:
        strings, body = _counted_lines(body)
        _, body = _counted_lines(body)
        integers, body = _counted_lines(body)
        step, width, count = map(int, integers[:3])
        name = strings[0].strip().removeprefix('"').removesuffix('"') if strings else "data"
        if first_step.setdefault(name, step) != step:
            name = f"{name}@{step}"
        owners, values = Stream(body, types).records(count, width)
        places = places_of(labels, owners)
        field = fields.setdefault(name, np.full((len(labels), width), np.nan))
        field[places[places >= 0]] = values[places >= 0]
    return fields


def _counted_lines(body: bytes) -> tuple[list[str], bytes]:
    count, body = body.lstrip().split(b"\n", 1)
    *lines, rest = body.split(b"\n", int(count))
    return [line.decode(errors="replace") for line in lines], rest
