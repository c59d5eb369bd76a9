"""The L1 distance, against a cone solver, closed forms and table 2.1 of Lee's thesis."""

import json

import cvxpy as cp
import firedrake as fd
import numpy as np
import pytest
from cone import matrix
from support import CASES, FIELDS, feot, frames, run_python, summary

import feot as ft

DISCS = "disc:0.2,0.2,0.05", "disc:0.8,0.8,0.05"
TABLE = {16: 5.4e-2, 32: 3.8e-2, 64: 1.4e-2, 128: 9.4e-3}


def cone_distance(first, last, norm, growth=None, space="rt", order=1):
    """From Firedrake's conforming spaces. The densities are Functions in DG of degree order − 1."""
    Q, dx = first.function_space(), fd.dx(degree=2 * order)
    mesh, simplex = Q.mesh(), Q.mesh().ufl_cell().is_simplex
    V = fd.FunctionSpace(mesh, space.upper() if simplex else "RTCF", order)
    X = fd.FunctionSpace(mesh, "DG" if simplex else "DQ", 1, variant="equispaced")
    if order == 2:
        rule = fd.FiniteElement("Quadrature", mesh.ufl_cell(), 4, quad_scheme="default")
        X = fd.FunctionSpace(mesh, rule)
    flux, chi, q = fd.TrialFunction(V), fd.TestFunction(X), fd.TestFunction(Q)
    inner = np.setdiff1d(np.arange(V.dim()), fd.DirichletBC(V, 0, "on_boundary").nodes)
    m, c = cp.Variable(len(inner)), cp.Variable(Q.dim()) if growth else 0
    moments = [matrix(part * chi * dx)[:, inner] @ m for part in flux]
    cost = cp.sum(cp.norm(cp.vstack(moments), int(norm[1]), axis=0))
    if growth:
        cost += cp.norm1(matrix(fd.TrialFunction(Q) * chi * dx) @ c) / growth
    change = matrix(fd.TrialFunction(Q) * q * dx) @ (last.dat.data_ro - first.dat.data_ro - c)
    balance = change + matrix(fd.div(flux) * q * dx)[:, inner] @ m == 0
    return cp.Problem(cp.Minimize(cost), [balance]).solve(cp.CLARABEL)


def random_ends(mesh, masses, order=1):
    Q = fd.FunctionSpace(mesh, "DG" if mesh.ufl_cell().is_simplex else "DQ", order - 1)
    rng, ends = np.random.default_rng(0), [fd.Function(Q), fd.Function(Q)]
    for end, mass in zip(ends, masses, strict=True):
        end.dat.data[:] = 0.2 + rng.random(Q.dim())
        end.dat.data[:] *= mass / fd.assemble(end * fd.dx)
    return ends


@pytest.mark.parametrize(
    "cells, elements",
    [
        ("triangles", {}),
        ("quads", {}),
        ("triangles", {"space": "bdm"}),
        ("triangles", {"order": 2}),
    ],
)
def test_cone_optimum(cells, elements):
    mesh = fd.UnitSquareMesh(5, 4, quadrilateral=cells == "quads")
    mesh.coordinates.dat.data[:] **= 1.5
    for norm, growth in (("l2", None), ("l1", None), ("l2", 12), ("l1", 1e-3)):
        ends = random_ends(mesh, (1, 1.1 if growth else 1), elements.get("order", 1))
        exact = cone_distance(*ends, norm, growth, **elements)
        found = ft.w1(*ends, norm=norm, growth=growth, **elements)
        assert found.converged and found.distance == pytest.approx(exact, rel=1e-4)
        assert found.lower_bound * (1 - 1e-7) <= exact <= found.distance * (1 + 1e-7)


@pytest.mark.parametrize("cells", TABLE)
def test_table_of_the_thesis(cells):
    """The text gives the distance as 0.8, but the discs are (0.6, 0.6) apart."""
    mesh = ft.read_mesh(f"grid:{cells}x{cells}")
    for norm, exact in (("l1", 1.2), ("l2", 0.6 * np.sqrt(2))):
        found = ft.w1(*DISCS, mesh, norm=norm, growth=1e-3, tol=1e-3)
        assert found.converged and abs(found.distance - exact) < TABLE[cells]


def test_large_meshes_keep_double_precision(monkeypatch):
    monkeypatch.setattr("feot.solvers.facets.SINGLE_PRECISION_BYTES", 0)
    found = ft.w1(*DISCS, "grid:16x16", tol=1e-6)
    assert found.converged is True and found.history[-1].primal < 1e-12


def blocks(mass=1.0):
    """Blocks on [0.1, 0.2] and [0.7, 0.8]."""
    first, last = np.zeros((2, 20))
    first[2:4], last[14:16] = 10, 10 * mass
    return first, last


def test_fields_on_a_line():
    found = ft.w1(*blocks(), tol=1e-7)
    assert found.distance == pytest.approx(0.6, rel=1e-6)
    assert found.arrays["flux"][4:14, 0] == pytest.approx(1)
    assert np.diff(found.arrays["potential"][4:14]) == pytest.approx(0.05, rel=1e-4)
    assert fd.assemble(found.flux()[0] * fd.dx) == pytest.approx(0.6)
    assert abs(fd.assemble(found.potential() * fd.dx)) < 1e-12


