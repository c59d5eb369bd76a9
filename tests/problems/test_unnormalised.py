"""The L2 experiments in chapter 2 of Lee's thesis."""

import firedrake as fd
import numpy as np
import pytest

import feot

CENTRES = fd.Constant(0.3), fd.Constant(0.7)


def between_bumps(length, term):
    """The same two bumps, of mass 1 and 1.4, on cells of the same size in [0, length]."""
    mesh = fd.IntervalMesh(round(40 * length), length)
    (x,) = fd.SpatialCoordinate(mesh)
    bump = [
        fd.exp(-((x - at) ** 2) / 0.005) / fd.Constant(np.sqrt(0.005 * np.pi)) for at in CENTRES
    ]
    path = feot.transport(bump[0], 1.4 * bump[1], steps=10, terms=[term], tol=1e-4)
    assert path.converged
    return path


def test_only_a_local_source_ignores_the_size_of_the_domain():
    """Experiment 2."""
    local, uniform = (
        [between_bumps(length, kind(100)).objective for length in (1, 2, 4)]
        for kind in (feot.L2Growth, feot.UniformGrowth)
    )
    assert local == pytest.approx([local[0]] * 3, rel=1e-3)
    assert 1.1 * uniform[0] < uniform[1] < uniform[2] / 1.1


def test_cheap_growth_fades_and_dear_growth_moves():
    """Experiment 1."""
    cheap, dear = (between_bumps(1, feot.L2Growth(alpha)) for alpha in (1e6, 0.1))
    first, last = cheap.densities[[0, -1]]
    assert abs(cheap.densities[5] - (first + last) / 2).mean() < 0.05
    assert cheap.objective == pytest.approx(((last - first) ** 2).mean() / 2e6, rel=0.02)
    assert abs(dear.densities[5].argmax() - 19.5) < 3
    assert dear.densities.mean(axis=1) == pytest.approx(np.linspace(1, 1.4, 11), abs=0.02)
