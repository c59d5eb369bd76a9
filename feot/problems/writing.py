"""An output directory under MPI: all ranks make the frames, and rank 0 writes them."""

import logging
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from feot.io.domain import Domain
from feot.io.output import Frame, OutputDirectory
from feot.parallel import Comm, collectively


class Writer:
    """Every method is collective. Creating one proves that the directory can be written."""

    def __init__(self, path: str | Path, comm: Comm) -> None:
        self.comm, self.seconds = comm, 0.0
        with self._writing():
            self._directory = OutputDirectory(path) if comm.rank == 0 else None

    @contextmanager
    def _writing(self) -> Iterator[None]:
        start = perf_counter()
        with collectively(self.comm):
            yield
        self.seconds += perf_counter() - start

    def on_root(self, write: Callable[[OutputDirectory], None]) -> None:
        """`write` must not communicate."""
        with self._writing():
            if self._directory:
                write(self._directory)

    def series(
        self, domain: Domain, frames: Iterable[Frame], name: str = "density", corners: bool = False
    ) -> None:
        """Making a frame may communicate. Its fields cover the whole domain, at least on rank 0."""
        frames = iter(frames)
        with self._writing():
            try:
                if self._directory:
                    self._directory.write_series(domain, frames, name, corners)
            finally:
                if self.comm.size > 1:
                    deque(frames, maxlen=0)  # keeps in step with the other ranks, also on an error

    def picture(
        self,
        domain: Domain,
        snapshots: list[tuple[float, np.ndarray]],
        history: Mapping[str, tuple[Any, Any]],
        title: str,
    ) -> None:
        def draw(directory: OutputDirectory) -> None:
            with directory.file("overview.png") as path:
                draw_run(path, domain, snapshots, history, title)

        if self._directory:
            from feot.io.pictures import draw_run  # matplotlib is slow to import
        self.on_root(draw)

    def images(self, domain: Domain, frames: list[np.ndarray], invert: bool) -> None:
        from feot.io.pictures import write_images

        if domain.dimension == 1:
            logging.getLogger("feot").warning("a one-dimensional domain has no images")
            return
        self.on_root(lambda directory: write_images(directory, domain, frames, invert))

    def finish(self, summary: Mapping[str, Any]) -> None:
        """Write summary.json, with the time of all this writing, and clear out an earlier run."""
        seconds = {**summary.get("seconds", {}), "output": self.seconds}
        self.on_root(lambda directory: directory.write_summary({**summary, "seconds": seconds}))
        self.on_root(OutputDirectory.finish)
