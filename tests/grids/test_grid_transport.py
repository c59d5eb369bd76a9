import math

import numpy as np
import pytest

from feot.errors import InputError
from feot.grids import grid_transport


def gaussian(x, mean, widths):
    return np.exp(-sum(((c - m) / s) ** 2 for c, m, s in zip(x, mean, widths, strict=True)) / 2)


@pytest.mark.parametrize("shape", [(300,), (64, 64), (50, 111), (32, 28, 36)])
def test_gaussians_are_moved_by_their_affine_map(shape):
    d = len(shape)
    spacing = np.array([2.0, 1, 1][:d]) / shape
    x = [(index + 0.5) * h for index, h in zip(np.indices(shape), spacing, strict=True)]
    a, b, s, t = np.array([[0.8, 0.4, 0.5], [1.2, 0.6, 0.4], [0.1, 0.08, 0.1], [0.15, 0.06, 0.08]])[
        :, :d
    ]
    source = gaussian(x, a, s)
    result = grid_transport(source, gaussian(x, b, t), spacing=spacing, normalize=True)
    assert result.converged
    assert result.distance == pytest.approx(math.hypot(*(b - a), *(t - s)), rel=1e-3)
    for k, h in enumerate(spacing):
        exact = b[k] + (x[k] - a[k]) * t[k] / s[k]
        by_potential = x[k] - np.gradient(result.potential, h, axis=k)
        for found in (result.map[k], by_potential):
            assert np.average(abs(found - exact), weights=source) < 0.25 * h


def test_a_square_splits_into_four():
    x = abs((np.indices((64, 64)) + 0.5) / 64 - 0.5)
    source, target = (x < 1 / 8).all(axis=0), (abs(x - 5 / 16) < 1 / 16).all(axis=0)
    result = grid_transport(3 * source, 3 * target)
    assert result.converged
    assert result.distance == pytest.approx(math.sqrt(3 / 16 * 2 / 16), rel=1e-4)
    assert abs(abs(result.map - 0.5) - x - 0.25)[:, source].mean() < 1e-3


def test_rough_densities_on_a_line_agree_with_their_quantiles():
    ends = np.random.default_rng(0).random((2, 400)) ** 3 * [np.arange(400), np.ones(400)]
    levels = (np.arange(100_000) + 0.5) / 100_000
    quantiles = [
        np.interp(levels, np.append(0, end.cumsum()) / end.sum(), np.linspace(0, 1, 401))
        for end in ends
    ]
    exact = np.sqrt(np.mean((quantiles[0] - quantiles[1]) ** 2))
    assert grid_transport(*ends, normalize=True).distance == pytest.approx(exact, rel=1e-4)


def test_a_move_far_shorter_than_a_cell_is_measured():
    x = (np.indices((64, 64)) + 0.5) / 64
    ends = [gaussian(x, (a, 0.5), (0.1, 0.1)) for a in (0.5, 0.5002)]
    assert grid_transport(*ends, normalize=True).distance == pytest.approx(2e-4, rel=0.01)


def test_equal_densities_stay():
    density = np.random.default_rng(1).random((20, 13))
    result = grid_transport(density, density, spacing=1)
    assert result.converged and result.distance == pytest.approx(0, abs=1e-7)
    assert result.map == pytest.approx(np.indices((20, 13)) + 0.5)


def test_the_iteration_limit_is_reported():
    ends = np.random.default_rng(2).random((2, 20, 20))
    result = grid_transport(*ends, normalize=True, tol=1e-9, max_iterations=2)
    assert (result.converged, result.iterations) == (False, 2)


@pytest.mark.parametrize(
    "target, message",
    [([2, 2], "mass 1 and the target 2"), ([1, 1, 1], "shape"), ([0, 0], "no mass")],
)
def test_bad_input_is_refused(target, message):
    with pytest.raises(InputError, match=message):
        grid_transport([1, 1], target)
