"""Flags that several commands share. One that is not given leaves the Python default in force."""

import logging
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from typing import Any

import feot
from feot.errors import InputError
from feot.parallel import launcher_rank

NOT_CONVERGED = 3
SPEC = (
    "field:NAME, gaussian:X,Y,WIDTH, disc:X,Y,RADIUS, constant:VALUE, tag:NAME, "
    "or an image, .npy or .csv file"
)
# kind: (term, the names of its numbers)
COSTS = {"power": ("Power", "P"), "relativistic": ("Relativistic", "ALPHA,K")}
GROWTHS = {
    "l2": ("L2Growth", "A"),
    "uniform": ("UniformGrowth", "A"),
    "fisher-rao": ("FisherRao", "D"),
}


def given(args: Namespace, *names: str) -> dict[str, Any]:
    """Keyword arguments for those of these flags that the user set."""
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def add_mesh(parser: ArgumentParser) -> None:
    """Sets `mesh`, `obstacles`, `invert` and `out`."""
    parser.add_argument(
        "mesh", metavar="MESH", help="a mesh file, a mask image, or grid:NX[xNY[xNZ]]"
    )
    parser.add_argument("--out", metavar="DIR", required=True, help="where the results go")
    parser.add_argument(
        "--obstacle",
        metavar="TAG",
        dest="obstacles",
        action="append",
        help="remove the cells of this tag; may be repeated",
    )
    parser.add_argument("--invert", action="store_true", help="read images as dark on light")


def add_ends(parser: ArgumentParser) -> None:
    """Sets `source`, `target` and `normalize`."""
    parser.add_argument("--from", metavar="SPEC", dest="source", required=True, help=SPEC)
    parser.add_argument("--to", metavar="SPEC", dest="target", required=True, help="as --from")
    parser.add_argument("--normalize", action="store_true", help="scale each density to mass 1")


def add_elements(parser: ArgumentParser) -> None:
    """Sets `space`, `dual` and `order`."""
    parser.add_argument("--space", choices=("rt", "bdm"), help="of the momentum (default rt)")
    parser.add_argument(
        "--dual", type=int, choices=(0, 1), help="degree of the dual (default 1; 0 for hodge)"
    )
    parser.add_argument("--order", type=int, choices=(1, 2), help="of the elements (default 1)")


def add_stopping(parser: ArgumentParser) -> None:
    """Sets `tol` and `max_iterations`."""
    parser.add_argument("--tol", metavar="T", type=float, help="on the relative residuals")
    parser.add_argument(
        "--max-iterations", metavar="K", type=int, help="then give up, with status 3"
    )


def add_cost(parser: Any) -> None:
    """Sets `cost`, to a term."""
    parser.add_argument("--cost", metavar=_forms(COSTS), help="of a velocity (default power:2)")


def add_terms(parser: ArgumentParser) -> None:
    """For `terms`."""
    group = parser.add_argument_group("terms")
    add_cost(group)
    group.add_argument("--weight", metavar="SPEC", help="multiplies the cost; positive")
    group.add_argument("--metric", metavar="G11,G12,...", help="a constant metric, row by row")
    group.add_argument(
        "--l2", metavar="A", type=float, help="penalise the density's rate of change"
    )
    group.add_argument("--h1", metavar="A", type=float, help="penalise the density's gradient")
    group.add_argument(
        "--congestion", metavar="A", type=float, help="penalise the density's square"
    )
    group.add_argument("--max-density", metavar="D", type=float, help="cap the density")
    group.add_argument("--growth", metavar=_forms(GROWTHS), help="let mass appear and vanish")


def cost(text: str) -> Any:
    return _term("--cost", text, COSTS)


def terms(args: Namespace) -> list[Any]:
    makers: dict[str, Callable[[Any], Any]] = {
        "cost": cost,
        "weight": feot.Weight,
        "metric": _metric,
        "l2": feot.L2,
        "h1": feot.H1,
        "congestion": feot.Congestion,
        "max_density": feot.MaxDensity,
        "growth": lambda text: _term("--growth", text, GROWTHS),
    }
    return [makers[name](value) for name, value in given(args, *makers).items()]


def _forms(kinds: dict[str, tuple[str, str]]) -> str:
    return "|".join(f"{kind}:{numbers}" for kind, (_, numbers) in kinds.items())


def _numbers(text: str) -> list[float]:
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        return []


def _term(flag: str, text: str, kinds: dict[str, tuple[str, str]]) -> Any:
    kind, _, rest = text.lower().partition(":")
    if kind not in kinds or len(_numbers(rest)) != len(kinds[kind][1].split(",")):
        raise InputError(f"{flag} takes {_forms(kinds)}, not {text!r}")
    return getattr(feot, kinds[kind][0])(*_numbers(rest))


def _metric(text: str) -> Any:
    entries = _numbers(text)
    size = {1: 1, 4: 2, 9: 3}.get(len(entries))
    if size is None:
        raise InputError(f"--metric takes the 1, 4 or 9 entries of a matrix, not {text!r}")
    return feot.Metric([entries[row * size : (row + 1) * size] for row in range(size)])


def check_output(directory: str) -> None:
    """Fail now rather than after the solve."""
    from mpi4py import MPI

    from feot.problems.writing import Writer

    Writer(directory, MPI.COMM_WORLD)


def report(converged: bool, line: str, iterations: int, out: str) -> int:
    """Print a run's last line, and return its exit status."""
    if launcher_rank() == 0:
        print(f"{line} after {iterations} iterations; results in {out}")
    if not converged:
        logging.getLogger("feot").error(
            "not converged: these are the last iteration's results. Raise --max-iterations or --tol"
        )
    return 0 if converged else NOT_CONVERGED
