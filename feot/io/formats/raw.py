"""A mesh as a file gives it, and the parts that several readers need."""

import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from feot.io.reading import encoding_of
from feot.io.shapes import SHAPES, linear_kind


class Group(NamedTuple):
    """Cells of one type and size."""

    kind: str  # meshio's name of the type
    vertices: np.ndarray  # (cells, nodes)
    places: np.ndarray  # of each cell among all cells


@dataclass
class RawMesh:
    points: np.ndarray
    groups: list[Group]
    cell_data: dict[str, np.ndarray] = field(default_factory=dict)
    point_data: dict[str, np.ndarray] = field(default_factory=dict)
    tags: dict[str, np.ndarray] = field(default_factory=dict)  # name -> places of its cells
    loose: bool = False  # the format has no shared vertices, so merging them is no repair

    @property
    def count(self) -> int:
        return sum(len(group.vertices) for group in self.groups)

    def checked(self) -> "RawMesh":
        """Raise ValueError where the parts do not fit together."""
        if self.count and (self.points.ndim != 2 or not 1 <= self.points.shape[1] <= 3):
            raise ValueError("its points do not have 1, 2 or 3 coordinates")
        for group in self.groups:
            if ((group.vertices < 0) | (group.vertices >= len(self.points))).any():
                raise ValueError("a cell refers to a point that does not exist")
            shape = SHAPES.get(linear_kind(group.kind))
            if shape and shape.dimension and group.vertices.shape[1] < (shape.corners or 3):
                raise ValueError(f"a cell of the kind {group.kind} has too few vertices")
        for data, size in ((self.cell_data, self.count), (self.point_data, len(self.points))):
            for name, values in data.items():
                if len(values) != size:
                    raise ValueError(f"field {name!r} has {len(values)} values for {size} places")
        return self

    def has_unused_points(self) -> bool:
        used = np.zeros(len(self.points), dtype=bool)
        for group in self.checked().groups:
            used[group.vertices] = True
        return bool(self.count) and not used.all()

    def whole(self, text: bytes) -> "RawMesh":
        """For formats with no counts and no closing line, whose truncation only this can show."""
        if text[text.rfind(b"\n") + 1 :].strip() and self.has_unused_points():
            raise ValueError("its last line has no line break, and some points have no cells yet")
        return self


def joined(pieces: list[RawMesh]) -> RawMesh:
    """One mesh of all the pieces, with the fields that all of them have."""
    groups, points, cells = [], 0, 0
    tags: dict[str, list[np.ndarray]] = {}
    for piece in pieces:
        groups += [Group(kind, rows + points, at + cells) for kind, rows, at in piece.groups]
        for name, places in piece.tags.items():
            tags.setdefault(name, []).append(places + cells)
        points, cells = points + len(piece.points), cells + piece.count
    return RawMesh(
        np.concatenate([piece.points for piece in pieces] or [np.empty((0, 3))]),
        groups,
        _common([piece.cell_data for piece in pieces if piece.count]),
        _common([piece.point_data for piece in pieces]),
        {name: np.concatenate(parts) for name, parts in tags.items()},
    )


def _common(parts: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    names = [name for name in (parts or [{}])[0] if all(name in part for part in parts)]
    return {name: np.concatenate([part[name] for part in parts]) for name in names}


def text_bytes(path: Path) -> bytes:
    """A text file's contents in UTF-8 with plain line ends, however it was saved."""
    data = path.read_bytes()
    encoding = encoding_of(data[:4096])
    if encoding not in (None, "utf-8"):
        data = data.decode(str(encoding), errors="replace").encode()
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def numbers(text: bytes, dtype: type = float) -> np.ndarray:
    """All the numbers of a text that holds nothing else."""
    if not text or text.isspace():
        return np.empty(0, dtype)
    try:
        with warnings.catch_warnings(action="error"):  # older NumPy only warns, and stops there
            return np.fromstring(text, dtype, sep=" ")
    except (ValueError, DeprecationWarning):
        raise ValueError("there is other text where numbers should be") from None


def rows_at(values: np.ndarray, starts: np.ndarray, width: int) -> np.ndarray:
    if len(starts) and starts.max() + width > len(values):
        raise ValueError("it ends in the middle of a cell")
    return values[starts[:, None] + np.arange(width)].astype(np.int64)


def polygons(values: np.ndarray, starts: np.ndarray, sizes: np.ndarray) -> list[Group]:
    """Faces whose vertices are `values[start : start + size]`."""
    names = {1: "vertex", 2: "line", 3: "triangle", 4: "quad"}
    if (sizes < 1).any():
        raise ValueError("a face has no vertices")
    places = {int(size): np.flatnonzero(sizes == size) for size in np.unique(sizes)}
    return [
        Group(names.get(size, "polygon"), rows_at(values, starts[index], size), index)
        for size, index in places.items()
    ]


def places_of(labels: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Where each wanted label is among a file's labels, which may have gaps; -1 if nowhere."""
    labels, wanted = labels.astype(np.int64), wanted.astype(np.int64, copy=False)
    if len(labels) == 0:
        return np.full(wanted.shape, -1)
    if (np.diff(labels) == 1).all():
        return np.where((wanted >= labels[0]) & (wanted <= labels[-1]), wanted - labels[0], -1)
    order = np.argsort(labels, kind="stable")
    found = order[np.minimum(np.searchsorted(labels[order], wanted), len(labels) - 1)]
    return np.where(labels[found] == wanted, found, -1)


def by_label(labels: np.ndarray) -> dict[int, np.ndarray]:
    """The places at which each label occurs."""
    order = np.argsort(labels, kind="stable")
    found, starts = np.unique(labels[order], return_index=True)
    return dict(zip(map(int, found), np.split(order, starts[1:]), strict=False))
