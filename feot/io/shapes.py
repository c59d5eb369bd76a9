"""The kinds of cells that files hold, by meshio's names."""

import re
from typing import NamedTuple

from feot.io.geometry import FACETS


class Shape(NamedTuple):
    dimension: int
    corners: int | None  # None for any number
    vtk: int


SHAPES = {
    "vertex": Shape(0, 1, 1),
    "line": Shape(1, 2, 3),
    "triangle": Shape(2, 3, 5),
    "quad": Shape(2, 4, 9),
    "polygon": Shape(2, None, 7),
    "tetra": Shape(3, 4, 10),
    "hexahedron": Shape(3, 8, 12),
    "wedge": Shape(3, 6, 13),
    "pyramid": Shape(3, 5, 14),
}
FACES = {
    "tetra": FACETS["tetra"],
    "hexahedron": FACETS["hexahedron"],
    "wedge": [[0, 2, 1], [3, 4, 5], [0, 1, 4, 3], [1, 2, 5, 4], [2, 0, 3, 5]],
    "pyramid": [[0, 3, 2, 1], [0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]],
}
SYNONYMS = {"curve": "line", "quadrilateral": "quad", "tetrahedron": "tetra"}


def linear_kind(kind: str) -> str:
    """The kind without its order, as "triangle" for "triangle6". Corners come first in all."""
    name = re.sub(r"^vtk_[a-z]+_|\d+$", "", kind.lower())
    return SYNONYMS.get(name, name)
