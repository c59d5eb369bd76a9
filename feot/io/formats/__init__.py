"""Mesh files as they are, before any repair. Each reader maps a path to a RawMesh."""

import io
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from pathlib import Path

from feot.errors import InputError
from feot.io.formats import abaqus, gmsh, library, medit, ply, surfaces, vtk, vtu, xdmf
from feot.io.formats.raw import RawMesh
from feot.io.memory import require_memory
from feot.io.reading import first_bytes, parsing

READERS: dict[str, tuple[str, Callable[[Path], RawMesh]]] = {
    ".msh": ("Gmsh", gmsh.read),
    ".vtu": ("VTU", vtu.read),
    ".vtp": ("VTU", vtu.read),
    ".vtk": ("VTK", vtk.read),
    ".xdmf": ("XDMF", xdmf.read),
    ".xmf": ("XDMF", xdmf.read),
    ".mesh": ("Medit", medit.read),
    ".meshb": ("Medit", medit.read_binary),
    ".inp": ("Abaqus", abaqus.read),
    ".obj": ("OBJ", surfaces.read_obj),
    ".off": ("OFF", surfaces.read_off),
    ".ply": ("PLY", ply.read),
    ".stl": ("STL", surfaces.read_stl),
    ".xml": ("DOLFIN XML", partial(library.read, module="dolfin")),
    ".med": ("MED", partial(library.read, module="med")),
}
SIGNATURES = {
    b"$MeshFormat": "Gmsh",
    b"# vtk DataFile": "VTK",
    b"<VTKFile": "VTU",
    b"<Xdmf": "XDMF",
    b"MeshVersionFormatted": "Medit",
    b"end_header": "PLY",
    b"\x89PNG": "PNG",
    b"\x93NUMPY": "NumPy",
    b"<!DOCTYPE html": "HTML",
    b"version https://git-lfs": "Git LFS pointer",
}
BYTES_PER_FILE_BYTE = 8  # a lower estimate for reading and repair, to stop hopeless cases early


def read_raw(path: Path) -> RawMesh:
    head = first_bytes(path)
    if head.startswith(b"MFEM "):
        raise InputError(f"cannot read {path}: MFEM's native format is not supported; save as VTK")
    if path.suffix.lower() not in READERS:
        raise InputError(
            f"cannot read {path}: unknown mesh format {path.suffix!r}; "
            f"use one of {' '.join(READERS)}, a mask image or grid:NXxNY"
        )
    kind, reader = READERS[path.suffix.lower()]
    require_memory(BYTES_PER_FILE_BYTE * path.stat().st_size, f"reading {path}")
    try:
        with parsing(path, kind), redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            return reader(path).checked()
    except InputError:
        found = [name for signature, name in SIGNATURES.items() if signature in head]
        if found and kind not in found:
            raise InputError(
                f"cannot read {path}: its suffix says {kind}, but it holds {found[0]} data"
            ) from None
        raise
