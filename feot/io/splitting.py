"""Cut polygons into triangles and solids into tetrahedra, so that neighbours still fit."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array, vstack

from feot.io.formats.raw import Group
from feot.io.geometry import pad, row_keys, simplex_measures
from feot.io.shapes import FACES

FLAT = 1e-9  # a face's warp, or the sine of a corner's angle, below which it counts as none


class Pieces(NamedTuple):
    cells: np.ndarray
    parent: np.ndarray


def turns(corners: np.ndarray) -> np.ndarray:
    """The sine of the turn at each corner of each polygon: all positive if it is convex."""
    corners = pad(corners - corners[:, :1])
    edges = np.roll(corners, -1, axis=1) - corners
    normal = np.cross(corners, edges).sum(axis=1, keepdims=True)
    edges, normal = (
        v / _nonzero(np.linalg.norm(v, axis=2, keepdims=True)) for v in (edges, normal)
    )
    return (np.cross(np.roll(edges, 1, axis=1), edges) * normal).sum(axis=2)


def triangulate(points: np.ndarray, groups: list[Group]) -> Pieces:
    parts = []
    for _, vertices, places in groups:
        size = vertices.shape[1]
        fan = np.array([[0, k, k + 1] for k in range(1, size - 1)])
        triangles = vertices.take(fan, axis=1)
        if size > 3:
            turn = turns(points[vertices])
            if size == 4:  # the diagonal must start at a corner that is not convex
                other = turn[:, 1::2].min(axis=1) < np.minimum(turn[:, ::2].min(axis=1), 1e-3)
                triangles[other] = vertices[other][:, (fan + 1) % 4]
            for k in np.flatnonzero((turn < FLAT).any(axis=1)) if size > 4 else ():
                triangles[k] = vertices[k][_clip_ears(points[vertices[k]])]
        parts.append(Pieces(triangles.reshape(-1, 3), np.repeat(places, size - 2)))
    return _join(parts)


def _clip_ears(corners: np.ndarray) -> np.ndarray:
    """Triangles of one polygon that is not convex, as positions among its corners."""
    corners = pad(corners - corners[0])
    normal = np.cross(corners, np.roll(corners, -1, axis=0)).sum(axis=0)
    plane = np.delete(corners, np.abs(normal).argmax(), axis=1) @ [1, 1j]
    if (plane.conj() * np.roll(plane, -1)).imag.sum() < 0:
        plane = plane.conj()
    left, triangles = list(range(len(plane))), []
    while len(left) > 3:
        ear = next((k for k in range(len(left)) if _is_ear(plane[left], k)), 0)
        triangles.append([left[ear - 1], left[ear], left[(ear + 1) % len(left)]])
        del left[ear]
    return np.array([*triangles, left])


def _is_ear(ring: np.ndarray, k: int) -> bool:
    ear = ring[[k - 1, k, (k + 1) % len(ring)]]
    sides = np.roll(ear, -1) - ear
    slack = FLAT * np.abs(sides).max() ** 2
    if not sides[:2].all():  # a repeated corner, whose triangle is dropped later
        return True
    others = ring[(ring[:, None] != ear).all(axis=1)]
    covered = ((sides.conj() * (others[:, None] - ear)).imag > -slack).all(axis=1)
    return bool((sides[0].conj() * sides[1]).imag > slack and not covered.any())


def tetrahedralise(points: np.ndarray, groups: list[Group]) -> tuple[Pieces, csr_array]:
    """Tetrahedra, and the map from the given points to theirs, of which some are new.

    A flat face is cut at its lowest vertex and a warped one at its centre. Both neighbours then
    agree, and every cell keeps the volume that it has with bilinear faces. The triangles are
    joined to the cell's lowest vertex where that fills the cell, and else to its centre.
    """
    parts = [Pieces(group.vertices, group.places) for group in groups if group.kind == "tetra"]
    solids = [group for group in groups if group.kind != "tetra"]
    maps = [eye_array(len(points), format="csr")]
    if not solids:
        return _join(parts), maps[0]
    skin, warped_faces = _skin(points, solids)
    maps.append(means(warped_faces, len(points)))
    apex = np.zeros(sum(len(group.places) for group in groups), dtype=np.int64)
    for _, vertices, places in solids:
        apex[places] = vertices.min(axis=1)
    unfit = _needs_centre(points, skin, apex)
    for _, vertices, places in solids:
        chosen = unfit[places]
        apex[places[chosen]] = sum(m.shape[0] for m in maps) + np.arange(chosen.sum())
        maps.append(means(vertices[chosen], len(points)))
    # Faces through the apex bound the cone; they are not part of its base.
    base = (skin.cells != apex[skin.parent, None]).all(axis=1)
    cones = np.column_stack([apex[skin.parent], skin.cells])[base]
    return _join([*parts, Pieces(cones, skin.parent[base])]), vstack(maps, format="csr")


def _skin(points: np.ndarray, solids: list[Group]) -> tuple[Pieces, np.ndarray]:
    """The cells' faces as triangles, and the warped faces, whose centres follow `points`."""
    faces: dict[int, list[Pieces]] = {3: [], 4: []}
    for kind, vertices, places in solids:
        for local in FACES[kind]:
            faces[len(local)].append(Pieces(vertices[:, local], places))
    quads, owners = _join(faces[4])
    lowest = quads.argmin(axis=1)[:, None]
    quads = np.take_along_axis(quads, (lowest + np.arange(4)) % 4, axis=1)
    _, first, face = np.unique(row_keys(np.sort(quads)), return_index=True, return_inverse=True)
    corners = points[quads[first]]  # decided once per face, so that round-off cannot part them
    size = np.linalg.norm(corners[:, 2:] - corners[:, :2], axis=2).max(axis=1)
    warped = simplex_measures(corners) > FLAT * size**3
    warped |= turns(corners)[:, 1::2].min(axis=1) < FLAT
    warped &= (np.diff(np.sort(quads[first])) > 0).all(axis=1)  # else it is a triangle
    centre, bent = (len(points) + np.cumsum(warped) - 1)[face], warped[face]
    parts = [Pieces(quads[~bent][:, half], owners[~bent]) for half in ([0, 1, 2], [0, 2, 3])]
    for k in range(4):
        fan = np.column_stack([quads[:, k], quads[:, (k + 1) % 4], centre])
        parts.append(Pieces(fan[bent], owners[bent]))
    return _join(faces[3] + parts), quads[first[warped]]


