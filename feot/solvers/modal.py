"""The projection onto the continuity equation, one time mode at a time.

In the time grid's modes the space-time system falls into one spatial problem per mode. Each is
hybridised: a cell eliminates its own unknowns, which leaves a Laplacian-like system on the facets.
That treats mode 0, a mixed Poisson problem, like all the others, and suffers little from graded
meshes. kernels/modal_cell.h has the equations.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from feot.solvers.facets import FacetSystem
from feot.solvers.native import Kernels, lanes_for, record, zeros
from feot.solvers.problem import Norm, Problem, Steps
from feot.solvers.transforms import transform_tables

CHUNK_BYTES = 200_000  # of the path, so that it stays in cache from one kernel to the next


class ModalProjection:
    """Minimises  ‖path‖²/2 − ⟨load, path⟩ + the quadratic terms,  subject to continuity.

    Call `set_steps`, then `project`, or its two halves `begin` and `finish`.
    """

    load_scale = 1.0  # for a subclass that multiplies every load

    def __init__(self, problem: Problem, norm: Norm) -> None:
        self.problem, self._norm = problem, norm
        space, time, model = problem.space, problem.time, problem.model
        self._lanes = lanes_for(time.steps)
        self.constants = {
            "lanes": self._lanes,
            "nq": space.nq,
            "nv": space.nv,
            "nf": space.nf,
            "h1": bool(model.gradient),
            "source": bool(model.source),
        }
        self._kernels = Kernels("modal", **self.constants)
        self.facets = FacetSystem(space, 1 + bool(model.gradient), time.width)
        self.multipliers, self._jumps = self.facets.new_vector(), self.facets.new_vector()
        self.ends = problem.ends  # may be changed in place between projections
        self.end_load = zeros(space.cells, space.nq) if time.free_end else None
        self._potential = zeros(space.cells, space.nq, time.width)
        self._phi_integral = zeros(time.width)
        self._modes, self._transforms = self._mode_table(), transform_tables(time, self._lanes)
        self._ramp = time.pad(time.average(time.lift))
        self._blocks = self._eliminate(norm.momentum_matrix(problem))
        self._mass_blocks = self._eliminate(space.momentum_mass) if model.gradient else [None] * 3
        self._uniform = UniformSource(self) if model.source and model.source.uniform else None
        self._pins = self._singular_entries()
        self._data = self._make_data(None, None)
        self._data_with_potential = self._make_data(None, self._potential)
        chunk = max(8, CHUNK_BYTES // (8 * problem.rows * time.width))
        self._chunks = [(at, min(at + chunk, space.cells)) for at in range(0, space.cells, chunk)]

    def _eliminate(self, matrix: np.ndarray) -> list[np.ndarray | None]:
        space = self.problem.space
        inverse = space.invert(matrix)
        lifted = inverse @ space.divergence.swapaxes(1, 2)
        return [np.ascontiguousarray(part) for part in (inverse, lifted, space.divergence @ lifted)]

    def _mode_table(self) -> np.ndarray:
        """The struct Mode of the kernels: (blocks, fields, lanes)."""
        time, model = self.problem.time, self.problem.model
        end, live = time.density_modes[-1], abs(time.density_modes).sum(axis=0) > 0
        mean = np.where(live, (time.mean_modes**2).sum(axis=0) + time.end_weight * end**2, 1)
        integral = mean + time.dt**2 / 12
        lift = time.average(time.lift) @ time.mean_modes
        lift += time.end_weight * np.outer(time.lift[:, -1], end)
        fields = [
            time.pad(live, 1),
            time.pad(integral if self._norm.exact_in_time else mean, 1),
            time.pad(model.rate + model.level * mean),
            *time.pad(lift),
            time.pad(end),
            time.pad(~live * np.sqrt(time.steps)),
            time.pad(model.gradient * integral, model.gradient),
            time.pad(1 / integral),
            np.zeros(time.width),
        ]
        return np.array(fields).reshape(len(fields), -1, self._lanes).swapaxes(0, 1).copy()

    def _singular_entries(self) -> np.ndarray:
        """Mode 0 leaves a constant free on each part. Doubling one diagonal entry fixes it."""
        space, source = self.problem.space, self.problem.model.source
        if self.problem.time.free_end or (source and not source.uniform):
            return np.empty(0, int)
        first = np.unique(space.gather(space.parts[1]), return_index=True)[1] - space.first_cell
        cells = first[(first >= 0) & (first < space.cells)]
        slots = abs(space.divergence[cells, 0, : space.nf]).argmax(axis=1)
        return self.facets.entries[cells, slots, slots]

    def _make_data(self, defect: np.ndarray | None, potential: np.ndarray | None) -> object:
        return record(
            multipliers=self.multipliers, defect=defect, end_load=self.end_load, potential=potential
        )

    def set_steps(self, steps: Steps) -> None:
        """Factor for these steps."""
        self.system = self._make_system(steps)
        matrix = self.facets.new_matrix()
        self._kernels.assemble(self.system, self.problem.space.cells, matrix)
        matrix[self._pins, 0] *= 2
        self.facets.factor(matrix)
        if self._uniform:
            self._uniform.prepare(self._kernels, self.system)

    def _make_system(self, steps: Steps) -> Any:
        space, time, model = self.problem.space, self.problem.time, self.problem.model
        local_source = model.source is not None and not model.source.uniform
        names = "inverse_metric", "lifted", "schur", "inverse_mass", "mass_lifted", "mass_schur"
        return record(
            blocks=len(self._modes),
            speed2=float(steps.speed**2),
            level=float(model.level),
            source_metric=float((model.length / steps.speed) ** 2),
            source_stiffness=float(model.source.stiffness if model.source and local_source else 0),
            weight=1 / steps.tau,
            root_volume=np.sqrt(space.volumes),
            ends=self.ends,
            signs=space.signs,
            divergence=space.divergence,
            **dict(zip(names, self._blocks + self._mass_blocks, strict=True)),
            rows=self.facets.rows,
            entries=self.facets.entries,
            modes=self._modes,
            **self._transforms,
            scratch=zeros(self.problem.rows, time.width + self._lanes),
        )

    def project(self, load: np.ndarray, exact: bool = True) -> None:
        """Replace the load by the path."""
        self.begin(load)
        self.finish(load, exact)

    def begin(self, load: np.ndarray) -> None:
        """Take the load. Until `finish`, the array holds it in modes."""
        if self._uniform:
            self._uniform.balance(self.ends, self._modes[:, -1])
        self._add_residual(self._data, 0, self.problem.space.cells, True, load)

    def finish(self, load: np.ndarray, exact: bool = True) -> None:
        """Replace the load by the path. With `exact`, to round-off, and keep the potential."""
        self._solve(self._data, load, exact)
        data = self._data_with_potential if exact else self._data
        self._kernels.recover(self.system, data, 0, self.problem.space.cells, self._ramp, load)

    def cycle(self, load: np.ndarray, next_load: Callable[[int, int], None]) -> None:
        """`finish`, `next_load(first cell, end)` and `begin`, in one pass over memory."""
        self._solve(self._data, load, exact=False)
        for begin, end in self._chunks:
            self._kernels.recover(self.system, self._data, begin, end, self._ramp, load)
            next_load(begin, end)
            self._add_residual(self._data, begin, end, True, load)

    def _add_residual(
        self, data: object, begin: int, end: int, in_time: bool, load: np.ndarray
    ) -> None:
        self._kernels.residual(
            self.system, data, begin, end, in_time, load, self._jumps, self._phi_integral
        )

    def _solve(self, data: object, load: np.ndarray, exact: bool) -> None:
        self._correct()
        if exact and self.facets.single:
            self._add_residual(data, 0, self.problem.space.cells, False, load)
            self._correct()

    def close_jumps(self, jumps: np.ndarray, phi_integral: np.ndarray, uniform: np.ndarray) -> None:
        """Replace the jumps by the multipliers that close them, and correct a uniform source."""
        self.facets.solve(jumps)
        if self._uniform:
            self._uniform.correct(jumps, phi_integral, uniform)

    def _correct(self) -> None:
        self.close_jumps(self._jumps, self._phi_integral, self._modes[:, -1])
        self._phi_integral.fill(0)
        self._kernels.accept(self._jumps.size // self._lanes, self.multipliers, self._jumps)

    def potential(self) -> np.ndarray:
        """(cells, nq, steps): the multiplier of continuity in the last exact projection."""
        time = self.problem.time
        return self._potential[..., : time.steps] @ time.step_modes.T

    def potential_for(self, defect: np.ndarray) -> np.ndarray:
        """The multiplier when there is no load, and continuity has this right-hand side."""
        time, load = self.problem.time, self.problem.new_path()
        data = self._make_data(time.pad(defect @ time.step_modes), self._potential)
        self.multipliers.fill(0)
        self._add_residual(data, 0, self.problem.space.cells, False, load)
        self._solve(data, load, exact=True)
        self._kernels.recover(self.system, data, 0, self.problem.space.cells, self._ramp, load)
        return self.potential()


class UniformSource:
    """A source f(t) is one more unknown per mode, which the Sherman-Morrison formula finds."""

    def __init__(self, projection: ModalProjection) -> None:
        problem, self._facets = projection.problem, projection.facets
        assert problem.model.source
        self._space, self._width = problem.space, problem.time.width
        volume = self._space.total(self._space.volumes)
        self._stiffness = problem.model.source.stiffness * volume
        self._fixed, self._scale = int(not problem.time.free_end), problem.time.steps**0.5 / volume

    def balance(self, ends: np.ndarray, source: np.ndarray) -> None:
        """Between fixed ends mode 0 has no choice: it makes up the difference of the masses."""
        masses = self._space.total(np.sqrt(self._space.volumes)[:, None] * ends[:, 0])
        source[0, : self._fixed] = (masses[1] - masses[0]) * self._scale

    def prepare(self, kernels: Kernels, system: object) -> None:
        self._jumps, integral = self._facets.new_vector(), zeros(self._width)
        kernels.respond_to_uniform(system, self._space.cells, self._jumps, integral)
        self._jumps[:, : self._fixed] = 0
        self._response = self._jumps.copy()
        self._facets.solve(self._response)
        self._curvature = self._stiffness - self._net(integral, self._response)

    def _net(self, integral: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
        """The integral of the potential, once these multipliers are added."""
        shift = np.einsum("rm,rm->m", self._jumps[:-1], multipliers[:-1])[: self._width]
        return self._space.comm.allreduce(integral - shift)

    def correct(self, correction: np.ndarray, integral: np.ndarray, source: np.ndarray) -> None:
        change = np.zeros(self._facets.width)
        pull = self._net(integral, correction) - self._stiffness * source.ravel()
        change[self._fixed : self._width] = (pull / self._curvature)[self._fixed :]
        source += change[: self._width].reshape(source.shape)
        correction += change * self._response
