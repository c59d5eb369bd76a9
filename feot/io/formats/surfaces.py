"""OBJ and OFF through meshio's OBJ reader, which alone keeps polygons, and STL through trimesh."""

import re
from collections import defaultdict
from itertools import pairwise
from pathlib import Path

import numpy as np

from feot.io.formats import library
from feot.io.formats.raw import Group, RawMesh, by_label, text_bytes


def read_obj(path: Path) -> RawMesh:
    """Objects, groups and materials become tags. Polylines count only where there are no faces.

    meshio fails on normals that are not per point, and misreads indices that count back.
    """
    text = re.sub(rb"#[^\n]*", b"", text_bytes(path))
    points: list[bytes] = []
    names: list[list[bytes]] = [[]]
    faces, segments, current = [], [], {}
    for line in text.replace(b"\\\n", b" ").split(b"\n"):
        key, *words = line.split() or [b""]
        if key == b"v":
            points.append(b" ".join([key, *words[:3]]))
        elif key in (b"f", b"l"):
            if b"-" in line:
                indices = (int(word.partition(b"/")[0]) for word in words)
                words = [b"%d" % (k + len(points) + 1 if k < 0 else k) for k in indices]
            if key == b"l":
                segments += [b"f %s %s" % pair for pair in pairwise(words)]
            elif len(words) < 3:
                raise ValueError("a face has fewer than three vertices")
            else:
                faces.append(b" ".join([key, *words]))
        elif key in (b"o", b"g", b"usemtl"):
            current[key] = words if key == b"g" else [b" ".join(words)]
            names.append([name for some in current.values() for name in some if name])
            faces.append(b"g")  # meshio numbers the runs of faces between these, from -1
    has_faces = len(faces) >= len(names)
    mesh = library.read(b"\n".join(points + (faces if has_faces else segments)), "obj")
    tags = defaultdict(list)
    for run, places in by_label(mesh.cell_data.get("obj:group_ids", np.empty(0))).items():
        for name in dict.fromkeys(names[run + 1]):
            tags[name.decode(errors="replace")].append(places)
    joined = {name: np.concatenate(parts) for name, parts in tags.items()}
    return RawMesh(mesh.points, _named(mesh.groups), tags=joined).whole(text)


def read_off(path: Path) -> RawMesh:
    """meshio's own OFF reader takes only bare triangles, and trimesh's splits the polygons."""
    text = re.sub(rb"#[^\n]*", b"", text_bytes(path))
    header = re.match(rb"\s*(?:ST)?C?N?OFF\s*(\d+)\s+(\d+)[^\n]*\n", text)
    if not header:
        raise ValueError("it does not start with OFF and its counts, as text")
    points, faces = int(header[1]), int(header[2])
    rows = [line for line in text[header.end() :].split(b"\n") if line.strip()]
    if len(rows) < points + faces:
        raise ValueError(f"it announces {points} points and {faces} faces, but holds fewer")
    lines = [b" ".join([b"v", *row.split()[:3]]) for row in rows[:points]]
    for size, *words in map(bytes.split, rows[points : points + faces]):
        if not 0 < int(size) <= len(words):
            raise ValueError("a face has fewer vertices than it announces")
        lines.append(b" ".join([b"f", *words[: int(size)]]))  # a colour may follow
    mesh = library.read(b"\n".join(lines), "obj")
    return RawMesh(mesh.points, _named([g._replace(vertices=g.vertices + 1) for g in mesh.groups]))


def read_stl(path: Path) -> RawMesh:
    """Binary files too may start with "solid", so their length is what tells them apart."""
    data = path.read_bytes()
    tags: dict[str, np.ndarray] = {}
    count = int.from_bytes(data[80:84], "little")
    if count and 0 <= len(data) - 84 - 50 * count < 50 + 50 * count:
        points = library.stl_corners(data[: 84 + 50 * count])
    else:
        points, tags = _text_stl(text_bytes(path))
    cells = np.arange(len(points)).reshape(-1, 3)
    return RawMesh(points, [Group("triangle", cells, np.arange(len(cells)))], tags=tags, loose=True)


def _text_stl(text: bytes) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """As one nameless solid: trimesh takes words in names for keywords, and skips a cut solid."""
    *solids, rest = re.split(rb"(?i)endsolid[^\n]*", text)
    if not solids or b"facet" in rest.lower():
        raise ValueError("it neither ends with endsolid nor has the length that its header gives")
    names, _, bodies = zip(*(solid.lstrip().partition(b"\n") for solid in solids), strict=True)
    points = library.stl_corners(b"\n".join([b"solid", *bodies, b"endsolid"]))
    labels = [name[5:].strip().decode(errors="replace") for name in names]
    unique, number = np.unique(labels, return_inverse=True)
    owners = np.repeat(number, [body.lower().count(b"endloop") for body in bodies])
    if len(points) != 3 * len(owners):
        raise ValueError("a facet does not have three vertices")
    tags = {str(unique[k]): places for k, places in by_label(owners).items() if unique[k]}
    return points, tags if len(solids) > 1 else {}


def _named(groups: list[Group]) -> list[Group]:
    """meshio calls points and segments polygons."""
    small = {1: "vertex", 2: "line"}
    return [g._replace(kind=small.get(g.vertices.shape[1], g.kind)) for g in groups]
