"""ADMM's iterations on large problems, with the projection in single precision.

The projection is affine, so the path changes by the linear part's image of the state's change.
Only that is computed in single precision. Its error is then relative to the change, which
vanishes, while the path and the state stay in double. An exact projection removes what adds up.
"""

from dataclasses import fields
from typing import Any

import numpy as np

from feot.solvers.modal import ModalProjection
from feot.solvers.native import Kernels, record, zeros
from feot.solvers.pointwise import Pointwise, Sums
from feot.solvers.transforms import transform_tables

DRIFT = 0.2  # of the gap: where single precision errs by more, it is given up


class Increments:
    """Call `set_steps` after the projection's. `spare` is a path that tests may overwrite."""

    def __init__(
        self, projection: ModalProjection, pointwise: Pointwise, spare: np.ndarray
    ) -> None:
        self._projection, self._pointwise, self._spare = projection, pointwise, spare
        self.moved2 = 0.0  # the square of the path's last change, before relaxation
        problem, facets = projection.problem, projection.facets
        width, lanes = problem.time.width, pointwise.constants["lanes"]
        self._lanes = lanes if width % (2 * lanes) else 2 * lanes
        constants = projection.constants | pointwise.constants | {"singles": self._lanes}
        constants["width"] = width
        self._kernels = Kernels("increments", pointwise.preamble, **constants, rough=True)
        self._load = zeros(problem.space.cells, problem.rows, width, dtype=np.float32)
        self._vectors = [facets.new_vector(np.float32) for _ in range(2)]
        self._phi_integral, self._uniform = zeros(2, width, dtype=np.float32)
        self._scratch = zeros(2, problem.rows, width + self._lanes, dtype=np.float32)
        self._measures = zeros(len(fields(Sums)) + 1, lanes)

    def set_steps(self) -> None:
        self._tested2 = 0.0
        system: dict[str, Any] = dict(self._projection.system.arrays)
        modes = np.hstack(system["modes"])
        system["modes"] = modes.reshape(len(modes), -1, self._lanes).swapaxes(0, 1)
        system["blocks"] = len(system["modes"])
        system |= transform_tables(self._projection.problem.time, self._lanes)
        self._system = record(**{name: _single(value) for name, value in system.items()})

    @property
    def nbytes(self) -> int:
        """Of the arrays that an iteration reads, but for the path, the state and the factors."""
        fields = self._system.arrays | self._pointwise.model.arrays
        used = [value for name, value in fields.items() if name not in ("ends", "entries")]
        return sum(getattr(array, "nbytes", 0) for array in (self._load, *self._vectors, *used))

    def needs_test(self, gap2: float) -> bool:
        """After new steps, and when the gap has grown, or has fallen towards the round-off."""
        return not 1e-3 * self._tested2 < gap2 < 10 * self._tested2

    def test(self, gap2: float, relaxation: float, path: np.ndarray, state: np.ndarray) -> bool:
        """One iteration, whose path is then projected afresh. False if the two differ much, as they
        do on extremely graded meshes or in extreme units. The state has not seen that error."""
        self.advance(1, relaxation, path, state)
        self._spare[:], self._tested2 = path, gap2
        self._pointwise.reflect(0, len(path), 0.0, path, state)
        self._projection.project(path, exact=False)
        return self._pointwise.distance2(path, self._spare) < DRIFT**2 * gap2

    def advance(
        self, iterations: int, relaxation: float, path: np.ndarray, state: np.ndarray
    ) -> Sums:
        """The path must be the projection of the state."""
        projection, cells = self._projection, len(path)
        for done in range(iterations + 1):
            multipliers, jumps = self._vectors
            begins = done < iterations
            if begins:
                jumps.fill(0)
                self._phi_integral.fill(0)
            arrays = record(
                path=path,
                state=state,
                load=self._load,
                multipliers=multipliers,
                jumps=jumps,
                phi_integral=self._phi_integral,
                uniform=self._uniform,
                scratch=self._scratch,
            )
            numbers = cells, done > 0, begins, relaxation, projection.load_scale
            self._kernels.run(self._pointwise.model, self._system, arrays, *numbers, self._measures)
            if begins:
                self._uniform.fill(0)
                projection.close_jumps(jumps, self._phi_integral, self._uniform[None])
                self._vectors.reverse()
        *sums, moved2 = self._pointwise.totals(self._measures)
        self.moved2 = moved2 / relaxation**2
        return Sums(*sums)


def _single(value: Any) -> Any:
    if not isinstance(value, np.ndarray) or value.dtype != np.float64:
        return value
    result = zeros(*value.shape, dtype=np.float32)
    with np.errstate(over="ignore"):  # the next exact projection finds out
        result[:] = value
    return result
