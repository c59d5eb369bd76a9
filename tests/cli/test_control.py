import numpy as np
import pytest
from support import ROOT, feot, frames, run_feot, summary

from feot.io.geometry import measures
from feot.io.meshes import read_domain

SCENARIO = ROOT / "feot" / "cli" / "demos" / "epidemic.toml"
NAMES = "susceptible", "infected", "recovered"


def test_the_demo(tmp_path, capsys):
    assert feot("demo", "epidemic", "--out", tmp_path) == 0
    assert "stationary" in capsys.readouterr().out
    found, volumes = summary(tmp_path), measures(read_domain(ROOT / "meshes" / "floorplan.msh"))
    assert found["status"] == "stationary"
    assert 0 < max(found["residuals"]["state"], found["residuals"]["adjoint"]) <= 1e-3
    assert found["objective"] < 0.8 * summary(tmp_path / "uncontrolled")["objective"]
    for folder, moves in (tmp_path, True), (tmp_path / "uncontrolled", False):
        totals = np.array([frames(folder, name) @ volumes for name in NAMES])
        assert totals.sum(axis=0) == pytest.approx(14, rel=1e-9)
        assert totals[1] == pytest.approx(summary(folder)["totals"]["infected"])
        assert frames(folder, "infected_velocity").any() == moves
    assert (tmp_path / "totals.png").stat().st_size > 10_000


def test_two_ranks_take_the_same_steps_as_one(tmp_path):
    arguments = "control", SCENARIO, "--steps", 16, "--max-iterations", 40, "--out"
    assert feot(*arguments, tmp_path / "one") == 3
    done = run_feot(*arguments, tmp_path / "two", ranks=2)
    assert done.returncode == 3, done.stderr
    assert summary(tmp_path / "two")["status"] == "not converged"
    for folder, field in (
        (".", "infected"),
        (".", "susceptible_velocity"),
        ("uncontrolled", NAMES[2]),
    ):
        one, two = (frames(tmp_path / ranks / folder, field) for ranks in ("one", "two"))
        assert abs(one - two).max() < 1e-7


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("congestion", "congestoin", "'congestoin'"),
        ("kinetic = 5", "kinetic = -5", "[species.infected]: kinetic must be"),
        ('contact = "infected"', 'contact = "infectd"', "did you mean 'infected'"),
    ],
)
def test_a_slip_gets_one_line(tmp_path, capsys, old, new, message):
    (tmp_path / "slip.toml").write_text(SCENARIO.read_text().replace(old, new))
    assert feot("control", tmp_path / "slip.toml", "--out", tmp_path / "out") == 2
    error = capsys.readouterr().err
    assert message in error and error.count("\n") == 1
