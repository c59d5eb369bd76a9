"""The derivative of a step's dual, and the weighted H1 metric that stands in for its Hessian."""

from typing import NamedTuple

import numpy as np

from feot.grids.ctransform import Plan
from feot.grids.envelopes import compiled
from feot.grids.metric import h1_gradient
from feot.grids.multigrid import flat_strides

# Where the plan meets vacuum a link is zero, but only until the pressure has moved a little. So
# links are kept above these shares of what they would be at rest: inside, and across a front.
LEAST_LINK, LEAST_FRONT_LINK = 0.3, 0.1
# An empty cell beyond a front takes nothing from small changes. A firm link would hold the front.
EMPTY_LINK = 2e-3


class Linearisation(NamedTuple):
    density: np.ndarray  # the best estimate so far
    residual: np.ndarray  # the dual's derivative
    gradient: np.ndarray
    error: float  # the L1 distance from `density` to what a full step along the gradient predicts


def linearise(
    plan: Plan,
    stages: list[np.ndarray],
    density: np.ndarray,
    compliance: np.ndarray,
    free: np.ndarray,
) -> Linearisation:
    """`density` is what the pressure stands for, and `compliance` its rate of change."""
    arrived = stages[-1]
    # Where there is room to spare the pressure stays at zero, and the cell takes what arrives.
    moving = (compliance < 1e100) & free
    density = np.where(moving, density, arrived)
    mass = np.where(moving, compliance, 0.0)
    links, coupling, anchors = plan.conductances(stages), np.zeros_like(mass), np.zeros_like(mass)
    fullest = np.maximum(arrived, density)
    for link, stride, stiffness in zip(
        links, flat_strides(free.shape), plan.stiffness, strict=True
    ):
        cells = (link, fullest, free, moving, coupling, anchors)
        _trim_links(*(array.ravel() for array in cells), stride, 1 / stiffness)
    residual = arrived - density
    # Of the two densities, trust the one that a change of pressure would move the least.
    taken = residual * mass / (coupling + mass + 1e-300)
    mass += anchors
    gradient = h1_gradient(residual, mass, links)
    error = float(np.abs(mass * gradient - taken).sum())
    return Linearisation(density + taken, residual, gradient, error)


@compiled
def _trim_links(
    link: np.ndarray,
    density: np.ndarray,
    free: np.ndarray,
    moving: np.ndarray,
    coupling: np.ndarray,
    anchors: np.ndarray,
    stride: int,
    mobility: float,
) -> None:
    """Cut links at walls, and turn those to cells of fixed pressure into anchors.

    The last cell of each line has a negative link. `coupling` gains the sum over a cell's faces.
    """
    for i in range(link.size):
        j, weight = i + stride, link[i]
        link[i] = 0.0
        if weight < 0 or not (free[i] and free[j]):
            continue
        inside = moving[i] and moving[j]
        at_rest = mobility * (density[i] if density[i] > density[j] else density[j])
        least = at_rest * (LEAST_LINK if inside else LEAST_FRONT_LINK)
        if not inside and (density[i] == 0 or density[j] == 0):
            weight = at_rest * EMPTY_LINK
        elif weight < least:
            weight = least
        coupling[i] += weight
        coupling[j] += weight
        if inside:
            link[i] = weight
            anchors[i] += 1e-12 * weight  # a full room fixes its pressure only up to a constant
        elif moving[i]:
            anchors[i] += weight
        elif moving[j]:
            anchors[j] += weight
