"""Method hodge through feot.transport, against ADMM on the same discrete problem."""

import json

import firedrake as fd
import numpy as np
import pytest
from PIL import Image
from support import CASES, FIELDS, feot, frames, summary

import feot as ft

ENDS = "gaussian:0.3,0.35,0.15", "gaussian:0.7,0.6,0.2"


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    monkeypatch.setattr("feot.problems.writing.Writer.picture", lambda *arguments: None)


def close(a, b, weights, error, gauge=False):
    """A potential is not unique in a vacuum, so neither is the constant that centres it."""
    a, b = (np.reshape(x.dat.data_ro, (len(weights), -1)) for x in (a, b))
    a, b = (x - gauge * (weights @ x) / weights.sum() for x in (a, b))
    return weights @ abs(a - b).sum(axis=1) < error * (weights @ abs(b).sum(axis=1))


def test_stored_optimum_with_no_dual_flag(tmp_path):
    cases = json.loads((CASES / "optima.json").read_text())
    case = next(c for c in cases if c["mesh"] == "quads_small.vtu" and c["flags"][-1] == "0")
    flags = "--steps", 8, "--method", "hodge", "--out", tmp_path
    assert feot("transport", CASES / case["mesh"], *FIELDS, *flags) == 0
    assert summary(tmp_path)["objective"] == pytest.approx(case["objective"], rel=1e-3)
    assert summary(tmp_path)["settings"]["dual"] == 0
    masses = frames(tmp_path).mean(axis=1)
    assert masses == pytest.approx(np.full(9, masses[0]), rel=1e-12)


@pytest.mark.parametrize(
    "mesh, ends",
    [
        (lambda: fd.RectangleMesh(11, 7, 1.2, 0.9, quadrilateral=True), ENDS),
        (lambda: fd.IntervalMesh(30, -1, 2), ("gaussian:0,0.3", "gaussian:1,0.5")),
    ],
    ids=["rectangle", "interval"],
)
def test_fields_are_those_of_admm(mesh, ends):
    mesh = mesh()
    hodge = ft.transport(*ends, mesh, steps=6, method="hodge", tol=1e-5)
    admm = ft.transport(*ends, mesh, steps=6, dual=0, tol=1e-5)
    assert hodge.converged and admm.converged
    assert hodge.objective == pytest.approx(admm.objective, rel=1e-5)
    weights = abs(admm.density(0.5).dat.data_ro)
    for name in ("density", "momentum", "velocity"):
        assert close(getattr(hodge, name)(0.5), getattr(admm, name)(0.5), weights, 1e-2), name
    assert close(hodge.potential(0.5), admm.potential(0.5), weights, 1e-2, gauge=True)
    first = admm.density(0).dat.data_ro
    assert close(hodge.gradient(0), admm.gradient(0), first, 1e-2, gauge=True)


def test_images(tmp_path):
    pixels = np.zeros((2, 9, 14), np.uint8)
    pixels[0, 1:4, 1:5], pixels[1, 4:8, 9:12] = 255, 200
    files = [tmp_path / "a.png", tmp_path / "b.png"]
    for values, file in zip(pixels, files, strict=True):
        Image.fromarray(values).save(file)
    hodge = ft.transport(*files, steps=8, normalize=True, method="hodge")
    admm = ft.transport(*files, steps=8, normalize=True, dual=0, tol=1e-4)
    assert hodge.converged and hodge.objective == pytest.approx(admm.objective, rel=1e-3)


def test_resume_and_warm_starts(tmp_path):
    def run(**options):
        return ft.transport(*ENDS, "grid:10x8", **{"steps": 6, "method": "hodge"} | options)

    file, whole = tmp_path / "run.npz", run(tol=1e-5)
    cut = run(tol=1e-5, max_iterations=100, checkpoint=file)
    assert not cut.converged
    # Nothing is lost: one more iteration leaves the run where it was.
    again = run(tol=1e-5, max_iterations=101, checkpoint=file, resume=True)
    assert again.history[-1].residual < 2 * cut.history[-1].residual
    for _ in range(2):  # the second finds the run finished
        resumed = run(tol=1e-5, checkpoint=file, resume=True)
        assert resumed.converged and resumed.objective == pytest.approx(whole.objective, rel=1e-6)
    assert run(start=whole).iterations == 1
    assert run(start=whole, method="admm", dual=0).iterations <= 10
    assert run(start=whole, steps=9).objective == pytest.approx(run(steps=9).objective, rel=1e-3)


def graded():
    mesh = fd.UnitSquareMesh(4, 4, quadrilateral=True)
    mesh.coordinates.dat.data[:] **= 1.1
    return mesh


def with_a_hole(folder):
    pixels = np.full((5, 5), 255, np.uint8)
    pixels[2, 2] = 0
    Image.fromarray(pixels).save(folder / "mask.png")
    return folder / "mask.png"


@pytest.mark.parametrize(
    "mesh", [lambda _: CASES / "slalom_small.vtu", lambda _: graded(), with_a_hole]
)
def test_other_meshes_are_refused(mesh, tmp_path):
    with pytest.raises(ft.InputError, match="full uniform grid"):
        ft.transport(*ENDS, mesh(tmp_path), method="hodge")


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"dual": 1}, "dual 0"),
        ({"order": 2}, "order 1"),
        ({"space": "bdm"}, "space rt"),
        ({"terms": [ft.L2(0.1)]}, "no other terms"),
        ({"terms": [ft.Weight(np.ones((4, 4)))]}, "no other terms"),
        ({"adapt": 1}, "refines"),
        ({"projection": "fieldsplit"}, "projects"),
    ],
)
def test_other_options_are_refused(options, cause):
    with pytest.raises(ft.InputError, match=f"method hodge.*{cause}"):
        ft.transport(*ENDS, "grid:4x4", method="hodge", **options)
