from itertools import product

import numpy as np
import pytest
from hopf.reference import (
    NAMES,
    Norm,
    assert_optimal,
    awkward_points,
    cone_distances,
    named,
    whole_points,
)
from numpy.testing import assert_allclose

from feot.hopf import L1, L2, Ellipsoid, HalfSquare, solve


@pytest.mark.parametrize("n", [4, 8, 12, 16])
@pytest.mark.parametrize("initial", ["l2", "linf", "l1", "1/D"])
def test_the_twenty_pairs_agree_with_a_cone_solver(initial, n):
    for name in NAMES:
        h, j = named(name, n), named(initial, n)
        x, t = awkward_points(n, h)
        found = solve(x, t, h.feot, HalfSquare(j.feot))
        expected = cone_distances(x, t, h.dual(), j) ** 2 / 2
        assert_allclose(found.value, expected, rtol=1e-6, atol=1e-10, err_msg=name)
        assert_optimal(found, x, t, h, j)


@pytest.mark.parametrize("n", [1, 2, 5, 16, 40])
@pytest.mark.parametrize("quadratic", [False, True])
def test_every_pair_closes_the_duality_gap_with_no_iteration(quadratic, n):
    hamiltonians = ["l2", "D", "A", "R"] + ["l1", "linf"] * (not quadratic)
    for first, second in product(hamiltonians, [*NAMES, "R"]):
        h, j = named(first, n), named(second, n)
        x, t = map(np.concatenate, zip(awkward_points(n, h, 60), whole_points(n, 120), strict=True))
        found = solve(x, t, HalfSquare(h.feot) if quadratic else h.feot, HalfSquare(j.feot))
        assert_optimal(found, x, t, h, j, quadratic)
        assert not found.iterations.any()


@pytest.mark.parametrize(("space", "time"), [(1e-30, 1e-30), (1e30, 1e30), (1, 1e-15), (1, 1e15)])
def test_extreme_scales(space, time):
    for first, second in product(NAMES, NAMES):
        h, j = named(first, 6), named(second, 6)
        x, t = awkward_points(6, h, 20)
        found = solve(space * x, time * t, h.feot, HalfSquare(j.feot))
        assert_optimal(found, space * x, time * t, h, j)


def test_ill_conditioned_matrices():
    spectrum = np.geomspace(1e-4, 1e4, 8)
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(8, 8)))[0]
    for matrix, name in product([spectrum, basis * spectrum @ basis.T], NAMES):
        for h, j in [(Norm(matrix), named(name, 8)), (named(name, 8), Norm(matrix))]:
            x, t = awkward_points(8, h, 50)
            assert_optimal(solve(x, t, h.feot, HalfSquare(j.feot)), x, t, h, j, tol=1e-6)


def test_the_front_at_manhattan_distance_from_an_ellipsoid():
    axes = np.array([1.0, 2.0, 0.5])
    x, t = awkward_points(3, Norm(1), 50)
    found = solve(x, t, L1(), HalfSquare(Ellipsoid(axes**-2), constant=-0.5))
    shrunk = np.sign(x) * np.maximum(abs(x) - t[:, None], 0)
    assert_allclose(found.value, ((shrunk / axes) ** 2).sum(axis=1) / 2 - 0.5, atol=1e-12)
    assert_allclose(found.gradient, shrunk / axes**2, atol=1e-12)


def test_a_sphere_grows_at_unit_speed_in_dimension_1000():
    x, center = np.random.default_rng(0).normal(size=(2, 1000))
    found = solve(x, [0, 10, 100], L2(), HalfSquare(L2(), center))
    radius = np.linalg.norm(x - center)
    assert_allclose(found.value, [radius**2 / 2, (radius - 10) ** 2 / 2, 0])
    assert_allclose(found.control[1], (x - center) / radius)
