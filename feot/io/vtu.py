"""Write VTU files that ParaView and meshio both open. The mesh is encoded once for all frames."""

import base64
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from feot.io.geometry import pad
from feot.io.shapes import SHAPES

TYPES = {"f8": "Float64", "i4": "Int32", "i8": "Int64", "u1": "UInt8"}
NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\n'
Fields = Mapping[str, np.ndarray]


class VtuMesh:
    def __init__(self, points: np.ndarray, blocks: Sequence[tuple[str, np.ndarray]]):
        counts = [len(vertices) for _, vertices in blocks]
        rows = [vertices for _, vertices in blocks]
        offsets = np.cumsum(np.repeat([vertices.shape[1] for vertices in rows], counts))
        index = "i4" if max(offsets[-1], len(points)) < 2**31 else "i8"
        self.geometry = [
            f'{DECLARATION}<VTKFile type="UnstructuredGrid" version="1.0" '
            'byte_order="LittleEndian" header_type="UInt64">\n<UnstructuredGrid>\n'
            f'<Piece NumberOfPoints="{len(points)}" NumberOfCells="{sum(counts)}">\n'
            "<Points>\n".encode(),
            _array("Points", pad(points), "f8"),
            b"</Points>\n<Cells>\n",
            _array("connectivity", np.concatenate([v.ravel() for v in rows]), index),
            _array("offsets", offsets, index),
            _array("types", np.repeat([SHAPES[kind].vtk for kind, _ in blocks], counts), "u1"),
            b"</Cells>\n",
        ]

    def write(self, path: Path, cell_data: Fields, point_data: Fields) -> None:
        with open(path, "wb") as file:
            file.writelines(self.geometry)
            for section, fields in (("PointData", point_data), ("CellData", cell_data)):
                if fields:
                    scalars = [name for name, values in fields.items() if values.ndim == 1]
                    shown = f" Scalars={attribute(scalars[0])}" if scalars else ""
                    file.write(f"<{section}{shown}>\n".encode())
                    for name, values in fields.items():
                        short = values.ndim == 2 and values.shape[1] < 3
                        file.write(_array(name, pad(values) if short else values, "f8"))
                    file.write(f"</{section}>\n".encode())
            file.write(b"</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")


def write_collection(path: Path, frames: Sequence[tuple[float, str]]) -> None:
    """A .pvd file that lists (time, file name)."""
    rows = [
        f'<DataSet timestep="{float(time)!r}" part="0" file={attribute(name)}/>\n'
        for time, name in frames
    ]
    path.write_text(
        f'{DECLARATION}<VTKFile type="Collection" version="0.1">\n<Collection>\n'
        f"{''.join(rows)}</Collection>\n</VTKFile>\n",
        encoding="utf-8",
    )


def attribute(text: str) -> str:
    """Any text as a quoted XML attribute."""
    return quoteattr(NOT_XML.sub("\ufffd", text))


def _array(name: str, values: np.ndarray, dtype: str) -> bytes:
    data = np.ascontiguousarray(values, "<" + dtype).tobytes()
    components = f' NumberOfComponents="{values.shape[1]}"' if values.ndim == 2 else ""
    head = f'<DataArray type="{TYPES[dtype]}" Name={attribute(name)}{components} format="binary">'
    encoded = base64.b64encode(len(data).to_bytes(8, "little") + data)
    return b"".join([head.encode(), encoded, b"</DataArray>\n"])
