"""The kernels with the vectors of other processors than this one."""

import numpy as np
import pytest
from support import CASES

import feot

BUMP = "gaussian:0.4,0.5,0.15"


def transport(steps, monkeypatch, single=False):
    if single:
        monkeypatch.setattr("feot.solvers.problem.LARGE", 0)
        monkeypatch.setattr("feot.solvers.facets.SINGLE_PRECISION_BYTES", 0)
    path = feot.transport("field:source", "field:target", CASES / "slalom_small.vtu", steps=steps)
    return path.densities


def flow(monkeypatch):
    *_, last = feot.flow(BUMP, "grid:7x5", dt=0.02, steps=2, terms=[feot.Diffusion(2)])
    return last.density


def control(monkeypatch):
    crowd = feot.Species(BUMP, terminal=1)
    return feot.control({"crowd": crowd}, mesh="grid:7x5", steps=9).densities["crowd"]


@pytest.mark.parametrize(
    "solve",
    [
        lambda patch: transport(3, patch),
        lambda patch: transport(9, patch),  # the padding fills whole vectors
        lambda patch: transport(25, patch, single=True),
        flow,
        control,
    ],
    ids=["3 steps", "9 steps", "increments", "flow", "control"],
)
def test_all_widths_agree(solve, monkeypatch):
    results = []
    for lanes in (2, 4, 8):
        monkeypatch.setattr("feot.solvers.native._register_lanes", lambda lanes=lanes: lanes)
        results.append(np.array(solve(monkeypatch)))
    assert np.ptp(results, axis=0).max() < 1e-5 * results[0].max()