def _needs_centre(points: np.ndarray, skin: Pieces, apex: np.ndarray) -> np.ndarray:
    """Cells with a warped face, or where the cone from the apex is flat or folded somewhere."""
    unfit = np.zeros(len(apex), dtype=bool)
    unfit[skin.parent[skin.cells.max(axis=1) >= len(points)]] = True
    cones = np.column_stack([apex[skin.parent], skin.cells])
    real = ~unfit[skin.parent] & (np.diff(np.sort(cones)) > 0).all(axis=1)
    volumes, parent = simplex_measures(points[cones[real]], signed=True), skin.parent[real]
    total = np.bincount(parent, volumes, len(apex))[parent]
    unfit[parent[volumes * total <= 1e-3 * total**2]] = True
    return unfit


def means(rows: np.ndarray, points: int) -> csr_array:
    """The map from values at all points to their mean over each row of indices."""
    count, width = rows.shape
    weights = np.full(rows.size, 1 / width)
    return csr_array((weights, rows.ravel(), width * np.arange(count + 1)), (count, points))


def _join(parts: list[Pieces]) -> Pieces:
    """In the order of their parents."""
    if len(parts) == 1:
        return parts[0]
    cells, parent = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    order = np.argsort(parent, kind="stable")
    return Pieces(cells[order], parent[order])


def _nonzero(lengths: np.ndarray) -> np.ndarray:
    return np.where(lengths > 0, lengths, 1.0)
