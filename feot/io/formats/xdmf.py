"""XDMF. meshio reads files of one grid; FEniCS and time series put data in further ones."""

from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from feot.io.formats.raw import Group, RawMesh, by_label, numbers, places_of, rows_at
from feot.io.geometry import row_keys
from feot.io.reading import Unsupported, first_bytes

# By the code in a mixed topology: the kind of cell, and its nodes, or 0 where the file counts them.
MIXED = {
    1: ("vertex", 0), 2: ("line", 0), 3: ("polygon", 0), 4: ("triangle", 3), 5: ("quad", 4),
    6: ("tetra", 4), 7: ("pyramid", 5), 8: ("wedge", 6), 9: ("hexahedron", 8), 34: ("line", 3),
    35: ("quad", 9), 36: ("triangle", 6), 37: ("quad", 8), 38: ("tetra", 10), 39: ("pyramid", 13),
    40: ("wedge", 15), 41: ("wedge", 18), 48: ("hexahedron", 20), 49: ("hexahedron", 24),
    50: ("hexahedron", 27),
}  # fmt: skip
PREFIXES = {
    "polyv": "vertex", "polyl": "line", "edge": "line", "polyg": "polygon", "tri": "triangle",
    "quad": "quad", "tet": "tetra", "pyr": "pyramid", "wedge": "wedge", "hex": "hexahedron",
}  # fmt: skip


def read(path: Path) -> RawMesh:
    """The first mesh of the file, with the data of all grids on it. Later times are NAME@STEP."""
    root = ElementTree.parse(path).getroot()
    grids = [grid for grid in root.iter("Grid") if grid.find("Grid") is None]
    main = next((g for g in grids if None not in (g.find("Topology"), g.find("Geometry"))), None)
    if main is None:
        raise ValueError("it has no grid with a topology and a geometry")
    if any(
        g.get("CollectionType") == "Spatial" and len(g.findall("Grid")) > 1
        for g in root.iter("Grid")
    ):
        raise Unsupported("it is a collection of several meshes; merge them into one")
    arrays = Arrays(path, root)
    mesh = RawMesh(_points(arrays, main.findall("Geometry")[0]), _cells(arrays, main))
    steps: dict[str, int] = {}
    for grid in grids:
        for attribute in grid.findall("Attribute"):
            centre, name = attribute.get("Center", "Node"), attribute.get("Name", "data")
            if centre in ("Node", "Cell"):
                values = arrays.of(attribute.find("DataItem"))
                if centre == "Cell" and grid is not main and grid.find("Topology") is not None:
                    values = _matched(mesh, _cells(arrays, grid), values)
                data = mesh.point_data if centre == "Node" else mesh.cell_data
                if grid is main or len(values) == (
                    len(mesh.points) if centre == "Node" else mesh.count
                ):
                    steps[name] = steps.get(name, -1) + 1
                    data[f"{name}@{steps[name]}" if steps[name] else name] = values
    return mesh


class Arrays:
    def __init__(self, path: Path, root: Element):
        self.folder, self.root = path.parent, root

    def of(self, item: Element | None) -> np.ndarray:
        if item is not None and (reference := item.get("Reference")):
            target = (item.text or "") if reference == "XML" else reference
            return self.of(self.root.find("." + target.strip().removeprefix("/Xdmf")))
        if item is None or item.get("ItemType", "Uniform") != "Uniform":
            raise Unsupported("it has an array that is missing, or computed from others")
        text, shape = (item.text or "").strip(), [int(n) for n in item.attrib["Dimensions"].split()]
        kind = item.get("DataType") or item.get("NumberType", "Float")
        if item.get("Format") == "HDF":
            return self._in_hdf5(*text.rsplit(":", 1))
        if item.get("Format") == "Binary":
            order = ">" if item.get("Endian") == "Big" else "<"
            code = {"F": "f", "U": "u"}.get(kind[0], "i")
            size = 1 if "Char" in kind else item.get("Precision", "4")
            first_bytes(self.folder / text)
            data = (self.folder / text).read_bytes()[int(item.get("Seek", 0)) :]
            return np.frombuffer(data, f"{order}{code}{size}", np.prod(shape)).reshape(shape)
        return numbers(text.encode()).astype(float if kind == "Float" else np.int64).reshape(shape)

    def _in_hdf5(self, name: str, dataset: str) -> np.ndarray:
        first_bytes(self.folder / name)
        try:
            import h5py
        except ImportError:
            raise Unsupported("its arrays are in HDF5, which needs 'pip install h5py'") from None
        with h5py.File(self.folder / name, "r") as file:
            return file[dataset][()]


def _points(arrays: Arrays, geometry: Element) -> np.ndarray:
    layout = (geometry.get("GeometryType") or geometry.get("Type", "XYZ")).upper()
    if layout not in ("X", "XY", "XYZ", "X_Y", "X_Y_Z"):
        raise Unsupported(f"it has a geometry of the type {layout}; save an unstructured grid")
    columns = [arrays.of(item).ravel() for item in geometry.findall("DataItem")]
    return np.column_stack(columns) if "_" in layout else columns[0].reshape(-1, len(layout))


def _cells(arrays: Arrays, grid: Element) -> list[Group]:
    topology = grid.findall("Topology")[0]
    name = (topology.get("TopologyType") or topology.attrib["Type"]).lower()
    kinds = [kind for prefix, kind in PREFIXES.items() if name.startswith(prefix)]
    if not kinds and name != "mixed":
        raise Unsupported(f"it has a topology of the type {name}; save an unstructured grid")
    values = arrays.of(topology.find("DataItem")).astype(np.int64)
    values -= int(topology.get("BaseOffset", 0))
    if not kinds:
        return _mixed(values.ravel())
    count = len(values)
    if values.ndim == 1:
        count = int(topology.get("NumberOfElements") or topology.attrib["Dimensions"])
    return [Group(kinds[0], values.reshape(count, -1), np.arange(count))]


def _mixed(values: np.ndarray) -> list[Group]:
    found: list[int] = []
    view, position = values.data, 0
    while position < len(view):
        code, nodes = view[position], MIXED[view[position]][1]
        position += 1 if nodes else 2
        nodes = nodes or max(view[position - 1], 1)
        found += (code, position, nodes)
        position += nodes
    codes, starts, sizes = np.array(found, dtype=np.int64).reshape(-1, 3).T
    return [
        Group(MIXED[code][0], rows_at(values, starts[places[among]], size), places[among])
        for code, places in by_label(codes).items()
        for size, among in by_label(sizes[places]).items()
    ]


def _matched(mesh: RawMesh, groups: list[Group], values: np.ndarray) -> np.ndarray:
    """Values given on a list of cells, for the mesh's: 0 for the others, and none for facets."""
    matched, found = np.zeros((mesh.count, *values.shape[1:]), values.dtype), 0
    for own in mesh.groups:
        for other in groups:
            if (own.kind, own.vertices.shape[1]) == (other.kind, other.vertices.shape[1]):
                keys = row_keys(np.sort(np.concatenate([own.vertices, other.vertices])))
                places = places_of(keys[: len(own.places)], keys[len(own.places) :])
                matched[own.places[places[places >= 0]]] = values[other.places[places >= 0]]
                found += int((places >= 0).sum())
    return matched if found == len(values) else matched[:0]
