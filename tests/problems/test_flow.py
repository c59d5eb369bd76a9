"""Flows in the plane, with both methods and under MPI."""

import math

import firedrake as fd
import numpy as np
import pytest
from support import CASES, frames, run_python

import feot

SLALOM = CASES / "slalom_small.vtu"


def last(*arguments, **options):
    *_, step = feot.flow(*arguments, **options)
    assert step.converged
    return step


def bump(x):
    return np.maximum(1 - ((x - [0.45, 0.4]) ** 2).sum(axis=1) / 0.06, 0) ** 2


def test_the_two_methods_agree_more_closely_under_refinement():
    terms = [
        feot.Diffusion(2, 0.1),
        feot.Potential(lambda x: (x[:, 0] - 0.8) ** 2),
        feot.Interaction(lambda r: r**2),
    ]
    gaps = []
    for n in (16, 32, 64):
        options = {"dt": 1.6 / n / 2, "steps": n // 8, "terms": terms}
        a, b = (last(bump, f"grid:{n}x{n}", method=m, **options) for m in ("jko", "back-and-forth"))
        gaps.append(abs(a.density - b.density).sum() / b.density.sum())
    assert gaps[2] < 0.6 * gaps[1] < 0.36 * gaps[0] and gaps[2] < 0.02
    assert a.energy == pytest.approx(b.energy, rel=5e-3)


def test_heat_on_triangles_converges_to_the_cosine_mode():
    errors = []
    for n in (6, 12):
        mesh = fd.UnitSquareMesh(n, n)
        x, y = fd.SpatialCoordinate(mesh)
        mode = fd.cos(fd.pi * x) * fd.cos(fd.pi * y)
        rho = last(1 + 0.5 * mode, dt=0.06 / n**2, steps=n**2 // 2).function()
        amplitude = 4 * fd.assemble(rho * mode * fd.dx(degree=4))
        errors.append(abs(amplitude / (0.5 * math.exp(-2 * math.pi**2 * 0.03)) - 1))
    assert errors[1] < min(0.02, errors[0] / 3)


def test_flux_limited_keller_segel_aggregates_on_a_domain_with_walls():
    terms = [feot.Relativistic(1, 1), feot.Diffusion(), feot.Chemotaxis(60)]
    flow = feot.flow("gaussian:0.3,0.15,0.2", SLALOM, dt=0.03, steps=6, terms=terms)
    densities = np.array([step.density for step in flow])
    assert flow.converged and densities.min() >= 0 and densities[-1].max() > 2 * densities[0].max()
    assert flow.masses == pytest.approx([1] * 7, rel=1e-12) and np.diff(flow.energies).max() < 0


def test_units_do_not_matter():
    options = {"mesh": "grid:16x16", "steps": 2}
    plain = last(bump, dt=0.01, terms=[feot.Diffusion(2)], **options)
    scaled = last(lambda x: 1e-9 * bump(x), dt=1e4, terms=[feot.Diffusion(2, 1e3)], **options)
    assert 1e9 * scaled.density == pytest.approx(plain.density, abs=1e-6)


def test_a_uniform_density_stays_at_once():
    step = last(np.full((16, 16), 3.0), dt=0.1, steps=2)
    assert step.density == pytest.approx(3, rel=1e-12) and step.iterations == 1


def test_a_step_that_does_not_converge_is_the_last():
    flow = feot.flow(bump, "grid:16x16", dt=0.1, steps=5, max_iterations=2)
    assert [step.converged for step in flow] == [True, False]
    assert not flow.converged and flow.times == [0]


ON_RANKS = """
import sys
import feot
import feot.spaces.convolution
from numpy import exp

feot.spaces.convolution.DENSE_CELLS = 10
runs = {
    "admm": [feot.Diffusion(), feot.Relativistic(1, 1), feot.Chemotaxis(9), feot.MaxDensity(9)],
    "pd3o": [feot.Diffusion(2, 0.1), feot.Interaction(lambda r: -exp(-r))],
}
for scheme, terms in runs.items():
    flow = feot.flow(
        "gaussian:0.4,0.2,0.25", sys.argv[1], dt=0.02, steps=2, terms=terms, scheme=scheme, tol=1e-4
    )
    assert flow.write(sys.argv[2] + scheme).converged
"""


def test_two_ranks_give_the_frames_of_one(tmp_path, monkeypatch):
    done = run_python("-c", ON_RANKS, SLALOM, tmp_path / "two", ranks=2)
    assert done.returncode == 0, done.stderr
    monkeypatch.setattr("feot.spaces.convolution.DENSE_CELLS", 10)  # and restores it afterwards
    monkeypatch.setattr("sys.argv", ["", str(SLALOM), str(tmp_path / "one")])
    exec(ON_RANKS, {})
    for scheme in ("admm", "pd3o"):
        one, two = frames(tmp_path / f"one{scheme}"), frames(tmp_path / f"two{scheme}")
        assert abs(two - one).max() < 1e-3 * abs(one[-1] - one[0]).max()
