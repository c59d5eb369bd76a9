"""Cells as all VTK formats list them: type codes, sizes, and one long array of vertices."""

import numpy as np

from feot.io.formats.raw import Group, by_label, rows_at
from feot.io.reading import Unsupported

CODES = {
    "vertex": (0, 1, 2),
    "line": (3, 21, 35, 68, 75),
    "triangle": (5, 22, 34, 69, 76),
    "quad": (8, 9, 23, 28, 30, 70, 77),
    "polygon": (7,),
    "tetra": (10, 24, 71, 78),
    "hexahedron": (11, 12, 25, 29, 33, 72, 79),
    "wedge": (13, 26, 31, 32, 73, 80),
    "pyramid": (14, 27, 74, 81),
    "polyline": (4,),
    "strip": (6,),
}
KINDS = {code: kind for kind, codes in CODES.items() for code in codes}
CORNERS = {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6]}  # pixels and voxels
POLYDATA = {"Verts": 2, "Lines": 4, "Polys": 7, "Strips": 6}  # in the order of their cell data


def groups_of(
    codes: np.ndarray, starts: np.ndarray, sizes: np.ndarray, vertices: np.ndarray
) -> tuple[list[Group], np.ndarray]:
    """The cells, and for each its origin in the file: polylines and strips are several cells."""
    if not len(codes) == len(starts) == len(sizes):
        raise ValueError("its lists of cells and of their types differ in length")
    links = np.select([codes == 4, codes == 6], [sizes - 1, sizes - 2], 1).clip(0)
    origin = np.repeat(np.arange(len(codes)), links)
    step = np.arange(len(origin)) - (np.cumsum(links) - links)[origin]
    codes, starts, sizes = codes[origin].astype(np.int64), starts[origin] + step, sizes[origin]
    sizes = np.select([codes <= 2, codes == 4, codes == 6], [0, 2, 3], sizes)
    groups = []
    for code, chosen in by_label(codes).items():
        if code not in KINDS:
            name = "polyhedra" if code == 42 else f"cells of VTK type {code}"
            raise Unsupported(f"it has {name}, which feot cannot use")
        for size, among in by_label(sizes[chosen]).items():
            kind, places = _kind(code, size), chosen[among]
            rows = rows_at(vertices, starts[places], size)
            groups.append(Group(kind, rows[:, CORNERS.get(code, slice(None))], places))
    return groups, origin


def _kind(code: int, size: int) -> str:
    if code in (4, 6, 7):
        return {2: "line", 3: "triangle", 4: "quad"}.get(size, "polygon")
    return KINDS[code]


def follow(data: dict[str, np.ndarray], origin: np.ndarray, count: int) -> dict[str, np.ndarray]:
    """Data on the file's `count` cells, for the cells that `groups_of` made of them."""
    for name, values in data.items():
        if len(values) != count:
            raise ValueError(f"field {name!r} has {len(values)} values for {count} cells")
    return {name: values[origin] for name, values in data.items()}
