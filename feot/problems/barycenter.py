"""The barycentre of several densities."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from time import perf_counter
from typing import Any

import firedrake as fd
import numpy as np

from feot.errors import InputError, require_count
from feot.io.output import input_means
from feot.parallel import Comm
from feot.problems.discretise import place
from feot.problems.feasibility import check_speed_limit, part_masses
from feot.problems.fields import Fields
from feot.problems.inputs import find_mesh
from feot.problems.path import TransportPath, residual_curves
from feot.problems.several import between, costs, listed, one_each, pose, read_densities
from feot.problems.writing import Writer
from feot.solvers.iteration import Check, Stopping, iterate
from feot.solvers.star import End, Leg, Star
from feot.spaces.elements import Elements
from feot.spaces.mesh import Placement
from feot.spaces.time import TimeGrid
from feot.terms.model import Model, Term

SHOWN = 9  # of the given densities, in the overview


@dataclass(frozen=True, eq=False)
class Barycenter:
    """Under MPI, all ranks must call its methods.

    objective, action   the weighted sums of those of the paths
    distance            (p · action)^(1/p): the spread of the densities about their barycentre
    weights             as given, scaled to sum to 1
    paths               from each density to the barycentre
    """

    objective: float
    action: float
    distance: float
    converged: bool
    iterations: int
    weights: np.ndarray
    paths: tuple[TransportPath, ...] = field(repr=False)
    history: tuple[Check, ...] = field(repr=False)
    seconds: dict[str, float] = field(repr=False)
    _density: np.ndarray = field(repr=False)
    _placement: Placement = field(repr=False)

    @property
    def density(self) -> Any:
        """A Function."""
        return self._placement.space.function(self._density, "density")

    @cached_property
    def values(self) -> np.ndarray:
        """Averages on the input's cells, in the input's order, on every rank."""
        return input_means(self._placement.domain) @ self._averages(self._density)

    def _averages(self, density: np.ndarray) -> np.ndarray:
        return self._placement.collect(self._placement.space.averages(density))

    def write(self, directory: str | Path, images: bool = False, invert: bool = False) -> None:
        """density.pvd with one frame, overview.png and summary.json; with `images`, a PNG of it."""
        domain, writer = self._placement.domain, Writer(directory, self._placement.space.comm)
        values = self._averages(self._density)
        writer.series(domain, [(0.0, {"density": values})])
        if images:
            writer.images(domain, [values], invert)
        panels: list[Any] = [
            (f"weight {weight:.3g}", self._averages(path._fields.density(0)))
            for weight, path in zip(self.weights[:SHOWN], self.paths, strict=False)
        ]
        panels.append(("barycentre", values))
        title = f"objective {self.objective:.5g}" + ("" if self.converged else " (not converged)")
        writer.picture(domain, panels, residual_curves(self.history), title)
        summary = self.paths[0]._summary()
        del summary["levels"]
        summary |= {
            name: getattr(self, name) for name in ("objective", "action", "distance", "weights")
        }
        writer.finish(summary | {"distances": [path.distance for path in self.paths]})


def barycenter(
    densities: Sequence[Any],
    mesh: Any = None,
    *,
    weights: Sequence[float] | None = None,
    steps: int = 15,
    terms: Iterable[Term] = (),
    space: str = "rt",
    dual: int = 1,
    order: int = 1,
    normalize: bool = False,
    invert: bool = False,
    obstacles: Sequence[str] = (),
    tol: float = 1e-3,
    max_iterations: int = 10_000,
    progress: bool = True,
    comm: Comm = None,
) -> Barycenter:
    """The density ρ that minimises Σ weights[k] · objective(densities[k] → ρ).

    The weights are equal by default, and `steps` counts those of each path. The other arguments are
    those of `transport`. Check the result's `converged`. Bad input raises InputError.
    """
    started, densities = perf_counter(), listed(densities, least=1)
    shares = _shares(weights, len(densities))
    require_count("steps", steps)
    elements, stopping, model = (
        Elements(space, dual, order),
        Stopping(tol, max_iterations),
        Model.of(terms),
    )
    mesh = find_mesh(mesh, densities, obstacles, comm)
    # A further leg has no factors of its own, so it takes about half the memory of the first.
    like_steps = steps * (len(densities) + 3) // 2
    placement = place(mesh, elements, like_steps, comm or fd.COMM_WORLD, 1 + bool(model.gradient))
    starts = read_densities(densities, placement, model, normalize, invert)
    problem = pose(placement, TimeGrid(steps), model)
    star = Star([between(problem, start, start) for start in starts], shares)
    clock = perf_counter()
    history = iterate(
        star, stopping, (), lambda _: check_speed_limit(star.end.problem, star.sums), progress
    )
    run: dict[str, Any] = {
        "converged": stopping.converged(history),
        "iterations": history[-1].iteration,
        "history": history,
        "seconds": {"setup": clock - started, "solve": perf_counter() - clock},
        "_placement": placement,
    }
    settings = {"steps": steps, **vars(elements), "tol": tol}
    paths = tuple(_path(leg, run, settings) for leg in star.legs)
    objective, action = (shares @ [(path.objective, path.action) for path in paths]).tolist()
    distance = (model.exponent * action) ** (1 / model.exponent)
    return Barycenter(
        objective, action, distance, weights=shares, paths=paths, _density=_tidy(star.end), **run
    )


def _shares(weights: Any, count: int) -> np.ndarray:
    shares = np.ones(count) if weights is None else one_each("weights", weights, count)
    if shares.min() < 0:
        raise InputError(
            f"weights must not be negative, but weight {shares.argmin() + 1} is {shares.min():g}"
        )
    if not shares.any():
        raise InputError("the weights are all zero: at least one must be positive")
    shares /= shares.max()  # the sum might overflow
    return shares / shares.sum()


def _path(leg: Leg, run: dict[str, Any], settings: dict[str, Any]) -> TransportPath:
    (objective, action), p = costs(leg), leg.problem.model.exponent
    level = {"cells": leg.problem.space.all_cells, "iterations": run["iterations"]}
    return TransportPath(
        objective,
        action,
        (p * action) ** (1 / p),
        levels=(level | {"objective": objective, "action": action},),
        _settings=settings,
        _iterate=leg.iterate,
        _fields=Fields(leg.problem, leg.path, leg.potential),
        **run,
    )


def _tidy(end: End) -> np.ndarray:
    """Within its bounds and of its exact mass. The iterate has the mass, but may stray a little."""
    space, cap, density = end.problem.space, end.problem.model.cap, end.bounded
    wanted, found = part_masses(space, np.stack([end.density, density], axis=-1)).T
    # Too much mass is taken from the density, and too little is added to the room under the cap.
    room = space.from_averages(np.full(space.cells, cap if cap < np.inf else 0)) - density
    spare, excess = part_masses(space, room[..., None])[:, 0], found - np.maximum(wanted, 0)
    taken = np.divide(excess, found, out=0 * excess, where=excess > 0)
    added = np.divide(-excess, spare, out=0 * excess, where=(excess < 0) & (spare > 0))
    return density - taken[space.parts[1], None] * density + added[space.parts[1], None] * room
