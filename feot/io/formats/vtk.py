"""VTK's legacy format. meshio reads the geometry, the structured grids and every array.

The lines that announce cells and attributes are read here: meshio rejects POLYDATA, strings,
normals and SCALARS without a lookup table, and misreads the type `int` in binary version 5.1.
"""

import io
import math
import re
from pathlib import Path
from tempfile import TemporaryFile
from urllib.parse import unquote

import numpy as np

from feot.io.formats.library import LegacyVtk
from feot.io.formats.raw import RawMesh, text_bytes
from feot.io.formats.vtk_cells import POLYDATA, follow, groups_of
from feot.io.memory import require_memory

LISTS = dict(
    zip(("VERTICES", "LINES", "POLYGONS", "TRIANGLE_STRIPS"), POLYDATA.values(), strict=True)
)
WIDTHS = {"SCALARS": 1, "VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6}
WIDTHS |= {"GLOBAL_IDS": 1, "PEDIGREE_IDS": 1}
HEADER = re.compile(rb"\s*# vtk[^\n]*\n[^\n]*\n\s*(ASCII|BINARY)\s+DATASET\s+(\w+)", re.I)
CellList = tuple[np.ndarray, np.ndarray, np.ndarray]  # starts, sizes, vertices


class File(io.BufferedReader):
    def readline(self, size: int | None = -1) -> bytes:
        """meshio calls this to demand a line break after binary data, which some writers omit."""
        return b"\n"

    def words(self, only: bytes = b"") -> list[str]:
        """Those of the next line; with `only`, none unless it starts with that keyword."""
        start, lines = self.tell(), iter(super().readline, b"")
        line = next(filter(bytes.strip, lines), b"")
        if not line.lstrip().upper().startswith(only):
            self.seek(start)
            return []
        if line.strip() == b"METADATA":
            next((line for line in lines if line.isspace()), None)
            return self.words()
        return line.decode(errors="replace").split()

    def skip_string(self, text: bool) -> None:
        if text:
            super().readline()
        else:  # two bits say how many bytes hold the length
            size = 8 >> (self.peek(1)[0] >> 6)
            self.read(int.from_bytes(self.read(size), "big") % (1 << (8 * size - 2)))


def read(path: Path) -> RawMesh:
    header = HEADER.match(data := path.read_bytes())
    if text := not header or header[1].upper() == b"ASCII":  # keep all its digits
        header = HEADER.match(data := re.sub(rb" float\b", b" double", text_bytes(path)))
    if not header:
        raise ValueError("it has no VTK header")
    with TemporaryFile() as copy:
        copy.write(memoryview(data)[header.end() :])
        copy.seek(0)
        with File(io.FileIO(copy.fileno(), closefd=False)) as file:
            reader = LegacyVtk(file, text)
            reader.section(
                ["DATASET", header[2].decode().upper().replace("POLYDATA", "UNSTRUCTURED_GRID")]
            )
            return _dataset(file, reader)


def _dataset(file: File, reader: LegacyVtk) -> RawMesh:
    found, lists = reader.found, {}
    data: dict[str, dict[str, np.ndarray]] = {"POINT_DATA": {}, "CELL_DATA": {}}
    while words := file.words():
        key = words[0].upper()
        if key == "CELLS" or key in LISTS:
            lists[key] = _cells(file, reader, int(words[1]), int(words[2]))
        elif key in (*WIDTHS, "FIELD", "COLOR_SCALARS", "TEXTURE_COORDINATES", "LOOKUP_TABLE"):
            data.get(found.active, {}).update(_attribute(file, reader, words))
        else:
            reader.section(words)
    if sizes := found.dataset.get("DIMENSIONS"):
        require_memory(400 * math.prod(sizes), f"a grid of {' x '.join(map(str, sizes))} points")
        found.dataset.setdefault("ORIGIN", [0, 0, 0])
        reader.build_grid()
        rows = found.connectivity.reshape(len(found.types), -1)
        lists["CELLS"] = np.arange(len(rows)) * rows.shape[1] + 1, rows[:, 0], rows.ravel()
    if not lists:
        return RawMesh(np.empty((0, 3)), [])
    if found.points is None or ("CELLS" in lists and found.types is None):
        raise ValueError("it lacks its POINTS or its CELL_TYPES")
    types, starts, sizes, vertices = _one_list(lists, found.types)
    groups, origin = groups_of(types, starts, sizes, vertices)
    cell_data = follow(data["CELL_DATA"], origin, len(types))
    return RawMesh(found.points, groups, cell_data, data["POINT_DATA"])


def _cells(file: File, reader: LegacyVtk, count: int, total: int) -> CellList:
    if offsets := file.words(b"OFFSETS"):  # since version 5
        ends = reader.array(offsets[1], count)
        return ends[:-1], np.diff(ends), reader.array(file.words()[1], total)
    values, starts = reader.array("int", total), [0]
    view = values.data
    while 0 <= starts[-1] < total and len(starts) <= count:
        starts.append(starts[-1] + 1 + view[starts[-1]])
    if (starts.pop(), len(starts)) != (total, count):
        raise ValueError("it holds another number of cells than it announces")
    return np.array(starts, dtype=np.int64) + 1, values[starts], values


def _attribute(file: File, reader: LegacyVtk, words: list[str]) -> dict[str, np.ndarray]:
    key, name, text = words[0].upper(), words[1], reader.found.is_ascii
    count, colour = reader.found.num_items, "double" if text else "unsigned_char"

    def array(name: str, width: int | str, count: int | str, kind: str) -> dict[str, np.ndarray]:
        if not kind.lower().endswith("string"):
            return {
                unquote(name): reader.array(kind, int(count) * int(width)).reshape(
                    int(count), int(width)
                )
            }
        for _ in range(min(int(count) * int(width), 10**7)):
            file.skip_string(text)
        return {}

    if key == "FIELD":
        return {
            k: v for _ in range(int(words[2])) for k, v in array(*file.words()).items() if v.size
        }
    if key == "LOOKUP_TABLE":
        array(name, 4, words[2], colour)
        return {}
    if key in ("COLOR_SCALARS", "TEXTURE_COORDINATES"):
        return array(name, words[2], count, words[3] if words[3:] else colour)
    if key == "SCALARS":
        file.words(b"LOOKUP_TABLE")
    return array(name, words[3] if words[3:] else WIDTHS[key], count, words[2])


def _one_list(lists: dict[str, CellList], types: np.ndarray) -> tuple[np.ndarray, ...]:
    """The types, starts, sizes and vertices of all cells, in the order of their data."""
    if "CELLS" in lists:
        return types, *lists["CELLS"]
    names = [name for name in LISTS if name in lists]
    starts, sizes, vertices = zip(*(lists[name] for name in names), strict=True)
    counts, shifts = list(map(len, sizes)), np.cumsum([0, *map(len, vertices)])[:-1]
    types, shift = np.repeat([LISTS[name] for name in names], counts), np.repeat(shifts, counts)
    return types, np.concatenate(starts) + shift, np.concatenate(sizes), np.concatenate(vertices)
