"""The scenario file of `feot control`: TOML, checked key by key. docs/control.md describes it."""

import difflib
import os
import re
import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from feot.errors import InputError
from feot.io.reading import open_text

VERSION = 1
NUMBER, WHOLE, TEXT = "a number", "a whole number", "text in quotes"
FIELD = "a SPEC in quotes, a number, {spec = ..., scale = ...} or a list of these"
TAGS, TABLES, LIST = "a list of tags", "tables [species.NAME]", "tables [[reactions]]"
TOP = {
    "version": WHOLE,
    "mesh": TEXT,
    "obstacles": TAGS,
    "duration": NUMBER,
    "steps": WHOLE,
    "congestion": NUMBER,
    "tol": NUMBER,
    "max_iterations": WHOLE,
    "species": TABLES,
    "reactions": LIST,
}
SPECIES = {
    "initial": FIELD,
    "kinetic": NUMBER,
    "viscosity": NUMBER,
    "terminal": NUMBER,
    "potential": FIELD,
}
REACTION = {"source": TEXT, "target": TEXT, "rate": NUMBER, "contact": TEXT, "width": NUMBER}
SCALED = {"spec": FIELD, "scale": NUMBER}
NO_FILE = re.compile(r"(grid|field|gaussian|disc|constant|tag|formula):", re.I)


def read_scenario(path: str | Path) -> dict[str, Any]:
    """The file's keys, of the right types, with each path in it taken from the file's folder."""
    table = _parse(path)
    try:
        version = table.get("version", VERSION)
        if _is(version, WHOLE) and version != VERSION:  # first, as a later one has other keys
            raise InputError(f"it has version {version}, but this feot reads version {VERSION}")
        scenario = _checked(table, TOP, ("mesh", "species"), "the scenario", Path(path).parent)
        scenario.pop("version", None)
        return scenario
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def require_keys(
    table: Mapping[str, Any], known: Collection[str], needed: Collection[str], where: str
) -> None:
    for key in table:
        if key not in known:
            raise InputError(f"unknown key {key!r} in {where}; {suggestion(key, known)}")
    for key in needed:
        if key not in table:
            raise InputError(f"{where} lacks the key {key!r}")


def suggestion(word: str, known: Collection[str]) -> str:
    close = difflib.get_close_matches(str(word).lower(), known, n=1)
    return f"did you mean {close[0]!r}?" if close else f"it can be {', '.join(known)}"


def _parse(path: str | Path) -> dict[str, Any]:
    with open_text(path) as file:
        text = file.read().rstrip("\x1a")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"cannot read {path}: its lists are nested too deeply") from None
    except ValueError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1] if found else text.rstrip().split("\n")[-1]
        raise InputError(
            f"cannot read {path}: it is not valid TOML: {error}: {line.strip()[:80]}{_hint(line)}"
        ) from None


def _hint(line: str) -> str:
    """The usual slips of word processors and of other locales."""
    slips = {
        "[“”‘’]": 'use straight quotes (")',
        "[\u00a0\u200b\ufeff]": "it holds an invisible character; type it again",
        r'"[^"]*\\': "write paths with /, or in single quotes",
        r"=\s*-?(\d+,\d|\.\d)": "write numbers as 0.5",
    }
    return next((f" ({hint})" for slip, hint in slips.items() if re.search(slip, line)), "")


def _checked(
    table: Any, kinds: Mapping[str, str], needed: Collection[str], where: str, folder: Path
) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise InputError(f"{where} must be a table of keys, not {table!r}")
    for key in table:
        if key not in kinds and key in TOP:
            raise InputError(f"the key {key!r} is in {where}, but belongs above the first table")
    require_keys(table, kinds, needed, where)
    for key, value in table.items():
        if not _is(value, kinds[key]):
            raise InputError(f"{key} in {where} must be {kinds[key]}, not {str(value)[:60]!r}")
    return {key: _resolved(key, value, kinds[key], where, folder) for key, value in table.items()}


def _is(value: Any, kind: str) -> bool:
    """Exact types, since Python would take true for 1."""
    if isinstance(value, list) and kind == FIELD:
        return bool(value) and all(_is(part, FIELD) for part in value)
    if isinstance(value, list) and kind == TAGS:
        return all(type(tag) in (str, int) for tag in value)
    types = {NUMBER: (int, float), WHOLE: (int,), FIELD: (str, int, float, dict)}
    others = {TEXT: (str,), TAGS: (str,), TABLES: (dict,), LIST: (list,)}
    return type(value) in (types | others)[kind]


def _resolved(key: str, value: Any, kind: str, where: str, folder: Path) -> Any:
    if kind == TABLES:
        return {
            name: _checked(table, SPECIES, (), f"[species.{name}]", folder)
            for name, table in value.items()
        }
    if kind == LIST:
        return [
            _checked(table, REACTION, ("source", "target", "rate"), f"reaction {number}", folder)
            for number, table in enumerate(value, 1)
        ]
    if kind == FIELD and isinstance(value, list):
        if not any(isinstance(part, str | dict) for part in value):
            raise InputError(f"{key} in {where} lists only numbers; put cell values in a file")
        return [_resolved(key, part, kind, where, folder) for part in value]
    if kind == FIELD and isinstance(value, dict):
        return _checked(value, SCALED, ("spec",), f"{key} of {where}", folder)
    if (kind == FIELD or key == "mesh") and isinstance(value, str):
        return _located(value.strip(), folder)
    return value


def _located(spec: str, folder: Path) -> str:
    if NO_FILE.match(spec):
        return spec
    path = folder / os.path.expanduser(spec)
    windows = folder / spec.replace("\\", "/")
    return str(windows if os.path.exists(windows) and not os.path.exists(path) else path)
