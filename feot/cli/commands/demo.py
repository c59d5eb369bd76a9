"""Run a ready-made example."""

import logging
import shlex
from argparse import ArgumentParser, Namespace

from feot.cli import demos
from feot.cli.main import build_parser, modules_of


def add_arguments(parser: ArgumentParser) -> None:
    found = modules_of(demos)
    listed = " ".join(f"{name}: {module.__doc__}" for name, module in found.items())
    parser.add_argument(
        "name", metavar="NAME", choices=found, nargs="?", default="slalom", help=listed
    )
    parser.add_argument("--out", metavar="DIR", help="where the results go (default out/NAME)")


def run(args: Namespace) -> int:
    arguments = modules_of(demos)[args.name].arguments(args.out or f"out/{args.name}")
    logging.getLogger("feot").info("running: feot %s", shlex.join(arguments))
    command = build_parser().parse_args(arguments)
    return command.run(command)
