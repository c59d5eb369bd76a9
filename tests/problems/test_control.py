"""Against ODE solvers, closed forms and a simulation that shares no code."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage
from scipy.integrate import solve_ivp
from support import ROOT

import feot
from feot import Reaction, Species

FLOOR = ROOT / "meshes" / "floorplan.msh"


def test_uniform_seir_follows_the_ode_at_second_order():
    start = {"S": 0.9, "E": 0.02, "I": 0.08, "R": 0.0}
    reactions = [
        Reaction("S", "E", 1.5, contact="I", width=0.5),
        Reaction("E", "I", 0.9),
        Reaction("I", "R", 0.4),
    ]

    def rates(_, y):
        flows = 1.5 * y[0] * y[2], 0.9 * y[1], 0.4 * y[2]
        return -np.diff([0, *flows, 0])

    exact = solve_ivp(rates, (0, 3), list(start.values()), rtol=1e-11, atol=1e-13).y[:, -1]
    species = {name: Species(value, viscosity=0.1) for name, value in start.items()}
    errors = []
    for steps in (8, 16):
        run = feot.control(species, reactions, FLOOR, duration=3, steps=steps)
        last = np.array([density[-1] for density in run.uncontrolled.densities.values()])
        errors.append(abs(last.T - exact).max())
        assert run.converged and run.objective < 1e-12  # nothing has a price, so nobody moves
    assert errors[1] < 3e-4
    assert errors[0] / errors[1] == pytest.approx(4, abs=0.15)


def test_one_species_is_a_mean_field_game():
    """With the potential k/2 (x − b)², each agent goes straight, k T / (α + k T) of the way."""
    crowd = Species("gaussian:0.3,0.05", kinetic=3, potential="formula: 1.5 * (x - 0.8)^2")
    run = feot.control({"crowd": crowd}, mesh="grid:400", duration=2, steps=32, tol=1e-4)
    share, x = 2 / 3, (np.arange(400) + 0.5) / 400
    assert run.converged
    assert run.objective == pytest.approx(1.5 * (1 - share) * (0.5**2 + 0.05**2), rel=5e-3)
    assert run.densities["crowd"][-1] @ x / 400 == pytest.approx(0.3 + share * 0.5, abs=2e-3)
    speed = 3 * (0.8 - x[120]) / (3 + 3 * (2 - 1 / 32))  # in the middle of the first step
    assert run.velocities["crowd"][0, 120, 0] == pytest.approx(speed, rel=0.01)


def test_viscous_game_matches_hopf_cole():
    """exp(−value / η²) solves the backward heat equation; the potential is chosen to suit."""
    potential = "formula: -0.09 * log(1 + 0.8 * cos(pi * x))"
    crowd = Species("formula: 2 * x", viscosity=0.3, potential=potential)
    run = feot.control({"crowd": crowd}, mesh="grid:40", steps=16, tol=1e-4)
    x = (np.arange(4000) + 0.5) / 4000
    value = -0.09 * np.log(1 + 0.8 * np.exp(-0.045 * np.pi**2) * np.cos(np.pi * x))
    assert run.converged
    assert run.objective == pytest.approx(np.mean(2 * x * value), rel=5e-3)


class Simulation:
    """SIR with given velocities on the unit square: centred finite volumes and classical
    Runge-Kutta, on a grid twice as fine as the solver's."""

    cells, steps, beta, gamma, width, viscosity, congestion = 32, 16, 0.9, 0.2, 0.08, 0.04, 0.05
    kinetic = np.array([4.0, 10.0, 1.0])
    bumps = (0.6, 10, 0.5), (0.5, 20, 0.6), (0.05, 2, 0.4)

    def solve(self):
        formula = "formula: {0} * exp(-{1} * ((x - {2})^2 + (y - {2})^2))".format
        species = {
            name: Species(formula(*bump), kinetic=kinetic, viscosity=self.viscosity)
            for name, bump, kinetic in zip("SIR", self.bumps, self.kinetic, strict=True)
        }
        species["I"] = replace(species["I"], terminal=1)
        reactions = [
            Reaction("S", "I", self.beta, contact="I", width=self.width),
            Reaction("I", "R", self.gamma),
        ]
        mesh = f"grid:{self.cells}x{self.cells}"
        options = {"steps": self.steps, "congestion": self.congestion, "tol": 3e-4}
        return feot.control(species, reactions, mesh, **options)

    def __init__(self):
        self.n = 2 * self.cells
        self.y, self.x = (np.indices((self.n, self.n)) + 0.5) / self.n

    def refine(self, velocities):
        """To (steps, species, component, y, x)."""
        shape = self.steps, 3, self.cells, self.cells, 2
        coarse = np.moveaxis(np.stack(list(velocities.values()), 1).reshape(shape), -1, 2)
        fine = [
            ndimage.zoom(plane, 2, order=3, mode="reflect", grid_mode=True)
            for plane in coarse.reshape(-1, self.cells, self.cells)
        ]
        return np.reshape(fine, (self.steps, 3, 2, self.n, self.n))

    def rates(self, rho, velocity):
        exposure = ndimage.gaussian_filter(rho[1], self.width * self.n, mode="reflect")
        infections, recoveries = self.beta * rho[0] * exposure, self.gamma * rho[1]
        change = np.array([-infections, infections - recoveries, recoveries])
        for component, axis in enumerate((2, 1)):
            r, m, out = (a.swapaxes(0, axis) for a in (rho, rho * velocity[:, component], change))
            flux = (m[1:] + m[:-1]) / 2 - self.viscosity**2 / 2 * np.diff(r, axis=0) * self.n
            out[:-1] -= flux * self.n
            out[1:] += flux * self.n
        return change

    def run(self, velocities):
        """The last densities, on the solver's grid, and the cost."""
        x, y, dt, cost = self.x, self.y, 0.5 / self.steps, 0
        rho = np.array([a * np.exp(-k * ((x - c) ** 2 + (y - c) ** 2)) for a, k, c in self.bumps])
        for v in velocities.repeat(2, axis=0):
            k1 = self.rates(rho, v)
            k2 = self.rates(rho + dt / 2 * k1, v)
            k3 = self.rates(middle := rho + dt / 2 * k2, v)
            rho = rho + dt / 6 * (k1 + 2 * k2 + 2 * k3 + self.rates(rho + dt * k3, v))
            cost += dt / 2 * self.kinetic @ (middle * (v**2).sum(axis=1)).mean(axis=(1, 2))
            cost += dt / 2 * self.congestion * (middle.sum(axis=0) ** 2).mean()
        last = rho.reshape(3, self.cells, 2, self.cells, 2).mean(axis=(2, 4)).reshape(3, -1)
        return last, cost + (rho[1] ** 2).mean() / 2


