"""The command, as a user meets it."""

import contextlib
import json
import os
import pty
import subprocess

import meshio
import numpy as np
import pytest
from PIL import Image
from support import CASES, FIELDS, environment, feot, frames, python_command, run_python, summary

SMALL = CASES / "slalom_small.vtu"
RUN = "transport", SMALL, *FIELDS, "--steps", 8


def test_files(tmp_path):
    assert feot(*RUN, "--out", tmp_path) == 0
    found, given = summary(tmp_path), meshio.read(SMALL)
    assert found["converged"] and found["cells"] == len(given.cells[0])
    assert found["distance"] == pytest.approx(np.sqrt(2 * found["action"]))
    assert min(found["seconds"][part] for part in ("setup", "solve", "output")) > 0
    densities = frames(tmp_path)
    assert len(densities) == 9
    assert densities[[0, -1]] == pytest.approx(
        np.array([given.cell_data[k][0] for k in ("source", "target")])
    )
    last = meshio.read(tmp_path / "density_0008.vtu")
    assert set(last.cell_data) >= {"density", "momentum", "velocity", "potential"}
    assert (last.cells[0].data == given.cells[0].data).all()
    assert Image.open(tmp_path / "overview.png").width > 500


def test_refined_and_linear_frames_stand_beside_the_others(tmp_path):
    assert feot(*RUN, "--order", 2, "--adapt", 1, "--out", tmp_path) == 0
    levels = summary(tmp_path)["levels"]
    assert frames(tmp_path).shape == (9, levels[0]["cells"])
    refined = frames(tmp_path / "refined")
    assert refined.shape == (9, levels[1]["cells"])
    linear = meshio.read(tmp_path / "linear" / "density_0004.vtu").point_data["density"]
    assert linear.reshape(-1, 3).mean(axis=1) == pytest.approx(refined[4], abs=1e-9)


def test_images_in_give_images_out(tmp_path):
    for name, column in (("a.png", 2), ("b.png", 9)):
        pixels = np.full((8, 12), 255, np.uint8)
        pixels[3:5, column] = 0
        Image.fromarray(pixels).save(tmp_path / name)
    ends = "--from", tmp_path / "a.png", "--to", tmp_path / "b.png"
    assert (
        feot("transport", "grid:12x8", *ends, "--invert", "--normalize", "--out", tmp_path / "out")
        == 0
    )
    assert summary(tmp_path / "out")["distance"] == pytest.approx(7 / 12, rel=0.15)
    assert Image.open(tmp_path / "out" / "density.gif").n_frames > 20


def test_not_converged(tmp_path, capsys):
    assert feot(*RUN, "--max-iterations", 7, "--growth", "l2:1", "--out", tmp_path) == 3
    assert "not converged" in capsys.readouterr().err
    assert summary(tmp_path)["converged"] is False and summary(tmp_path)["iterations"] == 7
    assert frames(tmp_path, "source").any()


@pytest.mark.parametrize(
    "flags, words",
    [
        (["--from", "constant:-1"], ["negative"]),
        (["--from", "constant:nan"], ["NaN"]),
        (["--from", "constant:0"], ["zero"]),
        (["--from", "field:salt"], ["salt", "source"]),
        (["--to", "missing.npy"], ["missing.npy"]),
        (["--to", "constant:2"], ["1 and 1.792", "--normalize"]),
        (["--steps", "0"], ["steps"]),
        (["--steps", "100000000"], ["memory", "needs about"]),
        (["--tol", "-1"], ["tol"]),
        (["--h1", "-1"], ["weight of H1"]),
        (["--weight", "constant:-2"], ["weight", "negative"]),
        (["--metric", "1,2,2,1"], ["positive definite"]),
        (["--cost", "power:1"], ["greater than 1"]),
        (["--cost", "cubic"], ["power:P"]),
        (["--growth", "l2"], ["l2:A"]),
        (["--max-density", "1"], ["too low for the mass"]),
        (["--cost", "relativistic:1,0.5"], ["speed limit", "too low"]),
        (["--cost", "relativistic:1,1.1"], ["speed limit", "too low"]),
        (["--order", "2", "--dual", "0"], ["dual 0"]),
        (["--resume"], ["checkpoint"]),
        (["--solver-parameter", "ksp_type=cg"], ["fieldsplit"]),
        (["--out", SMALL / "inside"], ["cannot write"]),
    ],
    ids=lambda value: " ".join(map(str, value))[:30],
)
def test_bad_input(flags, words, tmp_path, capsys):
    assert feot(*RUN, "--out", tmp_path, *flags) == 2
    *repairs, message = capsys.readouterr().err.splitlines()
    assert len(repairs) <= 1 and all(word in message for word in ["error", *words]), message
    assert not list(tmp_path.iterdir())


def test_a_terminal_shows_progress(tmp_path):
    reader, writer = pty.openpty()
    command = python_command("-m", "feot", "demo", "slalom", "--out", tmp_path)
    process = subprocess.Popen(
        command, stderr=writer, env=environment() | {"TQDM_MININTERVAL": "0"}
    )
    os.close(writer)
    shown = b""
    with contextlib.suppress(OSError):  # how Linux ends a terminal
        while chunk := os.read(reader, 4096):
            shown += chunk
    assert process.wait() == 0 and b"residual" in shown and b"%" in shown
    assert summary(tmp_path)["action"] == pytest.approx(0.5414, rel=0.15)


def test_help_does_not_import_firedrake():
    code = (
        "import sys, json, feot, feot.cli.main as m; m.build_parser().format_help(); feot.H1;"
        "print(json.dumps([n for n in ('firedrake', 'numba', 'matplotlib') if n in sys.modules]))"
    )
    assert json.loads(run_python("-c", code).stdout) == []
