"""Move one density into another at least cost."""

import logging
from argparse import ArgumentParser, Namespace

import feot
from feot.cli import flags
from feot.errors import InputError

PASSED_ON = (
    "steps space dual order adapt normalize invert obstacles method projection tol max_iterations "
    "step_size start"
)


def add_arguments(parser: ArgumentParser) -> None:
    flags.add_mesh(parser)
    flags.add_ends(parser)
    parser.add_argument("--steps", metavar="N", type=int, help="in time (default 30)")
    flags.add_elements(parser)
    parser.add_argument(
        "--adapt", metavar="LEVELS", type=int, help="refine where the error is, so many times"
    )
    parser.add_argument(
        "--images", action="store_true", help="also write PNG frames and a GIF, as with images in"
    )
    parser.add_argument(
        "--trajectories",
        metavar="COUNT|FILE",
        type=lambda text: int(text) if text.lstrip("-").isdecimal() else text,
        help="write the lines of so many points, or of those in a CSV or .npy file",
    )
    flags.add_terms(parser)
    group = parser.add_argument_group("solver")
    group.add_argument("--method", choices=("admm", "pdhg", "hodge"), help="(default admm)")
    group.add_argument("--projection", choices=("modal", "fieldsplit"), help="(default modal)")
    flags.add_stopping(group)  # type: ignore[arg-type]
    group.add_argument(
        "--step-size", metavar="S", type=float, help="fix the step, in place of the automatic one"
    )
    group.add_argument(
        "--solver-parameter",
        metavar="KEY=VALUE",
        action="append",
        default=[],
        help="a PETSc option for fieldsplit; may be repeated",
    )
    group.add_argument(
        "--checkpoint", metavar="FILE", help="save now and then, and on SIGINT and SIGTERM"
    )
    group.add_argument(
        "--resume", metavar="FILE", nargs="?", const=True, help="go on from the checkpoint"
    )
    group.add_argument(
        "--start", metavar="FILE", help="start from the checkpoint of a similar problem"
    )


def run(args: Namespace) -> int:
    from feot.io.images import is_image

    terms, checkpoint = flags.terms(args), _checkpoint(args)
    solve = feot.transport
    flags.check_output(args.out)
    options = (pair.lstrip("-").partition("=") for pair in args.solver_parameter)
    path = solve(
        args.source,
        args.target,
        args.mesh,
        terms=terms,
        solver_parameters={key: value or None for key, _, value in options},
        checkpoint=checkpoint,
        resume=bool(args.resume),
        **flags.given(args, *PASSED_ON.split()),
    )
    images = args.images or is_image(args.source) or is_image(args.target)
    images = images and path.mesh.topological_dimension > 1
    path.write(args.out, images, args.invert, args.trajectories)
    for number, level in enumerate(path.levels if args.adapt else ()):
        logging.getLogger("feot").info(
            "level %d: %d cells, objective %.6g", number, level["cells"], level["objective"]
        )
    line = f"distance {path.distance:.6g}, objective {path.objective:.6g}"
    return flags.report(path.converged, line, path.iterations, args.out)


def _checkpoint(args: Namespace) -> str | None:
    if not isinstance(args.resume, str):
        return args.checkpoint
    if args.checkpoint not in (None, args.resume):
        raise InputError("--resume goes on saving to the file that it reads: name only one")
    return args.resume
