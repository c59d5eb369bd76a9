"""Compile, cache and call the C++ kernels.

Firedrake needs a compiler at run time anyway. Using it here gives kernels that are specialised
to the element and to this processor's vectors, and that load in a millisecond once cached.
"""

import ctypes
import functools
import hashlib
import os
import platform
import re
import shlex
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from feot.errors import InputError
from feot.parallel import launcher_rank
from feot.spaces.time import padded

SOURCES = Path(__file__).parent / "kernels"
FLAGS = "-std=c++17 -O3 -shared -fPIC -fopenmp-simd -fno-math-errno -fno-trapping-math -w"
FLAGS += " -fno-signed-zeros"
X86_FLAGS = "-march=native -mprefer-vector-width=512"


class Kernels:
    """The functions of kernels/NAME.cpp, compiled after the constants and the `preamble`."""

    def __init__(self, name: str, preamble: str = "", **constants: int | str) -> None:
        lines = [f"#define {key.upper()} {_literal(value)}" for key, value in constants.items()]
        lines += [source_of("lanes.h"), preamble, source_of(f"{name}.cpp")]
        self._library = _load(name, "\n".join(lines))

    def __getattr__(self, name: str) -> Callable[..., int]:
        function = getattr(self._library, name)
        vars(self)[name] = lambda *arguments: function(*map(_argument, arguments))
        return vars(self)[name]


def lanes_for(count: int) -> int:
    """How many of `count` steps or modes go into one vector of the kernels."""
    return min(padded(count), _register_lanes())


def _register_lanes() -> int:
    """The doubles in a register. Compilers treat wider vectors lane by lane, which is slow."""
    return 8 if "avx512f" in _processor() else 4 if platform.machine() == "x86_64" else 2


def record(**fields: Any) -> Any:
    """A C struct of pointers, longs and doubles, in the order given. It keeps its arrays alive."""
    values = {name: _argument(value) for name, value in fields.items()}
    layout: Any = tuple((name, type(value)) for name, value in values.items())
    struct = _record_type(layout)(**values)
    struct.arrays = fields
    return struct


@functools.cache
def _record_type(layout: tuple[tuple[str, type], ...]) -> type:
    return type("Record", (ctypes.Structure,), {"_fields_": layout})


def zeros(*shape: int, dtype: Any = np.float64) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


def _argument(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        if not value.flags.c_contiguous:
            raise TypeError("kernels take contiguous arrays")
        return ctypes.c_void_p(value.ctypes.data)
    if isinstance(value, ctypes.Structure):
        return ctypes.byref(value)
    if value is None:
        return ctypes.c_void_p()
    return ctypes.c_double(value) if isinstance(value, float) else ctypes.c_long(value)


def _literal(value: int | str) -> int | str:
    return value if isinstance(value, str) else int(value)


@functools.cache
def source_of(file: str) -> str:
    """With the headers that it includes written out, since the cache goes by the text."""
    text = (SOURCES / file).read_text()
    return re.sub(r'#include "(.*)"', lambda found: source_of(found[1]), text)


@functools.cache
def _load(name: str, source: str) -> ctypes.CDLL:
    flags = f"{FLAGS} {X86_FLAGS if platform.machine() == 'x86_64' else ''}"
    command = shlex.split(f"{os.environ.get('CXX', 'c++')} {flags}")
    digest = hashlib.sha256(repr((source, command, _processor())).encode()).hexdigest()[:20]
    library = _cache() / f"{name}-{digest}.so"
    if not library.exists():
        _compile(command, source, library)
    return ctypes.CDLL(str(library))


def _compile(command: list[str], source: str, library: Path) -> None:
    with tempfile.TemporaryDirectory(dir=library.parent) as folder:
        built = Path(folder, library.name)
        command = [*command, "-x", "c++", "-", "-o", str(built), "-lm"]
        try:
            done = subprocess.run(command, input=source, text=True, capture_output=True)
        except FileNotFoundError:
            # On a cluster only some nodes may lack it, and their ranks must then abort the others.
            kind = RuntimeError if launcher_rank() else InputError
            raise kind(f"no C++ compiler '{command[0]}': install one, or set CXX") from None
        if done.returncode:
            raise RuntimeError(f"compiling {library.name} failed:\n{done.stderr}")
        built.replace(library)  # atomic, so ranks may race


@functools.cache
def _cache() -> Path:
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = Path(os.environ.get("FEOT_CACHE") or home / "feot") / "kernels"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return Path(tempfile.mkdtemp(prefix="feot-"))
    return folder if os.access(folder, os.W_OK) else Path(tempfile.mkdtemp(prefix="feot-"))


@functools.cache
def _processor() -> str:
    """Its instruction sets: unlike nodes of a cluster may share one cache."""
    try:
        with open("/proc/cpuinfo") as lines:
            return next((line for line in lines if line.startswith(("flags", "Features"))), "")
    except OSError:
        return platform.processor()
