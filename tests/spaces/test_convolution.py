from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from feot import InputError
from feot.spaces.convolution import Convolution


def cloud(centres, volumes, dimension):
    """All that a convolution asks of a space."""
    return SimpleNamespace(
        cells=len(centres),
        first_cell=0,
        volumes=volumes,
        weights=volumes[:, None],
        positions=centres[:, None],
        gather=lambda array: array,
        mesh=SimpleNamespace(topological_dimension=dimension),
        comm=SimpleNamespace(size=1, allgather=lambda item: [item]),
    )


def lattice(*shape):
    return (np.indices(shape).reshape(len(shape), -1).T + 0.5) / shape


def jittered(*shape):
    centres = lattice(*shape)
    return centres + np.random.default_rng(0).uniform(-0.3, 0.3, centres.shape) / shape


def sphere(count):
    height, angle = np.linspace(-1, 1, count), np.arange(count) * 2.39996
    ring = np.sqrt(1 - height**2)
    return np.c_[ring * np.cos(angle), ring * np.sin(angle), height] / np.sqrt(4 * np.pi)


@pytest.mark.parametrize(
    ("centres", "dimension", "tolerance"),
    [
        (jittered(20, 20), 2, 1e-13),
        (lattice(50, 30), 2, 1e-13),
        (lattice(12, 11, 10), 3, 1e-13),
        (jittered(1500), 1, 1e-6),
        (jittered(45, 40), 2, 1e-3),
        (sphere(1400), 2, 1e-3),
    ],
    ids=["dense", "grid", "cube", "line", "scattered", "surface"],
)
def test_it_is_the_direct_sum_and_symmetric(centres, dimension, tolerance):
    def kernel(r):
        return np.exp(-r / 0.2)

    rng = np.random.default_rng(1)
    volumes = rng.uniform(0.5, 1.5, len(centres)) / len(centres)
    density = rng.random((len(centres), 2))
    convolve = Convolution(cloud(centres, volumes, dimension), kernel)
    result, direct = convolve(density), kernel(cdist(centres, centres)) * volumes @ density
    assert abs(result - direct).max() < tolerance * direct.max()
    products = density.T * volumes @ result
    assert products[0, 1] == pytest.approx(products[1, 0], rel=1e-12)
    assert convolve(density[:, 0]) == pytest.approx(result[:, 0], rel=1e-12)


def test_the_logarithm_gives_the_potential_of_a_disc():
    count = 3000
    radius, angle = np.sqrt((np.arange(count) + 0.5) / count), np.arange(count) * 2.39996
    centres = radius[:, None] * np.c_[np.cos(angle), np.sin(angle)]
    result = Convolution(cloud(centres, np.full(count, np.pi / count), 2), np.log)(np.ones(count))
    assert np.mean(abs(result - np.pi / 2 * (radius**2 - 1))) < 1e-3


@pytest.mark.parametrize("kernel", [3.0, lambda r: np.log(r - 0.5), lambda r: float(r)])
def test_a_bad_kernel_is_refused(kernel):
    with pytest.raises(InputError, match="kernel"):
        Convolution(cloud(lattice(9), np.full(9, 1 / 9), 1), kernel)
