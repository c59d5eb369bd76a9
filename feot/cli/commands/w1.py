"""Find the L1 (earth mover's) distance between two densities, and its flux."""

from argparse import ArgumentParser, Namespace

import feot
from feot.cli import flags

PASSED_ON = "norm growth uniform space order normalize invert obstacles tol max_iterations"


def add_arguments(parser: ArgumentParser) -> None:
    flags.add_mesh(parser)
    flags.add_ends(parser)
    parser.add_argument("--norm", choices=("l1", "l2"), help="of a displacement (default l2)")
    parser.add_argument(
        "--growth",
        metavar="ALPHA",
        type=float,
        help="let mass appear and vanish, at 1/ALPHA a unit",
    )
    parser.add_argument("--uniform", action="store_true", help="growth is the same everywhere")
    parser.add_argument("--space", choices=("rt", "bdm"), help="of the flux (default rt)")
    parser.add_argument("--order", type=int, choices=(1, 2), help="of the elements (default 1)")
    flags.add_stopping(parser)


def run(args: Namespace) -> int:
    solve = feot.w1
    flags.check_output(args.out)
    result = solve(args.source, args.target, args.mesh, **flags.given(args, *PASSED_ON.split()))
    result.write(args.out)
    line = f"distance {result.distance:.6g}"
    return flags.report(result.converged, line, result.iterations, args.out)
