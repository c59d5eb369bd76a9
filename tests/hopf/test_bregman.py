import logging
from itertools import product

import cvxpy as cp
import numpy as np
import pytest
from hopf.reference import NAMES, assert_optimal, awkward_points, minimum_of, named, whole_points
from numpy.testing import assert_allclose

from feot.errors import InputError
from feot.hopf import L1, L2, Custom, HalfSquare, LInf, Sublevel, closest, solve
from feot.hopf.methods import Stopping, bregman_method
from feot.hopf.solution import allocate


def prox_quartic(z, step, out):
    """Of Σ y⁴/4, by Newton's method from above."""
    for i in range(len(z)):
        y = abs(z[i])
        for _ in range(60):
            y -= (y + step * y * y * y - abs(z[i])) / (1 + 3 * step * y * y)
        out[i] = y if z[i] > 0 else -y


def quartic(y):
    value = 0.0
    for entry in y:
        value += entry * entry * entry * entry / 4
    return value


QUARTIC = Custom(prox_quartic, quartic)


class Interpreted:
    """A callable that Numba cannot compile."""

    def __init__(self, function):
        self.function = function

    def __call__(self, z, step):
        return self.function(z, step)


@pytest.mark.parametrize(("n", "scale"), [(4, 1), (16, 1), (7, 1e-9), (7, 1e9)])
def test_split_bregman_solves_every_pair(n, scale):
    for first, second in product([*NAMES, "R"], repeat=2):
        h, j = named(first, n), named(second, n)
        both = zip(awkward_points(n, h, 20), whole_points(n, 20), strict=True)
        x, t = (scale * np.concatenate(parts) for parts in both)
        found, pair = allocate(len(t), n, n), (h.feot, HalfSquare(j.feot))
        bregman_method(*pair, n, Stopping(1e-8, 20_000)).run(x, t, found)
        assert found.converged.all()
        assert_allclose(found.value, solve(x, t, *pair).value, rtol=1e-6, atol=1e-12 * scale**2)
        assert_optimal(found, x, t, h, j, tol=1e-4)  # the bounds are first order in the residual


def test_a_squared_l1_hamiltonian_and_a_norm_as_initial_data():
    x, y = np.random.default_rng(0).uniform(-10, 10, 6), cp.Variable(6)
    expected = minimum_of(cp.norm(y, 1) + cp.norm(x - y, "inf") ** 2 / (2 * 0.7))
    assert_allclose(solve(x, 0.7, HalfSquare(L1()), L1()).value, expected, rtol=1e-6)


def test_a_custom_hamiltonian_needs_only_its_proximal_map():
    low, high = np.array([-1.0, 0.5, -3.0]), np.array([2.0, 1.0, 0.0])  # a box of controls
    box = Custom(lambda z, step: z - np.minimum(np.maximum(z, step * low), step * high))
    x, t = awkward_points(3, named("l1", 3), 50)
    rest = x - np.clip(x, t[:, None] * low, t[:, None] * high)
    for name in ("l1", "linf", "D"):
        j = named(name, 3)
        found = solve(x, t, box, HalfSquare(j.feot))
        assert found.converged.all()
        assert_allclose(found.value, j(rest) ** 2 / 2, rtol=1e-6, atol=1e-12)
        assert_allclose(found.control, np.clip(found.control, low, high), atol=1e-6)


def test_custom_initial_data():
    x, t = awkward_points(5, named("l1", 5), 50)
    rest = x - np.clip(x, -t[:, None], t[:, None])
    found = solve(x, t, L1(), QUARTIC)
    assert found.converged.all()
    assert_allclose(found.value, (rest**4).sum(axis=1) / 4, rtol=1e-6, atol=1e-9)
    assert_allclose(found.gradient, rest**3, rtol=1e-6, atol=1e-4)


def test_a_custom_hamiltonian_that_is_not_homogeneous():
    x = np.array([[2.0, -10.0], [0.0, 2.0]])  # x = v + v³
    found = solve(x, 1, QUARTIC, HalfSquare(L2()))
    v = np.array([[1.0, -2.0], [0.0, 1.0]])
    assert_allclose(found.gradient, v, atol=1e-7)
    assert_allclose(found.control, v**3, atol=1e-6)
    assert_allclose(found.value, (x * v - v**2 / 2 - v**4 / 4).sum(axis=1))


def test_closest_point_of_the_l4_ball():
    x, y = np.array([[3.0, -1.0, 0.5], [0.2, 0.1, 0.0]]), cp.Variable(3)
    found = closest(x, Sublevel(QUARTIC, 1 / 4))
    expected = minimum_of(cp.norm(x[0] - y), [cp.norm(y, 4) <= 1])
    assert found.converged.all()
    assert_allclose(found.distance, [expected, 0], rtol=1e-6)
    assert_allclose(found.point, [y.value, x[1]], atol=1e-4)


def test_a_map_that_cannot_be_compiled_runs_as_python(caplog):
    x, t = awkward_points(3, named("linf", 3))
    with caplog.at_level(logging.WARNING, "feot"):
        found = solve(x, t, LInf(), Custom(Interpreted(lambda z, step: z / (1 + step))))
    assert "runs as Python" in caplog.text
    assert_allclose(found.value, solve(x, t, LInf(), HalfSquare(L2())).value, atol=1e-9)


def test_an_exception_in_a_map_reaches_the_caller():
    def prox(z, step):
        if z[0] > 50:
            raise ZeroDivisionError("from the map")
        return z / (1 + step)

    with pytest.raises(ZeroDivisionError, match="from the map"):
        solve([99.0, 0.0], 1, L1(), Custom(Interpreted(prox), lambda y: y[0]))


@pytest.mark.parametrize(
    ("prox", "message"),
    [(prox_quartic, "pass value="), (lambda z, step: z[1:], "must give 3 finite numbers")],
)
def test_an_unusable_map_is_refused(prox, message):
    with pytest.raises(InputError, match=message):
        solve(np.ones(3), 1, L1(), Custom(prox))


def test_the_flag_is_per_point():
    found = solve([[0, 0, 0], [5, -2, 1]], 1, L1(), QUARTIC, max_iterations=2)
    assert found.converged.tolist() == [True, False]
    assert found.iterations.tolist() == [1, 2]
    assert np.isfinite(found.value).all()
