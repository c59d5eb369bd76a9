"""Dynamic optimal transport between two densities."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

import firedrake as fd
import numpy as np

from feot.errors import InputError, require_choice, require_count, require_number
from feot.parallel import Comm
from feot.problems.discretise import TransportData, no_full_collections, place
from feot.problems.inputs import find_mesh
from feot.problems.path import TransportPath
from feot.problems.run import Run
from feot.problems.saving import Checkpoint, Identity, load
from feot.problems.snapshot import Snapshot
from feot.solvers.fieldsplit import FieldsplitProjection
from feot.solvers.hodge import Hodge, require_plain
from feot.solvers.iteration import Stopping
from feot.solvers.modal import ModalProjection
from feot.solvers.problem import Problem, Steps
from feot.solvers.splitting import Admm, Pdhg
from feot.spaces.elements import Elements
from feot.spaces.time import TimeGrid
from feot.terms.model import Model, Term

METHODS = {"admm": Admm, "pdhg": Pdhg}


@no_full_collections()
def transport(
    source: Any,
    target: Any,
    mesh: Any = None,
    *,
    steps: int = 30,
    terms: Iterable[Term] = (),
    space: str = "rt",
    dual: int | None = None,
    order: int = 1,
    adapt: int = 0,
    normalize: bool = False,
    invert: bool = False,
    obstacles: Sequence[str] = (),
    method: str = "admm",
    projection: str = "modal",
    tol: float = 1e-3,
    max_iterations: int = 10_000,
    step_size: float | None = None,
    solver_parameters: Mapping[str, Any] | None = None,
    start: TransportPath | str | Path | None = None,
    checkpoint: str | Path | None = None,
    resume: bool = False,
    progress: bool = True,
    comm: Comm = None,
) -> TransportPath:
    """The path of least cost from the density `source` to the density `target`.

    Each is a Function, a UFL expression, an array, a file or a SPEC such as "field:NAME". `mesh` is
    a Firedrake mesh, a mesh file, a mask image or "grid:NXxNY"; by default it is the mesh of the
    Functions, or a grid with a cell per pixel. docs/reference.md describes the other arguments.
    Check the result's `converged`. Bad input raises InputError.
    """
    started, comm = perf_counter(), comm or fd.COMM_WORLD
    require_count("steps", steps)
    require_count("adapt", adapt, least=0)
    if resume and checkpoint is None:
        raise InputError("resume needs the checkpoint to resume from")
    terms = [terms] if isinstance(terms, Term) else list(terms)
    dual = int(method != "hodge") if dual is None else dual
    if method == "hodge":
        require_plain(Model.of(terms), (space, dual, order), projection == "modal", adapt)
    elements, stopping = Elements(space, dual, order), Stopping(tol, max_iterations)
    data = TransportData(source, target, TimeGrid(steps), Model.of(terms), normalize, invert)
    make_method = _method(method, projection, step_size, solver_parameters)
    mesh = find_mesh(mesh, (source, target), obstacles, comm)
    placement = place(mesh, elements, steps, comm, fields=1 + bool(data.model.gradient))
    run, comm = Run(data, placement, make_method, stopping, progress), placement.space.comm
    if checkpoint is not None:
        run.checkpoint = Checkpoint(checkpoint, Identity.of(run.problem, placement, method), comm)
    if run.checkpoint and resume:
        run.resume(run.checkpoint.resume())
    elif start is not None:
        run.start_from(_snapshot(start, comm))
    run.solve(adapt, method == "admm" and not resume and start is None and step_size is None)
    settings = {"steps": steps, **vars(elements), "method": method, "projection": projection}
    return run.result(settings | {"tol": tol}, started)


def _method(
    method: str, projection: str, step_size: float | None, parameters: Mapping[str, Any] | None
) -> Callable[[Problem], Admm]:
    require_choice("method", method, (*METHODS, "hodge"))
    require_choice("projection", projection, ("modal", "fieldsplit"))
    if parameters and projection != "fieldsplit":
        raise InputError("solver parameters go to PETSc, so they need projection fieldsplit")
    if step_size is not None:
        require_number("step_size", step_size)
    fieldsplit = partial(FieldsplitProjection, solver_parameters=parameters)

    def make(problem: Problem) -> Admm:
        steps = Steps(np.full(problem.space.cells, float(step_size)), 1.0) if step_size else None
        if method == "hodge":
            return Hodge(problem, steps)  # type: ignore[return-value]
        return METHODS[method](
            problem, ModalProjection if projection == "modal" else fieldsplit, steps
        )

    return make


def _snapshot(start: TransportPath | str | Path, comm: Comm) -> Snapshot:
    if isinstance(start, TransportPath):
        return Snapshot.take(start._iterate, start._placement)
    if not isinstance(start, str | Path):
        raise InputError(f"start must be an earlier result or a checkpoint file, not {start!r}")
    snapshot = load(start, comm)[1].snapshot
    assert snapshot
    return snapshot
