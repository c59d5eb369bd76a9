import numpy as np
import pytest
from support import CASES

import feot
from feot.spaces.time import TimeGrid


@pytest.mark.parametrize("time", [TimeGrid(7), TimeGrid(6, True), TimeGrid(5, True, 2.0)], ids=str)
def test_the_modes_diagonalise_time(time):
    assert time.step_modes.T @ time.step_modes == pytest.approx(np.eye(time.steps), abs=1e-12)
    end = time.density_modes[-1]
    metric = time.mean_modes.T @ time.mean_modes + time.end_weight * np.outer(end, end)
    assert metric == pytest.approx(np.diag(np.diag(metric)), abs=1e-12)


@pytest.mark.parametrize(
    "terms", [[], [feot.H1(1e-4), feot.UniformGrowth(1)]], ids=["plain", "terms"]
)
def test_single_precision_factors_lose_no_accuracy(terms, monkeypatch):
    case = "field:source", "field:target", CASES / "slalom16.vtu"
    double = feot.transport(*case, steps=8, terms=terms)
    monkeypatch.setattr("feot.solvers.facets.SINGLE_PRECISION_BYTES", 0)
    single = feot.transport(*case, steps=8, terms=terms)
    assert 0 < abs(single.densities - double.densities).max() < 1e-6 * double.densities.max()
    assert single.objective == pytest.approx(double.objective, rel=1e-8)
