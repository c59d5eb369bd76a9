"""Make a conforming mesh of one cell type from what a file holds, or say why there is none."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, eye_array

from feot.errors import InputError
from feot.io import validity
from feot.io.domain import Domain, InputCells
from feot.io.formats.raw import Group, RawMesh, places_of
from feot.io.geometry import simplex_measures, simplices
from feot.io.hanging import join_hanging_nodes, touching_faces
from feot.io.moments import of_corner_values
from feot.io.selection import blocks_of, note, select_cells
from feot.io.shapes import SHAPES
from feot.io.splitting import Pieces, tetrahedralise, triangulate, turns
from feot.io.welding import representatives

MIRRORED = {"line": [1, 0], "triangle": [0, 2, 1], "quad": [0, 3, 2, 1], "tetra": [0, 2, 1, 3]}
NAMES = {"triangle": "triangles", "tetra": "tetrahedra"}
CONVEX = 1e-6  # the least sine of a corner's angle in a quadrilateral that stays one


def repair(raw: RawMesh) -> tuple[Domain, list[str]]:
    """The domain, and what was done to get it."""
    repairs: list[str] = []
    with np.errstate(invalid="ignore"):  # NaN is reported below
        raw.points = np.asarray(raw.points, dtype=float)
    raw = select_cells(_sewn(raw) if raw.loose and raw.count else raw, repairs)
    used = _used(len(raw.points), *(group.vertices for group in raw.groups))
    validity.require_finite(raw.points, used)
    note(repairs, "dropped", len(raw.points) - len(used), "unused vertex")
    points, own = _drop_constant_coordinates(raw, used, repairs), np.arange(len(raw.points))
    first = own if raw.loose else representatives(points, raw.groups, used)
    if repeated := int((first != own).sum()):
        merging = repairs.copy()
        note(merging, "merged", repeated, "repeated vertex")
        try:
            return _assemble(raw, points, first, merging), merging
        except validity.NotManifold as error:
            # Closed bodies may touch. In any other mesh, unmerged vertices would make walls.
            domain = _assemble(raw, points, own, repairs)
            if len(validity.sound_boundary(domain)):
                raise error
            note(repairs, "kept apart", repeated, "repeated vertex")
            return domain, repairs
    return _assemble(raw, points, own, repairs), repairs


def _sewn(raw: RawMesh) -> RawMesh:
    """Loose cells on shared vertices, which are numbered as they first appear."""
    everything = np.arange(len(raw.points))
    validity.require_finite(raw.points, everything)
    first = representatives(raw.points, raw.groups, everything)
    number = (np.cumsum(first == everything) - 1)[first]
    groups = [group._replace(vertices=number[group.vertices]) for group in raw.groups]
    return replace(raw, points=raw.points[first == everything], groups=groups)


def _drop_constant_coordinates(raw: RawMesh, used: np.ndarray, repairs: list[str]) -> np.ndarray:
    dimension, points = SHAPES[raw.groups[0].kind].dimension, raw.points
    if points.shape[1] < dimension:
        raise InputError(f"its cells have {dimension} dimensions, but its points {points.shape[1]}")
    extent = np.ptp(points[used], axis=0)
    while points.shape[1] > dimension and extent[points.shape[1] - 1] <= 1e-7 * extent.max():
        if level := points[used[0], -1]:  # zeros are only padding
            repairs.append(f"dropped the constant {'xyz'[points.shape[1] - 1]} = {level:g}")
        points = points[:, :-1]
    if dimension == 1 < points.shape[1]:  # perhaps a boundary whose interior was not saved
        repairs.append("read as a curve, since it has no cells but lines")
    return np.ascontiguousarray(points)


def _assemble(raw: RawMesh, points: np.ndarray, first: np.ndarray, repairs: list[str]) -> Domain:
    """`first` maps each point to the copy of it that is used."""
    groups = [group._replace(vertices=first[group.vertices]) for group in raw.groups]
    cell_type, (cells, parent), refinement = _split(points, groups)
    if count := sum(len(group.places) for group in groups if group.kind != cell_type):
        note(repairs, "split", count, "cell")
        repairs[-1] += f" into {NAMES[cell_type]}"
        # A triangle written as a quadrilateral, or a wedge as a hexahedron, repeats a vertex.
        real = (np.diff(np.sort(cells)) > 0).all(axis=1)
        cells, parent = cells[real], parent[real]
    used = _used(refinement.shape[0], cells)
    number = np.zeros(refinement.shape[0], dtype=np.int64)
    number[used] = np.arange(len(used))
    interpolation = refinement[used] @ _mean_of_copies(first, raw.groups)
    given = InputCells(raw.points, blocks_of(raw.groups), parent, interpolation)
    domain = Domain(refinement[used] @ points, number[cells], cell_type, input=given)
    validity.require_sound_cells(domain)
    return _attach(_conform(_orient(domain, repairs), repairs), raw, first, used)


def _conform(domain: Domain, repairs: list[str]) -> Domain:
    boundary, walls = validity.sound_boundary(domain), 0
    if domain.dimension == 3:
        walls = len(touching_faces(domain, boundary))
    elif domain.dimension == 2 and len(boundary):
        joined, count = join_hanging_nodes(domain, boundary)
        try:
            if count:
                validity.require_sound_cells(joined)
                validity.sound_boundary(joined)
            note(repairs, "joined", count, "hanging node")
            return joined
        except InputError:
            walls = count
    if walls:
        repairs.append(
            f"WARNING: nothing can cross at {walls} places where cells touch but do not match"
        )
    return domain


def _attach(domain: Domain, raw: RawMesh, first: np.ndarray, kept: np.ndarray) -> Domain:
    """Data and tags. Point data that jumps between copies of a vertex becomes cell data."""
    given, used = domain.given, _used(len(first), *(group.vertices for group in raw.groups))
    cell_data = {name: values[given.parent] for name, values in raw.cell_data.items()}
    point_data = {}
    for name, values in raw.point_data.items():
        smooth = given.interpolation @ values
        if values.ndim > 1 or np.array_equal(values[used], values[first[used]], equal_nan=True):
            point_data[name] = smooth
        else:
            copies = _own_copies(domain, raw.groups, first, kept)
            corners = np.where(copies >= 0, values[copies], smooth[domain.cells])
            cell_data.setdefault(name, of_corner_values(domain, corners).mean)
    tags = {name: _mask(places, raw.count)[given.parent] for name, places in raw.tags.items()}
    return replace(domain, cell_data=cell_data, point_data=point_data, tags=tags)


def _own_copies(
    domain: Domain, groups: list[Group], first: np.ndarray, kept: np.ndarray
) -> np.ndarray:
    """For each corner of each cell, the point that the file gave there; -1 for a new vertex."""
    size = len(first) + 1
    copies = np.concatenate([rows.ravel() for _, rows, _ in groups])
    owners = np.concatenate([np.repeat(at, rows.shape[1]) for _, rows, at in groups])
    merged = np.append(kept, len(first)).clip(max=len(first)).take(domain.cells, mode="clip")
    found = places_of(owners * size + first[copies], domain.given.parent[:, None] * size + merged)
    return np.append(copies, -1)[found]


def _split(points: np.ndarray, groups: list[Group]) -> tuple[str, Pieces, csr_array]:
    kind, vertices, places = groups[0]
    if SHAPES[kind].dimension == 3:
        return "tetra", *tetrahedralise(points, groups)
    same = eye_array(len(points), format="csr")
    flat_quads = kind == "quad" and len(groups) == 1 and points.shape[1] == 2
    if kind == "line" or (flat_quads and turns(points[vertices]).min() > CONVEX):
        return kind, Pieces(vertices, places), same
    return "triangle", triangulate(points, groups), same


def _orient(domain: Domain, repairs: list[str]) -> Domain:
    """Give every cell a positive volume. Surfaces and curves have no such sign."""
    if domain.dimension < domain.points.shape[1]:
        return domain
    volumes = np.zeros(len(domain.cells))
    for cells, corners in simplices(domain):
        volumes[cells] += simplex_measures(corners, signed=True)
    flipped = volumes < 0
    signs = np.bincount(domain.given.parent, volumes) < 0
    note(repairs, "reoriented", min(signs.sum(), (~signs).sum()), "cell")
    oriented = domain.cells.copy()
    oriented[flipped] = oriented[flipped][:, MIRRORED[domain.cell_type]]
    return replace(domain, cells=oriented)


def _mean_of_copies(first: np.ndarray, groups: list[Group]) -> csr_array:
    size = len(first)
    used = _used(size, *(group.vertices for group in groups))
    weights = 1 / np.bincount(first[used], minlength=size)[first[used]]
    return csr_array((weights, (first[used], used)), (size, size))


def _used(count: int, *cells: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.logical_or.reduce([_mask(rows, count) for rows in cells]))


def _mask(places: np.ndarray, count: int) -> np.ndarray:
    mask = np.zeros(count, dtype=bool)
    mask[places] = True
    return mask
