"""Solve a Hamilton-Jacobi equation at given points, in any dimension and with no grid.

The equation is d(phi)/dt + H(grad phi) = 0 with phi(x, 0) = J(x). A NORM is l1, l2, linf,
ellipsoid:D1,...,Dn or ellipsoid:FILE. The last two are sqrt(p.Ap), with the diagonal of A listed,
or with A or its diagonal in a CSV file.
"""

from __future__ import annotations

import logging
import math
import re
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from feot.errors import InputError, require_number

if TYPE_CHECKING:
    from numpy import ndarray

    from feot.hopf import HalfSquare, Solution
    from feot.hopf.functions import Norm

log = logging.getLogger("feot")
CHUNK_NUMBERS = 1 << 18  # of the input in memory at a time
NORMS = "l1, l2, linf, ellipsoid:D1,...,Dn or ellipsoid:FILE"


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("points", metavar="POINTS.csv", help="one row x1, ..., xn, t per point")
    add(
        "--hamiltonian",
        action="append",
        required=True,
        metavar="H",
        help="NORM; quadratic for |p|^2/2; or quadratic:NORM. Repeat it for a minimum",
    )
    add(
        "--initial",
        action="append",
        required=True,
        metavar="J",
        help="NORM for half its square, or NORM@C1,...,Cn to center it. Repeat it for a minimum",
    )
    add("--out", required=True, metavar="FILE.csv", help="gets the value and the gradient")
    add("--control", action="store_true", help="add columns for the optimal control")
    add("--converged", action="store_true", help="add a last column: 1 if converged, else 0")
    add("--tol", type=float, default=1e-8, help="where no exact solution is known (default 1e-8)")
    add("--max-iterations", type=int, default=20_000, metavar="K", help="default 20000")
    add("--threads", type=int, metavar="N", help="default: every core")
    add = parser.add_argument_group("level sets of a slice through the first point").add_argument
    add("--plot", metavar="FILE.png", help="the picture: PNG, PDF, SVG or JPEG")
    add("--plot-axes", type=int, nargs=2, metavar=("I", "J"), help="default: 1 2")
    add("--plot-times", type=float, nargs="+", metavar="T", help="default: the first point's")
    add("--plot-range", type=float, nargs=2, metavar=("LOW", "HIGH"), help="default: all points")


def run(args: Namespace) -> int:
    from feot import hopf
    from feot.io.tables import table_chunks

    _check_paths(args)
    problem: dict[str, Any] = {
        "hamiltonian": hopf.Minimum(*map(_hamiltonian, args.hamiltonian)),
        "initial": hopf.Minimum(*map(_initial, args.initial)),
        "tol": args.tol,
        "max_iterations": args.max_iterations,
        "threads": args.threads,
    }
    first = next(table_chunks(args.points, 1))[1][0]
    if len(first) < 2:
        raise InputError(f"{args.points} has one column, but a row must be x1, ..., xn, t")
    _require_time_last(args.points)
    axes = _plot_axes(args, len(first) - 1)
    failures, first_failure, extent = 0, 0, 0.0
    with _replacing(args.out) as temporary, open(temporary, "wb") as file:
        file.write(_header(args, len(first) - 1))
        for lines, x, t in _points(args.points, len(first)):
            found = hopf.solve(x, t, **problem)
            file.write(_rows(args, found))
            failed = lines[~found.converged]
            failures, first_failure = (
                failures + len(failed),
                first_failure or min(failed, default=0),
            )
            extent = max(extent, abs(x[:, axes]).max(initial=0.0))
    if args.plot:
        _plot(args, first, axes, 1.1 * extent or 1.0, problem)
    if failures:
        message = "no convergence at %d of the points, first in row %d; --converged marks them"
        log.warning(message, failures, first_failure)
    return 3 if failures else 0


def _norm(text: str, choices: str) -> Norm:
    from feot import hopf
    from feot.io.tables import read_table

    kind, _, source = text.partition(":")
    plain: dict[str, Norm] = {"l1": hopf.L1(), "l2": hopf.L2(), "linf": hopf.LInf()}
    if text.lower() in plain:
        return plain[text.lower()]
    if kind.lower() != "ellipsoid" or not source:
        raise InputError(f"{choices}, not {text!r}")
    table = _numbers(source) or read_table(source)
    try:
        return hopf.Ellipsoid(table if isinstance(table, list) else _diagonal_or_matrix(table))
    except InputError as error:
        raise InputError(f"{text}: {error}") from None


def _diagonal_or_matrix(table: ndarray) -> ndarray:
    return table.ravel() if 1 in table.shape else table


def _hamiltonian(text: str) -> Norm | HalfSquare:
    from feot.hopf import HalfSquare

    kind, _, norm = text.partition(":")
    choices = f"--hamiltonian must be quadratic, quadratic:NORM or a NORM: {NORMS}"
    if kind.lower() == "quadratic":
        return HalfSquare(_norm(norm or "l2", choices))
    return _norm(text, choices)


