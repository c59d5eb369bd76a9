"""VTK's legacy format. meshio lacks POLYDATA, and skips the cells that it does not know."""

import math
import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from feot.io.formats.raw import Group, RawMesh, numbers, text_bytes
from feot.io.formats.vtk_cells import POLYDATA, follow, groups_of
from feot.io.geometry import GRID_CELLS, grid_cells, grid_points
from feot.io.memory import require_memory

TYPES = {
    "char": "i1", "unsigned_char": "u1", "short": "i2", "unsigned_short": "u2", "int": "i4",
    "unsigned_int": "u4", "long": "i8", "unsigned_long": "u8", "float": "f4", "double": "f8",
    "vtkidtype": "i4", "signed_char": "i1",
}  # fmt: skip
LISTS = dict(
    zip(("VERTICES", "LINES", "POLYGONS", "TRIANGLE_STRIPS"), POLYDATA.values(), strict=True)
)
WIDTHS = {
    "VECTORS": 3,
    "NORMALS": 3,
    "TENSORS": 9,
    "TENSORS6": 6,
    "GLOBAL_IDS": 1,
    "PEDIGREE_IDS": 1,
}
GEOMETRY = ("DIMENSIONS", "ORIGIN", "SPACING", "ASPECT_RATIO")
HEADER = re.compile(rb"\s*# vtk[^\n]*\n[^\n]*\n\s*(ASCII|BINARY)\s+DATASET\s+(\w+)", re.I)
LINE = re.compile(rb"\s*(?:METADATA\b.*?\n\s*?\n\s*)?([^\n]*)\n?", re.S)
WORDS = re.compile(rb"\n[ \t]*(?!(?:nan|inf|infinity)\s)[^\s\d.+-]", re.I)  # a line of no numbers
CellList = tuple[np.ndarray, np.ndarray, np.ndarray]  # starts, sizes, vertices


class Scanner:
    def __init__(self, data: bytes, position: int, binary: bool):
        self.data, self.position, self.binary = data, position, binary

    def line(self, only: str = "") -> list[str]:
        """The words of the next line; with `only`, none unless it starts with that keyword."""
        found = LINE.match(self.data, self.position)
        assert found  # every part of the pattern is optional
        if not found[1].upper().startswith(only.encode()):
            return []
        self.position = found.end()
        return found[1].decode(errors="replace").split()

    def array(self, kind: str, count: int, width: int = 1) -> np.ndarray:
        if kind.lower().endswith("string"):
            for _ in range(count * width):
                self._skip_string()
            return np.empty((count, 0))
        dtype = np.dtype(TYPES.get(kind.lower(), kind.lower().removeprefix("vtktype")))
        if self.binary:
            values = np.frombuffer(self.data, dtype.newbyteorder(">"), count * width, self.position)
            self.position += values.nbytes
        else:
            end = WORDS.search(self.data, self.position - 1)
            start, self.position = self.position, end.start() if end else len(self.data)
            values = numbers(self.data[start : self.position])
        if len(values) != count * width:
            raise ValueError(f"an array has {len(values)} numbers, not {count * width}")
        return values.astype(float if dtype.kind == "f" else np.int64).reshape(count, width)

    def _skip_string(self) -> None:
        if self.binary:  # two bits say how many bytes hold the length
            size = 8 >> (self.data[self.position] >> 6)
            prefix = int.from_bytes(self.data[self.position : self.position + size], "big")
            self.position += size + prefix % (1 << (8 * size - 2))
        else:
            self.position = self.data.index(b"\n", self.position) + 1

    def cells(self, count: int, total: int) -> CellList:
        if offsets := self.line("OFFSETS"):  # since version 5
            ends = self.array(offsets[1], count).ravel()
            return ends[:-1], np.diff(ends), self.array(self.line()[1], total).ravel()
        values = self.array("int", total).ravel()
        starts: list[int] = []
        view, position = values.data, 0
        while 0 <= position < total and len(starts) <= count:
            starts.append(position)
            position += 1 + view[position]
        if (len(starts), position) != (count, total):
            raise ValueError("it holds another number of cells than it announces")
        return np.array(starts, dtype=np.int64) + 1, values[starts], values

    def fields(self, words: list[str], count: int) -> dict[str, np.ndarray]:
        """The arrays of the attribute that starts with these words."""
        key, name, colour = words[0].upper(), unquote(words[1]), "unsigned_char"
        if key == "FIELD":
            lines = (self.line() for _ in range(int(words[2])))
            arrays = {unquote(w[0]): self.array(w[3], int(w[2]), int(w[1])) for w in lines}
            return {name: values for name, values in arrays.items() if values.size}
        if key == "SCALARS":
            self.line("LOOKUP_TABLE")
            return {name: self.array(words[2], count, int(words[3]) if words[3:] else 1)}
        if key == "COLOR_SCALARS":
            return {name: self.array(colour if self.binary else "float", count, int(words[2]))}
        if key == "TEXTURE_COORDINATES":
            return {name: self.array(words[3], count, int(words[2]))}
        if key == "LOOKUP_TABLE":
            self.array(colour, int(words[2]), 4)
            return {}
        if key not in WIDTHS:
            raise ValueError(f"it has the unknown keyword {words[0][:30]!r}")
        return {name: self.array(words[2], count, WIDTHS[key])}


