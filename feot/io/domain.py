"""A mesh as plain arrays: what the readers return and the writers take."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

DIMENSIONS = {"line": 1, "triangle": 2, "quad": 2, "tetra": 3, "hexahedron": 3}


@dataclass(frozen=True, eq=False)
class InputCells:
    """The cells of the user's file, where those of the domain differ from them."""

    points: np.ndarray
    blocks: list[tuple[str, np.ndarray]]  # (meshio cell type, vertices), in the file's order
    parent: np.ndarray  # for each cell of the domain, the input cell that it is a part of
    interpolation: Any = None  # sparse map from values at `points` to the domain's vertices

    @property
    def count(self) -> int:
        return sum(len(vertices) for _, vertices in self.blocks)


@dataclass(frozen=True, eq=False)
class Domain:
    """A conforming mesh of one cell type, with no unused vertices. Every rank holds all of it."""

    points: np.ndarray  # (vertices, coordinates); more coordinates than `dimension` on a surface
    cells: np.ndarray  # (cells, corners), corners in VTK's order
    cell_type: str  # a key of DIMENSIONS; hexahedra only as a full grid
    cell_data: dict[str, np.ndarray] = field(default_factory=dict)
    point_data: dict[str, np.ndarray] = field(default_factory=dict)
    tags: dict[str, np.ndarray] = field(default_factory=dict)  # name or number -> mask of cells
    grid: tuple[int, ...] | None = None  # (nx, ny, nz) of a full uniform grid; x runs fastest
    input: InputCells | None = None
    frame: np.ndarray | None = None  # `bounds`, where the input was larger than the domain is
    pixels: tuple[int, int] | None = None  # (columns, rows) of the mask image that it came from

    @property
    def dimension(self) -> int:
        return DIMENSIONS[self.cell_type]

    @property
    def bounds(self) -> np.ndarray:
        """The lower and the upper corner of the box that images and arrays are laid over."""
        if self.frame is not None:
            return self.frame
        return np.array([self.points.min(axis=0), self.points.max(axis=0)])

    @property
    def given(self) -> InputCells:
        """The cells that the user knows: `input`, or else the domain's own."""
        own = [(self.cell_type, self.cells)]
        return self.input or InputCells(self.points, own, np.arange(len(self.cells)))
