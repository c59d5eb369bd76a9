"""From a mesh and the user's data to the discrete problem."""

import gc
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from feot.io.domain import Domain
from feot.io.memory import require_memory
from feot.parallel import Comm, collectively
from feot.problems.coefficients import cost_weight, metric_root
from feot.problems.feasibility import balance, part_masses
from feot.problems.inputs import read_density
from feot.solvers.facets import ranks_on_node
from feot.solvers.problem import Problem
from feot.spaces.elements import Elements
from feot.spaces.mesh import Placement, build_mesh
from feot.spaces.space import Space
from feot.spaces.time import TimeGrid
from feot.terms.model import Model


@contextmanager
def no_full_collections() -> Iterator[None]:
    """One full collection of Firedrake's heap takes half a second: as long as a small solve."""
    thresholds = gc.get_threshold()
    gc.set_threshold(*thresholds[:2], 10**9)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


def place(mesh: Any, elements: Elements, steps: int, comm: Comm, fields: int = 1) -> Placement:
    """The spaces on a Domain or a Firedrake mesh, if a solve with so many steps fits in memory."""
    if isinstance(mesh, Domain):
        cells, dimension, corners = len(mesh.cells), mesh.dimension, mesh.cells.shape[1]
    else:
        comm, layers = mesh.comm, mesh.layers - 1 if mesh.extruded else 1
        cells = comm.allreduce(mesh.cell_set.size) * layers
        dimension, corners = mesh.topological_dimension, mesh.ufl_cell().num_vertices
    needed = bytes_needed(cells, dimension, corners, elements, steps, fields)
    needed *= ranks_on_node(comm) / comm.size
    with collectively(comm):
        require_memory(needed, f"a solve on {cells} cells with {steps} steps")
    return Placement.of(
        Space(build_mesh(mesh, comm) if isinstance(mesh, Domain) else mesh, elements)
    )


def bytes_needed(
    cells: int, dimension: int, corners: int, elements: Elements, steps: int, fields: int
) -> float:
    """The peak, to about a third. The factors' exact size is checked again once it is known."""
    cells, steps = float(cells), float(min(steps, 10**100))  # type: ignore[assignment]
    simplex, second = corners == dimension + 1, elements.order == 2
    facets = dimension + 1 if simplex else 2 * dimension
    per_facet = (dimension if simplex else corners // 2) if second else 1
    if elements.space == "bdm":
        per_facet = math.comb(dimension - 1 + elements.order, elements.order)
    nq, nf = corners if second else 1, facets * per_facet
    nv = nf + second * dimension * (1 if simplex else corners // 2)
    points = (
        [3, 6, 14][dimension - 1] if second and simplex else 3**dimension if second else corners
    )
    fill = (
        [1, 0.6 * math.log2(cells + 1), 1.1 * cells ** (1 / 3)][dimension - 1]
        * (nf * fields) ** 2
        / 2
    )
    per_step = (
        points * (1 + dimension) + nv + 6 * nq + nf * fields * (nf * fields + 1) / 2 + fill / 2
    )
    return cells * (8 * steps * per_step + 1500 + 40 * points * dimension * nv) + 100 * steps**2


@dataclass(frozen=True, eq=False)
class TransportData:
    """What defines a transport on any mesh."""

    source: Any
    target: Any
    time: TimeGrid
    model: Model
    normalize: bool = False
    invert: bool = False

    def on(self, placement: Placement, root: np.ndarray | None = None) -> Problem:
        """`root` stands in for the root of the metric, where that is known."""
        ends = [read_density(data, placement, self.invert) for data in (self.source, self.target)]
        return Problem(
            placement.space,
            self.time,
            balance(placement.space, np.stack(ends, axis=-1), self.model.source, self.normalize),
            self.model,
            cost_weight(self.model.weight, placement, self.time),
            metric_root(self.model.metric, placement) if root is None else root,
            part_masses(placement.space, np.stack(ends, -1)).sum(0) if self.normalize else None,
        )
