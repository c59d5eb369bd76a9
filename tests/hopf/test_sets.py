import numpy as np
import pytest
from hopf.reference import NAMES, cone_distances, named
from numpy.testing import assert_allclose

from feot.errors import InputError
from feot.hopf import L1, L2, Ball, HalfSquare, Sublevel, closest

RNG = np.random.default_rng(0)
NORMS, CENTERS = [named(name, 6) for name in NAMES], RNG.uniform(-6, 6, (5, 6))
X = np.vstack([CENTERS + 2 * RNG.normal(size=(5, 6)), CENTERS[1] + 0.1])
BALLS = [Ball(norm.feot, center, 1.5) for norm, center in zip(NORMS, CENTERS, strict=True)]


@pytest.mark.parametrize("name", ["l1", "l2", "linf", "R"])
def test_a_union_agrees_with_a_cone_solver(name):
    metric = named(name, 6)
    found = closest(X, BALLS, metric=metric.feot)
    pairs = zip(NORMS, CENTERS, strict=True)
    each = np.array([cone_distances(X - c, [1.5] * len(X), norm, metric) for norm, c in pairs])
    assert found.converged.all()
    assert_allclose(found.distance, each.min(axis=0), rtol=1e-6, atol=1e-7)
    assert found.index.tolist() == each.argmin(axis=0).tolist()
    assert_allclose(metric(X - found.point), found.distance, atol=1e-10)
    for point, index in zip(found.point, found.index, strict=True):
        assert NORMS[index](point - CENTERS[index]) <= 1.5 + 1e-10
    assert (found.point[-1] == X[-1]).all()


@pytest.mark.parametrize("name", ["l1", "l2"])
def test_the_level_set_method_finds_the_same_distance(name):
    metric = named(name, 6).feot
    for ball in BALLS:
        expected = closest(X, ball, metric=metric).distance
        squared = Sublevel(HalfSquare(ball.norm, ball.center), 1.5**2 / 2)
        found = closest(X, squared, metric=metric)
        assert found.converged.all()
        assert_allclose(found.distance, expected, rtol=1e-8)
        assert_allclose(closest(found.point, ball).distance, 0, atol=1e-8)


def test_a_tie_a_single_point_and_the_boundary():
    sets = [Ball(L2(), [-2, 0]), Ball(L1(), [2, 0]), Ball(L2(), [0, 9], radius=0)]
    found = closest([[0, 0], [0, 7], [1, 0]], sets)
    assert found.index.tolist() == [0, 2, 1]
    assert_allclose(found.distance, [1, 2, 0])
    assert_allclose(found.point, [[-1, 0], [0, 9], [1, 0]])


@pytest.mark.parametrize(
    ("sets", "message"),
    [
        ([], "one or more"),
        (Sublevel(HalfSquare(L2()), -1), "empty"),
        (Ball(L2(), [0, 0, 0]), "Ball has 3 coordinates, not 2"),
    ],
)
def test_bad_sets(sets, message):
    with pytest.raises(InputError, match=message):
        closest([3, 4], sets)
