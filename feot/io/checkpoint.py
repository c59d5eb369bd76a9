"""The checkpoint file: a NumPy archive of arrays, with a JSON header that has a version."""

import json
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from feot.errors import InputError
from feot.io.atomic import atomic

FORMAT, VERSION = "feot checkpoint", 1
UNREADABLE = ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error


def write_checkpoint(path: Path, header: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    text = json.dumps({"format": FORMAT, "version": VERSION, **header}, default=lambda x: x.item())
    with atomic(path, durable=True) as temporary:
        temporary.parent.mkdir(parents=True, exist_ok=True)
        with open(temporary, "wb") as file:
            np.savez(file, allow_pickle=False, header=np.array(text), **arrays)


def read_checkpoint(
    path: Path, arrays: bool = True
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    try:
        with open(path, "rb") as file, np.lib.npyio.NpzFile(file) as archive:
            header = json.loads(str(archive["header"]))
            known = header["format"] == FORMAT and header["version"] <= VERSION
            found = {name: archive[name] for name in archive.files if arrays and known}
    except OSError as error:
        raise InputError(f"cannot read the checkpoint {path}: {error.strerror or error}") from None
    except UNREADABLE:
        raise InputError(f"{path} is not a feot checkpoint, or it is damaged") from None
    if not known:
        raise InputError(f"{path} is a checkpoint of a newer feot, or of another program")
    return header, found
