"""Wasserstein gradient flows."""

from collections.abc import Iterable, Sequence
from time import perf_counter
from typing import Any

import numpy as np

from feot.errors import require_choice, require_count, require_number
from feot.parallel import Comm
from feot.problems.flow_methods import FlowProblem, SchemeChoice, by_back_and_forth, by_jko
from feot.problems.flow_result import Flow
from feot.problems.flow_site import Site
from feot.terms.energies import Diffusion, FlowModel

METHODS = {"jko": by_jko, "back-and-forth": by_back_and_forth}


def flow(
    initial: Any,
    mesh: Any = None,
    *,
    dt: float,
    steps: int,
    terms: Iterable[Any] = (Diffusion(),),
    method: str = "jko",
    scheme: str = "admm",
    prox: str = "joint",
    step_size: float | None = None,
    tol: float | None = None,
    max_iterations: int | None = None,
    invert: bool = False,
    obstacles: Sequence[str] = (),
    comm: Comm = None,
) -> Flow:
    """Evolve the density `initial` down the energies among `terms`, by `steps` steps of size `dt`.

    The result yields the initial state and then each step as it is solved. A step that does not
    converge is yielded with `converged` false, and is the last. `initial` and `mesh` are as for
    `transport`; `initial` may also be a Python function of an array of points. docs/flows.md
    describes the other arguments. Bad input raises InputError from this call.
    """
    started = perf_counter()
    require_number("the time step dt", dt)
    require_count("the number of steps", steps)
    require_choice("method", method, METHODS)
    model, choice = FlowModel.of(terms), SchemeChoice(scheme, prox, step_size)
    site = Site.of(mesh, (initial, *model.potentials), obstacles, comm)
    density = site.averages(initial, invert)
    model.check_start(density.max())
    potential = sum((site.averages(V, signed=True) for V in model.potentials), 0 * density)
    problem = FlowProblem(site, model, np.minimum(density, model.cap), potential, float(dt), steps)
    limits = {"tol": tol, "max_iterations": max_iterations}
    states = METHODS[method](problem, choice, {k: v for k, v in limits.items() if v is not None})
    settings = {"method": method, "dt": dt, "steps": steps}
    if method == "jko":
        settings |= {"scheme": scheme, "prox": prox}
    return Flow(problem, states, settings, perf_counter() - started)
