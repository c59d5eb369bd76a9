"""With H = |p|²/2 the solution is the potential whose gradient carries one Gaussian to another."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import sqrtm

from feot.hopf import L2, Ellipsoid, HalfSquare, solve

N = 5
RNG = np.random.default_rng(0)
MEAN0, MEAN1 = RNG.normal(size=(2, N))
COV0, COV1 = (root @ root.T + np.eye(N) for root in RNG.normal(size=(2, N, N)))
# Points with exactly the first mean and covariance, so that quadratics average exactly.
START = MEAN0 + np.sqrt(N) * np.vstack([sqrtm(COV0), -sqrtm(COV0)])


def brenier_matrix(target):
    root = sqrtm(COV0)
    return np.linalg.inv(root) @ sqrtm(root @ target @ root) @ np.linalg.inv(root)


@pytest.mark.parametrize("t", [0, 0.3, 1])
def test_the_potential_of_an_expanding_gaussian(t):
    target = COV1 + 2 * COV0
    stretch = brenier_matrix(target) - np.eye(N)
    initial = HalfSquare(Ellipsoid(stretch), MEAN0 - np.linalg.solve(stretch, MEAN1 - MEAN0))
    velocity = MEAN1 - MEAN0 + (START - MEAN0) @ stretch
    before = solve(START, 0, HalfSquare(L2()), initial)
    after = solve(START + t * velocity, t, HalfSquare(L2()), initial)
    assert_allclose(after.gradient, velocity, atol=1e-10)
    assert_allclose(after.control, velocity, atol=1e-10)
    # Kantorovich duality: the potential gains t W²/2, with W from Bures's formula.
    bures = np.trace(COV0 + target - 2 * sqrtm(sqrtm(COV0) @ target @ sqrtm(COV0)))
    squared_distance = np.sum((MEAN1 - MEAN0) ** 2) + bures
    assert_allclose((after.value - before.value).mean(), t * squared_distance / 2)


def test_any_two_gaussians_through_the_brenier_potential():
    """A contraction has a concave potential. φ + |x|²/2 is convex, and evolves in rescaled time."""
    matrix, t = brenier_matrix(COV1), 0.6
    assert np.linalg.eigvalsh(matrix).min() < 1
    brenier = HalfSquare(Ellipsoid(matrix), MEAN0 - np.linalg.solve(matrix, MEAN1))
    velocity = MEAN1 + (START - MEAN0) @ matrix - START
    x = START + t * velocity
    found = solve(x / (1 - t), t / (1 - t), HalfSquare(L2()), brenier)
    assert_allclose((found.gradient - x) / (1 - t), velocity, atol=1e-10)
