import firedrake as fd
import numpy as np
import pytest
from support import ROOT

from feot.io.domain import Domain
from feot.io.geometry import centroids, measures
from feot.io.meshes import read_domain
from feot.problems.discretise import place
from feot.solvers.control_diffusion import Diffusion
from feot.spaces.elements import Elements
from feot.spaces.laplacian import stiffness


def diffusion_on(name):
    placement = place(read_domain(ROOT / "meshes" / name), Elements(), 1, fd.COMM_WORLD)
    return Diffusion(placement), centroids(placement.domain)[placement.cells], placement


def skewed(cell_type):
    """The unit square or cube, with its inner vertices moved at random."""
    n, flat = (24, True) if cell_type == "triangle" else (8, False)
    grid = read_domain(f"grid:{n}x{n}" + ("" if flat else f"x{n}"))
    inner = (grid.points > 0) & (grid.points < 1)
    points = grid.points + inner * np.random.default_rng(0).uniform(-0.2, 0.2, inner.shape) / n
    around = [1, 2, 3, 7, 4, 5, 1]
    pieces = [[0, 1, 2], [0, 2, 3]] if flat else [[0, 6, *around[k : k + 2]] for k in range(6)]
    return Domain(points, grid.cells[:, pieces].reshape(-1, len(pieces[0])), cell_type)


@pytest.mark.parametrize("mesh", ["triangle", "tetra", "grid:12", "grid:12x7", "grid:12x3x4"])
def test_the_laplacian_is_consistent(mesh):
    domain = read_domain(mesh) if ":" in mesh else skewed(mesh)
    wave = np.cos(np.pi * centroids(domain)[:, 0])
    eigenvalue = wave @ stiffness(domain) @ wave / (measures(domain) @ wave**2)
    assert eigenvalue == pytest.approx(np.pi**2, rel=0.01)


@pytest.mark.parametrize("steepest", [np.inf, 0])  # a polynomial, and sparse factors
def test_the_kernel_damps_a_wave_as_a_gaussian_does(steepest, monkeypatch):
    monkeypatch.setattr("feot.solvers.control_diffusion.STEEPEST", steepest)
    width, (diffusion, centres, _) = 0.3, diffusion_on("square.msh")
    wave = np.cos(np.pi * centres[:, 0])
    damping = np.exp(-((np.pi * width) ** 2) / 2)
    assert abs(diffusion.heat(width)(1 + wave) - 1 - damping * wave).max() < 0.01 * damping


def test_infection_does_not_cross_a_wall():
    diffusion, centres, placement = diffusion_on("floorplan.msh")
    office, kitchen = (placement.domain.tags[n][placement.cells] for n in ("office", "kitchen"))
    exposure = diffusion.heat(0.4)(office.astype(float))
    assert abs(exposure[kitchen]).max() < 1e-5  # they are 0.2 apart
    assert exposure[office & (centres[:, 1] < 1)] == pytest.approx(1, abs=1e-4)
