"""Seeded properties of the compiled proximal maps."""

import numpy as np
import pytest
import sympy
from mpi4py import MPI

import feot
from feot.io.meshes import read_domain
from feot.problems.discretise import place
from feot.solvers.pointwise import Pointwise
from feot.solvers.problem import Problem, Steps
from feot.spaces.elements import Elements
from feot.spaces.time import TimeGrid
from feot.terms.model import Model

TAU, SPEED = 0.7, 1.3


def power(p):
    return lambda v: v**p / p


def relativistic(v):
    return np.where(v <= 1.5, 1.5**2 / 2 * (1 - np.sqrt(np.maximum(1 - (v / 1.5) ** 2, 0))), np.inf)


def limited(v):
    return np.where(v <= 0.8 + 1e-12, v / 4 + v**2, np.inf)


CASES = {  # terms, c(speed)
    "quadratic": ([], power(2)),
    "cap": ([feot.MaxDensity(0.6)], power(2)),
    "fisher-rao": ([feot.FisherRao(1.0)], power(2)),
    "power 1.05": ([feot.Power(1.05)], power(1.05)),
    "power 1.5": ([feot.Power(1.5), feot.MaxDensity(0.6)], power(1.5)),
    "power 1.5, fisher-rao": ([feot.Power(1.5), feot.FisherRao(1.0)], power(1.5)),
    "power 3": ([feot.Power(3)], power(3)),
    "power 12": ([feot.Power(12)], power(12)),
    "relativistic": ([feot.Relativistic(2, 1.5)], relativistic),
    "cosh": ([feot.RadialCost(lambda v: sympy.cosh(v) - 1)], lambda v: np.cosh(v) - 1),
    "kink and limit": ([feot.RadialCost(lambda v: v / 4 + v**2, speed_limit=0.8)], limited),
}


@pytest.fixture(scope="module")
def space():
    return place(read_domain("grid:5x5"), Elements(), 8, MPI.COMM_WORLD).space


class Map:
    """Acts on arrays (samples, parts), and knows the function that it should minimise."""

    def __init__(self, space, name):
        terms, self.cost = CASES[name]
        self.problem = Problem(space, TimeGrid(8), np.zeros((25, 1, 2)), Model.of(terms))
        self.kernel = Pointwise(self.problem)
        self.kernel.set_steps(Steps(np.full(25, TAU), SPEED))
        self.shape = 25 * 4 * 8, self.kernel.parts
        self.steps = TAU * np.array([1] + [SPEED**2] * (self.kernel.parts - 1))

    def __call__(self, v):
        # With a zero path, the kernel's argument 2 y − z is −z.
        state, result = (
            self.kernel.pack(-v.reshape(25, 4, 8, -1).swapaxes(2, 3)),
            self.kernel.new_points(),
        )
        self.kernel.measure(self.problem.new_path(), state, result)
        return self.kernel.unpack(result).swapaxes(2, 3).reshape(self.shape)

    def norm2(self, x):
        return (x**2 / self.steps).sum(axis=1)

    def value(self, x, v):
        r, speed = x[:, 0], np.hypot(x[:, 1], x[:, 2])
        with np.errstate(all="ignore"):
            cost = r * self.cost(speed / r) + (x[:, 3:] ** 2).sum(axis=1) / (2 * r)
        cost = np.where(r > 0, cost, np.where(x.any(axis=1), np.inf, 0))
        return np.where(r <= self.problem.model.cap, cost, np.inf) + self.norm2(x - v) / 2


@pytest.fixture(params=CASES)
def prox(request, space):
    return Map(space, request.param)


def test_no_other_point_is_better(prox):
    rng = np.random.default_rng(1)
    v = 2 * rng.standard_normal(prox.shape)
    x = prox(v)
    best = prox.value(x, v)
    assert np.isfinite(best).all()
    for size in np.repeat([1, 1e-2, 1e-4], 20):
        other = x + size * rng.standard_normal(prox.shape)
        other[:, 0] = other[:, 0].clip(0, prox.problem.model.cap)
        assert (prox.value(other, v) >= best - 1e-10).all()


@pytest.mark.parametrize("apart", [1, 1e-3])
def test_firmly_non_expansive(prox, apart):
    rng = np.random.default_rng(2)
    v = 2 * rng.standard_normal(prox.shape)
    w = v + apart * rng.standard_normal(prox.shape)
    change = prox(v) - prox(w)
    assert (prox.norm2(change) + prox.norm2(v - w - change) <= prox.norm2(v - w) * (1 + 1e-6)).all()


def test_extreme_inputs(prox):
    rng = np.random.default_rng(3)
    for _ in range(5):  # each call starts from the last one's roots
        v = rng.choice([-1, 0, 1, 1], prox.shape) * 10 ** rng.uniform(-12, 12, prox.shape)
        x = prox(v)
        assert np.isfinite(x).all() and (x[:, 0] >= 0).all()
        assert (prox.norm2(x) <= prox.norm2(v) * (1 + 1e-6) + 1e-20).all()  # as prox(0) = 0


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: feot.Power(1), "greater than 1"),
        (lambda: feot.H1(-1), "weight of H1"),
        (lambda: feot.L2(float("nan")), "weight of L2"),
        (lambda: feot.Relativistic(1, 0), "speed limit"),
        (lambda: feot.RadialCost(sympy.sqrt), "convex"),
        (lambda: feot.RadialCost(lambda v: 1 + v**2), "vanish"),
        (lambda: feot.RadialCost(np.cosh), "SymPy"),
        (lambda: Model.of([feot.Power(3), feot.Power(4)]), "one cost"),
        (lambda: Model.of(["h1"]), "terms must be"),
    ],
)
def test_bad_terms(make, message):
    with pytest.raises(feot.InputError, match=message):
        make()
