"""Tables of numbers, from CSV as people and spreadsheets save it, or from `.npy`."""

import csv
import logging
import re
import warnings
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import TextIO

import numpy as np

from feot.errors import InputError
from feot.io.dialect import Ambiguous, Dialect, sniff
from feot.io.memory import require_memory
from feot.io.reading import first_bytes, open_text, parsing

Chunk = tuple[np.ndarray, np.ndarray]
NPY_MAGIC = b"\x93NUMPY"
SAMPLE_CHARACTERS, SAMPLE_LINES = 1 << 16, 20


def read_table(path: str | Path, columns: int | None = None) -> np.ndarray:
    """All rows as a 2D float array. See `table_chunks`."""
    blocks, size, checked = [], 0, 1 << 26
    for _, block in table_chunks(path, 1 << 14, columns):
        blocks.append(block)
        size += block.nbytes
        if size > checked:
            checked = size + (1 << 26)
            require_memory(checked, f"the table in {path}")  # joining the blocks copies them
    return np.concatenate(blocks)


def table_chunks(path: str | Path, rows: int, columns: int | None = None) -> Iterator[Chunk]:
    """Yield (line numbers from 1, 2D float array), with at most `rows` rows each.

    NaN and infinity pass. `columns` only says how to read "3,25", which may be one column or two.
    """
    head = first_bytes(path)
    if head.startswith(NPY_MAGIC) or Path(path).suffix.lower() == ".npy":
        yield from _array_chunks(path, rows)
        return
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"cannot read {path}: it is a workbook or an archive; save it as CSV")
    try:
        yield from _text_chunks(path, rows, columns)
    except csv.Error as error:
        raise InputError(f"cannot read {path} as a table: {error}") from None


def column_names(path: str | Path) -> list[str]:
    """The header over the columns that `table_chunks` yields; empty if there is none."""
    if first_bytes(path).startswith(NPY_MAGIC):
        return []
    with open_text(path) as file:
        sample = _sample(file)
    dialect = sniff(sample)
    names = dialect.fields(_header(sample, dialect))[dialect.margin :]
    return names if len(names) == dialect.columns else []


def open_array(path: str | Path) -> np.ndarray:
    """A `.npy` file of real numbers, mapped rather than loaded."""
    if not first_bytes(path).startswith(NPY_MAGIC):
        raise InputError(f"cannot read {path}: it is not a NumPy .npy file")
    with parsing(path, "NumPy"):
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    if array.dtype.kind not in "biuf":
        raise InputError(f"{path} must hold real numbers, not {array.dtype}")
    if array.size == 0:
        raise InputError(f"{path} holds no numbers")
    return array


def _array_chunks(path: str | Path, rows: int) -> Iterator[Chunk]:
    array = open_array(path)
    if array.ndim not in (1, 2):
        raise InputError(f"{path} must hold a table, not an array of shape {array.shape}")
    for start in range(0, len(array), rows):
        block = np.array(array[start : start + rows], dtype=float)
        yield start + 1 + np.arange(len(block)), block.reshape(len(block), -1)


def _sample(file: TextIO) -> list[str]:
    return file.readlines(SAMPLE_CHARACTERS) + list(islice(file, SAMPLE_LINES)) or [""]


def _header(sample: list[str], dialect: Dialect) -> str:
    return next((line for line in reversed(sample[: dialect.start]) if dialect.fields(line)), "")


def _text_chunks(path: str | Path, rows: int, columns: int | None) -> Iterator[Chunk]:
    with open_text(path) as file:
        sample = _sample(file)
        dialect = sniff(sample, columns)
        if dialect.columns == 0:
            raise InputError(f"{path} holds no rows of numbers")
        header = _header(sample, dialect)
        if re.search(r"\d\.\d", header):  # it may have been meant as a row
            logging.getLogger("feot").info("%s: took %r for a header", path, header.strip()[:60])
        lines, first = chain(sample[dialect.start :], file), dialect.start + 1
        while chunk := list(islice(lines, rows)):
            numbers, block = _parse(path, chunk, first, dialect)
            if len(block):
                yield numbers, block
            first += len(chunk)


def _parse(path: str | Path, lines: list[str], first: int, dialect: Dialect) -> Chunk:
    numbers = first + np.arange(len(lines))
    block = _parse_regular(lines, dialect)
    if block is None:  # most often because of blank rows, or separators at the ends of rows
        ends = " \t\n" + (dialect.delimiter or "")
        kept = [k for k, line in enumerate(lines) if line.strip(ends)]
        numbers, lines = numbers[kept], [lines[k] for k in kept]
        block = _parse_regular([line.rstrip(ends) for line in lines], dialect)
    if block is None:
        return _parse_row_by_row(path, lines, numbers, dialect)
    return numbers, block


def _parse_regular(lines: list[str], dialect: Dialect) -> np.ndarray | None:
    """NumPy's compiled parser, for lines that are all plain rows of the right width."""
    text = "" if dialect.decimal == "." else "\0".join(lines)
    if dialect.decimal == "," and "." in text:
        return None
    if dialect.delimiter != "," and "," in text:
        lines = text.replace(",", ".").split("\0")
    try:
        with warnings.catch_warnings(action="ignore"):  # of there being no rows
            block = np.loadtxt(
                lines, delimiter=dialect.delimiter, comments=None, quotechar='"', ndmin=2
            )
    except ValueError:
        return None
    regular = block.shape == (len(lines), dialect.margin + dialect.columns)
    return block[:, dialect.margin :] if regular else None


def _parse_row_by_row(
    path: str | Path, lines: list[str], numbers: np.ndarray, dialect: Dialect
) -> Chunk:
    kept, values = [], []
    for number, line in zip(numbers, lines, strict=True):
        if fields := dialect.fields(line):
            kept.append(number)
            values.append(_parse_row(f"{path}, row {number}", fields[dialect.margin :], dialect))
    return np.array(kept, dtype=int), np.array(values).reshape(-1, dialect.columns)


def _parse_row(place: str, fields: list[str], dialect: Dialect) -> list[float]:
    values = []
    for column, field in enumerate(fields, dialect.margin + 1):
        try:
            values.append(dialect.number(field))
        except Ambiguous:
            raise InputError(
                f"{place}, column {column}: the comma in {field!r} may mark thousands or "
                "decimals; save the numbers with a decimal point and no grouping"
            ) from None
        except ValueError:
            problem = f"{field[:40]!r} is not a number" if field else "the entry is empty"
            raise InputError(f"{place}, column {column}: {problem}") from None
    if len(values) != dialect.columns:
        raise InputError(
            f"{place}: expected {dialect.columns} values as in the first row, found {len(values)}"
        )
    return values
