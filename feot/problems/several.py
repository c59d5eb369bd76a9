"""What the problems with several densities share: reading them, and results for each pair."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import ufl

from feot.errors import InputError
from feot.problems.coefficients import cost_weight, metric_root
from feot.problems.feasibility import balance, check_cap, check_speed_limit, part_masses
from feot.problems.inputs import read_density
from feot.solvers import quadratic
from feot.solvers.iteration import Check, Stopping, iterate
from feot.solvers.problem import Problem
from feot.solvers.splitting import Admm
from feot.spaces.mesh import Placement
from feot.spaces.time import TimeGrid
from feot.terms.model import Model


def listed(densities: Any, least: int) -> list[Any]:
    if isinstance(densities, str | Path | ufl.core.expr.Expr) or not isinstance(
        densities, Iterable
    ):
        raise InputError("the densities must be a list, with one entry for each")
    found = list(densities)
    if len(found) < least:
        raise InputError(
            f"give at least {least} {'densities' if least > 1 else 'density'}, not {len(found)}"
        )
    return found


def one_each(name: str, values: Any, count: int) -> np.ndarray:
    """A finite number for each of `count` densities."""
    try:
        array = np.array(values, float)
    except (TypeError, ValueError):
        array = np.empty((0, 0))
    if array.ndim != 1:
        raise InputError(f"the {name} must be a list of numbers, not {values!r}")
    if len(array) != count:
        raise InputError(
            f"the number of {name}, {len(array)}, is not that of the densities, {count}"
        )
    if not np.isfinite(array).all():
        raise InputError(f"the {name} must be finite numbers, not {array[~np.isfinite(array)][0]}")
    return array


def read_densities(
    densities: Sequence[Any], placement: Placement, model: Model, normalize: bool, invert: bool
) -> list[np.ndarray]:
    """Each as (cells, nq), with a mass that the first can reach."""
    space = placement.space
    found: list[np.ndarray] = []
    for number, data in enumerate(densities, 1):
        about = f"density {number}"
        try:
            density = read_density(data, placement, invert)
            density /= part_masses(space, density[..., None]).sum() if normalize else 1
            about, ends = (
                f"densities 1 and {number}",
                np.stack([(found or [density])[0], density], -1),
            )
            found.append(balance(space, ends, model.source, normalize=False)[..., 1])
        except InputError as error:
            raise InputError(f"{about}: {error}") from None
    peaks = [max(space.comm.allgather(space.averages(each).max(initial=0))) for each in found]
    check_cap(Problem(space, TimeGrid(1), np.stack([found[0], found[np.argmax(peaks)]], -1), model))
    return found


def pose(placement: Placement, time: TimeGrid, model: Model) -> Problem:
    """A problem that still lacks its ends."""
    space = placement.space
    weight, root = cost_weight(model.weight, placement, time), metric_root(model.metric, placement)
    return Problem(space, time, np.zeros((space.cells, space.nq, 2)), model, weight, root)


def between(problem: Problem, first: np.ndarray, last: np.ndarray) -> Problem:
    return replace(problem, ends=np.stack([first, last], axis=-1))


def solve(method: Admm, stopping: Stopping, progress: bool) -> tuple[Check, ...]:
    return iterate(
        method, stopping, (), lambda _: check_speed_limit(method.problem, method.sums), progress
    )


def costs(method: Admm) -> tuple[float, float]:
    """The objective and the action of its iterate."""
    return quadratic.costs(method.problem, method.path, method.sums)
