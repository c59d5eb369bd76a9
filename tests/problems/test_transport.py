"""Transport against closed forms, and its behaviour on awkward input."""

import firedrake as fd
import meshio
import numpy as np
import pytest
from scipy import stats
from support import CASES

import feot
from feot.io.geometry import centroids, measures
from feot.io.meshes import read_domain

SMALL = "field:source", "field:target", CASES / "slalom_small.vtu"


def rates(errors):
    return np.log2(np.divide(errors[:-1], errors[1:]))


@pytest.mark.parametrize("name", ["square16", "slalom16"])
def test_default_path_is_near_the_converged_one(name):
    case = "field:source", "field:target", CASES / f"{name}.vtu"
    default, tight = feot.transport(*case), feot.transport(*case, tol=1e-5)
    volumes = measures(read_domain(case[2]))
    assert tight.converged
    assert (abs(default.densities - tight.densities) @ volumes).mean() < 2e-2
    assert default.densities @ volumes == pytest.approx(default.densities[0] @ volumes, rel=1e-11)


@pytest.mark.parametrize("order", [1, 2])
def test_one_dimension_converges_to_the_quantile_formula(order):
    quantiles = (np.arange(200_000) + 0.5) / 200_000
    laws = [stats.truncnorm(-m / s, (1 - m) / s, m, s) for m, s in ((0.3, 0.15), (0.7, 0.25))]
    exact = np.mean((laws[0].ppf(quantiles) - laws[1].ppf(quantiles)) ** 2) / 2
    ends = "gaussian:0.3,0.15", "gaussian:0.7,0.25"
    actions = [
        feot.transport(*ends, f"grid:{n}", steps=n, order=order, tol=1e-6).action
        for n in (32, 64, 128)
    ]
    assert (rates(abs(np.array(actions) - exact)) > 1.7).all()


