"""Barycentres, against Gaussians, transport paths and a cone program."""

import json

import cvxpy as cp
import firedrake as fd
import meshio
import numpy as np
import pytest
from cone import cone_program
from support import CASES, feot, frames, run_python, summary

import feot as ft

SQUARE, TWO = CASES / "square16.vtu", ["--density", "field:source", "--density", "field:target"]


def geometry(file):
    mesh = meshio.read(file)
    corners = mesh.points[mesh.cells[0].data]
    areas = np.linalg.norm(np.cross(*(corners[:, 1:] - corners[:, :1]).swapaxes(0, 1)), axis=1) / 2
    return corners.mean(axis=1)[:, :2], areas


def test_translated_gaussians(tmp_path):
    centres = np.array([[0.3, 0.3], [0.7, 0.35], [0.45, 0.7]])
    specs = [word for x, y in centres for word in ("--density", f"gaussian:{x},{y},0.09")]
    assert feot("barycenter", SQUARE, *specs, "--weights", "2,5,3", "--out", tmp_path) == 0
    (density,), (x, areas) = frames(tmp_path), geometry(SQUARE)
    masses = areas * density
    assert density.min() >= 0 and masses.sum() == pytest.approx(1, abs=1e-12)
    mean = np.array([0.2, 0.5, 0.3]) @ centres
    assert masses @ x == pytest.approx(mean, abs=2e-3)
    assert np.sqrt(masses @ (x - mean) ** 2) == pytest.approx(0.09, rel=0.05)
    found = summary(tmp_path)
    assert found["distances"] == pytest.approx(np.linalg.norm(centres - mean, axis=1), rel=0.02)
    assert found["weights"] == pytest.approx([0.2, 0.5, 0.3])
    assert found["cells"] == len(x) and set(found["seconds"]) == {"setup", "solve", "output"}


def test_in_a_maze_it_is_the_midpoint_of_the_path():
    ends, mesh = ("field:source", "field:target"), ft.read_mesh(CASES / "slalom16.vtu")
    path, middle = ft.transport(*ends, mesh, tol=2e-4), ft.barycenter(ends, mesh, tol=2e-4)
    areas = geometry(CASES / "slalom16.vtu")[1]
    assert areas @ abs(middle.values - path.densities[15]) < 0.03
    assert middle.objective == pytest.approx(path.objective / 4, rel=1e-3)


class Unknown:
    """Stands in for the Function that is the cone program's second end."""

    def __init__(self, size):
        self.dat, self.data_ro = self, cp.Variable(size, nonneg=True)


TERMS = {
    "plain": ([], {}),
    "quadratic": (
        [ft.L2(0.01), ft.H1(1e-3), ft.Congestion(0.1)],
        {"l2": 0.01, "h1": 1e-3, "congestion": 0.1},
    ),
    "cap": ([ft.Power(1.5), ft.MaxDensity(1.8)], {"cost": ("power", 1.5), "cap": 1.8}),
    "uniform growth": ([ft.UniformGrowth(3)], {"growth": ("uniform", 3)}),
    "fisher-rao": ([ft.FisherRao(0.2)], {"growth": ("fisher-rao", 0.2)}),
}


@pytest.mark.parametrize("name", TERMS)
def test_against_a_cone_program(name):
    (terms, options), weights = TERMS[name], [0.5, 0.2, 0.3]
    space = fd.FunctionSpace(fd.UnitSquareMesh(4, 3), "DG", 0)
    x = space.mesh().coordinates.dat.data_ro[space.mesh().coordinates.cell_node_map().values]
    densities = []
    for k, centre in enumerate([(0.2, 0.2), (0.8, 0.3), (0.5, 0.9)]):
        bump = np.maximum(0.4 - ((x.mean(axis=1) - centre) ** 2).sum(axis=1), 0)
        densities.append(fd.Function(space))
        mass = 0.8 + 0.3 * k * ("growth" in options)
        densities[-1].dat.data[space.cell_node_map().values[:, 0]] = mass * bump / bump.mean()
    end = Unknown(space.dim())
    legs = [cone_program(density, end, 5, **options) for density in densities]
    program = cp.Problem(
        sum(weight * leg.objective for weight, leg in zip(weights, legs, strict=True)),
        [end.data_ro <= options.get("cap", 100), *(c for leg in legs for c in leg.constraints)],
    )
    program.solve(solver=cp.CLARABEL)
    found = ft.barycenter(densities, weights=weights, terms=terms, steps=5, tol=1e-5)
    assert found.converged
    assert found.objective == pytest.approx(program.value, rel=1e-4)
    assert abs(found.density.dat.data_ro - end.data_ro.value).mean() < 5e-3


