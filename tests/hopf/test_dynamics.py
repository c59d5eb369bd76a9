import cvxpy as cp
import numpy as np
import pytest
from hopf.reference import awkward_points, minimum_of, named
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from feot.errors import InputError
from feot.hopf import L1, L2, HalfSquare, LinearDynamics, Minimum, solve

DRIFT = np.array([[0.0, 1.0, 0.0], [-1.0, -0.2, 0.5], [0.0, 0.3, 0.1]])
CART = LinearDynamics([[0, 1], [0, 0]], [0, 1], horizon=3)


def gain(s):
    return np.array([[np.cos(s), 0.0], [0.2, s / 2], [0.0, 1.0]])


def propagate(start, end):
    """The matrix that takes (x, c) at the start to x at the end, for a constant c."""

    def rate(s, state):
        return (DRIFT @ state.reshape(3, 5) + np.hstack([np.zeros((3, 3)), gain(s)])).ravel()

    path = solve_ivp(rate, (start, end), np.eye(3, 5).ravel(), rtol=1e-11, atol=1e-12)
    return path.y[:, -1].reshape(3, 5)


@pytest.mark.parametrize(("first", "second"), [("l1", "l2"), ("l2", "l1"), ("linf", "A")])
def test_a_gain_that_varies_agrees_with_a_cone_solver(first, second):
    h, j, x, center = named(first, 2), named(second, 3), np.array([4.0, -3.0, 5.0]), np.ones(3)
    edges, controls, state = np.r_[0.45, np.linspace(0.5, 2, 16)], cp.Variable((16, 2)), x
    for k in range(16):
        state = propagate(edges[k], edges[k + 1]) @ cp.hstack([state, controls[k]])
    distance = minimum_of(j.cone(state - center), [h.dual().cone(c) <= 1 for c in controls])
    dynamics = LinearDynamics(DRIFT, gain, horizon=2, steps=20)
    found = solve(x, 2 - 0.45, h.feot, HalfSquare(j.feot, center), dynamics=dynamics)
    assert found.converged
    assert_allclose(found.value, distance**2 / 2, rtol=1e-6)
    assert_allclose(found.control, controls.value[0], atol=1e-3)


def test_the_riccati_solution_is_approached_at_second_order():
    def riccati(left, p):
        p, b = p.reshape(3, 3), gain(2 - left)
        return (DRIFT.T @ p + p @ DRIFT - p @ b @ b.T @ p).ravel()

    p = solve_ivp(riccati, (0, 2), np.eye(3).ravel(), rtol=1e-11, atol=1e-12).y[:, -1].reshape(3, 3)
    x, errors, square = np.array([1.0, -2.0, 3.0]), [], HalfSquare(L2())
    for steps in (25, 50, 100):
        found = solve(x, 2, square, square, dynamics=LinearDynamics(DRIFT, gain, 2, steps))
        errors.append(found.value - x @ p @ x / 2)
    assert_allclose(np.log2(np.divide(errors[:-1], errors[1:])), 2, atol=0.05)
    assert_allclose(found.gradient, p @ x, rtol=1e-3)


@pytest.mark.parametrize("name", ["l1", "l2", "linf"])
def test_with_no_drift_it_is_the_plain_equation(name):
    h, j = named(name, 4), HalfSquare(named("D", 4).feot)
    x, t = awkward_points(4, h)
    dynamics = LinearDynamics(np.zeros((4, 4)), -np.eye(4), t.max(), steps=7)
    found, expected = solve(x, t, h.feot, j, dynamics=dynamics), solve(x, t, h.feot, j)
    assert found.converged.all()
    assert_allclose(found.value, expected.value, rtol=1e-6, atol=1e-9)
    assert_allclose(found.gradient, expected.gradient, atol=1e-6)


def test_a_cart_brakes_until_it_can_stop_in_time():
    # From rest at 1, the least time to the origin is 2.
    found = solve([1, 0], [0, 1.9, 2.1], L1(), HalfSquare(L2()), dynamics=CART)
    assert found.converged.all()
    assert_allclose(found.value[[0, 2]], [0.5, 0], atol=1e-12)
    assert found.value[1] > 1e-3
    assert_allclose(found.control[1], [-1], atol=1e-7)


@pytest.mark.parametrize(
    ("x", "t", "hamiltonian", "message"),
    [
        ([1, 0], [1, 4], L1(), "row 1: the time 4 exceeds the horizon 3"),
        ([1, 0, 0], 1, L1(), "for dimension 2, not 3"),
        ([1, 0], 1, Minimum(L1(), L2()), "Minimum of Hamiltonians"),
    ],
)
def test_problems_that_do_not_fit_the_dynamics(x, t, hamiltonian, message):
    with pytest.raises(InputError, match=message):
        solve(x, t, hamiltonian, HalfSquare(L2()), dynamics=CART)


def test_a_gain_of_the_wrong_shape():
    with pytest.raises(InputError, match=r"gain must have shape \(3, m\)"):
        LinearDynamics(DRIFT, np.ones((2, 2)), 1)