@pytest.fixture(scope="module")
def epidemic():
    simulation = Simulation()
    result = simulation.solve()
    assert result.converged
    return simulation, result, simulation.refine(result.velocities)


def test_a_simulation_reproduces_densities_and_cost(epidemic):
    simulation, result, velocities = epidemic
    for run, scale in (result, 1), (result.uncontrolled, 0):
        last, cost = simulation.run(scale * velocities)
        assert run.objective == pytest.approx(cost, rel=5e-3)
        for found, expected in zip(run.densities.values(), last, strict=True):
            assert abs(found[-1] - expected).sum() < 0.02 * expected.sum()
    assert result.objective < 0.8 * result.uncontrolled.objective


def test_perturbed_velocities_cost_more(epidemic):
    simulation, _, velocities = epidemic
    random, cost = np.random.default_rng(0), simulation.run(velocities)[1]
    changes = [velocities * (np.arange(3) == k)[:, None, None, None] for k in range(2)]
    for _ in range(3):
        noise = random.normal(size=velocities.shape)
        smooth = ndimage.gaussian_filter(noise, (4, 0, 0, 8, 8), mode="wrap")
        changes.append(smooth * velocities.std() / smooth.std())
    for change in changes:
        assert all(simulation.run(velocities + size * change)[1] > cost for size in (-0.05, 0.05))


def test_population_is_kept_however_early_the_run_stops():
    scenario = ROOT / "demos" / "epidemic_3_fast_infection.toml"
    result = feot.control(scenario, mesh="grid:16x16", steps=7, max_iterations=3)
    assert not result.converged
    for run in result, result.uncontrolled:
        densities = np.array(list(run.densities.values()))
        totals = densities.mean(axis=2).sum(axis=0)
        assert densities.min() >= 0 and abs(totals / totals[0] - 1).max() < 1e-12


def test_fast_recovery_against_the_thesis_own_euler_scheme():
    """The thesis prints 0.045 infected at the end, but its data give less even with no control."""
    x, y = (np.indices((128, 128)) + 0.5) / 128
    towns = (15, 0.3, 0.3), (25, 0.5, 0.75), (30, 0.8, 0.35)
    outbreaks = (10, 0.04, 0.2, 0.65), (12, 0.03, 0.5, 0.2), (12, 0.03, 0.8, 0.55)
    well = sum(0.45 * np.exp(-k * ((x - a) ** 2 + (y - b) ** 2)) for k, a, b in towns)
    ill = sum(k * np.maximum(r - (x - a) ** 2 - (y - b) ** 2, 0) for k, r, a, b in outbreaks)
    for _ in range(31):
        well, ill = well - 0.34 * well * ill / 31, ill + (0.34 * well - 0.36) * ill / 31
    scenario = ROOT / "demos" / "epidemic_2_fast_recovery.toml"
    result = feot.control(scenario, mesh="grid:32x32", steps=8)
    uncontrolled = result.uncontrolled.totals["infected"][-1]
    assert uncontrolled == pytest.approx(ill.mean(), rel=5e-3)
    assert result.converged and 0.99 * uncontrolled < result.totals["infected"][-1] < uncontrolled


@pytest.mark.parametrize(
    "species, reactions, message",
    [
        ({"a": Species(1)}, [Reaction("a", "b", 1)], "target of reaction 1 is 'b'"),
        ({"a": Species()}, [], "no population"),
        ({"density": Species(1)}, [], "name the species otherwise"),
        ({"a": Species("formula: x - 0.5")}, [], "initial of a: it is negative"),
        ({"a": Species("formula: log(-x)")}, [], "NaN"),
        ({"a": Species("formula: y")}, [], "'y' is not among"),
        ({"a": Species("formula: x.real")}, [], "'x.real' is not among"),
        ({"a": Species("formula: 2 x")}, [], "not an arithmetic expression"),
        ({"a": Species(1), "b": Species()}, [Reaction("a", "b", 99)], "take more steps"),
    ],
)
def test_bad_input(species, reactions, message):
    with pytest.raises(feot.InputError, match=message):
        feot.control(species, reactions, "grid:4", steps=8)
