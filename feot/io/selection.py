"""Pick from a file the cells that make its domain, with their data and tags."""

import re
from dataclasses import replace

import numpy as np

from feot.errors import InputError
from feot.io.formats.raw import Group, RawMesh, by_label
from feot.io.geometry import row_keys
from feot.io.shapes import SHAPES, linear_kind

# Formats without groups keep them in a cell field of whole numbers with a name like these.
TAG_FIELD = re.compile(
    r"physical|:ref$|^mat(erial)?(_?ids?)?$|attribute|tag|region|marker|entityid|label"
    r"|subdomain|group|zone|name_to_read",
    re.IGNORECASE,
)
MOST_TAGS = 1000  # more distinct values are the numbers of cells, not of groups


def select_cells(raw: RawMesh, repairs: list[str]) -> RawMesh:
    """The cells of the highest dimension, once each, by their corners, in the file's order."""
    groups = [g._replace(kind=linear_kind(g.kind)) for g in raw.groups if len(g.places)]
    for group in groups:
        if group.kind not in SHAPES:
            raise InputError(f"it has cells of the kind {group.kind}, which feot cannot use")
    top = max((SHAPES[group.kind].dimension for group in groups), default=0)
    if top == 0:
        raise InputError("it has no cells")
    groups = [group for group in groups if SHAPES[group.kind].dimension == top]
    note(repairs, "ignored", raw.count - _count(groups), "lower-dimensional element")
    curved = [g for g in groups if g.vertices.shape[1] > (SHAPES[g.kind].corners or np.inf)]
    note(repairs, "straightened", _count(curved), "higher-order cell")
    groups = _by_shape(groups)
    # Gmsh 2 repeats a cell for each of its physical groups.
    original = np.full(raw.count, -1)
    for group in groups:
        original[group.places] = group.places[first_copies(group.vertices)]
    kept = original == np.arange(raw.count)
    note(repairs, "dropped", _count(groups) - kept.sum(), "repeated cell")
    place = np.append(np.cumsum(kept) - 1, -1)[original]
    tags = raw.tags or _tags_in_fields(raw.cell_data, original >= 0)
    return replace(
        raw,
        groups=[Group(kind, rows[kept[at]], place[at[kept[at]]]) for kind, rows, at in groups],
        cell_data={
            name: _of_any_copy(_tidy(values), place, kept)
            for name, values in _real(raw.cell_data).items()
        },
        point_data={name: _tidy(values) for name, values in _real(raw.point_data).items()},
        tags={
            name: place[at][place[at] >= 0] for name, at in tags.items() if (place[at] >= 0).any()
        },
    )


def note(repairs: list[str], verb: str, count: int | np.integer, noun: str) -> None:
    plural = noun if count == 1 else noun.replace("vertex", "vertice") + "s"
    if count:
        repairs.append(f"{verb} {count} {plural}")


def first_copies(cells: np.ndarray) -> np.ndarray:
    """For each cell, the first one with the same vertices."""
    keys = row_keys(np.sort(cells, axis=1))
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return first[inverse]


def blocks_of(groups: list[Group]) -> list[tuple[str, np.ndarray]]:
    """Runs of cells of one shape, in the file's order."""
    runs = []
    for kind, vertices, places in groups:
        starts = np.flatnonzero(np.diff(places, prepend=-2) != 1)
        ends = [*starts[1:], len(places)]
        runs += [(places[a], kind, vertices[a:b]) for a, b in zip(starts, ends, strict=True)]
    return [(kind, vertices) for _, kind, vertices in sorted(runs, key=lambda run: run[0])]


def _by_shape(groups: list[Group]) -> list[Group]:
    """One group of corners per shape, in the file's order."""
    alike: dict[tuple[str, int], list[Group]] = {}
    for group in groups:
        size = SHAPES[group.kind].corners or group.vertices.shape[1]
        kind = {3: "triangle", 4: "quad"}.get(size) if group.kind == "polygon" else None
        alike.setdefault((kind or group.kind, size), []).append(group)
    joined = []
    for (kind, size), parts in alike.items():
        places = np.concatenate([part.places for part in parts])
        corners = np.concatenate([part.vertices[:, :size] for part in parts])
        order = np.argsort(places, kind="stable")
        joined.append(Group(kind, corners[order], places[order]))
    return joined


def _of_any_copy(values: np.ndarray, place: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Gmsh gives data on only one copy of a repeated cell, and not always on the first."""
    chosen, missing = values[kept], np.isnan(values).reshape(len(values), -1).all(axis=1)
    spare = (place >= 0) & ~missing & missing[kept][place]
    chosen[place[spare]] = values[spare]
    return chosen


def _tags_in_fields(data: dict[str, np.ndarray], used: np.ndarray) -> dict[str, np.ndarray]:
    whole = {
        name: values.ravel()
        for name, values in _real(data).items()
        if values.size == len(used) and np.isfinite(values).all() and (values % 1 == 0).all()
    }
    names = [name for name in whole if TAG_FIELD.search(name)]
    names = names or [name for name in whole if whole[name].dtype.kind in "iu"]
    if not names or len(np.unique(whole[names[0]][used])) > MOST_TAGS:
        return {}
    labelled = by_label(whole[names[0]][used])
    return {str(label): np.flatnonzero(used)[among] for label, among in labelled.items()}


def _real(data: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name: values for name, values in data.items() if values.dtype.kind in "biuf"}


def _tidy(values: np.ndarray) -> np.ndarray:
    rows = values.astype(float).reshape(len(values), -1)
    return rows[:, 0] if rows.shape[1] == 1 else rows


def _count(groups: list[Group]) -> int:
    return sum(len(group.places) for group in groups)
