import numpy as np
from numpy.testing import assert_allclose

from feot.hopf import L1, L2, Ellipsoid, HalfSquare, Minimum, solve

X = np.random.default_rng(0).uniform(-6, 6, (40, 2))


def plane(extent, count):
    line = np.linspace(-extent, extent, count)
    return np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2)


def test_a_minimum_of_initial_data_is_the_best_end_point():
    b, ends = np.array([2.0, 1.0]), X[:, None] - 1.5 * plane(1, 151)
    wells = Minimum(*(HalfSquare(L2(), center, -b @ b / 2) for center in (b, -b)))
    found = solve(X, 1.5, L1(), wells)

    def initial(y):
        return (y**2).sum(axis=-1) / 2 - abs(y @ b)

    assert found.converged.all()
    assert_allclose(found.value, initial(ends).min(axis=1), atol=2e-4)
    assert_allclose(found.value, initial(X - 1.5 * found.control), atol=1e-12)


def test_a_minimum_of_hamiltonians_obeys_the_hopf_formula():
    weights = np.array([4, 8]) / 3
    found = solve(X, 2, Minimum(L1(), Ellipsoid(weights)), HalfSquare(L2()))

    def cost(v):
        return (v**2).sum(axis=1) / 2 + 2 * np.minimum(abs(v).sum(axis=1), np.sqrt(v**2 @ weights))

    v = plane(5, 501)
    assert_allclose(found.value, (X @ v.T - cost(v)).max(axis=1), atol=1e-3)
    assert_allclose(
        found.value, (X * found.gradient).sum(axis=1) - cost(found.gradient), atol=1e-12
    )


def test_both_minima_converge_only_where_the_bounds_meet():
    hamiltonians = Ellipsoid([1, 1e-12]), Ellipsoid([1e-12, 1])  # each moves along one axis
    initials = HalfSquare(L2(), [2, 0]), HalfSquare(L2(), [0, 2])
    # From the origin either Hamiltonian reaches one well, but no well is reached by both.
    found = solve([[0, 0], [9, 0]], 2, Minimum(*hamiltonians), Minimum(*initials))
    assert found.converged.tolist() == [False, True]
    assert_allclose(found.value, [2, 24.5], rtol=1e-5)
