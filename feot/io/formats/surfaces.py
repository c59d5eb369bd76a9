"""OBJ, OFF and STL. Libraries split, merge or reorder their faces, which data must follow."""

import re
from collections import defaultdict
from itertools import pairwise
from pathlib import Path

import numpy as np

from feot.io.formats.raw import Group, RawMesh, numbers, polygons, text_bytes

STL_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("extra", "<u2")])


def read_obj(path: Path) -> RawMesh:
    """Objects, groups and materials become tags. Polylines count only where there are no faces."""
    vertices, faces, seen, segments = [], [], [], []
    changes: dict[bytes, list[tuple[int, list[bytes]]]] = {b"o": [], b"g": [], b"usemtl": []}
    text = _without_comments(path)
    for line in text.replace(b"\\\n", b" ").replace(b"\t", b" ").split(b"\n"):
        key, _, rest = line.strip().partition(b" ")
        if key == b"v":
            vertices.append(rest)
        elif key == b"f":
            faces.append(rest)
            seen.append(len(vertices))
        elif key == b"l":
            ends = [int(word.split(b"/")[0]) for word in rest.split()]
            segments += [(b"%d %d" % pair, len(vertices)) for pair in pairwise(ends)]
        elif key in changes:
            changes[key].append((len(faces), rest.split() if key == b"g" else [rest.strip()]))
    tags = _obj_tags(changes, len(faces))
    least = 3 if faces else 2
    if not faces:
        faces, seen = [ends for ends, _ in segments], [count for _, count in segments]
    values, starts, sizes = _ragged([re.sub(rb"/\S*", b"", b"\n".join(faces))], len(faces))
    values = np.where(values < 0, values + np.repeat(seen, sizes), values - 1)  # < 0 counts back
    if (sizes < least).any():
        raise ValueError(f"face {np.argmax(sizes < least) + 1} has fewer than three vertices")
    return RawMesh(_coordinates(vertices), polygons(values, starts, sizes), tags=tags).whole(text)


def read_off(path: Path) -> RawMesh:
    text = _without_comments(path)
    header = re.match(rb"\s*(?:ST)?C?N?OFF\s*(\d+)\s+(\d+)[^\n]*\n", text)
    if not header:
        raise ValueError("it does not start with OFF and its counts, as text")
    points, faces = int(header[1]), int(header[2])
    lines = [line for line in text[header.end() :].split(b"\n") if line.strip()]
    if len(lines) < points + faces:
        raise ValueError(f"it announces {points} points and {faces} faces, but holds fewer")
    values, starts, lengths = _ragged(lines[points : points + faces], faces)
    sizes = values[starts].astype(int)  # a colour may follow the vertices
    if (sizes >= lengths).any():
        raise ValueError("a face has fewer vertices than it announces")
    return RawMesh(_coordinates(lines[:points]), polygons(values, starts + 1, sizes))


def read_stl(path: Path) -> RawMesh:
    """Binary files too may start with "solid", so their length is what tells them apart."""
    data = path.read_bytes()
    tags: dict[str, np.ndarray] = {}
    count = int.from_bytes(data[80:84], "little")
    if count and 0 <= len(data) - 84 - 50 * count < 50 + 50 * count:
        points = np.frombuffer(data, STL_FACET, count, 84)["corners"].reshape(-1, 3)
    else:
        points, tags = _text_stl(text_bytes(path))
    cells = np.arange(len(points)).reshape(-1, 3)
    return RawMesh(points, [Group("triangle", cells, np.arange(len(cells)))], tags=tags, loose=True)


def _text_stl(text: bytes) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    *solids, rest = text.lower().split(b"endsolid")
    if not solids or b"facet" in rest.partition(b"\n")[2]:
        raise ValueError("it neither ends with endsolid nor has the length that its header gives")
    names = re.findall(rb"(?im)^[ \t]*solid[ \t]*(.*)", text) if len(solids) > 1 else []
    corners = [re.findall(rb"\svertex\s+(\S+\s+\S+\s+\S+)", solid) for solid in solids]
    if any(len(c) != 3 * s.count(b"endloop") for c, s in zip(corners, solids, strict=True)):
        raise ValueError("a facet does not have three vertices")
    owner = np.repeat(np.arange(len(solids)), [len(found) // 3 for found in corners])
    labels = np.array([name.strip().decode(errors="replace") for name in names])
    tags = {
        str(name): np.flatnonzero(labels[owner] == name)
        for name in dict.fromkeys(labels)
        if name and len(labels) == len(solids)
    }
    return numbers(b" ".join(b" ".join(found) for found in corners)).reshape(-1, 3), tags


def _without_comments(path: Path) -> bytes:
    return re.sub(rb"#[^\n]*", b"", text_bytes(path))


def _ragged(lines: list[bytes], count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The numbers of `count` lines, with each line's start and length among them."""
    values = numbers(b"\n".join([*lines, b""]).replace(b"\n", b" inf ") if count else b"")
    ends = np.flatnonzero(values == np.inf)
    if len(ends) != count:
        raise ValueError("it has an infinite number")
    lengths = np.diff(ends, prepend=-1) - 1
    return np.delete(values, ends), np.cumsum(lengths) - lengths, lengths


def _coordinates(lines: list[bytes]) -> np.ndarray:
    """The first numbers of each line; weights, normals or colours may follow them."""
    values, starts, lengths = _ragged(lines, len(lines))
    width = 2 if len(lines) and (lengths == 2).all() else 3
    if (lengths < width).any():
        raise ValueError(f"point {np.argmax(lengths < width) + 1} lacks a coordinate")
    return values[starts[:, None] + np.arange(width)]


def _obj_tags(
    changes: dict[bytes, list[tuple[int, list[bytes]]]], faces: int
) -> dict[str, np.ndarray]:
    parts = defaultdict(list)
    for marks in changes.values():
        for (start, names), (end, _) in pairwise([*marks, (faces, [])]):
            for name in filter(None, names):
                parts[name.decode(errors="replace")].append(np.arange(start, end))
    return {name: np.concatenate(ranges) for name, ranges in parts.items()}
