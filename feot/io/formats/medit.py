"""Medit's text format, in the one layout that meshio takes, and with only keywords it knows."""

import re
from pathlib import Path

from feot.io.formats import library
from feot.io.formats.raw import RawMesh, text_bytes
from feot.io.reading import Unsupported

KEPT = rb"Dimension|Vertices|Edges|Triangles|Quadrilaterals|Tetrahedra|Prisms|Pyramids|Hexah?edra"


def read(path: Path) -> RawMesh:
    text = b"\n" + re.sub(rb"#[^\n]*", b"", text_bytes(path))
    _, *parts = re.split(rb"\n[ \t]*([A-Za-z]\w*)", text)
    keys, lines = [key.capitalize() for key in parts[::2]], [b"MeshVersionFormatted 2"]
    for key, body in zip(keys, parts[1::2], strict=True):
        if re.fullmatch(KEPT, key):
            lines += [key, *body.split(None, 1)]
        elif re.fullmatch(rb"(%s)[pq]\d" % KEPT, key):
            raise Unsupported("it has Medit elements of higher order; save it with order 1")
    mesh = library.read(b"\n".join([*lines, b"End\n"]), "medit")
    # Without its End, a file cut between two sections would pass for the mesh of its boundary.
    if b"End" not in keys and mesh.has_unused_points():
        raise ValueError("it lacks the keyword End")
    return RawMesh(mesh.points, mesh.groups, mesh.cell_data)


def read_binary(path: Path) -> RawMesh:
    return library.read(path.read_bytes(), "medit", ".meshb")  # meshio takes .MESHB for text