def test_a_weight_of_zero_leaves_a_density_out():
    found = ft.barycenter(["field:source", "field:target"], SQUARE, weights=[3, 0], steps=8)
    assert found.converged
    assert found.values == pytest.approx(meshio.read(SQUARE).cell_data["source"][0], abs=1e-8)
    assert found.paths[1].distance == pytest.approx(0.3 * 2**0.5, rel=0.02)


@pytest.mark.parametrize(
    "flags, message",
    [
        (["--weights", "-0.5,1.5"], "must not be negative, but weight 1 is -0.5"),
        (["--weights", "1,2,3"], "the number of weights, 3, is not that of the densities, 2"),
        (["--weights", "0,0"], "all zero"),
        (["--weights", "1,nan"], "finite"),
        (["--weights", "1;2"], "commas"),
        (["--density", "constant:2"], "densities 1 and 3: the masses differ"),
        (["--density", "field:none"], "density 3: "),
    ],
)
def test_bad_input(flags, message, tmp_path, capsys):
    assert feot("barycenter", SQUARE, *TWO, *flags, "--out", tmp_path) == 2
    assert message in capsys.readouterr().err


def test_not_converged_still_writes(tmp_path):
    assert feot("barycenter", SQUARE, *TWO, "--max-iterations", 3, "--out", tmp_path) == 3
    assert not summary(tmp_path)["converged"] and len(frames(tmp_path)) == 1


EVERYTHING = """
import feot, numpy as np
mesh, specs = feot.read_mesh(file), ["field:source", "gaussian:0.5,0.6,0.1", "constant:2"]
options = {"steps": 5, "normalize": True, "max_iterations": 40}
middle = feot.barycenter(specs, mesh, weights=[1, 2, 3], terms=[feot.H1(1e-3)], **options)
series = feot.interpolate(specs, mesh, times=[0, 2, 3], **options)
path = feot.transport(*specs[:2], mesh, **options)
labels = np.arange(len(middle.values))
results = [
    middle.values, series.densities, feot.distances(specs, mesh, **options).distance,
    path.gradients, series.trajectories(20).positions, path.map([0.3, 0.4]),
    path.push_forward(labels),
]
"""


def test_two_ranks_agree_with_one(tmp_path):
    """For gradients, maps and series too, as one launch is much cheaper than four."""
    finish = f"""
middle.write({str(tmp_path / "middle")!r})
series.write({str(tmp_path / "series")!r}, trajectories=5)
try:
    path.map([[0.5, 0.5 + mesh.comm.rank]])
except feot.InputError:
    if mesh.comm.rank == 0:
        print(__import__("json").dumps([result.tolist() for result in results]))
"""
    done = run_python("-c", f"file = {str(SQUARE)!r}{EVERYTHING}{finish}", ranks=2)
    assert done.returncode == 0, done.stderr
    serial = {"file": SQUARE}
    exec(EVERYTHING, serial)
    for found, wanted in zip(json.loads(done.stdout), serial["results"], strict=True):
        assert np.array(found) == pytest.approx(wanted, abs=1e-6)
    assert frames(tmp_path / "middle")[0] == pytest.approx(serial["results"][0], abs=1e-6)
    assert (tmp_path / "series" / "trajectories.vtu").exists()
