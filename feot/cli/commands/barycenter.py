"""Find the density that is nearest, in transport, to several others."""

import re
from argparse import ArgumentParser, Namespace

import feot
from feot.cli import flags
from feot.errors import InputError

PASSED_ON = "steps space dual order normalize invert obstacles tol max_iterations"


def add_arguments(parser: ArgumentParser) -> None:
    # Otherwise argparse takes "-1,2" for a flag, and blames a missing value.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    flags.add_mesh(parser)
    parser.add_argument(
        "--density",
        metavar="SPEC",
        dest="densities",
        action="append",
        required=True,
        help=f"one for each density: {flags.SPEC}",
    )
    parser.add_argument(
        "--weights",
        metavar="W,W,...",
        help="one for each density; scaled to sum to 1 (default equal)",
    )
    parser.add_argument("--normalize", action="store_true", help="scale each density to mass 1")
    parser.add_argument(
        "--steps", metavar="N", type=int, help="from each density to the barycentre (default 15)"
    )
    flags.add_elements(parser)
    flags.add_terms(parser)
    flags.add_stopping(parser)


def run(args: Namespace) -> int:
    from feot.io.images import is_image

    terms, weights = flags.terms(args), _weights(args.weights)
    solve = feot.barycenter
    flags.check_output(args.out)
    options = flags.given(args, *PASSED_ON.split())
    result = solve(args.densities, args.mesh, weights=weights, terms=terms, **options)
    images = any(map(is_image, args.densities)) and result.paths[0].mesh.topological_dimension > 1
    result.write(args.out, images=images, invert=args.invert)
    line = f"objective {result.objective:.6g}"
    return flags.report(result.converged, line, result.iterations, args.out)


def _weights(text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(word) for word in text.split(",")]
    except ValueError:
        raise InputError(
            f"--weights takes numbers with commas between them, such as 0.25,0.75, not {text!r}"
        ) from None