def test_a_translation_converges():
    errors = []
    for n in (12, 24, 48):
        ends = "gaussian:0.38,0.42,0.09", "gaussian:0.62,0.58,0.09"
        path = feot.transport(*ends, f"grid:{n}x{n}", steps=n // 2, tol=3e-4)
        middle = feot.transport(
            *["gaussian:0.5,0.5,0.09"] * 2, f"grid:{n}x{n}", steps=n // 2
        ).densities[0]
        errors.append(
            [path.action / (0.24**2 + 0.16**2) * 2 - 1, abs(path.densities[n // 4] - middle).mean()]
        )
    assert (rates(np.abs(errors)) > [1.7, 1.2]).all()
    assert path.velocity(0.5).dat.data_ro[path.density(0.5).dat.data_ro.argmax()] == pytest.approx(
        [0.24, 0.16], rel=0.02
    )


def test_a_metric_measures_a_translation():
    G, shift = np.array([[2, 0.7], [0.7, 1]]), np.array([0.24, 0.16])
    ends = "gaussian:0.38,0.42,0.09", "gaussian:0.62,0.58,0.09"
    path = feot.transport(*ends, "grid:32x32", steps=16, terms=[feot.Metric(G)])
    assert path.distance**2 == pytest.approx(shift @ G @ shift, rel=0.01)


@pytest.mark.parametrize("terms", [[], [feot.Power(1.5)]], ids=["quadratic", "power"])
@pytest.mark.parametrize("length, mass", [(1e-4, 1), (1e4, 1), (1, 1e-4), (1, 1e4), (1e4, 1e-4)])
def test_units_do_not_matter(length, mass, terms, tmp_path):
    mesh, p = meshio.read(SMALL[2]), 1.5 if terms else 2
    mesh.points *= length
    mesh.cell_data = {name: [data[0] * mass / length**2] for name, data in mesh.cell_data.items()}
    mesh.write(tmp_path / "scaled.vtu")
    plain = feot.transport(*SMALL, steps=8, terms=terms)
    scaled = feot.transport(*SMALL[:2], tmp_path / "scaled.vtu", steps=8, terms=terms)
    assert scaled.iterations == plain.iterations
    assert scaled.action == pytest.approx(plain.action * mass * length**p, rel=1e-6)


def test_densities_that_are_mostly_zero():
    path = feot.transport("disc:0.2,0.3,0.08", "disc:0.8,0.6,0.08", "grid:48x48", steps=24)
    assert path.converged and np.isfinite(path.densities).all()
    assert path.distance == pytest.approx(np.hypot(0.6, 0.3), rel=0.02)


@pytest.mark.parametrize("density", ["field:source", "disc:0.5,0.1,0.1", "constant:3"])
@pytest.mark.parametrize("options", [{}, {"dual": 0}, {"method": "pdhg"}], ids=str)
def test_equal_densities_are_at_distance_zero(density, options):
    path = feot.transport(density, density, SMALL[2], steps=8, **options)
    assert path.converged and path.distance < 1e-9


def test_a_tiny_change_is_measured_as_well_as_a_large_one():
    mesh = fd.UnitIntervalMesh(128)
    (x,) = fd.SpatialCoordinate(mesh)
    path = feot.transport(fd.Constant(1), 1 + 1e-6 * fd.cos(fd.pi * x), steps=8)
    assert path.converged
    assert path.distance == pytest.approx(1e-6 / np.pi / np.sqrt(2), rel=5e-3)  # the H⁻¹ norm


@pytest.mark.parametrize("steps", [1, 2, 3])
def test_few_steps(steps):
    path = feot.transport("gaussian:0.4,0.3", "gaussian:0.6,0.3", "grid:16", steps=steps)
    many = feot.transport("gaussian:0.4,0.3", "gaussian:0.6,0.3", "grid:16", steps=8)
    assert path.converged and path.action == pytest.approx(many.action, rel=0.03)


@pytest.mark.parametrize(
    "term, exact",
    [
        (feot.L2Growth(0.7), 3**2 / (2 * 0.7)),
        (feot.UniformGrowth(0.7), 3**2 / (2 * 0.7)),
        (feot.FisherRao(0.4), 2 * 0.4**2 * (2 - 1) ** 2),
    ],
    ids=str,
)
def test_growth_between_constants(term, exact):
    path = feot.transport("constant:1", "constant:4", "grid:4x4", terms=[term])
    assert path.converged and path.objective == pytest.approx(exact, rel=2e-4)
    assert path.source(0.5).dat.data_ro == pytest.approx(3, rel=1e-2)


def test_masses_equal_up_to_round_off_are_accepted():
    first = np.linspace(1, 2, 16)
    path = feot.transport(first, (first[::-1] * (1 + 1e-8)).astype(np.float32), steps=8)
    assert path.densities.mean(axis=1) == pytest.approx(1.5, rel=1e-12)


def test_normalize():
    path = feot.transport(np.linspace(1, 2, 16), np.linspace(9, 3, 16), steps=8, normalize=True)
    assert path.densities.mean(axis=1) == pytest.approx(1, rel=1e-12)


def test_functions_expressions_and_other_meshes_agree():
    mesh, other = fd.UnitSquareMesh(8, 8), fd.UnitSquareMesh(21, 19)

    def bump(on, centre):
        x, y = fd.SpatialCoordinate(on)
        return fd.exp(-10 * ((x - fd.Constant(centre)) ** 2 + (y - 0.5) ** 2))

    direct = feot.transport(bump(mesh, 0.3), bump(mesh, 0.7), steps=8, normalize=True)
    foreign = fd.Function(fd.FunctionSpace(other, "DG", 0)).interpolate(bump(other, 0.7))
    kept = feot.transport(bump(mesh, 0.3), foreign, steps=8, terms=[feot.L2Growth(1e-3)])
    assert fd.assemble(kept.density(1) * fd.dx) == pytest.approx(
        fd.assemble(foreign * fd.dx), rel=1e-12
    )
    moved = feot.transport(bump(mesh, 0.3), foreign, steps=8, normalize=True)
    assert moved.distance == pytest.approx(direct.distance, rel=3e-3)


def test_a_weight_on_a_larger_mesh_keeps_its_values():
    weight = fd.Function(fd.FunctionSpace(fd.UnitSquareMesh(3, 3), "DG", 0)).assign(2)
    weighted = feot.transport(*SMALL, steps=8, terms=[feot.Weight(weight)])
    assert weighted.action == pytest.approx(2 * 0.7455559, rel=1e-3)


def test_ragged_arrays_are_refused():
    with pytest.raises(feot.InputError, match="differ in length"):
        feot.transport([[1, 2], [3]], [[1, 2], [3]])


def test_the_potential_has_the_velocity_as_its_gradient():
    path = feot.transport("gaussian:0.4,0.15", "gaussian:0.6,0.2", "grid:64", steps=16, tol=1e-4)
    x = fd.Function(path.potential(0.5).function_space()).interpolate(
        fd.SpatialCoordinate(path.mesh)[0]
    )
    order = x.dat.data_ro.argsort()
    slope = np.gradient(path.potential(0.5).dat.data_ro[order], 1 / 64)
    assert slope[8:-8] == pytest.approx(
        path.velocity(0.5).dat.data_ro.ravel()[order][8:-8], abs=2e-3
    )


def test_a_warm_start_saves_iterations():
    cold = feot.transport(*SMALL, steps=16)
    assert feot.transport(*SMALL, steps=16, start=cold).iterations <= 10
    warm = feot.transport(*SMALL, steps=16, start=feot.transport(*SMALL, steps=8))
    assert warm.iterations < cold.iterations
    assert warm.objective == pytest.approx(cold.objective, rel=1e-3)


def test_adapting_approaches_the_true_action():
    path = feot.transport(*SMALL[:2], CASES / "slalom16.vtu", order=2, adapt=2, steps=16)
    errors = [level["action"] / 0.5414 - 1 for level in path.levels]
    assert errors[0] > errors[1] > errors[2] > 0 and errors[2] < 0.034
    domain = read_domain(CASES / "slalom16.vtu")
    assert path.densities[0] == pytest.approx(domain.cell_data["source"], rel=1e-9, abs=1e-12)
    assert path.densities @ measures(domain) == pytest.approx(1, rel=1e-9)


def test_second_order_is_far_more_accurate_on_smooth_data():
    mesh = CASES / "square16.vtu"
    exact = feot.transport(*["gaussian:0.5,0.5,0.1"] * 2, mesh, steps=16).densities[0]
    path = feot.transport(
        "gaussian:0.35,0.35,0.1", "gaussian:0.65,0.65,0.1", mesh, steps=16, order=2
    )
    assert abs(path.densities[8] - exact) @ measures(read_domain(mesh)) <= 0.011


def test_frames_are_in_the_order_of_the_file():
    domain = read_domain(SMALL[2])
    x = centroids(domain)[:, 0]
    path = feot.transport(
        x, x.max() - x, SMALL[2], steps=8, terms=[feot.L2Growth(1)], max_iterations=1
    )
    assert not path.converged
    assert path.densities[0] == pytest.approx(x)
