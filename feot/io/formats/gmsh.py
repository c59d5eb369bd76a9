"""Gmsh 2 and 4.1. meshio reads the nodes, the elements and the groups of version 2.

Two kinds of section are read here. Data: meshio assigns it by position although the file labels
it, and keeps one time step. Entities: meshio keeps one group of each, fails where some have none,
and skips those of a partitioned mesh.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from feot.io.formats import library
from feot.io.formats.raw import RawMesh, by_label, numbers, places_of, text_bytes
from feot.io.memory import require_memory
from feot.io.reading import Unsupported
from feot.io.shapes import SHAPES, linear_kind

SECTION = re.compile(rb"\$(\w+)[ \t\r]*\n")
VERSION = re.compile(rb"\$MeshFormat\s+(\S+)\s+([01])\s+(\d+)[ \t\r]*\n")


class Stream:
    """The numbers of a section. `size` is the bytes of a count in a binary file, or 0 for text."""

    def __init__(self, body: bytes, size: int):
        self.size, self.rest = size, np.frombuffer(body, np.uint8) if size else numbers(body)

    def take(self, kind: str, count: int) -> np.ndarray:
        """The next numbers, of a NumPy type or of the kind "size"."""
        dtype = np.dtype(f"i{self.size or 8}" if kind == "size" else kind)
        length = int(count) * (dtype.itemsize if self.size else 1)
        if not 0 <= length <= len(self.rest):
            raise ValueError("a section holds less than it announces")
        values, self.rest = self.rest[:length], self.rest[length:]
        return values.view(dtype) if self.size else values.astype(dtype)

    def counted(self, kind: str) -> np.ndarray:
        return self.take(kind, self.take("size", 1)[0])

    def records(self, count: int, width: int) -> tuple[np.ndarray, np.ndarray]:
        """Rows of one label and `width` reals."""
        if not self.size:
            rows = self.take("f8", count * (1 + width)).reshape(count, 1 + width)
            return rows[:, 0], rows[:, 1:]
        label = "i8" if len(self.rest) >= count * 8 * (width + 1) else "i4"
        rows = np.frombuffer(self.rest, [("label", label), ("values", "f8", (width,))], count)
        return rows["label"], rows["values"]


def read(path: Path) -> RawMesh:
    header = VERSION.search(data := path.read_bytes())
    if not header or header[2] == b"0":
        header = VERSION.search(data := text_bytes(path))
    if not header:
        raise ValueError("it has no $MeshFormat section")
    version, size = float(header[1]), int(header[2]) * int(header[3])
    if not (2 <= version < 3 or version == 4.1):
        raise Unsupported(f"it is in Gmsh's format {version:.1f}; save it as 4.1 or 2.2")
    if size and data[header.end() :][:4] == b"\0\0\0\1":
        raise Unsupported("it is binary and big-endian; save it again with Gmsh")
    sections, old = dict(listed := list(_sections(data))), version < 3
    nodes = _node_labels(sections, size, old)
    if old and not size:
        _check_rows(*sections[b"Elements"].strip().split(b"\n"))
    elif old:
        count, body = sections[b"Elements"].lstrip().split(b"\n", 1)
        runs = (np.append([code, len(rows), tags], rows) for code, tags, rows in _runs(body))
        sections[b"Elements"] = b"%s\n%s\n" % (
            count,
            b"".join(run.astype("i4").tobytes() for run in runs),
        )
    kept = (b"MeshFormat", b"Nodes", b"Elements")
    mesh = library.read(b"".join(b"$%s\n%s$End%s\n" % (n, sections[n], n) for n in kept), "gmsh")
    mesh.tags = _tags(mesh, sections, size, old)
    bodies = [body for name, body in listed if name == b"ElementData"]
    cells = _element_labels(mesh, sections[b"Elements"], size, old) if bodies else nodes[:0]
    mesh.cell_data = _fields(bodies, cells, size)
    mesh.point_data = _fields([body for name, body in listed if name == b"NodeData"], nodes, size)
    return mesh


def _sections(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    position = 0
    while start := SECTION.search(data, position):
        position = data.find(b"$End" + start[1], start.end()) + 1
        if not position:
            raise ValueError(f"its ${start[1].decode()} section has no end")
        yield start[1], data[start.end() : position - 1]


def _check_rows(count: bytes, *rows: bytes) -> None:
    """meshio would skip elements beyond the count, and in a short row take a tag for a node."""
    if int(count) != len(rows):
        raise ValueError("it holds another number of elements than it announces")
    shapes = {(words[1], words[2], len(words)) for words in map(bytes.split, rows)}
    for code, tags, length in shapes:
        if length != 3 + int(tags) + library.node_count(library.cell_kinds("gmsh")[int(code)]):
            raise ValueError("an element has the wrong number of nodes")


def _runs(body: bytes) -> Iterator[tuple[int, int, np.ndarray]]:
    """Binary elements by type and number of tags. Gmsh gives each a header, which slows meshio."""
    values = np.frombuffer(body, "i4", len(body) // 4)
    while len(values):
        code, count, tags = values[:3].tolist()
        width = 1 + tags + library.node_count(library.cell_kinds("gmsh")[code])
        if min(count, tags) < 0 or (step := 3 + count * width) > len(values):
            raise ValueError("it holds fewer elements than it announces")
        blocks = values[: min(len(values) // step, 500) * step].reshape(-1, step)
        alike = np.logical_and.accumulate((blocks[:, :3] == values[:3]).all(axis=1)).sum()
        yield code, tags, blocks[:alike, 3:].reshape(-1, width)
        values = values[alike * step :]


def _node_labels(sections: dict[bytes, bytes], size: int, old: bool) -> np.ndarray:
    if b"ParametricNodes" in sections:
        raise Unsupported("it has parametric nodes; save it without them")
    if not {b"Nodes", b"Elements"} <= set(sections):
        raise ValueError("it lacks its $Nodes or its $Elements")
    if old:
        count, body = sections[b"Nodes"].lstrip().split(b"\n", 1)
        labels = Stream(body, size).records(int(count), 3)[0]
        if size and (labels != np.arange(len(labels)) + 1).any():
            raise Unsupported("its nodes are not numbered 1, 2, 3 and so on; save it as text")
    else:
        stream, parts = Stream(sections[b"Nodes"], size), [np.empty(0, int)]
        blocks, total = stream.take("size", 4)[:2]
        for _ in range(blocks):
            if stream.take("i4", 3)[2]:
                raise Unsupported("it has parametric nodes; save it without them")
            parts.append(stream.counted("size"))
            stream.take("f8", 3 * len(parts[-1]))
        if len(labels := np.concatenate(parts)) != total:  # meshio would leave the rest unset
            raise ValueError("it holds another number of nodes than it announces")
    if labels.min(initial=1) < 1:  # meshio would take node 0 for the last one
        raise Unsupported("it has a node numbered below 1, which Gmsh's format forbids")
    require_memory(8 * int(labels.max(initial=0)), "a table up to the largest node number")
    return labels


def _element_labels(mesh: RawMesh, body: bytes, size: int, old: bool) -> np.ndarray:
    if old and not size:
        return np.array([int(row.split(None, 1)[0]) for row in body.strip().split(b"\n")[1:]])
    if old:
        return np.concatenate([rows[:, 0] for *_, rows in _runs(body.split(b"\n", 1)[1])])
    stream, labels = Stream(body, size), []
    stream.take("size", 4)
    for count, nodes in (group.vertices.shape for group in mesh.groups):
        stream.take("i4", 3)
        labels.append(stream.take("size", 1 + count * (1 + nodes))[1 :: 1 + nodes])
    return np.concatenate(labels)


def _entities(stream: Stream, partitioned: bool) -> Iterator[tuple[tuple[int, int], np.ndarray]]:
    """Each (dimension, entity) with its physical groups."""
    if partitioned:
        stream.take("i4", 2 * stream.take("size", 2)[1])  # ghost entities
    for dimension, count in enumerate(stream.take("size", 4)):
        for _ in range(count):
            entity = stream.take("i4", 3 if partitioned else 1)[0]
            if partitioned:
                stream.counted("i4")
            stream.take("f8", 6 if dimension else 3)  # its bounding box
            yield (dimension, entity), stream.counted("i4")
            if dimension:
                stream.counted("i4")  # its boundary


def _tags(mesh: RawMesh, sections: dict[bytes, bytes], size: int, old: bool) -> dict:
    """Groups of the highest dimension, by name and by number. Lower ones reuse the numbers."""
    physical: dict[tuple[int, int], np.ndarray] = {}
    for key in sorted({b"Entities", b"PartitionedEntities"} & set(sections)):
        physical.update(_entities(Stream(sections[key], size), key != b"Entities"))
    dimensions = [SHAPES[linear_kind(group.kind)].dimension for group in mesh.groups]
    top, members = max(dimensions, default=0), defaultdict(list)
    cells = np.flatnonzero(np.repeat(dimensions, [len(g.places) for g in mesh.groups]) == top)
    owners = mesh.cell_data.get("gmsh:physical" if old else "gmsh:geometrical")
    for owner, among in ({} if owners is None else by_label(owners[cells])).items():
        for number in filter(None, [owner] if old else physical.get((top, owner), [])):
            members[abs(int(number))].append(cells[among])
    tags: dict[str, list[np.ndarray]] = defaultdict(list)
    for own, number, name in re.findall(
        rb'(\d)\s+(\d+)\s+"(.*)"', sections.get(b"PhysicalNames", b"")
    ):
        if int(own) == top and int(number) in members:
            tags[name.decode(errors="replace")] += members[int(number)]
    tags.update({str(number): members[number] for number in sorted(members)})
    return {name: np.concatenate(parts) for name, parts in tags.items()}


def _fields(bodies: list[bytes], labels: np.ndarray, size: int) -> dict[str, np.ndarray]:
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
        owners, values = Stream(body, size).records(count, width)
        places = places_of(labels, owners)
        field = fields.setdefault(name, np.full((len(labels), width), np.nan))
        field[places[places >= 0]] = values[places >= 0]
    return fields


def _counted_lines(body: bytes) -> tuple[list[str], bytes]:
    count, body = body.lstrip().split(b"\n", 1)
    *lines, rest = body.split(b"\n", int(count))
    return [line.decode(errors="replace") for line in lines], rest
