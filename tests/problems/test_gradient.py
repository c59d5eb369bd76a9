"""Gradients, against differences of the objective, and through pyadjoint."""

import firedrake as fd
import meshio
import numpy as np
import pyadjoint as adjoint
import pytest
from support import CASES, FIELDS, feot, frames

import feot as ft

TIGHT = {"steps": 5, "tol": 1e-8, "max_iterations": 20_000}
TERMS = {
    "plain": [],
    "quadratic": [ft.L2(0.01), ft.H1(1e-3), ft.Congestion(0.1), ft.Metric([[2, 0.7], [0.7, 1]])],
    "pointwise": [ft.Power(1.5), ft.Weight(lambda t, x: 1 + t * x[:, 0]), ft.MaxDensity(1.25)],
    "l2 growth": [ft.L2Growth(3)],
    "uniform growth": [ft.UniformGrowth(3)],
    "fisher-rao": [ft.FisherRao(0.3)],
}


@pytest.fixture(scope="module")
def space():
    return fd.FunctionSpace(fd.UnitSquareMesh(4, 3), "DG", 0)


def centred(space, seed, mean=0.0, size=1.0):
    """Random values with this mean. The cells are of one size."""
    values = size * np.random.default_rng(seed).uniform(-1, 1, space.dim())
    return fd.Function(space, val=values - values.mean() + mean)


def taylor_rates(ends, changes, **options):
    def solve(h):
        moved = [
            fd.Function(end.function_space(), val=end.dat.data_ro + h * change.dat.data_ro)
            for end, change in zip(ends, changes, strict=True)
        ]
        path = ft.transport(*moved, **TIGHT | options)
        assert path.converged
        return path

    path = solve(0)
    slope = sum(fd.assemble(path.gradient(k) * changes[k] * fd.dx) for k in (0, 1))
    remainders = [solve(h).objective - path.objective - h * slope for h in (4e-3, 2e-3, 1e-3)]
    return -np.diff(np.log2(np.abs(remainders)))


@pytest.mark.parametrize(
    "name, normalize", [*((name, False) for name in TERMS), ("plain", True), ("quadratic", True)]
)
def test_taylor_remainder_is_of_second_order(space, name, normalize):
    free = normalize or "growth" in name or name == "fisher-rao"
    ends = centred(space, 1, 1, 0.4), centred(space, 2, 1.6 if free else 1, 0.4)
    changes = centred(space, 3, 0.5 * free), centred(space, 4, -0.3 * free)
    rates = taylor_rates(ends, changes, terms=TERMS[name], normalize=normalize)
    assert rates == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("options", [{"steps": 1}, {"steps": 9}, {"method": "pdhg"}], ids=str)
def test_taylor_with_other_solvers(space, options):
    ends = centred(space, 1, 1, 0.4), centred(space, 2, 1, 0.4)
    rates = taylor_rates(ends, (centred(space, 3), centred(space, 4)), **options)
    assert rates == pytest.approx(2, abs=0.1)


def test_taylor_at_order_two(space):
    linear = fd.FunctionSpace(space.mesh(), "DG", 1, variant="equispaced")
    ends = centred(linear, 1, 1, 0.3), centred(linear, 2, 1, 0.3)
    rates = taylor_rates(ends, (centred(linear, 3), centred(linear, 4)), order=2)
    assert rates == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("normalize", [False, True])
def test_gradient_at_distance_zero_vanishes(normalize):
    disc = "disc:0.4,0.4,0.2"
    path = ft.transport(disc, disc, CASES / "square16.vtu", steps=5, normalize=normalize)
    assert abs(path.gradients).max() < 1e-10


def test_end_frames_hold_the_kantorovich_potentials(tmp_path):
    """For a shift by a, they are -a·x and a·x, up to constants."""
    assert feot("transport", CASES / "square16.vtu", *FIELDS, "--steps", 8, "--out", tmp_path) == 0
    densities = frames(tmp_path)
    for index, sign in ((0, -1), (8, 1)):
        frame = meshio.read(tmp_path / f"density_{index:04d}.vtu")
        corners, gradient = frame.points[frame.cells[0].data], frame.cell_data["gradient"][0]
        areas = np.linalg.norm(np.cross(*(corners[:, 1:] - corners[:, :1]).swapaxes(0, 1)), axis=1)
        assert abs(areas @ gradient) < 1e-12
        basis = np.column_stack([corners.mean(axis=1)[:, :2], np.ones(len(areas))])
        root = np.sqrt(areas * densities[index])
        fit = np.linalg.lstsq(root[:, None] * basis, root * gradient)[0]
        assert fit[:2] == pytest.approx(sign * 0.3, rel=0.02)


@pytest.fixture
def tape():
    adjoint.continue_annotation()
    with adjoint.set_working_tape() as tape:
        yield tape
    adjoint.pause_annotation()


def test_pyadjoint_differentiates_through_expressions(space, tape):
    """One control enters both densities, and the cost goes on into a formula."""
    control, other = centred(space, 1, 0, 0.4), centred(space, 2, 1, 0.4)
    cost = ft.transport_cost(fd.exp(control), other + control**2, normalize=True, **TIGHT)
    functional = adjoint.ReducedFunctional(3 * cost**0.5, adjoint.Control(control))
    with adjoint.stop_annotating():
        change = centred(space, 3, 0.1, 0.2)
    assert adjoint.taylor_test(functional, control, change) == pytest.approx(2, abs=0.1)
    functional(control)
    slope = functional.derivative().dat.data_ro @ change.dat.data_ro
    assert functional.tlm(change) == pytest.approx(slope, rel=1e-9)


def test_end_must_be_first_or_last(space):
    path = ft.transport(centred(space, 1, 1, 0.4), centred(space, 2, 1, 0.4), steps=5)
    with pytest.raises(ft.InputError, match="the end must be one of 0, 1"):
        path.gradient(0.5)
