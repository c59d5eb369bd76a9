import math

import numpy as np
import pytest
from scipy.optimize import brentq

from feot.errors import InputError
from feot.grids import grid_flow


def centres(*shape):
    """Coordinates on the unit cube about the origin."""
    return [(index + 0.5) / n - 0.5 for index, n in zip(np.indices(shape), shape, strict=True)]


def radii(*shape):
    return np.sqrt(sum(x**2 for x in centres(*shape)))


def l1(density, exact):
    return np.abs(density - exact).sum() / exact.sum()


def run(initial, dt, count, **options):
    """Every flow in this file must converge, keep mass and sign, and lose energy."""
    steps = list(grid_flow(initial, dt, count, **options))
    assert len(steps) == count + 1 and steps[-1].converged
    assert [step.time for step in steps] == pytest.approx(dt * np.arange(count + 1))
    for step in steps:
        assert step.mass == pytest.approx(steps[0].mass, rel=1e-12)
        assert step.density.sum() == pytest.approx(np.sum(initial), rel=1e-12)
        assert step.density.min() >= 0
    energies = np.array([step.energy for step in steps])
    assert np.diff(energies).max() <= 1e-8 * np.abs(energies).max()
    return steps


def barenblatt(r, m, radius):
    shape = np.maximum(1 - (r / radius) ** 2, 0) ** (1 / (m - 1))
    return shape / shape.mean()


def dilated(r, m, radius, dt):
    """A JKO step dilates the profile: the new front moves at the pressure's slope there."""
    d = r.ndim
    k = 1 / (m - 1)
    volume = math.pi ** (d / 2) * math.gamma(k + 1) / math.gamma(k + 1 + d / 2)
    return brentq(lambda R: R - radius - dt * 2 * m * k * (volume * R**d) ** (1 - m) / R, radius, 9)


@pytest.mark.parametrize(
    "shape, m, dt, bound",
    [
        ((500,), 2, 1e-3, 2e-3),
        ((500,), 5, 1e-4, 5e-3),
        ((96, 96), 1.5, 3e-4, 5e-3),
        ((96, 96), 2, 1e-4, 5e-3),
        ((61, 135), 2, 1e-4, 5e-3),
        ((128, 128), 4, 1e-5, 1e-2),
        ((40, 36, 44), 2, 2e-5, 2e-2),
    ],
)
def test_steps_dilate_a_barenblatt_profile_by_implicit_euler(shape, m, dt, bound):
    r, radius = radii(*shape), 0.2
    steps = run(barenblatt(r, m, radius), dt, 3, exponent=m)
    for step in steps[1:]:
        radius = dilated(r, m, radius, dt)
        assert l1(step.density, barenblatt(r, m, radius)) < bound
    assert l1(steps[0].density, steps[-1].density) > 0.3


def test_the_first_entry_of_the_thesis_table():
    r, t0 = radii(128, 128), 0.5 / (8e-3 * math.pi * 15**2)

    def exact(t):
        return np.maximum(math.sqrt(0.5 / (8e-3 * math.pi * t)) - r**2 / (16e-3 * t), 0)

    steps = run(exact(t0), 0.4, 5, exponent=2, diffusivity=1e-3)
    error = sum(np.abs(step.density - exact(t0 + step.time)).mean() for step in steps) / 5
    assert error == pytest.approx(6.38e-2, rel=0.02)


def test_the_error_in_space_is_of_second_order():
    """A JKO step of the heat equation widens a Gaussian, by implicit Euler for σ' = 1/σ."""
    errors, width = [], (0.05 + math.sqrt(0.05**2 + 4e-3)) / 2
    for n in (32, 64, 128):
        before, after = (np.exp(-((radii(n, n) / s) ** 2) / 2) / s**2 for s in (0.05, width))
        errors.append(l1(run(before, 1e-3, 1, tol=1e-4)[-1].density, after))
    assert errors[0] > 3 * errors[1] > 9 * errors[2]


@pytest.mark.parametrize("dt", [1e-7, 1e-4])
def test_short_steps_neither_stall_nor_blur(dt):
    x, _ = centres(40, 24)
    last = run(1 + 0.5 * np.sin(np.pi * x), dt, 20, diffusivity=2.0)[-1]
    loss = 1 - np.vdot(last.density - 1, np.sin(np.pi * x)) / (x.size / 4)
    assert loss == pytest.approx(1 - math.exp(-2 * np.pi**2 * last.time), rel=0.01)


