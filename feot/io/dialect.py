"""Work out how a table of numbers was written: its separators, and where its numbers start."""

import csv
import re
from dataclasses import dataclass, replace

NUMERIC = re.compile(r"[+-]?[.,]?\d[\d.,]*([eEdD][+-]?\d+)?%?|[+-]?(nan|inf|infinity)", re.I)
MISTYPED = re.compile(r"[+-]?[.,]?\d[\d.,]*[^\s\d]?[\d.,]*")  # a number but for one character
MISSING = re.compile(r"n/?a|null|none|[-?]|#.*", re.I)
THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*((?!\1)[.,]\d*)?")
GROUPING = re.compile(r"(?<=\d)[ '’\u00a0\u202f](?=\d{3}(?!\d))")
COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?]|NV\b)")  # but not a spreadsheet's error value
COMMA_DECIMAL = re.compile(r"[+-]?\d+(,\d+)?([eE][+-]?\d+)?")


class Ambiguous(ValueError):
    """A quoted "1,234" may be in thousands or have three decimals."""


@dataclass(frozen=True)
class Dialect:
    delimiter: str | None  # None for runs of blanks
    decimal: str | None = None  # None where the first rows do not show it
    start: int = 0  # lines of title and header
    margin: int = 0  # leading columns that are empty, or hold the names of the rows
    columns: int = 0

    def fields(self, line: str) -> list[str]:
        """The line's entries, without quotes, padding and empty ones at the end."""
        line = line.replace("\u2212", "-").strip("\r\n\x1a\ufeff")
        if COMMENT.match(line):
            return []
        line = line.split(" # ")[0]
        if self.delimiter is None:
            fields = line.replace('"', "").split()
        elif '"' in line:
            fields = next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
        else:
            fields = line.split(self.delimiter)
        fields = [GROUPING.sub("", field.strip()) for field in fields]
        while fields and not fields[-1]:
            fields.pop()
        return fields

    def number(self, field: str) -> float:
        if not NUMERIC.fullmatch(field):
            raise ValueError(field)
        if field.endswith("%"):
            return self.number(field[:-1]) / 100
        grouped = THOUSANDS.fullmatch(field)
        if grouped and (grouped[2] or grouped[3] or self.decimal not in (None, grouped[1])):
            field = field.replace(grouped[1], "")
        elif grouped and grouped[1] == self.delimiter and self.decimal is None:
            raise Ambiguous(field)
        return float(field.replace(",", ".").lower().replace("d", "e"))


def sniff(lines: list[str], columns: int | None = None) -> Dialect:
    """The dialect of a table that starts with these lines; `columns` settles a tie."""
    dialect = Dialect(_delimiter(lines, columns))
    rows = [dialect.fields(line) for line in lines]
    start = _first_data_row(rows)
    header = next((row for row in reversed(rows[:start]) if row), [])
    data = [row for row in rows[start:] if row]
    if not data:
        return replace(dialect, start=start)
    margin = min(next(k for k, field in enumerate(row) if field) for row in data)
    if margin == 0 and len(header) == len(data[0]) and not header[0]:
        margin = 1  # pandas and R leave the heading of the row names empty
    return Dialect(dialect.delimiter, _decimal(data), start, margin, len(data[0]) - margin)


def _delimiter(lines: list[str], columns: int | None) -> str | None:
    declared = re.fullmatch(r'"?sep=([^"])"?', lines[0].rstrip("\r\n"), re.I)
    if declared:
        return declared[1]
    data = [line.split("#")[0] for line in lines if _mostly_numbers(line)]
    bare = re.sub(r'"[^"\n]*"', "0", "\n".join(data))
    for delimiter in ";|":
        if delimiter in bare:
            return delimiter
    if re.search(r"[^,\s] *\t+ *[^,\s]", bare):
        return "\t" if not re.search(r"\d +[-+.\d]", GROUPING.sub("", bare)) else None
    if "," not in bare or re.search(r"\d +[+-]?\d", bare):
        return None
    return ";" if _one_column_with_commas(lines, data, columns) else ","


def _mostly_numbers(line: str) -> bool:
    words = re.findall(r'[^\s,;|"]+', line.split("#")[0].replace("\u2212", "-"))[:50]
    return 2 * sum(bool(NUMERIC.fullmatch(word)) for word in words) > len(words)


def _one_column_with_commas(lines: list[str], data: list[str], columns: int | None) -> bool:
    """Is "3,25" one number or two? Two, unless the caller or some row says otherwise."""
    rows = [line.strip() for line in data]
    if not all(COMMA_DECIMAL.fullmatch(row) for row in rows):
        return False
    named = [line for line in lines if line.strip() and not _mostly_numbers(line)]
    if named and re.fullmatch(r"[^,#]*,[^,]+", named[-1].strip()) and all("," in r for r in rows):
        return False  # its header has two names
    if columns is not None:
        return columns == 1
    if any(re.search(r",0\d", row) for row in rows):
        return True
    # A spreadsheet writes whole numbers without a comma, and no decimals that end in 0.
    return any("," not in row for row in rows) and not any(row.endswith(",0") for row in rows)


def _decimal(rows: list[list[str]]) -> str | None:
    """The decimal mark, from the first entry in which it cannot be one for thousands."""
    for field in (field for row in rows for field in row[:50] if "," in field or "." in field):
        plain = not THOUSANDS.fullmatch(field) or ("," in field and "." in field)
        if plain and NUMERIC.fullmatch(field):
            return "," if field.rfind(",") > field.rfind(".") else "."
    return None


def _first_data_row(rows: list[list[str]]) -> int:
    """Titles and headers are skipped, but a first row with a slip in it must be reported."""
    last = next((row for row in reversed(rows) if row), [])
    counts, suspect = [str(k) for k in range(len(last))], len(rows)
    for index, row in enumerate(rows):
        entries = [field for field in row if field]
        if not entries or (row == ["", *counts[:-1]] and last[0]):
            continue  # blank, or the numbered columns of pandas
        if all(NUMERIC.fullmatch(field) for field in entries):
            return min(index, suspect)
        near = sum(any(p.fullmatch(f) for p in (NUMERIC, MISTYPED, MISSING)) for f in entries)
        if near == 0:
            suspect = len(rows)  # a header: what came before it was a title
        elif near == len(entries) or (len(row) == len(last) and 2 * near >= len(entries)):
            suspect = min(index, suspect)
    return suspect
