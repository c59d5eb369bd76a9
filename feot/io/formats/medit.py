"""Medit's text format. meshio takes only one of its layouts, and no keyword that is new to it."""

import re
from pathlib import Path

import numpy as np

from feot.io.formats.raw import Group, RawMesh, numbers, text_bytes

ELEMENTS = {
    "edges": ("line", 2), "triangles": ("triangle", 3), "quadrilaterals": ("quad", 4),
    "tetrahedra": ("tetra", 4), "prisms": ("wedge", 6), "pyramids": ("pyramid", 5),
    "hexahedra": ("hexahedron", 8), "hexaedra": ("hexahedron", 8), "edgesp2": ("line", 3),
    "trianglesp2": ("triangle", 6), "quadrilateralsq2": ("quad", 9), "tetrahedrap2": ("tetra", 10),
    "hexahedraq2": ("hexahedron", 27),
}  # fmt: skip
KEYWORD = re.compile(rb"\n[ \t]*([A-Za-z]\w*)")


def read(path: Path) -> RawMesh:
    _, *parts = KEYWORD.split(b"\n" + re.sub(rb"#[^\n]*", b"", text_bytes(path)))
    sections = [
        (key.decode().lower(), body) for key, body in zip(parts[::2], parts[1::2], strict=True)
    ]
    named = dict(sections)
    for key in ("Dimension", "Vertices"):
        if key.lower() not in named:
            raise ValueError(f"it lacks the keyword {key}")
    points = _table(named["vertices"], int(named["dimension"]) + 1, float)[:, :-1]
    groups, references, total = [], [np.empty(0, np.int64)], 0
    for key, body in sections:
        if key in ELEMENTS:
            kind, nodes = ELEMENTS[key]
            rows = _table(body, nodes + 1, np.int64)
            groups.append(Group(kind, rows[:, :-1] - 1, total + np.arange(len(rows))))
            references.append(rows[:, -1])
            total += len(rows)
    # Without its End, a file cut between two sections would pass for the mesh of its boundary.
    if "end" not in named and total and not _is_whole(points, groups):
        raise ValueError("it lacks the keyword End")
    return RawMesh(points, groups, {"medit:ref": np.concatenate(references)})


def _table(body: bytes, width: int, dtype: type) -> np.ndarray:
    values = numbers(body, dtype)
    if len(values) == 0 or len(values) != 1 + values[0] * width:
        raise ValueError("a section holds another number of rows than it announces")
    return values[1:].reshape(-1, width)


def _is_whole(points: np.ndarray, groups: list[Group]) -> bool:
    return len(np.unique(np.concatenate([g.vertices.ravel() for g in groups]))) == len(points)
