"""The weight and the metric of a cost, as arrays on a rank's cells."""

from typing import Any

import firedrake as fd
import numpy as np
import ufl

from feot.errors import InputError
from feot.parallel import collectively
from feot.problems.inputs import SAMPLING_DEGREE, read_density
from feot.spaces.assembly import cell_values
from feot.spaces.elements import discontinuous
from feot.spaces.mesh import Placement
from feot.spaces.time import TimeGrid


def cost_weight(weight: Any, placement: Placement, time: TimeGrid) -> np.ndarray | None:
    """(cells, points, steps). A Python function is sampled; other data counts by cell averages."""
    if weight is None:
        return None
    space = placement.space
    shape = space.cells, space.points, time.steps
    if _is_function(weight):
        x = space.positions.reshape(-1, space.dim)
        with collectively(space.comm):
            columns = [_fitted(weight(t, x), (len(x),), "the weight") for t in time.midpoints]
        values = np.stack(columns, axis=-1).reshape(shape)
    else:
        averages = space.averages(read_density(weight, placement, signed=True))
        values = np.broadcast_to(averages[:, None, None], shape)
    with collectively(space.comm):
        bad = values[~((values > 0) & (values < np.inf))]
        if bad.size:
            kind = "negative" if bad[0] < 0 else "not"
            raise InputError(f"the weight must be positive and finite, but is {kind}: {bad[0]:g}")
    return values


def metric_root(metric: Any, placement: Placement) -> np.ndarray | None:
    """(cells, dim, dim): S with SᵀS = G."""
    if metric is None:
        return None
    values = _metric(metric, placement)
    with collectively(placement.space.comm):
        size = abs(values).max(axis=(1, 2), keepdims=True)
        if not (abs(values - values.swapaxes(1, 2)) <= 1e-10 * size).all():
            raise InputError("the metric must be finite and symmetric")
        try:
            root = np.linalg.cholesky(values)
        except np.linalg.LinAlgError:
            raise InputError("the metric must be positive definite in every cell") from None
    return root.swapaxes(1, 2)


def _metric(metric: Any, placement: Placement) -> np.ndarray:
    space = placement.space
    square = space.dim, space.dim
    if isinstance(metric, ufl.core.expr.Expr):
        if metric.ufl_shape != square:
            raise InputError(f"the metric must have shape {square}, not {metric.ufl_shape}")
        constants = discontinuous(space.mesh.ufl_cell(), 0)
        test = fd.TestFunction(fd.TensorFunctionSpace(space.mesh, constants, shape=square))
        moments = cell_values(fd.assemble(fd.inner(metric, test) * fd.dx(degree=SAMPLING_DEGREE)))
        return moments.reshape(-1, *square) / space.volumes[:, None, None]
    with collectively(space.comm):
        if _is_function(metric):
            values = _fitted(
                metric(space.corners.mean(axis=1)), (space.cells, *square), "the metric"
            )
        else:
            given = placement.domain.given
            values = _fitted(metric, (given.count, *square), "the metric")
            values = values[given.parent[placement.cells]]
    return values


def _is_function(data: Any) -> bool:
    return callable(data) and not isinstance(data, ufl.core.expr.Expr)


def _fitted(values: Any, shape: tuple[int, ...], name: str) -> np.ndarray:
    try:
        return np.broadcast_to(np.asarray(values, float), shape)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers that broadcast to the shape {shape}") from None
