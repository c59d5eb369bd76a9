"""Two ranks give the serial answer and the same files, and an error ends them both."""

import json

import pytest
import trimesh
from support import CASES, FIELDS, feot, frames, run_feot, run_python, summary

SMALL = [CASES / "slalom_small.vtu", *FIELDS]
RUNS = {
    "plain": [*SMALL],
    "terms": [*SMALL, "--steps", 9, "--h1", 1e-4, "--l2", 2e-3, "--growth", "uniform:1"],
    "pointwise": [*SMALL, "--steps", 8, "--cost", "power:1.5", "--weight", "gaussian:0.5,0.5,0.5"],
    "fieldsplit": [*SMALL, "--steps", 5, "--projection", "fieldsplit"],
    "adapt": [*SMALL, "--steps", 8, "--order", 2, "--adapt", 1],
    "quadrilaterals": [CASES / "quads_small.vtu", *FIELDS, "--steps", 8, "--dual", 0],
    "tetrahedra": [CASES / "cube_small.vtu", *FIELDS, "--steps", 5, "--order", 2],
    "box": [
        "grid:3x4x2",
        "--from",
        "gaussian:0,0,0,0.4",
        "--to",
        "gaussian:1,1,1,0.4",
        "--steps",
        8,
    ],
    "one step": ["grid:9", "--from", "gaussian:0.3,0.3", "--to", "gaussian:0.6,0.3", "--steps", 1],
}
SEVERAL = """
import json, sys
from feot.cli.main import main
runs, sys.argv = json.loads(sys.argv[1]), sys.argv[:1]
sys.exit(max(main(run) for run in runs))
"""


def test_two_ranks_give_the_serial_files(tmp_path, monkeypatch):
    trimesh.creation.torus(1, 0.4, 12, 6).export(tmp_path / "torus.off")
    ends = "--from", "gaussian:1,0,0.4,0.5", "--to", "gaussian:0,1,-0.4,0.5"
    monkeypatch.setitem(RUNS, "surface", [tmp_path / "torus.off", *ends, "--steps", 8])
    runs = [
        [*map(str, ["transport", *run, "--out", tmp_path / name])] for name, run in RUNS.items()
    ]
    done = run_python("-c", SEVERAL, json.dumps(runs), ranks=2)
    assert done.returncode == 0, done.stderr
    for name, run in RUNS.items():
        serial, parallel = tmp_path / f"{name} serial", tmp_path / name
        assert feot("transport", *run, "--out", serial) == 0
        assert summary(parallel)["ranks"] == 2
        assert summary(parallel)["iterations"] == summary(serial)["iterations"], name
        assert summary(parallel)["objective"] == pytest.approx(
            summary(serial)["objective"], rel=1e-8
        ), name
        assert {p.name for p in parallel.iterdir()} == {p.name for p in serial.iterdir()}
        for field in ("density", "momentum", "potential"):
            one, two = frames(serial, field), frames(parallel, field)
            assert abs(one - two).max() < 1e-7 * abs(one).max(), (name, field)


AS_LARGE = """
import feot.solvers.facets, feot.solvers.problem, feot.spaces.mesh
feot.solvers.facets.SINGLE_PRECISION_BYTES = feot.solvers.problem.LARGE = 0
feot.spaces.mesh.MANY_CELLS = 0
"""


def test_three_ranks_on_the_routes_of_large_problems(tmp_path):
    runs = {name: RUNS[name] for name in ("plain", "terms", "tetrahedra", "box")}
    for ranks in (1, 3):
        calls = [
            [*map(str, ["transport", *run, "--out", tmp_path / f"{name}{ranks}"])]
            for name, run in runs.items()
        ]
        done = run_python("-c", AS_LARGE + SEVERAL, json.dumps(calls), ranks=ranks)
        assert done.returncode == 0, done.stderr
    for name in runs:
        serial, parallel = tmp_path / f"{name}1", tmp_path / f"{name}3"
        assert summary(parallel)["iterations"] == summary(serial)["iterations"], name
        assert summary(parallel)["objective"] == pytest.approx(summary(serial)["objective"], 1e-6)
        assert abs(frames(parallel) - frames(serial)).max() < 1e-4 * frames(serial).max(), name


@pytest.mark.parametrize("fault", ["truncated mesh", "masses"])
def test_an_error_ends_all_ranks(fault, tmp_path):
    text = SMALL[0].read_bytes()
    (tmp_path / "mesh.vtu").write_bytes(text if fault == "masses" else text[: len(text) // 2])
    ends = "--from", "field:source", "--to", "constant:5"
    done = run_feot("transport", tmp_path / "mesh.vtu", *ends, "--out", tmp_path / "out", ranks=2)
    assert done.returncode == 2
    assert done.stderr.count("feot: error") == 1 and "Traceback" not in done.stderr
