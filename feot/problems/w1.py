"""The L1 distance and its flux: chapter 2 of Lee's thesis, on any mesh."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from time import perf_counter
from typing import Any

import firedrake as fd
import numpy as np
from scipy.sparse import csgraph

from feot.errors import InputError, require_choice, require_number
from feot.io.output import OutputDirectory, input_means
from feot.parallel import Comm
from feot.problems.carried import cell_function
from feot.problems.discretise import place
from feot.problems.feasibility import balance
from feot.problems.inputs import find_mesh, read_density
from feot.problems.writing import Writer
from feot.solvers.iteration import Check, Stopping, iterate
from feot.solvers.w1 import LeastFlux
from feot.spaces.elements import Elements
from feot.spaces.mesh import Placement
from feot.spaces.space import Space
from feot.terms.model import Source

log = logging.getLogger("feot")
MEMORY_IN_STEPS = 12  # a solve takes as much memory as a transport with so many steps
LOWEST_PRICE = 1e-12


@dataclass(frozen=True, eq=False)
class W1Flux:
    """The cheapest flux from one density to another. Under MPI, all ranks must call its methods.

    distance      the cost of the flux and of the source
    action        that of the flux alone
    lower_bound   no flux on this mesh costs less
    history       (iteration, share of the mass that is lost, relative gap) at each iteration
    """

    distance: float
    action: float
    lower_bound: float
    converged: bool
    iterations: int
    history: tuple[Check, ...] = field(repr=False)
    seconds: dict[str, float] = field(repr=False)
    _settings: dict[str, Any] = field(repr=False)
    _ends: np.ndarray = field(repr=False)
    _averages: dict[str, np.ndarray] = field(repr=False)
    _placement: Placement = field(repr=False)

    @property
    def mesh(self) -> Any:
        return self._placement.space.mesh

    def flux(self) -> Any:
        """m in div m = first − last + c. This and the others are Functions of cell averages."""
        return self._function("flux")

    def source(self) -> Any:
        """c, the mass that appears."""
        return self._function("source")

    def potential(self) -> Any:
        """Kantorovich's: the flux runs up its gradient."""
        return self._function("potential")

    @cached_property
    def arrays(self) -> dict[str, np.ndarray]:
        """The three fields on the input's cells, in the input's order, on every rank."""
        means = input_means(self._placement.domain)
        return {name: means @ self._placement.collect(v) for name, v in self._averages.items()}

    def _function(self, name: str) -> Any:
        return cell_function(self.mesh, self._averages[name], name)

    def write(self, directory: str | Path) -> None:
        """density.pvd with a frame for each density, overview.png, flux.png and summary.json."""
        placement, writer = self._placement, Writer(directory, self.mesh.comm)
        fields = {name: placement.collect(values) for name, values in self._averages.items()}
        ends = [(float(t), end) for t, end in enumerate(placement.collect(self._ends).T)]
        writer.series(placement.domain, [(t, {"density": end} | fields) for t, end in ends])
        iterations, lost, gap = np.transpose(self.history)
        title = f"L1 distance {self.distance:.5g}" + ("" if self.converged else " (not converged)")
        writer.picture(placement.domain, ends, {"relative gap": (iterations, gap)}, title)
        writer.on_root(lambda output: self._draw(output, fields))
        names = "converged", "iterations", "distance", "action", "lower_bound", "seconds"
        writer.finish(
            {name: getattr(self, name) for name in names}
            | {"objective": self.distance, "cells": placement.domain.given.count}
            | {"residuals": {"mass": lost[-1], "gap": gap[-1]}}
            | {"settings": self._settings, "ranks": self.mesh.comm.size}
        )

    def _draw(self, output: OutputDirectory, fields: dict[str, np.ndarray]) -> None:
        from matplotlib.figure import Figure  # slow to import

        from feot.io.pictures import DENSITY, draw_field

        panels = {"size of the flux": np.linalg.norm(fields["flux"], axis=1)}
        panels["potential"] = fields["potential"]
        if self._settings["growth"]:
            panels["source"] = fields["source"]
        figure = Figure(figsize=(4.4 * len(panels), 3.9), dpi=120)
        figure.subplots_adjust(0.05, 0.08, 0.96, 0.9)
        for index, (name, values) in enumerate(panels.items(), 1):
            axes, domain = figure.add_subplot(1, len(panels), index), self._placement.domain
            scale = draw_field(axes, domain, values, cmap=DENSITY if index == 1 else "viridis")
            axes.set_title(name)
            if domain.points.shape[1] > 1:
                figure.colorbar(scale, ax=axes, shrink=0.85)
        with output.file("flux.png") as path:
            figure.savefig(path, format="png")


