"""The stream-function method on plain arrays."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

from feot.grids import hodge_fields
from feot.grids.hodge import StreamSolver
from feot.solvers.iteration import Stopping, iterate


def bump(shape, centre, width, floor=0.0):
    y, x = np.ix_(*((np.arange(n) + 0.5) / n for n in shape))
    values = np.exp(-((y - centre[0]) ** 2 + (x - centre[1]) ** 2) / (2 * width**2)) + floor
    return values / values.mean()


def solve(first, last, steps, spacing=None, tol=1e-3, **options):
    solver = StreamSolver(first, last, spacing or [1 / n for n in first.shape], steps, **options)
    stopping = Stopping(tol, 20_000)
    history = iterate(solver, stopping)
    assert stopping.converged(history)
    return solver, history


def along(shape, axis, weights):
    """A two-point stencil from the faces across an axis to the cells."""
    factors = [sparse.eye_array(n) for n in shape]
    n = shape[axis]
    factors[axis] = sparse.diags_array(weights, offsets=[0, 1], shape=(n, n + 1), dtype=float)
    return sparse.kron(sparse.kron(factors[0], factors[1]), factors[2])


def cone_optimum(first, last, steps, spacing):
    shape, sizes = (steps, *first.shape), (1 / steps, *spacing)
    means, divergence, constraints = [], 0, []
    for axis, faces in enumerate(np.eye(3, dtype=int) + shape):
        part, index = cp.Variable(faces.prod()), np.arange(faces.prod()).reshape(faces)
        ends = np.array([first, last]).ravel() if axis == 0 else 0
        constraints.append(part[index.take([0, -1], axis).ravel()] == ends)
        means.append(along(shape, axis, [0.5, 0.5]) @ part)
        divergence += along(shape, axis, [-1, 1]) @ part / sizes[axis]
    (r, u, v), cost = means, cp.Variable(np.prod(shape))
    constraints += [divergence == 0, cp.SOC(cost + r, cp.vstack([cost - r, 2 * u, 2 * v]))]
    return cp.Problem(cp.Minimize(cp.sum(cost) / 2), constraints).solve(cp.CLARABEL) / cost.size


@pytest.mark.parametrize(
    "shape, steps, spacing",
    [
        ((7, 11), 6, (0.2, 0.07)),
        ((1, 40), 9, (1, 0.025)),
        ((19, 1), 4, (0.1, 1)),
        ((6, 5), 1, (1, 1)),
    ],
)
def test_cone_optimum(shape, steps, spacing):
    first, last = bump(shape, (0.3, 0.25), 0.15, 0.01), bump(shape, (0.7, 0.8), 0.25)
    exact = cone_optimum(first, last, steps, spacing)
    assert solve(first, last, steps, spacing)[0].mean_action == pytest.approx(exact, rel=1e-3)
    tight = solve(first, last, steps, spacing, tol=1e-5)[0]
    assert tight.mean_action == pytest.approx(exact, rel=1e-5)


def test_vacuum():
    first, last = np.zeros((2, 10, 12))
    first[1:4, 1:5], last[6:9, 8:10], last[1:3, 8:11] = 1, 1, 1
    exact = cone_optimum(first, last, 8, (0.1, 0.1))
    assert solve(first, last, 8, (0.1, 0.1))[0].mean_action == pytest.approx(exact, rel=1e-3)


def test_every_iterate_keeps_continuity():
    first, last = np.random.default_rng(0).random((2, 9, 13))
    last *= first.sum() / last.sum()
    solver = StreamSolver(first, last, (0.3, 0.1), 5)
    solver.advance(7)
    rho, my, mx = solver.flow()
    change = 5 * np.diff(rho, axis=0) + np.diff(my, axis=1) / 0.3 + np.diff(mx, axis=2) / 0.1
    assert abs(change).max() < 1e-11
    assert abs(rho[[0, -1]] - [first, last]).max() < 1e-14
    assert not my[:, [0, -1]].any() and not mx[..., [0, -1]].any()


def test_iterations_solve_no_poisson_problem(monkeypatch):
    solver = StreamSolver(bump((9, 9), (0.3, 0.3), 0.2), bump((9, 9), (0.6, 0.7), 0.2), (1, 1), 4)
    before, calls, real = solver.advance(1), [], hodge_fields.solve_poisson
    monkeypatch.setattr(hodge_fields, "solve_poisson", lambda *a: calls.append(1) or real(*a))
    assert max(solver.advance(500)) < max(before) / 10
    assert len(calls) == 1  # the check's


def test_translation():
    first, last = bump((1, 200), (0.5, 0.3), 0.06), bump((1, 200), (0.5, 0.7), 0.06)
    solver = solve(first, last, 30)[0]
    assert solver.mean_action == pytest.approx(0.4**2 / 2, rel=1e-3)
    assert abs(solver.flow()[0][15] - bump((1, 200), (0.5, 0.5), 0.06)).mean() < 0.02
    assert 200 * np.diff(solver.potential()[15, 0, 90:110]) == pytest.approx(0.4, rel=0.02)


def test_units_do_not_matter():
    first, last = bump((10, 12), (0.3, 0.3), 0.15), bump((10, 12), (0.6, 0.7), 0.2)
    plain, history = solve(first, last, 6, (0.1, 0.1))
    scaled, other = solve(1e-20 * first, 1e-20 * last, 6, (1e5, 1e5))
    assert np.array(other) == pytest.approx(np.array(history), rel=1e-2)
    assert scaled.mean_action / plain.mean_action == pytest.approx(1e-8, rel=1e-6, abs=0)


@pytest.mark.parametrize("shape", [(12, 10), (1, 1)])
def test_equal_densities(shape):
    density = bump(shape, (0.4, 0.5), 0.1)
    solver = solve(density, density, 10)[0]
    assert abs(solver.mean_action) < 1e-15
    assert abs(solver.flow()[0] - density).max() < 1e-3 * density.max()


def test_one_fixed_step_as_in_the_paper():
    first, last = bump((8, 8), (0.3, 0.3), 0.2), bump((8, 8), (0.6, 0.7), 0.2)
    exact = cone_optimum(first, last, 4, (1 / 8, 1 / 8))
    assert solve(first, last, 4, step=10.0)[0].mean_action == pytest.approx(exact, rel=1e-3)
