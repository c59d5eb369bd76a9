"""Ranks and collective errors. Nothing here starts MPI."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from feot.errors import InputError

T = TypeVar("T")
Comm = Any  # an mpi4py communicator; mpi4py comes with Firedrake and may be absent


def launcher_rank() -> int:
    """This process's rank under mpiexec or srun, and 0 without them."""
    names = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK")
    return next((int(os.environ[name]) for name in names if name in os.environ), 0)


@contextmanager
def collectively(comm: Comm) -> Iterator[None]:
    """Raise on every rank the error of any, since an error on one would hang the rest.

    The block itself must not communicate.
    """
    own: Exception | None = None
    try:
        yield
    except Exception as error:
        if comm.size == 1:
            raise
        own = error
    for found in comm.allgather(own and (isinstance(own, InputError), str(own))):
        if found and found[0]:
            raise InputError(found[1])
        if found:
            raise own or RuntimeError(f"another rank failed: {found[1]}")


def on_root(comm: Comm, action: Callable[[], T]) -> T:
    """Run `action` on rank 0 alone. Every rank gets its result, or its InputError."""
    with collectively(comm):
        result = action() if comm.rank == 0 else None
    return comm.bcast(result) if comm.size > 1 else result  # type: ignore[return-value]
