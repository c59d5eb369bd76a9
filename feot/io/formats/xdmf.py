"""XDMF. meshio reads the arrays: inline, binary and HDF5.

The tree is walked here, since meshio takes one grid, and FEniCS and time series put data in further
ones. So is a mixed topology, in which meshio knows no polygons and no cells of second order.
"""

from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from feot.io.formats import library
from feot.io.formats.raw import Group, RawMesh, by_label, places_of, rows_at
from feot.io.geometry import row_keys
from feot.io.reading import Unsupported, first_bytes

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
        self.path, self.root = path, root

    def of(self, item: Element | None) -> np.ndarray:
        if item is not None and (reference := item.get("Reference")):
            target = (item.text or "") if reference == "XML" else reference
            return self.of(self.root.find("." + target.strip().removeprefix("/Xdmf")))
        if item is None or item.get("ItemType", "Uniform") != "Uniform":
            raise Unsupported("it has an array that is missing, or computed from others")
        kind, form = (
            item.get("DataType") or item.get("NumberType", "Float"),
            item.get("Format", "XML"),
        )
        size = "8" if form == "XML" else "1" if "Char" in kind else item.get("Precision", "4")
        plain = Element(
            "", item.attrib, Format=form, Precision=size, DataType=kind.replace("Char", "Int")
        )
        plain.attrib.pop("NumberType", None)
        plain.text = (item.text or "").strip()
        if form != "XML":
            first_bytes(self.path.parent / plain.text.rsplit(":", form == "HDF")[0])
        if form == "Binary":  # meshio looks in the working directory, and ignores Seek and Endian
            plain.text = str(self.path.parent / plain.text)
            if int(item.get("Seek", 0)):
                raise Unsupported("it has arrays inside a binary file (Seek); save them as HDF5")
        try:
            values = library.xdmf_array(self.path, plain)
        except ImportError:
            raise Unsupported("XDMF needs 'pip install h5py'") from None
        return values.byteswap() if (form, item.get("Endian")) == ("Binary", "Big") else values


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
    view, position, kinds = values.data, 0, library.cell_kinds("xdmf") | {3: "polygon"}
    while position < len(view):
        code = view[position]
        nodes = library.node_count(kinds[code]) if code > 3 else 0  # the file counts the others
        position += 1 if nodes else 2
        nodes = nodes or max(view[position - 1], 1)
        found += (code, position, nodes)
        position += nodes
    codes, starts, sizes = np.array(found, dtype=np.int64).reshape(-1, 3).T
    return [
        Group(kinds[code], rows_at(values, starts[places[among]], size), places[among])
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