@pytest.mark.parametrize("alpha", [1e-12, 0.01, 2, 5, 1e6])
def test_growth_against_motion(alpha):
    """Moving costs 0.6 at most, and vanishing to reappear 2 / alpha. The surplus must appear."""
    first, last = blocks(1.5)
    found = ft.w1(first, last, growth=alpha, tol=1e-6)
    moves = alpha < 3
    assert found.converged and found.arrays["source"].mean() == pytest.approx(0.5)
    # The mass that moves goes to the near side of its target, which is 0.5 to 0.6 away.
    assert 0.575 - 1e-5 < found.action < 0.6 if moves else found.action < 1e-5
    expected = found.action + 0.5 / alpha if moves else 2.5 / alpha
    assert found.distance == pytest.approx(expected, rel=1e-5)
    assert found.arrays["potential"].max() == pytest.approx(1 / alpha, rel=1e-4)


def test_uniform_growth():
    """Remark 2.2.3: the surplus appears evenly, and the flux carries it."""
    first, last = blocks(1.5)
    found = ft.w1(first, last, growth=4, uniform=True)
    assert found.distance == pytest.approx(ft.w1(first + 0.5, last).distance + 0.5 / 4, rel=1e-6)
    assert found.arrays["source"] == pytest.approx(0.5)
    assert ft.w1(first, first + 1, growth=4, uniform=True).distance == pytest.approx(1 / 4)


def test_equal_densities_and_units():
    first, last = blocks()
    for growth in (None, 1):
        same = ft.w1(first, first, growth=growth)
        assert same.converged and same.distance == 0
    far = ft.w1(1e-30 * first, 1e-30 * last, fd.IntervalMesh(20, 1e7))
    assert far.converged and far.distance / (0.6 * 1e-16) == pytest.approx(1, rel=1e-4)


def test_disconnected_parts(tmp_path):
    from PIL import Image

    Image.fromarray(np.array([[255, 255, 0, 255]], np.uint8)).save(tmp_path / "mask.png")
    ends = np.array([16.0, 0, 0]), np.array([0, 8.0, 8])
    with pytest.raises(ft.InputError, match="disconnected"):
        ft.w1(*ends, tmp_path / "mask.png")
    found = ft.w1(*ends, tmp_path / "mask.png", growth=1e-4)
    assert found.converged and found.distance - 1e4 == pytest.approx(0.5 / 4, rel=1e-3)


def test_command(tmp_path):
    mesh = CASES / "slalom16.vtu"
    assert feot("w1", mesh, *FIELDS, "--growth", 0.1, "--out", tmp_path) == 0
    written = summary(tmp_path)
    assert {"converged", "iterations", "objective", "action", "cells", "seconds"} < set(written)
    assert 1 < written["distance"] < 1.2  # around the walls: the centres are 0.8 apart
    assert frames(tmp_path).shape == (2, written["cells"])
    expected = ft.w1("field:source", "field:target", mesh, growth=0.1).arrays["flux"]
    assert frames(tmp_path, "flux")[0, :, :2] == pytest.approx(expected)
    assert (tmp_path / "flux.png").exists()


@pytest.mark.parametrize("flags", [["--max-iterations", 2], ["--tol", 1e-18]])
def test_not_converged(flags, tmp_path, monkeypatch):
    monkeypatch.setattr("feot.problems.writing.Writer.picture", lambda *arguments: None)
    monkeypatch.setattr("feot.problems.w1.W1Flux._draw", lambda *arguments: None)
    assert feot("w1", CASES / "slalom_small.vtu", *FIELDS, *flags, "--out", tmp_path) == 3
    assert not summary(tmp_path)["converged"] and 1 < summary(tmp_path)["distance"] < 2


@pytest.mark.parametrize(
    "flags, cause",
    [
        ([], "masses differ"),
        (["--growth", 0], "growth must be"),
        (["--growth", "nan"], "growth must be"),
        (["--growth", 1e30], "too large"),
        (["--uniform"], "needs its weight"),
        (["--norm", "l3"], "invalid choice"),
    ],
)
def test_bad_input(flags, cause, tmp_path, capsys):
    ends = "--from", "constant:1", "--to", "constant:2"
    assert feot("w1", "grid:4", *ends, *flags, "--out", tmp_path) == 2
    assert cause in capsys.readouterr().err


RUNS = """
ends, mesh = ("gaussian:0.3,0.35,0.15", "disc:0.7,0.6,0.2"), "grid:9x7"
found = [ft.w1(*ends, mesh, growth=growth).arrays["flux"] for growth in (None, 5)]
path = ft.transport(*ends, mesh, steps=6, method="hodge")
warm = ft.transport(*ends, mesh, steps=6, method="hodge", start=path)
found += [path.densities, warm.densities, np.array([path.objective, path.iterations])]
"""


def test_two_ranks(tmp_path):
    """Method hodge shares the launch."""
    script = f"""import json, numpy as np, feot as ft{RUNS}
if path.mesh.comm.rank == 0:
    open("found.json", "w").write(json.dumps([array.tolist() for array in found]))"""
    done = run_python("-c", script, ranks=2, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    exec(RUNS, serial := {"ft": ft, "np": np})
    parallel = json.loads((tmp_path / "found.json").read_text())
    for mine, theirs in zip(serial["found"], parallel, strict=True):
        assert np.array(theirs) == pytest.approx(mine, abs=1e-6)
