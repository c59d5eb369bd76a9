"""Make a conforming mesh of one cell type from what a file holds, or say why there is none."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, eye_array

from feot.errors import InputError
from feot.io import validity
from feot.io.domain import Domain, InputCells
from feot.io.formats.raw import Group, RawMesh
from feot.io.geometry import simplex_measures, simplices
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
    raw = select_cells(raw, repairs)
    raw.points = np.asarray(raw.points, dtype=float)
    used = _used(len(raw.points), *(group.vertices for group in raw.groups))
    validity.require_finite(raw.points, used)
    note(repairs, "dropped", len(raw.points) - len(used), "unused vertex")
    points = _drop_constant_coordinates(raw, used, repairs)
    first = representatives(points, raw.groups, used)
    repeated = int((first[used] != used).sum())
    if repeated:
        merging = repairs.copy()
        note(merging, "merged", 0 if raw.loose else repeated, "repeated vertex")
        try:
            return _assemble(raw, points, first, merging), merging
        except validity.NotManifold:  # bodies that touch, which the file may rightly keep apart
            if raw.loose or len(used) == sum(group.vertices.size for group in raw.groups):
                raise
            note(repairs, "kept apart", repeated, "repeated vertex")
    return _assemble(raw, points, np.arange(len(points)), repairs), repairs


def _drop_constant_coordinates(raw: RawMesh, used: np.ndarray, repairs: list[str]) -> np.ndarray:
    dimension, points = SHAPES[raw.groups[0].kind].dimension, raw.points
    if points.shape[1] < dimension:
        raise InputError(f"its cells have {dimension} dimensions, but its points {points.shape[1]}")
    extent = np.ptp(points[used], axis=0)
    while points.shape[1] > dimension and extent[points.shape[1] - 1] <= 1e-12 * extent.max():
        if level := points[used[0], -1]:  # zeros are only the format's padding
            repairs.append(f"dropped the constant {'xyz'[points.shape[1] - 1]} = {level:g}")
        points = points[:, :-1]
    return np.ascontiguousarray(points)


def _assemble(raw: RawMesh, points: np.ndarray, first: np.ndarray, repairs: list[str]) -> Domain:
    groups = [group._replace(vertices=first[group.vertices]) for group in raw.groups]
    cell_type, (cells, parent), refinement = _split(points, groups)
    if any(group.kind != cell_type for group in groups):
        count = sum(len(group.places) for group in groups if group.kind != cell_type)
        note(repairs, "split", count, "cell")
        repairs[-1] += f" into {NAMES[cell_type]}"
        # A triangle written as a quadrilateral, or a wedge as a hexahedron, repeats a vertex.
        real = (np.diff(np.sort(cells)) > 0).all(axis=1)
        cells, parent = cells[real], parent[real]
    used = _used(refinement.shape[0], cells)
    number = np.zeros(refinement.shape[0], dtype=np.int64)
    number[used] = np.arange(len(used))
    interpolation = refinement[used] @ _mean_of_copies(first, raw.groups)
    domain = Domain(
        points=refinement[used] @ points,
        cells=number[cells],
        cell_type=cell_type,
        cell_data={name: values[parent] for name, values in raw.cell_data.items()},
        point_data={name: interpolation @ values for name, values in raw.point_data.items()},
        tags={name: _mask(places, raw.count)[parent] for name, places in raw.tags.items()},
        input=InputCells(raw.points, blocks_of(raw.groups), parent, interpolation),
    )
    validity.require_sound_cells(domain)
    domain = _orient(domain, repairs)
    validity.require_sound_facets(domain)
    return domain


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
    mirrored = domain.cells[:, MIRRORED[domain.cell_type]]
    return replace(domain, cells=np.where(flipped[:, None], mirrored, domain.cells))


def _mean_of_copies(first: np.ndarray, groups: list[Group]) -> csr_array:
    """Copies of a vertex may carry different data, as in discontinuous output."""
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
