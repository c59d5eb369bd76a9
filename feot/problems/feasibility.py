"""Problems that have no solution, and why."""

import logging

import numpy as np

from feot.errors import InputError
from feot.io.geometry import format_point
from feot.solvers.pointwise import Sums
from feot.solvers.problem import Problem
from feot.spaces.space import Space
from feot.terms.model import Source

log = logging.getLogger("feot")
MASS_ROUND_OFF = 1e-6  # data in single precision, or with seven digits, passes


def part_masses(space: Space, ends: np.ndarray) -> np.ndarray:
    """(parts, 2)."""
    masses = np.sqrt(space.volumes)[:, None] * ends[:, 0]
    return np.stack([space.part_totals(column) for column in masses.T], axis=1)


def balance(space: Space, ends: np.ndarray, source: Source | None, normalize: bool) -> np.ndarray:
    """The two densities, (cells, nq, 2), with round-off in their masses removed from the last."""
    if normalize:
        ends = ends / part_masses(space, ends).sum(axis=0)
    if source and not source.uniform:
        return ends
    masses, volumes = part_masses(space, ends), space.part_totals(space.volumes)
    first, last = masses.sum(axis=0)
    if not source and abs(first - last) > MASS_ROUND_OFF * max(first, last):
        raise InputError(
            f"the masses differ: {first:.9g} and {last:.9g}. Pass --normalize (normalize=True) to "
            "scale both to 1, or --growth to let mass appear and vanish"
        )
    wanted = masses[:, 0] + (volumes * (last - first) / volumes.sum() if source else 0)
    unequal = abs(masses[:, 1] - wanted) > MASS_ROUND_OFF * max(first, last)
    if unequal.any():
        raise InputError(_describe_parts(space, masses, np.flatnonzero(unequal)))
    labels, has_mass = space.parts[1], masses[:, 1] > 0
    balanced = ends.copy()
    balanced[..., 1] *= np.divide(wanted, masses[:, 1], out=0 * wanted, where=has_mass)[
        labels, None
    ]
    balanced[..., 1] += space.from_averages((wanted * ~has_mass / volumes)[labels])
    return balanced


def _describe_parts(space: Space, masses: np.ndarray, unequal: np.ndarray) -> str:
    centres, labels = space.gather(space.corners.mean(axis=1)), space.gather(space.parts[1])
    middles = {part: centres[labels == part].mean(axis=0) for part in unequal[:6]}
    listed = "; ".join(
        f"the part of {(labels == part).sum()} cells around {format_point(middle)} has "
        f"{masses[part, 0]:.6g} and {masses[part, 1]:.6g}"
        for part, middle in middles.items()
    )
    more = f"; and {len(unequal) - 6} more" if len(unequal) > 6 else ""
    return (
        f"the domain has {len(masses)} disconnected parts, and mass cannot cross between them, but "
        f"their masses differ: {listed}{more}"
    )


def check_cap(problem: Problem) -> None:
    space, cap = problem.space, problem.model.cap
    if cap == np.inf:
        return
    means = part_masses(space, problem.ends)[:, 0] / space.part_totals(space.volumes)
    if not problem.model.source and means.max() > cap * (1 + 1e-12):
        raise InputError(
            f"the cap on the density, {cap:g}, is too low for the mass: spread evenly, the density "
            f"is still {means.max():.6g}"
        )
    peak = max(space.comm.allgather(space.averages(problem.ends).max(initial=0)))
    if peak > cap * (1 + 1e-9):
        log.warning(
            "the given densities reach %.6g, above the cap of %g. The cap binds the mean of "
            "neighbouring frames, so the frames may oscillate",
            peak,
            cap,
        )


def check_speed_limit(problem: Problem, sums: Sums) -> None:
    """Without a solution the dual value grows for ever, and soon passes any path's cost."""
    cost = problem.model.cost
    if cost is None or cost.largest == np.inf or problem.model.source:
        return
    space, weight = problem.space, problem.cost_weight
    heaviest = 1.0 if weight is None else max(space.comm.allgather(weight.max(initial=0)))
    mass = space.total(np.sqrt(space.volumes) * problem.ends[:, 0, 0])
    if sums.action > 100 * heaviest * cost.largest * mass:
        raise InputError(
            f"the speed limit {cost.speed_limit:g} is too low for the distance: no path gets the "
            "mass there in unit time"
        )
