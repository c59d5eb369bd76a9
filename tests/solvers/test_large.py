"""What only large problems do, on small ones: single-precision increments and the coarse start."""

import json
from dataclasses import replace

import numpy as np
import pytest
from support import CASES

import feot
from feot.io.geometry import measures
from feot.io.meshes import read_domain
from feot.solvers.increments import Increments

ENDS = "field:source", "field:target"
SLALOM, SMALL = CASES / "slalom16.vtu", CASES / "slalom_small.vtu"


@pytest.fixture(autouse=True)
def large(monkeypatch):
    monkeypatch.setattr("feot.solvers.problem.LARGE", 0)


@pytest.fixture
def single(monkeypatch):
    """Call it to turn single precision on. It returns the verdicts of the tests of round-off."""

    def turn_on():
        verdicts, test = [], Increments.test

        def recorded(*arguments):
            verdicts.append(test(*arguments))
            return verdicts[-1]

        monkeypatch.setattr("feot.solvers.facets.SINGLE_PRECISION_BYTES", 0)
        monkeypatch.setattr(Increments, "test", recorded)
        return verdicts

    return turn_on


@pytest.mark.parametrize(
    "mesh, options",
    [
        (SMALL, {"steps": 30}),
        (SMALL, {"steps": 17}),
        (SMALL, {"steps": 12, "order": 2}),
        (SMALL, {"steps": 3, "terms": [feot.Power(1.5), feot.Weight("constant:2")]}),
        (SMALL, {"steps": 8, "terms": [feot.H1(1e-4), feot.L2(1e-3), feot.UniformGrowth(1)]}),
        (SMALL, {"steps": 8, "terms": [feot.FisherRao(0.2), feot.MaxDensity(30)]}),
        (CASES / "cube_small.vtu", {"steps": 8, "terms": [feot.L2Growth(2)]}),
    ],
)
def test_increments_follow_the_double_iterates(mesh, options, single):
    double = feot.transport(*ENDS, mesh, **options)
    verdicts = single()
    found = feot.transport(*ENDS, mesh, **options)
    assert verdicts and all(verdicts)
    assert found.converged and found.iterations == double.iterations
    assert found.objective == pytest.approx(double.objective, rel=1e-6)
    assert abs(found.densities - double.densities).max() < 1e-4 * double.densities.max()
    exact, rounded = (path.potential(0.4).dat.data_ro for path in (double, found))
    assert abs(rounded - exact).max() < 1e-3 * abs(exact).max()


def test_single_precision_sets_no_floor(single):
    options = {"steps": 8, "terms": [feot.L2(1.0)], "tol": 1e-9}
    ends = "constant:1", "gaussian:0.4,0.5,0.8", "grid:6x6"
    double = feot.transport(*ends, normalize=True, **options)
    verdicts = single()
    found = feot.transport(*ends, normalize=True, **options)
    assert found.converged and len(verdicts) > 2 and all(verdicts)
    assert abs(found.densities - double.densities).max() < 1e-8


@pytest.mark.parametrize("max_iterations", [2, 25, 1000])
def test_mass_is_exact_wherever_a_run_ends(max_iterations, single):
    single()
    path = feot.transport(*ENDS, SLALOM, steps=8, max_iterations=max_iterations)
    masses = path.densities @ measures(read_domain(SLALOM))
    assert masses == pytest.approx(masses[0], rel=1e-11)


@pytest.mark.parametrize("mass", [1e-45, 1e45])
def test_units_beyond_single_precision_fall_back_to_double(mass, single):
    domain = read_domain(SMALL)
    ends = [domain.cell_data[name] for name in ("source", "target")]
    double = feot.transport(*ends, SMALL, steps=8)
    verdicts = single()
    found = feot.transport(*(mass * end for end in ends), SMALL, steps=8)
    assert verdicts == [False] and found.converged
    assert found.objective / mass == pytest.approx(double.objective, rel=1e-6)


def test_a_mesh_graded_beyond_single_precision_converges(single):
    grid = read_domain("grid:12x12")
    points = np.sign(grid.points - 0.5) * abs(2 * grid.points - 1) ** 9 / 2 + 0.5
    case = "gaussian:0.2,0.3,0.3", "gaussian:0.8,0.6,0.3", replace(grid, points=points, grid=None)
    double = feot.transport(*case, steps=8)
    single()
    found = feot.transport(*case, steps=8)
    assert found.converged and found.objective == pytest.approx(double.objective, rel=1e-4)


def test_resume_goes_on_with_the_same_iterates(single, tmp_path):
    single()
    case, saved = (*ENDS, SMALL), {"checkpoint": tmp_path / "run.npz", "tol": 1e-4}
    whole = feot.transport(*case, tol=1e-4)
    feot.transport(*case, max_iterations=20, **saved)
    resumed = feot.transport(*case, resume=True, **saved)
    assert resumed.iterations == whole.iterations
    assert resumed.objective == pytest.approx(whole.objective, rel=1e-8)


def test_distances_on_shared_factors(single):
    ends = [f"gaussian:{x},0.5,0.15" for x in (0.3, 0.5, 0.7)]
    double = feot.distances(ends, "grid:12x12", steps=8)
    verdicts = single()
    found = feot.distances(ends, "grid:12x12", steps=8)
    assert verdicts and all(verdicts)
    assert found.distance == pytest.approx(double.distance, rel=1e-5)


def test_stored_optimum(single):
    single()
    stored = json.loads((CASES / "optima.json").read_text())[1]
    path = feot.transport(*ENDS, CASES / stored["mesh"], steps=8, tol=3e-5)
    assert path.objective == pytest.approx(stored["objective"], rel=1e-4)


def moving_weight(t, x):
    return 1 + np.exp(-20 * (x[:, 0] - t) ** 2)


@pytest.mark.parametrize(
    "options", [{}, {"steps": 100}, {"terms": [feot.Weight(moving_weight), feot.FisherRao(1)]}]
)
def test_a_coarse_start_saves_iterations(options, monkeypatch):
    warm = feot.transport(*ENDS, CASES / "square16.vtu", **options)
    monkeypatch.setattr("feot.problems.run.coarse_start", lambda *arguments: None)
    cold = feot.transport(*ENDS, CASES / "square16.vtu", **options)
    assert warm.converged and warm.iterations < 0.7 * cold.iterations
    assert warm.objective == pytest.approx(cold.objective, rel=1e-3)


def test_a_coarse_problem_that_does_not_converge_is_left_out(monkeypatch):
    monkeypatch.setattr("feot.solvers.coarse.PATIENCE", 2)
    tried = feot.transport(*ENDS, SMALL)
    monkeypatch.setattr("feot.problems.run.coarse_start", lambda *arguments: None)
    assert tried.history == feot.transport(*ENDS, SMALL).history
