"""Write a file so that a reader sees the old one or the new one, never a part."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from feot.errors import InputError

TEMPORARY = re.compile(r"\..*\.feot-(\d+)(\.[^.]*)?")  # the group is the writer's process


@contextmanager
def atomic(path: str | Path, durable: bool = False) -> Iterator[Path]:
    """Give a temporary path, with the same suffix, that replaces `path` if the block succeeds.

    With `durable` the data reaches the disk first, so that it also survives a power cut.
    """
    try:
        with _replacing(path, durable) as temporary:
            yield temporary
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error


@contextmanager
def _replacing(path: str | Path, durable: bool) -> Iterator[Path]:
    target = Path(os.path.realpath(path))  # write through a link, as open() would
    if target.is_dir():
        raise InputError(f"cannot write {path}: it is a directory")
    if Path(path).exists() and not Path(path).is_file():  # never replace a device or a pipe
        yield Path(path)
        return
    temporary = target.with_name(f".{target.stem[:48]}.feot-{os.getpid()}{Path(path).suffix}")
    try:
        yield temporary
        if durable:
            with open(temporary, "rb") as file:
                os.fsync(file.fileno())
        os.replace(temporary, target)
    finally:
        with suppress(OSError):
            temporary.unlink()