def read(path: Path) -> RawMesh:
    header = HEADER.match(data := path.read_bytes())
    if not header or header[1].upper() == b"ASCII":
        header = HEADER.match(data := text_bytes(path) + b"\n")
    if not header:
        raise ValueError("it has no VTK header")
    return _dataset(Scanner(data, header.end(), header[1].upper() == b"BINARY"))


def _dataset(scanner: Scanner) -> RawMesh:
    arrays: dict[str, np.ndarray] = {"POINTS": np.empty((0, 3))}
    lists = {}
    data: dict[str, dict[str, np.ndarray]] = {"POINT_DATA": {}, "CELL_DATA": {}, "": {}}
    section, count = "", 0
    while words := scanner.line():
        key = words[0].upper()
        if key == "POINTS" or key.endswith("_COORDINATES") and key[0] in "XYZ":
            arrays[key] = scanner.array(words[2], int(words[1]), 3 if key == "POINTS" else 1)
        elif key in GEOMETRY:
            arrays[key.replace("ASPECT_RATIO", "SPACING")] = np.array(words[1:4], dtype=float)
        elif key == "CELLS" or key in LISTS:
            lists[key] = scanner.cells(int(words[1]), int(words[2]))
        elif key == "CELL_TYPES":
            arrays[key] = scanner.array("int", int(words[1])).ravel()
        elif key in data:
            section, count = key, int(words[1])
        else:
            data[section] |= scanner.fields(words, count)
    if "DIMENSIONS" in arrays:
        return RawMesh(*_structured(arrays), data["CELL_DATA"], data["POINT_DATA"])
    if not lists:
        return RawMesh(arrays["POINTS"], [])
    types, starts, sizes, vertices = _one_list(lists, arrays.get("CELL_TYPES", np.empty(0)))
    groups, origin = groups_of(types, starts, sizes, vertices)
    cell_data = follow(data["CELL_DATA"], origin, len(types))
    return RawMesh(arrays["POINTS"], groups, cell_data, data["POINT_DATA"])


def _one_list(lists: dict[str, CellList], types: np.ndarray) -> tuple[np.ndarray, ...]:
    """The types, starts, sizes and vertices of all cells, in the order of their data."""
    if "CELLS" in lists:
        return types, *lists["CELLS"]
    names = [name for name in LISTS if name in lists]
    starts, sizes, vertices = zip(*(lists[name] for name in names), strict=True)
    counts, shifts = list(map(len, sizes)), np.cumsum([0, *map(len, vertices)])[:-1]
    types, shift = np.repeat([LISTS[name] for name in names], counts), np.repeat(shifts, counts)
    return types, np.concatenate(starts) + shift, np.concatenate(sizes), np.concatenate(vertices)


def _structured(arrays: dict[str, np.ndarray]) -> tuple[np.ndarray, list[Group]]:
    sizes, points = [int(n) for n in arrays["DIMENSIONS"]], arrays["POINTS"]
    require_memory(200 * math.prod(sizes), f"a grid of {' x '.join(map(str, sizes))} points")
    if "X_COORDINATES" in arrays:
        points = grid_points([arrays[f"{axis}_COORDINATES"].ravel() for axis in "XYZ"])
    elif "SPACING" in arrays:
        points = arrays.get("ORIGIN", 0) + arrays["SPACING"] * grid_points(
            list(map(np.arange, sizes))
        )
    cells = grid_cells(shape := tuple(n - 1 for n in sizes if n > 1))
    return points, [Group(GRID_CELLS[len(shape)], cells, np.arange(len(cells)))]
