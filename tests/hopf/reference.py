"""Norms, awkward points and a cone solver, written apart from the code under test."""

import cvxpy as cp
import numpy as np

from feot.hopf import L1, L2, Ellipsoid, LInf

NAMES = ["l1", "l2", "linf", "D", "A"]


class Norm:
    """An order of `numpy.linalg.norm`, or a matrix."""

    def __init__(self, spec):
        self.order = spec if np.ndim(spec) == 0 else 2
        self.matrix = None if np.ndim(spec) == 0 else np.diag(spec) if np.ndim(spec) == 1 else spec
        plain = {1: L1(), 2: L2(), np.inf: LInf()}
        self.feot = plain[spec] if self.matrix is None else Ellipsoid(spec)

    def dual(self):
        if self.matrix is None:
            return Norm({1: np.inf, 2: 2, np.inf: 1}[self.order])
        inverse = np.linalg.inv(self.matrix)
        return Norm((inverse + inverse.T) / 2)  # Cholesky reads one triangle only

    def _whitened(self, x):
        return x if self.matrix is None else x @ np.linalg.cholesky(self.matrix)

    def __call__(self, x):
        return np.linalg.norm(self._whitened(x), self.order, axis=-1)

    def cone(self, x):
        return cp.norm(self._whitened(x), self.order)


def named(name, n):
    """The norms of the paper's tables, and R with a random matrix."""
    diagonal, root = np.linspace(1, 2, n), np.random.default_rng(n).normal(size=(n, n))
    specs = {"l1": 1, "l2": 2, "linf": np.inf, "D": diagonal, "1/D": 1 / diagonal}
    return Norm((specs | {"A": np.eye(n) + 1, "R": root @ root.T / n + 0.02 * np.eye(n)})[name])


def awkward_points(n, hamiltonian, random=3):
    """Random points, then t = 0, x = 0, ties, kinks and the edge of the flat region."""
    rng = np.random.default_rng(n)
    x, signs = rng.uniform(-10, 10, n), (-1.0) ** np.arange(n)
    steps, first = np.arange(n) // 2 * signs, np.eye(n)[0]
    edge = hamiltonian.dual()(x)
    rows = [(rng.uniform(-10, 10, n), rng.uniform(0, 10)) for _ in range(random)]
    rows += [(x, 0), (0 * x, 0), (0 * x, 2), (3 * signs, 0), (3 * signs, 1), (np.full(n, 3.0), 1)]
    rows += [(steps, 1), (steps, 0), (4 * first, 1), (x, abs(x[0])), (x, edge), (x, 2 * edge)]
    return np.array([row[0] for row in rows]), np.array([row[1] for row in rows], dtype=float)


def whole_points(n, count):
    """Small whole numbers, so most points have ties and many sit on kinks."""
    rng = np.random.default_rng(count)
    return rng.integers(-3, 4, (count, n)).astype(float), rng.integers(0, 5, count).astype(float)


def minimum_of(objective, constraints=()):
    return cp.Problem(cp.Minimize(objective), list(constraints)).solve(cp.CLARABEL)


def cone_distances(x, t, ball, metric):
    """The distance from each x to the ball of radius t."""
    point, radius, y = cp.Parameter(x.shape[1]), cp.Parameter(), cp.Variable(x.shape[1])
    problem = cp.Problem(cp.Minimize(metric.cone(point - y)), [ball.cone(y) <= radius])
    distances = []
    for point.value, radius.value in zip(x, t, strict=True):
        distances.append(problem.solve(cp.CLARABEL))
    return np.array(distances)


def assert_optimal(found, x, t, h, j, quadratic=False, tol=1e-9):
    """The gradient gives a lower bound (Hopf), the control an upper one (Lax). They must meet."""
    v, c = found.gradient, found.control
    hamiltonian = h(v) ** 2 / 2 if quadratic else h(v)
    running = h.dual()(c) ** 2 / 2 if quadratic else 0
    lower = (x * v).sum(axis=1) - j.dual()(v) ** 2 / 2 - t * hamiltonian
    upper = j(x - t[:, None] * c) ** 2 / 2 + t * running
    assert found.converged.all()
    for bound in (lower, upper):
        assert (abs(bound - found.value) <= tol * (found.value + 1e-3 * j(x) ** 2)).all()
    assert quadratic or h.dual()(c).max() <= 1 + tol
    # The control is a subgradient of H, also at t = 0 where the bounds do not see it.
    slack = (c * v).sum(axis=1) - hamiltonian - running
    assert (abs(slack) <= tol * (hamiltonian + 1e-3 * h(x))).all()
