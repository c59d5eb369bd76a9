"""Abaqus input files. meshio reads the nodes and elements of each part.

Parts, instances, includes and sets are resolved here: meshio keeps only the last block of nodes,
ignores where instances are placed, and gives the sets of *ELEMENT lines to the wrong cells.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from feot.io.formats import library
from feot.io.formats.raw import RawMesh, joined, numbers, places_of, text_bytes
from feot.io.geometry import pad
from feot.io.reading import Unsupported, first_bytes

PLANE = {3: "triangle", 6: "triangle6", 4: "quad", 8: "quad8", 9: "quad9"}
SOLID = {4: "tetra", 10: "tetra10", 5: "pyramid", 6: "wedge", 15: "wedge15"}
SOLID |= {8: "hexahedron", 20: "hexahedron20", 27: "hexahedron27"}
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
    nodes: list[bytes] = field(default_factory=list)
    elements: list[tuple[bytes, np.ndarray]] = field(default_factory=list)  # card, labels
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
            part.nodes.append(body)
        elif keyword == "ELEMENT" and body.strip() and not IGNORED.match(options["TYPE"].upper()):
            part.elements.append(_elements(options["TYPE"].upper(), body))
            if "ELSET" in options:
                part.sets[options["ELSET"]].append(part.elements[-1][1])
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


def _elements(name: str, body: bytes) -> tuple[bytes, np.ndarray]:
    """The card with a type that meshio knows, as it lacks most plane ones, and its labels."""
    found = [(re.match(pattern, name), kinds) for pattern, kinds in FAMILIES]
    known = [kinds[int(m[1])] for m, kinds in found if m and int(m[1]) in kinds]
    if LINES.match(name):
        known = ["line3" if len(_numbers(body.strip().partition(b"\n")[0])) == 4 else "line"]
    if not known:
        raise Unsupported(f"it has elements of the unknown type {name}")
    labels = _numbers(body, np.int64)[:: 1 + library.node_count(known[0])]
    return b"*ELEMENT, TYPE=%s\n%s" % (known[0].encode(), body), labels


def _members(part: Part, body: bytes, generate: bool) -> list[np.ndarray]:
    if generate:
        ranges = [_numbers(line, np.int64) for line in body.splitlines() if line.strip()]
        labels = np.concatenate([some for _, some in part.elements] or [np.empty(0, int)])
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
    # Three coordinates each: a plane model's reference points have three, its other nodes two.
    rows = (row.rstrip(b", \t") for row in b"\n".join(part.nodes).split(b"\n"))
    nodes = [b",".join((row + b",0,0").split(b",")[:4]) for row in rows if row]
    cards = [card for card, _ in part.elements]
    mesh = library.read(b"\n".join([b"*NODE", *nodes, *cards]), "abaqus")
    points = mesh.points + pad(placement[:3])
    if len(placement) == 10:
        from scipy.spatial.transform import Rotation

        start, axis = placement[3:6], placement[6:9] - placement[3:6]
        turn = Rotation.from_rotvec(axis / np.linalg.norm(axis) * placement[9], degrees=True)
        points = start + turn.apply(points - start)
    groups = [  # Abaqus lists a curved line's middle node second
        g._replace(vertices=g.vertices[:, [0, 2, 1]]) if g.kind == "line3" else g
        for g in mesh.groups
    ]
    labels = np.concatenate([some for _, some in part.elements])
    found = {
        name: places_of(labels, np.concatenate(sets)) for name, sets in part.sets.items() if sets
    }
    tags = {name: places[places >= 0] for name, places in found.items()}
    return RawMesh(points, groups, tags=tags).checked()
