"""Refuse work that cannot fit in memory, before any of it is allocated."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from feot.errors import InputError

MEMBERSHIP, CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# Per cgroup version: the limit, the usage, and the part of that usage that the kernel can drop.
VERSION_1 = ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file")
VERSION_2 = ("memory.max", "memory.current", "inactive_file")


def require_memory(nbytes: float, what: str) -> None:
    """Raise InputError if `what`, a noun phrase, needs more bytes than this process can have."""
    available = available_memory()
    if nbytes > available:
        raise InputError(
            f"{what} needs about {format_bytes(nbytes)} of memory, "
            f"but only {format_bytes(available)} is available"
        )


def available_memory() -> int:
    """Bytes left under the tightest of the machine, its cgroups and `ulimit -v`."""
    return max(0, min([psutil.virtual_memory().available, *_cgroup_room(), *_address_room()]))


def format_bytes(nbytes: float) -> str:
    size = float(min(nbytes, sys.float_info.max))
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"


def _address_room() -> Iterator[int]:
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        limit, _ = process.rlimit(psutil.RLIMIT_AS)
        if limit != psutil.RLIM_INFINITY:
            yield limit - process.memory_info().vms


def _cgroup_room() -> Iterator[int]:
    for folder, (limit, usage, cache) in _cgroups():
        with suppress(OSError, ValueError):  # no such controller, or a limit of "max"
            room = int((folder / limit).read_text()) - int((folder / usage).read_text())
            words = (folder / "memory.stat").read_text().split()
            yield room + (int(words[words.index(cache) + 1]) if cache in words else 0)


def _cgroups() -> Iterator[tuple[Path, tuple[str, str, str]]]:
    """This process's memory cgroups and their ancestors, whose limits bind it too."""
    with suppress(OSError):
        for line in MEMBERSHIP.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            root, names = (CGROUPS / "memory", VERSION_1) if controllers else (CGROUPS, VERSION_2)
            relative = Path(group.lstrip("/"))
            yield from ((root / folder, names) for folder in (relative, *relative.parents))
