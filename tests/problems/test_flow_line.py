"""JKO steps on an interval, against closed forms and a cone solver."""

import math
from functools import cache

import cvxpy as cp
import firedrake as fd
import numpy as np
import pytest

import feot


@cache
def line(cells, half):
    return fd.IntervalMesh(cells, -half, half, reorder=False)


def run(initial, cells, half, terms, dt, steps, **options):
    """The centres and the last density. Every run must keep mass, sign and a falling energy."""
    mesh = line(cells, half)
    centres = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(mesh.coordinates[0])
    flow = feot.flow(lambda x: initial(x[:, 0]), mesh, dt=dt, steps=steps, terms=terms, **options)
    for step in flow:
        assert step.converged and step.density.min() >= 0
        assert step.density.mean() * 2 * half == pytest.approx(flow.masses[0], rel=1e-12)
    assert np.diff(flow.energies).max() <= 0 < flow.energies[0] - flow.energies[1]
    order = np.argsort(centres.dat.data_ro)
    return centres.dat.data_ro[order], step.function().dat.data_ro[order]


def distance(density, exact):
    return abs(density - exact).sum() / exact.sum()


def barenblatt(x, t, m):
    """Of mass 1, for p = 3."""
    delta, e = 2 * m + 2, 2 * m - 1
    scale = t ** (1 / delta)
    y = abs(x / scale) ** 1.5 / math.sqrt(delta)
    if m == 0.5:
        return np.exp(-4 / 3 * y) / 2.1495 / scale
    return (
        np.maximum({1: 0.6646932161, 0.25: 1.12636223}[m] - e / (3 * m) * y, 0) ** (2 / e) / scale
    )


@pytest.mark.parametrize(("m", "half"), [(0.25, 16.0), (0.5, 4.0), (1, 4.0)])
def test_barenblatt_profiles_converge_at_first_order_in_dt(m, half):
    errors = []
    for steps in (4, 8, 16):
        terms = feot.doubly_nonlinear(m, 3)
        x, rho = run(lambda x: barenblatt(x, 0.05, m), 1600, half, terms, 0.16 / steps, steps)
        errors.append(distance(rho, barenblatt(x, 0.21, m)))
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx([1, 1], abs=0.2)
    assert errors[-1] < 0.02


@pytest.mark.parametrize(("m", "dt"), [(0.25, 0.32), (1, 0.05)])
def test_two_bumps_merge(m, dt):
    def bumps(x):
        return barenblatt(x + 0.5, 1e-3, m) + barenblatt(x - 0.5, 1e-3, m)

    x, rho = run(bumps, 200, 4.0, feot.doubly_nonlinear(m, 3), dt, 12)
    assert bumps(x)[100] < 0.01 * bumps(x).max()
    assert np.diff(rho[100:]).max() < 1e-6 and rho == pytest.approx(rho[::-1], abs=1e-6)


def test_a_front_moves_when_a_step_is_a_small_part_of_a_cell():
    def profile(x, t):
        return np.maximum(1 - x**2 / (12 * t ** (2 / 3)), 0) / t ** (1 / 3)

    x, rho = run(lambda x: profile(x, 0.05), 200, 4.0, [feot.Diffusion(2)], 1e-4, 100)
    assert distance(rho, profile(x, 0.06)) < 1e-3


def box(x):
    return 1.0 * (abs(x) < 0.2)


@pytest.mark.parametrize("courant", [0.25, 1])
def test_a_relativistic_front_keeps_to_its_speed_limit(courant):
    terms, h = [feot.Relativistic(1, 2), feot.Diffusion()], 0.005
    x, rho = run(box, 400, 1.0, terms, courant * h / 2, round(40 / courant))
    front = 0.2 + 40 * h
    assert rho[abs(x) > front + 8 * h].sum() < 1e-4 * rho.sum()
    assert rho[abs(x) < front - 4 * h].min() > 0.05


def test_the_heat_limit():
    def gaussian(x, t):
        return np.exp(-(x**2) / (4 * t)) / math.sqrt(4 * math.pi * t)

    terms = [feot.Relativistic(1, 1e5), feot.Diffusion()]
    x, rho = run(lambda x: gaussian(x, 0.01), 200, 4.0, terms, 1e-3, 40)
    assert distance(rho, gaussian(x, 0.05)) < 0.01


