"""The H1 metrics in which the dual problems are climbed."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import fft

from feot.grids.cells import sides
from feot.grids.multigrid import Multigrid

Operator = Callable[[np.ndarray], np.ndarray]


def cosine_solver(shape: tuple[int, ...], mass: float, links: Sequence[float]) -> Operator:
    """The inverse of mass - Σ links[axis] · (second difference), with no flux at the boundary."""
    symbol = np.full(shape, float(mass))
    for link, k, n in zip(links, np.indices(shape, sparse=True), shape, strict=True):
        symbol += 4 * link * np.sin(0.5 * np.pi * k / n) ** 2
    symbol[symbol == 0] = np.inf
    return lambda rhs: fft.idctn(fft.dctn(rhs) / symbol, overwrite_x=True)


def h1_gradient(residual: np.ndarray, mass: np.ndarray, links: np.ndarray) -> np.ndarray:
    """The gradient in the metric Σ mass·u² + Σ links·(jump of u)², to about one digit.

    Cosine transforms invert a metric with even weights at once. Vacuum and walls make the weights
    vanish, and then multigrid needs several times fewer iterations.
    """
    metric = Multigrid(mass, links)
    weights = [mass, *(link[sides(axis)[0]] for axis, link in enumerate(links))]
    precondition: Operator = metric.cycle
    if all(w.max() < 4 * w.min() for w in weights if w.size):
        means = [float(w.mean()) if w.size else 0.0 for w in weights]
        precondition = cosine_solver(mass.shape, means[0], means[1:])
    return _conjugate_gradients(metric.apply, precondition, residual)


def _conjugate_gradients(
    apply: Operator, precondition: Operator, rhs: np.ndarray, limit: int = 6
) -> np.ndarray:
    x = np.zeros_like(rhs)
    direction = precondition(rhs)
    size = first = np.vdot(rhs, direction)
    for left in reversed(range(limit)):
        image = apply(direction)
        curvature = np.vdot(direction, image)
        if not curvature > 0:
            break
        x += size / curvature * direction
        if not left:
            break
        rhs = rhs - size / curvature * image
        z = precondition(rhs)
        size, before = np.vdot(rhs, z), size
        if size < 1e-2 * first:
            break
        direction = z + size / before * direction
    return x
