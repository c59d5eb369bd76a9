"""Abaqus input files. meshio lacks most plane elements, and misplaces sets and parts."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from feot.io.formats.raw import Group, RawMesh, joined, numbers, places_of, text_bytes
from feot.io.geometry import pad
from feot.io.reading import Unsupported, first_bytes

PLANE = {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"}
SOLID = {4: "tetra", 10: "tetra", 5: "pyramid", 6: "wedge", 15: "wedge"}
SOLID |= dict.fromkeys((8, 20, 27), "hexahedron")
# By the start of an element's name, whose group is the number of nodes.
FAMILIES = (
    (r"(?:[A-Z]*C3D|SC|COH3D)(\d+)", SOLID),
    (r"(?:CPS|CPEG?|CG?AX|[A-Z]+C(?:2D|AX)|COH2D|D?S|STRI|(?:SF)?M3D|R3D)(\d)", PLANE),
)
LINES = re.compile(r"T[23]D|B[23]|PIPE|R2D|RB[23]D|DC1D|[SRM]AX")
IGNORED = re.compile(r"MASS|ROTARYI|SPRING|DASHPOT|CONN|GAP|DCOUP|HEATCAP")
Card = tuple[str, dict[str, str], bytes]


@dataclass
class Part:
    nodes: list[np.ndarray] = field(default_factory=list)  # rows of label, x, y, z
    elements: list[tuple[str, np.ndarray]] = field(default_factory=list)  # label, then nodes
    sets: dict[str, list[np.ndarray]] = field(default_factory=lambda: defaultdict(list))

    def copy(self) -> "Part":
        sets = defaultdict(list, {name: parts.copy() for name, parts in self.sets.items()})
        return Part(self.nodes.copy(), self.elements.copy(), sets)


def read(path: Path) -> RawMesh:
    model = part = Part()
    parts: dict[str, Part] = {}
    instances: dict[str, tuple[Part, np.ndarray]] = {}
    keyword, text = "", _expanded(path)
    for keyword, options, body in _cards(text):
        if keyword == "PART":
            part = parts[options["NAME"].upper()] = Part()
        elif keyword == "INSTANCE":
            part = parts[options["PART"].upper()].copy()
            instances[options["NAME"].upper()] = (part, _numbers(body))
        elif keyword in ("ENDPART", "ENDINSTANCE"):
            part = model
        elif keyword == "NODE" and body.strip():
            part.nodes.append(_nodes(body))
        elif keyword == "ELEMENT" and body.strip() and not IGNORED.match(options["TYPE"].upper()):
            part.elements.append(_elements(options["TYPE"].upper(), body))
            if "ELSET" in options:
                part.sets[options["ELSET"]].append(part.elements[-1][1][:, 0])
        elif keyword == "ELSET":
            owner = instances[options["INSTANCE"].upper()][0] if "INSTANCE" in options else part
            owner.sets[options["ELSET"]] += _members(owner, body, "GENERATE" in options)
        elif keyword in ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY"):
            raise Unsupported(f"it builds its mesh with *{keyword}; list the nodes and elements")
    if part is not model:
        raise ValueError("a part has no end")
    placed = list(instances.values()) or [(part, np.empty(0)) for part in parts.values()]
    mesh = joined([_mesh(*one) for one in [(model, np.empty(0)), *placed] if one[0].elements])
    return mesh.whole(text) if keyword == "ELEMENT" else mesh


def _expanded(path: Path, depth: int = 0) -> bytes:
    """The text without comments, and with the files that it includes."""

    def included(match: re.Match[bytes]) -> bytes:
        other = path.parent / match[2].decode().strip().strip('"')
        first_bytes(other)
        card = b"" if match[1].upper().startswith(b"\n*INCLUDE") else match[1] + match[3]
        return card + _expanded(other, depth + 1)

    if depth > 5:
        raise ValueError("its *INCLUDE lines form a circle")
    text = re.sub(rb"\n\*\*[^\n]*", b"", b"\n" + text_bytes(path))
    card = rb"(?i)(\n\*(?:INCLUDE|NODE|ELEMENT)\b[^\n]*?),\s*INPUT\s*=([^,\n]+)([^\n]*)"
    return re.sub(card, included, text)


def _cards(text: bytes) -> Iterator[Card]:
    for card in text.split(b"\n*")[1:]:
        line, _, body = card.partition(b"\n")
        keyword, *rest = line.decode(errors="replace").split(",")
        pairs = (option.partition("=") for option in rest)
        options = {key.strip().upper(): value.strip().strip('"') for key, _, value in pairs}
        yield keyword.upper().replace(" ", "").strip(), options, body


def _numbers(body: bytes, dtype: type = float) -> np.ndarray:
    return numbers(body.replace(b",", b" "), dtype)


def _nodes(body: bytes) -> np.ndarray:
    width = len(_numbers(body.strip().partition(b"\n")[0]))
    rows = _numbers(body).reshape(-1, width)
    return np.column_stack([rows[:, 0], pad(rows[:, 1:4])])


def _elements(name: str, body: bytes) -> tuple[str, np.ndarray]:
    kind, nodes = "line", len(_numbers(body.strip().partition(b"\n")[0])) - 1
    if not LINES.match(name):
        found = [(re.match(pattern, name), kinds) for pattern, kinds in FAMILIES]
        known = [(kinds[int(m[1])], int(m[1])) for m, kinds in found if m and int(m[1]) in kinds]
        if not known:
            raise Unsupported(f"it has elements of the unknown type {name}")
        kind, nodes = known[0]
    values = _numbers(body, np.int64)
    if len(values) % (1 + nodes):
        raise ValueError(f"an element of type {name} does not have {nodes} nodes")
    rows = values.reshape(-1, 1 + nodes)
    return kind, rows[:, [0, 1, 3, 2]] if (kind, nodes) == ("line", 3) else rows


def _members(part: Part, body: bytes, generate: bool) -> list[np.ndarray]:
    if generate:
        ranges = [_numbers(line, np.int64) for line in body.splitlines() if line.strip()]
        labels = np.concatenate([rows[:, 0] for _, rows in part.elements] or [np.empty(0, int)])
        return [
            labels[
                (labels >= first) & (labels <= last) & ((labels - first) % (step or [1])[0] == 0)
            ]
            for first, last, *step in ranges
        ]
    words = [word.strip().strip('"') for word in re.split("[,\n]", body.decode(errors="replace"))]
    named = {word.upper() for word in words if not word.isdigit()}
    inner = [labels for name, sets in part.sets.items() if name.upper() in named for labels in sets]
    return [np.array([int(word) for word in words if word.isdigit()], dtype=np.int64), *inner]


def _mesh(part: Part, placement: np.ndarray) -> RawMesh:
    """`placement` is a translation, then perhaps two points on an axis and an angle about it."""
    nodes = np.concatenate(part.nodes or [np.empty((0, 4))])
    points = nodes[:, 1:] + pad(placement[:3])
    if len(placement) == 10:
        start, axis = placement[3:6], placement[6:9] - placement[3:6]
        turn = Rotation.from_rotvec(axis / np.linalg.norm(axis) * placement[9], degrees=True)
        points = start + turn.apply(points - start)
    groups, total = [], 0
    for kind, rows in part.elements:
        groups.append(
            Group(kind, places_of(nodes[:, 0], rows[:, 1:]), total + np.arange(len(rows)))
        )
        total += len(rows)
    labels = np.concatenate([rows[:, 0] for _, rows in part.elements])
    found = {
        name: places_of(labels, np.concatenate(sets)) for name, sets in part.sets.items() if sets
    }
    tags = {name: places[places >= 0] for name, places in found.items()}
    return RawMesh(points, groups, tags=tags).checked()
