"""The directory that a run writes: atomic files, and a record of which of them are feot's."""

import json
import math
import os
import tempfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from scipy.sparse import csr_array

from feot.errors import InputError
from feot.io.atomic import TEMPORARY, atomic
from feot.io.domain import Domain
from feot.io.geometry import measures
from feot.io.vtu import VtuMesh, write_collection

MANIFEST, MANIFEST_VERSION = ".feot-files.jsonl", 1
Frame = tuple[float, Mapping[str, np.ndarray]]


class OutputDirectory:
    """Creates `path` and proves it writable. Call `finish` once everything is written.

    The manifest has a line with its version, then one for each file: name, size and CRC-32.
    Lines are appended as files are written, so it is also right after a killed run.
    """

    def __init__(self, path: str | Path):
        self.path = Path(path)
        self._written: dict[str, list[int]] = {}
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryFile(dir=self.path, buffering=0) as probe:
                probe.write(b"feot")
        except (OSError, ValueError) as error:
            is_file = isinstance(error, FileExistsError)
            reason = "it is a file" if is_file else getattr(error, "strerror", None) or error
            raise InputError(f"cannot write to the directory {path}: {reason}") from None
        self._earlier = self._read_manifest()

    @contextmanager
    def file(self, relative_name: str | Path) -> Iterator[Path]:
        """A temporary path that becomes this file, in a subfolder too, if the block succeeds."""
        name = Path(relative_name).as_posix()
        if not _stays_inside(name):
            raise InputError(f"{name!r} is not the name of a file inside {self.path}")
        with atomic(self.path / name) as temporary:
            temporary.parent.mkdir(parents=True, exist_ok=True)
            yield temporary
            self._record(name, _stamp(temporary))  # before it has its name: never unrecorded

    def write_series(
        self, domain: Domain, frames: Iterable[Frame], name: str = "density", corners: bool = False
    ) -> None:
        """NAME.pvd and one .vtu per (time, fields), each field a scalar or vector per domain cell.

        They are written on the input's cells. With `corners`, each field is instead an array
        (cells, corners), written as discontinuous point data on the domain's own cells.
        """
        if corners:
            own = np.arange(domain.cells.size).reshape(domain.cells.shape)
            mesh = VtuMesh(domain.points[domain.cells.ravel()], [(domain.cell_type, own)])
        else:
            mesh, means = VtuMesh(domain.given.points, domain.given.blocks), input_means(domain)
        listed = []
        for number, (time, fields) in enumerate(frames):
            listed.append((time, f"{name}_{number:04d}.vtu"))
            with self.file(listed[-1][1]) as path:
                if corners:
                    flat = {k: v.reshape(own.size, *v.shape[2:]) for k, v in fields.items()}
                    mesh.write(path, {}, flat)
                else:
                    mesh.write(path, {key: means @ values for key, values in fields.items()}, {})
        with self.file(f"{name}.pvd") as path:
            write_collection(path, [(time, Path(file).name) for time, file in listed])

    def write_summary(self, summary: Mapping[str, Any]) -> None:
        with self.file("summary.json") as path:
            path.write_text(to_json(summary) + "\n")

    def finish(self) -> None:
        """Remove what earlier runs wrote and this one did not, unless it has changed since."""
        stale = [(name, stamp) for name, stamp in self._earlier if name not in self._written]
        for name, stamp in stale:
            with suppress(OSError):
                if self._holds(name) and _stamp(self.path / name) == stamp:
                    (self.path / name).unlink()
        for folder in {Path(name).parent for name in [*self._written, *dict(stale)]}:
            self._sweep(folder)
        self._earlier = []
        with atomic(self.path / MANIFEST) as path:
            path.write_text(_lines([{"version": MANIFEST_VERSION}, *self._written.items()]))

    def _holds(self, name: str) -> bool:
        path = (self.path / name).resolve()
        return path.is_file() and path.is_relative_to(self.path.resolve())

    def _sweep(self, folder: Path) -> None:
        """Remove the temporary files of killed runs, and subfolders that are now empty."""
        with suppress(OSError):
            for path in (self.path / folder).iterdir():
                left = TEMPORARY.fullmatch(path.name)
                if left and len(left[1]) < 10 and not psutil.pid_exists(int(left[1])):
                    path.unlink()
            for emptied in [folder, *folder.parents][:-1]:
                (self.path / emptied).rmdir()

    def _record(self, name: str, stamp: list[int]) -> None:
        self._written[name] = stamp
        with open(self.path / MANIFEST, "a") as file:
            header = [] if file.tell() else [{"version": MANIFEST_VERSION}]
            file.write(_lines([*header, (name, stamp)]))

    def _read_manifest(self) -> list[tuple[str, list[int]]]:
        """What cannot be understood is left alone."""
        entries = []
        with suppress(OSError):
            for line in (self.path / MANIFEST).read_text(errors="replace").splitlines():
                with suppress(ValueError):
                    entries.append(json.loads(line))
        found = []
        for entry in entries:
            match entry:
                case {"version": version} if version != MANIFEST_VERSION:
                    raise InputError(f"{self.path} was written by a newer feot; use another one")
                case [str(name), list(stamp)] if _stays_inside(name):
                    found.append((name, stamp))
        return found


def input_means(domain: Domain) -> csr_array:
    """The map from values on the domain's cells to means on the input's; zero on obstacles."""
    parent, count, sizes = domain.given.parent, domain.given.count, measures(domain)
    weights = sizes / np.bincount(parent, sizes, count)[parent]
    return csr_array((weights, (parent, np.arange(len(parent)))), (count, len(parent)))


def to_json(value: Any) -> str:
    """Strict JSON: NumPy's types become plain ones, and NaN and infinity null."""
    return json.dumps(_plain(value), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _stamp(path: Path) -> list[int]:
    """By content, so that it survives a copy of the directory."""
    checksum = 0
    with open(path, "rb") as file:
        while block := file.read(1 << 20):
            checksum = zlib.crc32(block, checksum)
        return [file.tell(), checksum]


def _stays_inside(name: str) -> bool:
    path = Path(name)
    return (
        bool(path.name) and "\0" not in name and not path.is_absolute() and ".." not in path.parts
    )


def _lines(entries: Iterable[object]) -> str:
    return "".join(json.dumps(entry) + "\n" for entry in entries)
