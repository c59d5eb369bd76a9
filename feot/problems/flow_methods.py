"""The two methods behind one interface: an iterator of states. Each checks its input at once."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from feot.errors import InputError, require_choice, require_number
from feot.io.domain import Domain
from feot.io.geometry import measures
from feot.problems.flow_site import Site
from feot.solvers.iteration import Stopping
from feot.terms.energies import NO_DIFFUSION, FlowModel

JKO_TOL = 1e-3
MAX_ITERATIONS = {"admm": 10_000, "pd3o": 500_000, "condat-vu": 500_000}


class State(NamedTuple):
    density: np.ndarray  # on the whole domain
    energy: float
    mass: float
    action: float
    iterations: int
    converged: bool


@dataclass(frozen=True, eq=False)
class FlowProblem:
    site: Site
    model: FlowModel
    initial: np.ndarray
    potential: np.ndarray
    dt: float
    steps: int


@dataclass(frozen=True)
class SchemeChoice:
    scheme: str = "admm"
    prox: str = "joint"
    step_size: float | None = None

    def __post_init__(self) -> None:
        require_choice("scheme", self.scheme, MAX_ITERATIONS)
        require_choice("prox", self.prox, ("joint", "separate"))
        if self.step_size is not None:
            require_number("step_size", self.step_size)
        if self.scheme == "admm" and (self.prox, self.step_size) != ("joint", None):
            raise InputError("a separate prox and a step size need the scheme pd3o or condat-vu")

    def make(self, cells: Any) -> Any:
        from feot.solvers.jko_admm import JkoAdmm
        from feot.solvers.jko_primal_dual import PrimalDual

        if self.scheme == "admm":
            return JkoAdmm(cells)
        return PrimalDual(cells, self.scheme == "pd3o", self.prox == "joint", self.step_size)


def by_jko(problem: FlowProblem, choice: SchemeChoice, limits: dict[str, Any]) -> Iterator[State]:
    from feot.solvers.jko import JkoStepper
    from feot.solvers.jko_cells import Cells

    limits = {"tol": JKO_TOL, "max_iterations": MAX_ITERATIONS[choice.scheme]} | limits
    stopping, placement = Stopping(**limits), problem.site.placement
    cells, own = Cells(placement.space, problem.model, problem.dt), placement.cells
    stepper = JkoStepper(
        cells, choice.make(cells), stopping, problem.initial[own], problem.potential[own]
    )

    def states() -> Iterator[State]:
        for number in range(problem.steps + 1):
            outcome = stepper.step() if number else (0.0, 0, True)
            yield State(placement.collect(stepper.density), stepper.energy, stepper.mass, *outcome)

    return states()


def by_back_and_forth(
    problem: FlowProblem, choice: SchemeChoice, limits: dict[str, Any]
) -> Iterator[State]:
    """Under MPI every rank does all of the work."""
    model = problem.model
    _require_grid_model(model, choice)
    lattice = Lattice(problem.site.domain)
    from feot.grids.flow import grid_flow

    # The grid's cap is 1, so densities are counted in caps.
    capped = model.cap < math.inf
    unit, kernel = model.cap if capped else 1.0, model.kernel
    steps = grid_flow(
        lattice.spread(problem.initial / unit),
        problem.dt,
        problem.steps,
        exponent=math.inf if capped else model.diffusion.exponent,
        diffusivity=model.diffusion.diffusivity,
        potential=lattice.spread(problem.potential),
        interaction=(lambda r: unit * kernel(r)) if kernel else None,
        obstacles=lattice.spread(np.ones(len(problem.initial))) == 0,
        spacing=lattice.spacing,
        **limits,
    )
    return (
        State(
            unit * step.density[lattice.index],
            unit * step.energy,
            unit * step.mass,
            math.nan,
            step.iterations,
            step.converged,
        )
        for step in steps
    )


def _require_grid_model(model: FlowModel, choice: SchemeChoice) -> None:
    lacking = {
        "a cost other than the quadratic one": model.cost is not None,
        "chemotaxis": bool(model.signals),
        "a diffusion exponent below 1": model.diffusion.exponent < 1,
        "a cap together with diffusion": model.cap < math.inf
        and model.diffusion is not NO_DIFFUSION,
        "a choice of scheme": choice != SchemeChoice(),
    }
    for what, asked in lacking.items():
        if asked:
            raise InputError(f"{what} needs the method jko, not back-and-forth")


class Lattice:
    """The grid that a domain is a part of. Its array axes are z, y, x."""

    def __init__(self, domain: Domain) -> None:
        corners = domain.points[domain.cells][..., ::-1]
        lower = corners.min(axis=1)
        sizes = corners.max(axis=1) - lower
        self.spacing = sizes.mean(axis=0).tolist()
        boxes = domain.points.shape[1] == domain.dimension and np.allclose(
            np.c_[sizes / self.spacing, measures(domain) / math.prod(self.spacing)], 1, rtol=1e-4
        )
        places = (lower - lower.min(axis=0)) / self.spacing if boxes else lower
        if not boxes or abs(places - np.rint(places)).max() > 1e-3:
            raise InputError(
                "back-and-forth needs equal cells in a grid, as grid:NXxNY or a mask image has; "
                "on this mesh use the method jko"
            )
        self.index = tuple(np.rint(places).astype(int).T)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """With zero where the domain has no cell."""
        field = np.zeros([index.max() + 1 for index in self.index])
        field[self.index] = values
        return field
