"""Against the optima of the same discrete problems, found by an interior-point method."""

import json

import firedrake as fd
import numpy as np
import pytest
import sympy
from cone import optimum
from support import CASES, FIELDS, feot, summary

import feot as ft

STORED = json.loads((CASES / "optima.json").read_text())


@pytest.mark.parametrize(
    "tol, error", [([], 1e-3), (["--tol", 3e-5], 1e-4)], ids=["default", "tight"]
)
@pytest.mark.parametrize("case", STORED, ids=lambda case: " ".join([case["mesh"], *case["flags"]]))
def test_stored_optimum(case, tol, error, tmp_path, monkeypatch):
    monkeypatch.setattr("feot.problems.writing.Writer.picture", lambda *arguments: None)
    assert (
        feot("transport", CASES / case["mesh"], *FIELDS, *case["flags"], *tol, "--out", tmp_path)
        == 0
    )
    assert summary(tmp_path)["objective"] == pytest.approx(case["objective"], rel=error)


def moving_weight(t, x):
    return 1 + 4 * np.exp(-20 * ((x[:, 0] - t) ** 2))


G = [[2.0, 0.7], [0.7, 1.0]]
TERMS = {
    "plain": ([], {}),
    "power 3": ([ft.Power(3)], {"cost": ("power", 3)}),
    "power 1.2": ([ft.Power(1.2)], {"cost": ("power", 1.2)}),
    "relativistic": ([ft.Relativistic(2, 0.6)], {"cost": ("relativistic", 2, 0.6)}),
    "own cost": (
        [ft.RadialCost(lambda v: 0.18 * (1 - sympy.sqrt(1 - v**2 / 0.36)), speed_limit=0.6)],
        {"cost": ("relativistic", 2, 0.6)},
    ),
    "weight": ([ft.Weight(moving_weight)], {"weight": moving_weight}),
    "metric": ([ft.Metric(G)], {"metric": G}),
    "l2 growth": ([ft.L2Growth(3)], {"growth": ("l2", 3)}),
    "uniform growth": ([ft.UniformGrowth(3)], {"growth": ("uniform", 3)}),
    "fisher-rao": ([ft.FisherRao(0.2)], {"growth": ("fisher-rao", 0.2)}),
    "quadratic": (
        [ft.L2(0.01), ft.H1(1e-3), ft.Congestion(0.1), ft.UniformGrowth(2), ft.Metric(G)],
        {"l2": 0.01, "h1": 1e-3, "congestion": 0.1, "growth": ("uniform", 2), "metric": G},
    ),
    "pointwise": (
        [
            ft.Power(1.5),
            ft.FisherRao(0.3),
            ft.Weight(moving_weight),
            ft.MaxDensity(0.7),
            ft.H1(1e-4),
        ],
        {
            "cost": ("power", 1.5),
            "growth": ("fisher-rao", 0.3),
            "weight": moving_weight,
            "cap": 0.7,
            "h1": 1e-4,
        },
    ),
    "weighted fisher-rao": (
        [ft.FisherRao(0.3), ft.Weight(moving_weight)],
        {"growth": ("fisher-rao", 0.3), "weight": moving_weight},
    ),
}


def warped_square(quadrilateral):
    mesh = fd.UnitSquareMesh(4, 3, quadrilateral=quadrilateral)
    x, y = mesh.coordinates.dat.data.T
    x += 0.2 * x * (1 - x) * (y - 0.3)
    return mesh


MESHES = {
    "triangles": lambda: warped_square(False),
    "quadrilaterals": lambda: warped_square(True),
    "intervals": lambda: fd.UnitIntervalMesh(9),
    "tetrahedra": lambda: fd.UnitCubeMesh(2, 2, 1),
}


def bumps(mesh, order, balanced):
    Q = fd.FunctionSpace(
        mesh, "DG" if mesh.ufl_cell().is_simplex else "DQ", order - 1, variant="equispaced"
    )
    x = fd.SpatialCoordinate(mesh)
    first, last = (
        fd.Function(Q).interpolate(
            0.05 + fd.exp(-fd.Constant(10) * sum((c - fd.Constant(centre)) ** 2 for c in x))
        )
        for centre in (0.3, 0.75)
    )
    last *= fd.assemble(first * fd.dx) / fd.assemble(last * fd.dx) if balanced else 1.6
    return first, last


def compare(cells, name, solver=None, **elements):
    terms, options = TERMS[name]
    ends = bumps(MESHES[cells](), elements.get("order", 1), "growth" not in options)
    path = ft.transport(
        *ends, steps=5, terms=terms, tol=3e-5, max_iterations=50_000, **elements, **solver or {}
    )
    assert path.converged
    assert path.objective == pytest.approx(optimum(*ends, 5, **elements, **options), rel=1e-4)


@pytest.mark.parametrize("name", TERMS)
def test_term(name):
    compare("triangles", name)


@pytest.mark.parametrize("name", ["quadratic", "pointwise"])
@pytest.mark.parametrize(
    "cells, elements",
    [
        ("triangles", {"order": 2}),
        ("triangles", {"space": "bdm", "dual": 0}),
        ("triangles", {"space": "bdm", "order": 2}),
        ("quadrilaterals", {}),
        ("quadrilaterals", {"order": 2}),
    ],
    ids=str,
)
def test_terms_with_other_elements(cells, elements, name):
    compare(cells, name, **elements)


@pytest.mark.parametrize(
    "cells, elements",
    [
        ("intervals", {}),
        ("intervals", {"dual": 0}),
        ("intervals", {"order": 2}),
        ("tetrahedra", {"space": "bdm"}),
        ("tetrahedra", {"order": 2}),
    ],
    ids=str,
)
def test_other_cells(cells, elements):
    compare(cells, "plain", **elements)


@pytest.mark.parametrize("name", ["plain", "quadratic", "fisher-rao"])
def test_pdhg(name):
    compare("triangles", name, solver={"method": "pdhg"})