@pytest.mark.parametrize("m", [1, 2, 3])
@pytest.mark.parametrize("dt, count", [(0.5, 20), (1e4, 2)])
def test_drift_and_diffusion_come_to_their_equilibrium(m, dt, count):
    x, y = centres(32, 40)
    potential = (x - 0.1) ** 2 + 2 * y**2
    initial = np.hypot(x + 0.2, y - 0.2) < 0.15
    last = run(initial, dt, count, exponent=m, diffusivity=0.05, potential=potential)[-1]

    def settled(level):
        p = (level - potential) / 0.05
        return np.exp(p) if m == 1 else np.maximum(p * (m - 1) / m, 0) ** (1 / (m - 1))

    exact = settled(brentq(lambda level: settled(level).sum() - initial.sum(), -1, 1))
    assert l1(last.density, exact) < 1e-3
    internal = exact * np.log(exact) if m == 1 else exact**m / (m - 1)
    assert last.energy == pytest.approx((0.05 * internal + potential * exact).mean(), rel=1e-4)


def test_pure_drift_translates():
    x, y = centres(64, 48)
    before, after = (np.exp(-((x - a) ** 2 + (y + a / 2) ** 2) / 0.01) for a in (-0.15, 0.15))
    assert l1(run(before, 0.01, 30, diffusivity=0, potential=y / 2 - x)[-1].density, after) < 0.03


def test_a_crowd_queues_at_the_end_of_a_corridor():
    """The tail walks at speed 1, and the queue grows backwards at ρ / (1 - ρ)."""
    x = (np.arange(200) + 0.5) / 200
    last = run(np.full(200, 0.4), 0.03, 10, exponent=math.inf, potential=-x)[-1]
    assert l1(last.density, np.select([x < 0.3, x < 0.8], [0, 0.4], 1)) < 0.01
    assert last.density.max() <= 1


def test_a_crowd_passes_a_gate_and_fills_a_disc():
    x, y = centres(48, 48)
    gate = np.minimum(np.hypot(x - 0.2, y + 0.2), np.hypot(x + 0.2, y - 0.2)) < 0.24
    goal, initial = np.hypot(x - 0.3, y - 0.3), np.hypot(x + 0.3, y + 0.3) < 0.15
    steps = run(initial, 0.2, 50, exponent=math.inf, potential=goal**2 / 2, obstacles=gate)
    assert all(step.density.max() <= 1 and not step.density[gate].any() for step in steps)
    assert steps[-1].density[goal < 0.13].min() > 0.999
    # The obstacles' stairs have notches that are closed on both of the sides that face the goal.
    notches = np.roll(gate, -1, axis=0) & np.roll(gate, -1, axis=1)
    assert steps[-1].density[(goal > 0.17) & ~notches].sum() < 1e-3 * initial.sum()


@pytest.mark.parametrize("m", [1, 2, math.inf])
def test_a_thin_wall_holds_and_each_room_keeps_its_mass(m):
    x, _ = centres(30, 20)
    initial, potential = np.zeros_like(x), -5 * x
    initial[2:6, 5:12], initial[13:15] = 1, 0.5
    potential[[10, 20]] = np.inf
    last = run(initial, 0.1, 3, exponent=m, potential=potential)[-1].density
    assert [last[:10].sum(), last[11:20].sum(), last[20:].sum()] == pytest.approx([28, 20, 0])


def test_aggregation_settles_on_a_barenblatt_profile():
    """The kernel r²/2 acts as the potential |x|²/2 for mass 1, so ρ = (R² - r²)₊ / (4 G)."""
    x, y = centres(48, 48)
    initial = (abs(abs(x) - 0.3) < 0.1) & (abs(abs(y) - 0.2) < 0.1)
    options = {"exponent": 2, "diffusivity": 0.003, "interaction": lambda r: r**2 / 2}
    last = run(initial / initial.mean(), 0.5, 16, **options)[-1]
    assert l1(last.density, barenblatt(radii(48, 48), 2, (0.024 / math.pi) ** 0.25)) < 0.01


