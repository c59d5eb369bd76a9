"""What all readers share: find the file, decode its text, and turn failures into one message."""

import codecs
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from feot.errors import InputError

BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


class Unsupported(ValueError):
    """A sound file that uses a part of its format which feot does not read."""


def first_bytes(path: str | Path, count: int = 4096) -> bytes:
    """The start of a file, which must exist and hold something."""
    try:
        with open(path, "rb") as file:
            head = file.read(count)
    except FileNotFoundError:
        raise InputError(f"cannot read {path}: no such file") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or str(error)
        raise InputError(f"cannot read {path}: {reason.lower()}") from None
    if not head:
        raise InputError(f"cannot read {path}: the file is empty")
    return head


def encoding_of(head: bytes) -> str | None:
    """The encoding of a text that starts with these bytes, or None for binary data."""
    for mark, encoding in BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    if b"\0" in head:
        for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
            high, low = head[start::2], head[1 - start :: 2]
            if high.count(0) > 0.9 * len(high) and 0 not in low:
                return encoding
        return None
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def open_text(path: str | Path) -> TextIO:
    encoding = encoding_of(first_bytes(path))
    if encoding is None:
        raise InputError(f"cannot read {path}: it is not a text file")
    return open(path, encoding=encoding, errors="replace")


@contextmanager
def parsing(path: str | Path, kind: str) -> Iterator[None]:
    """Libraries meet a damaged file with any exception at all, and meshio with sys.exit."""
    try:
        yield
    except InputError:
        raise
    except Unsupported as error:
        raise InputError(f"cannot read {path}: {error}") from None
    except MemoryError:
        raise InputError(f"cannot read {path}: its {kind} data does not fit in memory") from None
    except (Exception, SystemExit) as error:
        detail = " ".join(str(error).split())[:160]
        raise InputError(
            f"cannot read {path}: it is truncated, damaged or not a valid {kind} file"
            + (f" ({detail})" if detail else "")
        ) from error