def _initial(text: str) -> HalfSquare:
    from feot.hopf import HalfSquare

    norm, _, tail = text.rpartition("@")
    center = _numbers(tail) if norm else None
    choices = f"--initial must be NORM or NORM@C1,...,Cn, where NORM is {NORMS}"
    return HalfSquare(_norm(norm if center else text, choices), center)


def _numbers(text: str) -> list[float] | None:
    with suppress(ValueError):
        return [float(entry) for entry in text.split(",")]
    return None


def _require_time_last(path: str) -> None:
    """Tables often lead with the time, and would pass if their last coordinate is positive."""
    from feot.io.tables import column_names

    times = [name.lower() in ("t", "time") for name in column_names(path)]
    if any(times) and not times[-1]:
        raise InputError(
            f"{path} has the time in column {times.index(True) + 1} of {len(times)}, "
            "but a row must be x1, ..., xn, t: move it to the end"
        )


def _points(path: str, columns: int) -> Iterator[tuple[ndarray, ndarray, ndarray]]:
    from feot.hopf.checks import require_valid_rows
    from feot.io.tables import table_chunks

    for lines, table in table_chunks(path, max(CHUNK_NUMBERS // columns, 1)):
        x, t = table[:, :-1], table[:, -1]
        require_valid_rows(x, t, lambda row: f"{path}, row {lines[row]}")  # noqa: B023
        yield lines, x, t


def _header(args: Namespace, dimension: int) -> bytes:
    vectors = ["gradient"] + ["control"] * args.control
    names = [f"{name}_{i + 1}" for name in vectors for i in range(dimension)]
    return ",".join(["value", *names] + ["converged"] * args.converged).encode() + b"\n"


def _rows(args: Namespace, found: Solution) -> bytes:
    """The shortest digits that read back exactly. orjson finds them far faster than `repr`."""
    import numpy as np
    import orjson

    columns: list[Any] = [found.value, found.gradient] + [found.control] * args.control
    table = np.column_stack(columns + [found.converged] * args.converged) + 0.0  # no -0.0
    text = orjson.dumps(table, option=orjson.OPT_SERIALIZE_NUMPY)[2:-2].replace(b"],[", b"\n")
    text = (text + b"\n").replace(b"null", b"nan")
    return text.replace(b".0\n", b"\n") if args.converged else text


def _check_paths(args: Namespace) -> None:
    specs = [re.split("(?i)ellipsoid:", spec)[-1] for spec in args.hamiltonian + args.initial]
    specs += [spec.rpartition("@")[0] for spec in specs if "@" in spec]  # without the centre
    taken = {Path(name).resolve() for name in (args.points, *specs)}
    for flag, name in (("--out", args.out), ("--plot", args.plot)):
        if name and Path(name).resolve() in taken:
            raise InputError(f"{flag} {name} would overwrite another file of this run")
        taken.add(Path(name or args.out).resolve())


def _replacing(name: str) -> AbstractContextManager[Path]:
    from feot.io.atomic import atomic

    with suppress(OSError):  # the write then fails, and says why
        Path(name).parent.mkdir(parents=True, exist_ok=True)
    return atomic(name)


def _plot_axes(args: Namespace, dimension: int) -> list[int]:
    """The slice's axes from 0. Its flags are checked now, before a long run."""
    if not args.plot:
        if args.plot_axes or args.plot_times or args.plot_range:
            raise InputError("--plot-axes, --plot-times and --plot-range need --plot")
        return []
    if Path(args.plot).suffix.lower() not in (".png", ".pdf", ".svg", ".jpg", ".jpeg"):
        raise InputError(f"--plot must end in .png, .pdf, .svg or .jpg, not {args.plot}")
    if dimension < 2:
        raise InputError("--plot needs points of at least two dimensions")
    for time in args.plot_times or ():
        require_number("--plot-times", time, or_equal=True)
    if args.plot_range and not 0 < args.plot_range[1] - args.plot_range[0] < math.inf:
        raise InputError("--plot-range must be two finite numbers, the lower first")
    axes = [axis - 1 for axis in args.plot_axes or (1, 2)]
    if len(set(axes) & set(range(dimension))) != 2:
        raise InputError(f"--plot-axes must be two different numbers from 1 to {dimension}")
    return axes


def _plot(
    args: Namespace, first: ndarray, axes: list[int], extent: float, problem: dict[str, Any]
) -> None:
    from feot.hopf import plot_slice

    times, limits = args.plot_times or first[-1], args.plot_range or (-extent, extent)
    figure = plot_slice(first[:-1], times, axes=axes, limits=limits, **problem)
    with _replacing(args.plot) as temporary:
        figure.savefig(temporary)