def test_the_total_variation_limit_widens_a_box_at_the_speed_limit():
    errors = []
    for cells in (100, 400):
        terms = [feot.Relativistic(1e7, 1), feot.Diffusion()]
        x, rho = run(box, cells, 1.0, terms, 2 / cells, cells // 10)
        errors.append(distance(rho, 0.5 * (abs(x) < 0.4)))
    assert errors[1] < 0.55 * errors[0] < 0.05  # a jump converges as the root of the cell size


def test_a_crowd_packs_into_the_bottom_of_a_well():
    terms = [feot.Diffusion(math.inf), feot.Potential(lambda x: (x[:, 0] - 0.3) ** 2)]
    x, rho = run(lambda x: 0.5 * (abs(x) < 0.4), 100, 1.0, terms, 0.2, 30)
    assert rho.max() <= 1 and distance(rho, 1.0 * (abs(x - 0.3) < 0.2)) < 1e-3


def test_quadratic_attraction_balances_diffusion_in_a_gaussian():
    terms = [feot.Diffusion(1, 0.01), feot.Interaction(lambda r: r**2 / 2)]
    x, rho = run(lambda x: box(x - 0.1) / 0.4, 100, 1.0, terms, 0.5, 25)
    exact = np.exp(-((x - x @ rho / rho.sum()) ** 2) / 0.02) / math.sqrt(0.02 * math.pi)
    assert distance(rho, exact) < 1e-3


def test_strong_repulsion_is_stable_with_long_steps(caplog):
    terms = [feot.Diffusion(1, 1e-3), feot.Interaction(lambda r: 50 * np.exp(-r / 0.05))]
    _, rho = run(box, 100, 1.0, terms, 1.0, 15)
    assert distance(rho, np.full(100, 0.2)) < 0.15 and "damped" in caplog.text


def test_chemotaxis_grows_a_mode_at_its_linear_rate():
    k, terms = math.pi, [feot.Diffusion(), feot.Chemotaxis(15, decay=2)]
    x, rho = run(lambda x: 1 + 0.01 * np.cos(k * x), 100, 1.0, terms, 2e-3, 50)
    rate = k**2 * (15 / (2 + k**2) - 1)
    assert math.log(2 * np.mean(rho * np.cos(k * x)) / 0.01) / 0.1 == pytest.approx(rate, rel=0.03)


def cone_step(old, h, dt, power, potential):
    """The discrete step of docs/flows.md, for the energy ρ² + V ρ."""
    n = len(old)
    rho, flux = cp.Variable(n, nonneg=True), cp.Variable(n - 1)
    costs, cones = cp.Variable((2, n - 1)), []
    for side, middle in enumerate([rho[:-1] + old[1:], rho[1:] + old[:-1]]):
        cones.append(cp.PowCone3D(costs[side], middle / 2, flux, 1 / power))
    continuity = rho + dt / h * cp.diff(cp.hstack([0, flux, 0])) == old
    objective = dt * cp.sum(costs) / (2 * power) + cp.sum_squares(rho) + potential @ rho
    cp.Problem(cp.Minimize(objective), [continuity, *cones]).solve(cp.CLARABEL)
    return rho.value


@pytest.mark.parametrize(
    ("power", "scheme", "prox"),
    [
        (2, "admm", "joint"),
        (1.5, "admm", "joint"),
        (1.5, "pd3o", "joint"),
        (1.5, "pd3o", "separate"),
        (2, "condat-vu", "joint"),
        (2, "condat-vu", "separate"),
    ],
)
def test_each_scheme_finds_the_step_of_a_cone_solver(power, scheme, prox):
    def initial(x):
        return np.maximum(1 - 4 * x**2, 0)

    terms = [feot.Power(power), feot.Diffusion(2), feot.Potential(lambda x: x[:, 0])]
    x, rho = run(initial, 20, 1.0, terms, 0.02, 1, scheme=scheme, prox=prox, tol=1e-5)
    assert distance(rho, cone_step(initial(x), 0.1, 0.02, power, x)) < 2e-4
