"""Paths through several observations, and matrices of distances."""

from xml.etree import ElementTree

import numpy as np
import pytest
from support import CASES, frames, summary

import feot as ft

CENTRES = np.array([[0.3, 0.3], [0.65, 0.3], [0.6, 0.7]])
BUMPS = [f"gaussian:{x},{y},0.1" for x, y in CENTRES]
DISTANCES = np.linalg.norm(CENTRES[:, None] - CENTRES, axis=2)


@pytest.fixture(scope="module")
def mesh():
    return ft.read_mesh(CASES / "square16.vtu")


def test_bump_visits_each_observation_on_time(mesh, tmp_path):
    series = ft.interpolate(BUMPS, mesh, times=[1990, 2000, 2004], steps=8)
    legs = np.diag(DISTANCES, 1)
    assert series.converged
    assert series.distances == pytest.approx(legs, rel=0.01)
    assert series.action == pytest.approx((legs**2 / [10, 4]).sum() / 2, rel=0.02)
    for t, wanted in ((1995, CENTRES[:2].mean(0)), (2001, [0.75, 0.25] @ CENTRES[1:])):
        assert series.map(CENTRES[0], t)[0] == pytest.approx(wanted, abs=0.01)
    peak = series.density(2002).dat.data_ro.argmax()
    velocity = series.velocity(2002).dat.data_ro[peak]
    assert velocity == pytest.approx((CENTRES[2] - CENTRES[1]) / 4, abs=0.01)
    series.write(tmp_path)
    listed = ElementTree.parse(tmp_path / "density.pvd").iter("DataSet")
    assert [float(entry.get("timestep")) for entry in listed][::4] == [1990, 1995, 2000, 2002, 2004]
    assert frames(tmp_path)[8] == pytest.approx(ft.barycenter(BUMPS[1:2], mesh, steps=8).values)
    assert summary(tmp_path)["distance"] == pytest.approx(series.distance)


@pytest.mark.parametrize("growth", [ft.L2Growth(3), ft.FisherRao(0.3)], ids=["l2", "fisher-rao"])
def test_observing_a_path_on_its_way_changes_nothing(growth):
    """Each term must scale with the length of an interval as its integral does."""
    terms = [growth, ft.Power(1.5), ft.L2(0.01), ft.H1(1e-3), ft.Congestion(0.1)]
    terms.append(ft.Weight(lambda t, x: 1 + 3 * t * x[:, 0]))
    mesh = ft.read_mesh(CASES / "slalom_small.vtu")
    x = np.random.default_rng(0).uniform(1, 2, (2, len(mesh.feot_domain.cells)))
    whole = ft.transport(*x, mesh, terms=terms, steps=10, tol=1e-4)
    series = ft.interpolate(whole.densities[::5], mesh, terms=terms, steps=5, tol=1e-4)
    assert series.objective == pytest.approx(whole.objective, rel=1e-3)
    assert series.densities == pytest.approx(whole.densities, abs=0.01)


@pytest.mark.parametrize(
    "densities, times, message",
    [
        (BUMPS, [0, 2, 1], "must increase, but 1 follows 2"),
        (BUMPS, [0, 1], "the number of times, 2, is not that of the densities, 3"),
        (BUMPS[:1], None, "at least 2"),
        (BUMPS[0], None, "must be a list"),
    ],
)
def test_bad_observations(mesh, densities, times, message):
    with pytest.raises(ft.InputError, match=message):
        ft.interpolate(densities, mesh, times=times)


def test_distances_of_translates_from_one_factorisation(mesh, monkeypatch):
    from feot.solvers.facets import FacetSystem

    calls, factor = [], FacetSystem.factor
    monkeypatch.setattr(FacetSystem, "factor", lambda *both: calls.append(factor(*both)))
    found = ft.distances(BUMPS, mesh, steps=8)
    assert found.converged and found.factorisations == len(calls) == 1
    assert found.distance == pytest.approx(DISTANCES, rel=0.01)


@pytest.mark.parametrize(
    "terms",
    [[ft.UniformGrowth(3), ft.Congestion(0.1)], [ft.Weight(lambda t, x: 1 + 9 * t * x[:, 0])]],
    ids=["staying has a price", "not symmetric"],
)
def test_distances_are_those_of_single_transports(terms):
    mesh = ft.read_mesh(CASES / "slalom_small.vtu")
    ends = ["field:source", "constant:2"]
    options = {"terms": terms, "steps": 5, "tol": 1e-4, "normalize": len(terms) == 1}
    wanted = [[ft.transport(a, b, mesh, **options).objective for b in ends] for a in ends]
    assert ft.distances(ends, mesh, **options).objective == pytest.approx(
        np.array(wanted), rel=1e-3
    )