def test_a_singular_repulsion_is_stable_at_long_steps():
    """Its equilibrium under the attraction r²/2 is a uniform disc, here of radius 0.3."""
    r = radii(48, 48)
    options = {"diffusivity": 0, "interaction": lambda r: r**2 / 2 - 0.09 * np.log(r)}
    last = run(barenblatt(r, 2, 0.1), 4.0, 3, **options)[-1]
    assert last.density[r < 0.25] == pytest.approx(1 / (0.09 * math.pi), rel=0.03)


def test_the_interaction_energy_is_the_double_sum():
    density, spacing = np.random.default_rng(0).random((5, 8)), np.array([0.3, 0.1])
    points, masses = np.indices((5, 8)).reshape(2, -1).T * spacing, 0.03 * density.ravel()
    kernel = np.cos(np.linalg.norm(points[:, None] - points, axis=-1))
    (step,) = grid_flow(density, 1, 0, diffusivity=0, interaction=np.cos, spacing=spacing)
    assert step.energy == pytest.approx(masses @ kernel @ masses / 2)


def test_units_do_not_matter():
    initial = barenblatt(radii(32, 40), 2, 0.2)
    plain = run(initial, 1e-4, 2, exponent=2)[-1].density
    scaled = run(1e9 * initial, 1e-4 * 1e-12 / 1e9, 2, exponent=2, spacing=[1e-6 / 32, 1e-6 / 40])
    assert l1(scaled[-1].density, 1e9 * plain) < 1e-3


def test_a_point_mass_spreads_in_one_step():
    initial, r = np.zeros(999), radii(999)
    initial[499] = 999
    exact = barenblatt(r, 2, dilated(r, 2, 1e-3, 0.01))
    assert l1(run(initial, 0.01, 1, exponent=2)[-1].density, exact) < 5e-3


@pytest.mark.parametrize("m", [1, 2, math.inf])
@pytest.mark.parametrize("shape", [(1,), (1, 9), (6, 5)])
def test_a_uniform_density_stays(shape, m):
    assert run(np.ones(shape), 0.1, 2, exponent=m)[-1].density == pytest.approx(1)


def test_a_step_that_does_not_converge_is_flagged_and_is_the_last():
    initial = barenblatt(radii(32, 32), 2, 0.2)
    steps = list(grid_flow(initial, 1e-3, 5, exponent=2, tol=1e-12, max_iterations=2))
    assert [(step.converged, step.iterations) for step in steps] == [(True, 0), (False, 2)]
    assert np.array_equal(steps[0].density, initial)
    assert steps[1].mass == pytest.approx(1)


def test_the_caller_may_overwrite_what_it_is_given():
    initial = barenblatt(radii(20), 2, 0.2)
    for step in grid_flow(initial, 1e-3, 2):
        last = step.density.copy()
        step.density[:] = np.nan
    assert np.array_equal(last, run(initial, 1e-3, 2)[-1].density)


@pytest.mark.parametrize(
    "change, message",
    [
        ({"dt": 0}, "dt must be a finite number greater than 0"),
        ({"dt": -1}, "dt must be"),
        ({"steps": 1.5}, "steps must be"),
        ({"exponent": math.inf}, "reaches 2, above the cap of 1"),
        ({"exponent": 0.5}, "exponent .* at least 1"),
        ({"exponent": 500}, "out of range"),
        ({"diffusivity": -1}, "diffusivity"),
        ({"initial": [1, -1, 1]}, "negative"),
        ({"initial": [1, np.nan, 1]}, "not finite"),
        ({"initial": [0, 0, 0]}, "no mass"),
        ({"initial": "abc"}, "real numbers"),
        ({"initial": np.ones((2, 2, 2, 2))}, "1, 2 or 3 axes"),
        ({"potential": [1, 2]}, "shape"),
        ({"potential": [1, np.nan, 1]}, "NaN"),
        ({"obstacles": [True, False, False]}, "25% of the initial mass"),
        ({"spacing": [1, 1]}, "spacing"),
        ({"spacing": 0}, "spacing"),
        ({"interaction": 3}, "function of distance"),
        ({"interaction": lambda r: np.log(r - 0.5)}, "finite at every distance"),
    ],
)
def test_bad_input_is_refused_at_the_call(change, message):
    with pytest.raises(InputError, match=message):
        grid_flow(**{"initial": [1, 2, 1], "dt": 0.1, "steps": 1, **change})