def w1(
    source: Any,
    target: Any,
    mesh: Any = None,
    *,
    norm: str = "l2",
    growth: float | None = None,
    uniform: bool = False,
    space: str = "rt",
    order: int = 1,
    normalize: bool = False,
    invert: bool = False,
    obstacles: Sequence[str] = (),
    tol: float = 1e-4,
    max_iterations: int = 200,
    progress: bool = True,
    comm: Comm = None,
) -> W1Flux:
    """The L1 distance from the density `source` to `target`: the least ∫ ‖m‖ + ∫ |c| / growth.

    The densities and `mesh` are as in `transport`. `norm`, "l1" or "l2", measures a displacement.
    Without `growth` there is no source c, and with `uniform` it is constant. `tol` bounds the
    relative error of the distance on this mesh. Bad input raises InputError.
    """
    started, comm = perf_counter(), comm or fd.COMM_WORLD
    require_choice("norm", norm, ("l1", "l2"))
    if growth is not None:
        require_number("growth", growth)
    elif uniform:
        raise InputError("a uniform source needs its weight: pass --growth ALPHA (growth=ALPHA)")
    elements, stopping = Elements(space, 1, order), Stopping(tol, max_iterations)
    mesh = find_mesh(mesh, (source, target), obstacles, comm)
    placement = place(mesh, elements, MEMORY_IN_STEPS, comm)
    ends = np.stack([read_density(data, placement, invert) for data in (source, target)], axis=-1)
    ends = balance(placement.space, ends, Source(uniform=uniform) if growth else None, normalize)
    scaled = _Scaled(placement, ends, norm, growth, uniform)
    clock = perf_counter()
    history = _without_stall(iterate(scaled.method, stopping, progress=progress))
    settings = {"norm": norm, "growth": growth, "uniform": uniform, "space": space, "order": order}
    return W1Flux(
        *scaled.costs(),
        converged=stopping.converged(history),
        iterations=history[-1].iteration,
        history=history,
        seconds={"setup": clock - started, "solve": perf_counter() - clock},
        _settings=settings | {"tol": tol},
        _ends=placement.space.averages(ends),
        _averages=scaled.averages(),
        _placement=placement,
    )


def _without_stall(history: tuple[Check, ...]) -> tuple[Check, ...]:
    if len(history) > 1 and math.isnan(history[-1].residual):
        log.warning("round-off ends the progress at a residual of %.1e", history[-2].residual)
        return history[:-1]
    return history


class _Scaled:
    """The solver's problem: a supply of mass 1, without the growth whose cost is known."""

    def __init__(
        self, placement: Placement, ends: np.ndarray, norm: str, alpha: float | None, uniform: bool
    ) -> None:
        self._space = space = placement.space
        self._local = local = alpha is not None and not uniform
        supply = ends[..., 0] - ends[..., 1]
        if _mass(space, supply) <= 1e-14 * _mass(space, ends[..., 0]):
            supply = 0 * supply
        gains = -space.part_totals(np.sqrt(space.volumes) * supply[:, 0])
        self._even = (gains / space.part_totals(space.volumes))[space.parts[1]]
        if not local:
            supply += space.from_averages(self._even)
            supply *= _mass(space, supply) > 1e-14 * _mass(space, ends.sum(axis=2))
        diameter = float(np.linalg.norm(np.ptp(placement.domain.points, axis=0)))
        wanted, gained = 1 / alpha if alpha else 0.0, float(abs(gains).sum())
        if local and wanted < LOWEST_PRICE * diameter:
            raise InputError(f"growth {alpha:g} is too large: on this mesh it would cost nothing")
        self._price = price = min(wanted, _highest_price(space)) if local else 0.0
        self._unit = _mass(space, supply) or 1.0
        if gained <= 1e-14 * _mass(space, ends[..., 0]):  # a high price must not magnify round-off
            gains, gained = 0 * gains, 0.0
        self._known = (wanted - price) * gained
        self._offset = (wanted - price) * np.sign(gains)[space.parts[1]]
        fixed = max(price - diameter, 0) * gained / self._unit
        self.method = LeastFlux(space, supply / self._unit, norm, price if local else None, fixed)
        self._uniform, self._norm = uniform, 1 if norm == "l1" else 2

    def costs(self) -> tuple[float, float, float]:
        """The distance, the action and the lower bound."""
        space, method, unit = self._space, self.method, self._unit
        flux = np.einsum("ckdv,cv->ckd", space.momentum_map, method.flux)
        action = space.total((space.weights * np.linalg.norm(flux, self._norm, axis=2)).ravel())
        known = self._known
        return unit * method.cost + known, float(unit * action), unit * method.bound + known

    def averages(self) -> dict[str, np.ndarray]:
        space, method = self._space, self.method
        shares = space.weights / space.volumes[:, None]
        flux = np.einsum("ck,ckdv,cv->cd", shares, space.momentum_map, method.flux)
        potential = space.averages(method.potential)
        if not self._local:  # it is free by a constant
            means = space.part_totals(space.volumes * potential) / space.part_totals(space.volumes)
            potential = potential - means[space.parts[1]]
        source = self._even if self._uniform else self._unit * space.averages(method.source)
        return {"flux": self._unit * flux, "source": source, "potential": potential + self._offset}


def _highest_price(space: Space) -> float:
    """Once growth costs more than any journey, it only makes up the difference of the masses, and
    a higher price changes nothing else. A journey costs at most the sizes of its cells."""
    sizes = space.gather(np.ptp(space.corners, axis=1).sum(axis=1))
    graph = space.incidence @ space.incidence.T
    graph.data = sizes[graph.indices]
    starts = np.unique(space.gather(space.parts[1]), return_index=True)[1]
    return 2 * float(csgraph.dijkstra(graph, indices=starts, min_only=True).max() + sizes.max())


def _mass(space: Space, density: np.ndarray) -> float:
    return float(space.total(np.sqrt(space.volumes) * abs(density).sum(axis=1)))
