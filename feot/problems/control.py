"""Mean-field control of populations that move and react, such as in an epidemic."""

import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from time import perf_counter
from typing import Any

import firedrake as fd
import numpy as np

from feot.errors import InputError, require_count, require_number
from feot.io.scenario import read_scenario, suggestion
from feot.parallel import Comm, collectively
from feot.problems.control_fields import is_sum, read_field
from feot.problems.control_result import ControlResult, result_of
from feot.problems.discretise import place
from feot.problems.inputs import find_mesh
from feot.solvers.control import PrimalDual
from feot.solvers.control_diffusion import Diffusion
from feot.solvers.control_problem import ControlProblem, Link
from feot.solvers.iteration import Stopping, iterate
from feot.spaces.elements import Elements
from feot.spaces.mesh import Placement
from feot.spaces.time import TimeGrid
from feot.terms.reactions import Reaction, Species

log = logging.getLogger("feot")


def control(
    scenario: str | Path | Mapping[str, Species],
    reactions: Sequence[Reaction] | None = None,
    mesh: Any = None,
    *,
    duration: float | None = None,
    steps: int | None = None,
    congestion: float | None = None,
    obstacles: Sequence[str] | None = None,
    tol: float | None = None,
    max_iterations: int | None = None,
    progress: bool = True,
    comm: Comm = None,
) -> ControlResult:
    """Velocities for each species at which the cost of moving, crowding and the end is stationary.

    `scenario` is a scenario file, or the species by name. Other arguments override the file's keys;
    docs/control.md has their defaults. The problem is not convex, so the result need not be
    optimal. Check its `converged`. Bad input raises InputError.
    """
    started, comm = perf_counter(), comm or fd.COMM_WORLD
    given = dict(reactions=reactions, mesh=mesh, duration=duration, steps=steps, tol=tol)
    given |= dict(congestion=congestion, obstacles=obstacles, max_iterations=max_iterations)
    with collectively(comm):
        keys = (
            scenario_keys(scenario) if isinstance(scenario, str | Path) else {"species": scenario}
        )
        plan = Scenario(**keys | {key: value for key, value in given.items() if value is not None})
    stopping = Stopping(plan.tol, plan.max_iterations)
    placement = plan.place(comm)
    problem = plan.on(placement)
    uncontrolled = problem.uncontrolled()
    method = PrimalDual(problem, uncontrolled)
    ready = perf_counter()
    history = iterate(method, stopping, progress=progress)
    seconds = {"setup": ready - started, "solve": perf_counter() - ready}
    settings = {key: getattr(plan, key) for key in ("duration", "steps", "tol")}
    return result_of(method, list(plan.species), placement, history, stopping, settings, seconds)


@dataclass(frozen=True, eq=False)
class Scenario:
    """What defines the problem, in the user's units."""

    species: Mapping[str, Species]
    reactions: Sequence[Reaction] = field(default_factory=list)
    mesh: Any = None
    obstacles: Sequence[str] = ()
    duration: float = 1.0
    steps: int = 32
    congestion: float = 0.0
    tol: float = 1e-3
    max_iterations: int = 10_000

    def __post_init__(self) -> None:
        require_number("duration", self.duration)
        require_count("steps", self.steps)
        require_number("congestion", self.congestion, or_equal=True)
        _require_species(self.species)
        if not isinstance(self.reactions, Sequence):
            raise InputError(f"reactions must be a list of feot.Reaction, not {self.reactions!r}")
        for number, reaction in enumerate(self.reactions, 1):
            if not isinstance(reaction, Reaction):
                raise InputError(f"reaction {number} must be a feot.Reaction, not {reaction!r}")
            for role, name in reaction.roles.items():
                if name not in self.species:
                    raise InputError(
                        f"the {role} of reaction {number} is {name!r}, which is no species; "
                        + suggestion(name, list(self.species))
                    )

    def place(self, comm: Comm) -> Placement:
        fields = [data for one in self.species.values() for data in (one.initial, one.potential)]
        fields = [data for data in fields if data is not None and not is_sum(data)]
        mesh = find_mesh(self.mesh, fields, self.obstacles, comm)
        # Each species needs about the memory of a transport, whose estimate is linear in steps.
        return place(mesh, Elements(), self.steps * len(self.species), comm)

    def on(self, placement: Placement) -> ControlProblem:
        initial = self._fields("initial", placement, signed=False)
        if not placement.space.total(initial.T).any():
            raise InputError("there is no population: give some species an initial density")
        diffusion, species, span = Diffusion(placement), self.species.values(), self.duration
        return ControlProblem(
            placement.space,
            TimeGrid(self.steps),
            diffusion,
            initial,
            self._fields("potential", placement, signed=True),
            kinetic=np.array([one.kinetic / span for one in species]),
            diffusivity=np.array([one.viscosity**2 / 2 * span for one in species]),
            terminal=np.array([one.terminal for one in species], float),
            congestion=self.congestion * span,
            links=tuple(self._link(reaction, diffusion) for reaction in self.reactions),
        )

    def _fields(self, key: str, placement: Placement, signed: bool) -> np.ndarray:
        fields = []
        for name, species in self.species.items():
            with _naming(f"{key} of {name}"):
                fields.append(read_field(getattr(species, key), placement, signed))
        return np.array(fields)

    def _link(self, reaction: Reaction, diffusion: Diffusion) -> Link:
        index = list(self.species).index
        return Link(
            index(reaction.source),
            index(reaction.target),
            float(reaction.rate * self.duration),
            None if reaction.contact is None else index(reaction.contact),
            diffusion.heat(reaction.width),
        )


def _require_species(species: Any) -> None:
    if not isinstance(species, Mapping) or not species:
        raise InputError("give a scenario file, or at least one feot.Species by name")
    for name, one in species.items():
        if not isinstance(one, Species):
            raise InputError(f"species {name!r} must be a feot.Species, not {type(one).__name__}")
        if not (isinstance(name, str) and re.fullmatch(r"\w[\w -]*", name)):
            raise InputError(f"a species' name has letters, digits, _, - and spaces, not {name!r}")
        if name == "density" or (name.endswith("_velocity") and name[:-9] in species):
            raise InputError(f"frames already have a field {name!r}: name the species otherwise")


def scenario_keys(path: str | Path) -> dict[str, Any]:
    keys = read_scenario(path)
    for name, table in keys["species"].items():
        with _naming(f"{path}: [species.{name}]"):
            keys["species"][name] = Species(**table)
    for index, table in enumerate(keys.get("reactions", [])):
        with _naming(f"{path}: reaction {index + 1}"):
            keys["reactions"][index] = Reaction(**table)
    return keys


@contextmanager
def _naming(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
