"""The `feot` command: find the subcommand, run it, and turn errors into exit statuses."""

import argparse
import gc
import importlib
import logging
import os
import pkgutil
import sys
import traceback
from collections.abc import Sequence
from importlib.metadata import version
from types import ModuleType
from typing import NoReturn

from feot.cli import commands
from feot.errors import InputError
from feot.parallel import launcher_rank

BAD_INPUT, INTERRUPTED = 2, 130


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see '{self.prog} --help')")


def modules_of(package: ModuleType) -> dict[str, ModuleType]:
    names = (module.name for module in pkgutil.iter_modules(package.__path__))
    return {name: importlib.import_module(f"{package.__name__}.{name}") for name in names}


def build_parser() -> Parser:
    parser = Parser(prog="feot", description="Optimal transport with finite elements.")
    parser.add_argument("--version", action="version", version=f"feot {version('feot')}")
    subparsers = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, module in modules_of(commands).items():
        text = module.__doc__ or ""
        # Without abbreviations, a new flag can never break an old command line.
        command = subparsers.add_parser(
            name, help=text.splitlines()[0], description=text, allow_abbrev=False
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    log = logging.getLogger("feot")
    handler = logging.StreamHandler() if launcher_rank() == 0 else logging.NullHandler()
    handler.setFormatter(logging.Formatter("feot: %(message)s"))
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # ranks are the parallelism; Firedrake insists
    if argv is None:  # PETSc would read our flags as its own; PETSC_OPTIONS still reaches it
        argv, sys.argv = sys.argv[1:], sys.argv[:1]
        gc.set_threshold(20_000, 20, 1000)  # full collections would double the time of imports
    try:
        args = build_parser().parse_args(argv)
        return args.run(args)
    except InputError as error:
        log.error("error: %s", error)
        return BAD_INPUT
    except ModuleNotFoundError as error:
        if error.name not in ("firedrake", "mpi4py", "petsc4py", "ufl"):
            raise
        log.error("error: this command needs Firedrake; 'make env' in feot's sources builds it")
        return BAD_INPUT
    except KeyboardInterrupt:
        log.error("interrupted")
        _abort_other_ranks(INTERRUPTED)
        return INTERRUPTED
    except Exception:
        _abort_other_ranks(1, traceback.format_exc())
        raise
    finally:
        log.removeHandler(handler)
        log.propagate = True


def _abort_other_ranks(status: int, message: str = "") -> None:
    """They would wait for ever in their next collective call."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi and mpi.Is_initialized() and mpi.COMM_WORLD.size > 1:
        print(message, end="", file=sys.stderr, flush=True)
        mpi.COMM_WORLD.Abort(status)
