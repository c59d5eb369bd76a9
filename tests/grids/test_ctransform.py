import numpy as np
import pytest

from feot.grids.ctransform import Plan
from feot.grids.envelopes import WALL
from feot.grids.metric import cosine_solver, h1_gradient

SHAPES = [(1,), (17,), (9, 14), (1, 6), (5, 4, 7)]


def brute_force(potential, stiffness, points=400):
    """Try every site from many points of every cell, an axis at a time."""
    for axis in reversed(range(potential.ndim)):
        n = potential.shape[axis]
        x = (np.arange(n * points) + 0.5) / points - 0.5
        cost = stiffness[axis] * ((x[:, None] - np.arange(n)) ** 2 / 2 - 1 / 24)
        least = (np.moveaxis(potential, axis, -1)[..., None, :] + cost).min(axis=-1)
        potential = np.moveaxis(least.reshape(*least.shape[:-1], n, points).mean(-1), -1, axis)
    return potential


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("roughness", [0.1, 30])
def test_transform_agrees_with_brute_force(shape, roughness):
    rng = np.random.default_rng(0)
    potential, stiffness = roughness * rng.random(shape), rng.uniform(0.5, 2, len(shape))
    assert Plan(potential, stiffness).value == pytest.approx(
        brute_force(potential, stiffness), abs=2e-5
    )


@pytest.mark.parametrize("shape", SHAPES)
def test_push_is_the_derivative_of_the_transform_and_the_adjoint_of_pull(shape):
    rng = np.random.default_rng(1)
    potential, density, change = rng.random((3, *shape))
    stiffness = rng.uniform(0.1, 0.4, len(shape))
    rough = Plan(potential, stiffness)
    slopes = rough.fit_slopes(rough.stages(density))
    plan, up, down = (Plan(potential + t * change, stiffness, slopes) for t in (0, 1e-6, -1e-6))
    pushed = plan.push(density)
    assert pushed.min() >= 0
    assert pushed.sum() == pytest.approx(density.sum(), rel=1e-13)
    assert np.vdot(up.value - down.value, density) / 2e-6 == pytest.approx(np.vdot(pushed, change))
    assert np.vdot(plan.pull(change), density) == pytest.approx(np.vdot(pushed, change))


def test_mass_stops_at_a_wall():
    potential = -100.0 * np.arange(8)
    potential[4] = WALL
    pushed = Plan(potential, [1.0]).push(np.array([1.0, 2, 0, 0, 0, 5, 0, 0]))
    assert pushed == pytest.approx([0, 0, 0, 3, 0, 0, 0, 5])


def apply_metric(u, mass, links):
    image = mass * u
    for axis, link in enumerate(links):
        flux = link * np.diff(u, axis=axis, append=np.take(u, [-1], axis))
        image -= np.diff(flux, axis=axis, prepend=0)
    return image


def test_cosine_solver_inverts_the_metric():
    u, links = np.random.default_rng(2).random((7, 10, 3)), (1.0, 5.0, 0.2)
    assert cosine_solver(u.shape, 0.3, links)(apply_metric(u, 0.3, links)) == pytest.approx(u)


@pytest.mark.parametrize("contrast", [2, 1e4], ids=["cosines", "multigrid"])
@pytest.mark.parametrize("shape", [(300,), (45, 70), (11, 12, 13)])
def test_gradient_is_good_to_a_digit_in_the_metric(shape, contrast):
    x = np.indices(shape)[0] / shape[0]
    u = np.sin(5 * x) + 0.01 * np.random.default_rng(3).random(shape)
    mass, links = np.full(shape, 1e-3), np.array([contrast**x] * len(shape))
    for axis, link in enumerate(links):
        np.moveaxis(link, axis, 0)[-1] = 0
    error = h1_gradient(apply_metric(u, mass, links), mass, links) - u
    squares = [np.vdot(v, apply_metric(v, mass, links)) for v in (error, u)]
    assert squares[0] < 0.2**2 * squares[1]
