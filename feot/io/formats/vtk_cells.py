"""Cells as all VTK formats list them: type codes, sizes, and one long array of vertices.

meshio's own step for this skips or rejects voxels, pixels, strips and polylines, and in legacy
files drops all cell data once there is a polygon.
"""

import numpy as np

from feot.io.formats import library
from feot.io.formats.raw import Group, by_label, rows_at
from feot.io.reading import Unsupported

LACKING = {0: "vertex", 2: "vertex", 4: "line", 6: "triangle", 8: "quad", 11: "hexahedron"}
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
    codes[(codes == 7) & (sizes == 2)] = 3
    groups, kinds = [], library.cell_kinds("vtk") | LACKING
    for code, chosen in by_label(codes).items():
        if code not in kinds or code == 42:
            name = "polyhedra" if code == 42 else f"cells of VTK type {code}"
            raise Unsupported(f"it has {name}, which feot cannot use")
        for size, among in by_label(sizes[chosen]).items():
            kind, places = kinds[code], chosen[among]
            rows = rows_at(vertices, starts[places], size)
            groups.append(Group(kind, rows[:, CORNERS.get(code, slice(None))], places))
    return groups, origin


def follow(data: dict[str, np.ndarray], origin: np.ndarray, count: int) -> dict[str, np.ndarray]:
    """Data on the file's `count` cells, for the cells that `groups_of` made of them."""
    for name, values in data.items():
        if len(values) != count:
            raise ValueError(f"field {name!r} has {len(values)} values for {count} cells")
    return {name: values[origin] for name, values in data.items()}
