from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from feot.errors import InputError
from feot.io.densities import cell_averages, cell_slopes
from feot.io.domain import Domain
from feot.io.geometry import SIMPLICES, centroids, measures, pad
from feot.io.meshes import unit_grid

pytestmark = pytest.mark.filterwarnings("error")


def in_simplices(grid):
    """The same grid as an unstructured mesh, whose cell k is a part of cell k // pieces."""
    cells = grid.cells[:, SIMPLICES[grid.cell_type]].reshape(-1, grid.dimension + 1)
    return Domain(grid.points, cells, {1: "line", 2: "triangle", 3: "tetra"}[grid.dimension])


def per_box(values, grid):
    return values.reshape(len(grid.cells), -1).mean(axis=1)


@pytest.mark.parametrize("shape", [(7,), (5, 4), (3, 2, 2)])
@pytest.mark.parametrize("width", [3, 0.2, 0.01, 1e-8])
def test_gaussians_against_the_normal_distribution(shape, width):
    grid, centre = unit_grid(shape), np.array([0.4, 0.5, 0.507][: len(shape)])
    corners = (grid.points[grid.cells] - centre) / width
    exact = (norm.cdf(corners.max(axis=1)) - norm.cdf(corners.min(axis=1))).prod(axis=1)
    spec = "gaussian:" + ",".join(map(str, [*centre, width]))
    for domain in (grid, in_simplices(grid)):
        masses = per_box(cell_averages(spec, domain), grid) / len(grid.cells)
        np.testing.assert_allclose(masses, exact / exact.sum(), atol=1e-6)


def test_gaussian_slopes_agree_between_closed_form_and_quadrature():
    grid, spec = unit_grid((6, 5)), "gaussian:0.4,0.55,0.15"
    general = cell_slopes(spec, replace(grid, grid=None))
    np.testing.assert_allclose(cell_slopes(spec, grid), general, atol=1e-5)


def test_disc_against_the_area_of_a_segment():
    masses = cell_averages("disc:0.4,0.5,0.2", unit_grid((2, 1))) / 2
    angle = 2 * np.arccos(0.1 / 0.2)
    assert masses[1] == pytest.approx((angle - np.sin(angle)) / (2 * np.pi), abs=2e-4)
    assert masses.sum() == pytest.approx(1)


def test_ball_against_the_volume_of_a_cap():
    masses = cell_averages("disc:0.4,0.5,0.5,0.2", unit_grid((2, 1, 1))) / 2
    assert masses[1] == pytest.approx(0.1**2 * (3 * 0.2 - 0.1) / (4 * 0.2**3), abs=1e-3)


def test_a_tiny_disc_lands_in_its_cell(triangles):
    x, y = centroids(triangles)[7]
    masses = cell_averages(f"disc:{x},{y},1e-9", triangles) * measures(triangles)
    np.testing.assert_allclose(masses, np.arange(len(masses)) == 7)


@pytest.mark.parametrize("pixels", [(2, 3), (37, 53), (300, 200)])
def test_rasters_keep_mass_and_centre(triangles, pixels):
    raster = np.random.default_rng(0).random(pixels) ** 8
    for domain in (triangles, unit_grid((7, 5))):
        assert cell_averages(raster, domain) @ measures(domain) == pytest.approx(
            raster.mean(), 1e-12
        )
    grid = unit_grid((7, 5))
    blown_up = raster.repeat(5, axis=0).repeat(7, axis=1)
    exact = blown_up.reshape(5, pixels[0], 7, pixels[1]).mean(axis=(1, 3)).ravel()
    for domain in (grid, replace(grid, grid=None), in_simplices(grid)):
        np.testing.assert_allclose(per_box(cell_averages(raster, domain), grid), exact, atol=1e-13)
    general = cell_slopes(raster, replace(grid, grid=None))
    np.testing.assert_allclose(cell_slopes(raster, grid), general, atol=1e-9)


def test_a_raster_is_exactly_zero_where_it_is_zero():
    domain = in_simplices(unit_grid((6, 6)))
    values = cell_averages(np.array([[0.1, 0, 0], [0, 0, 0]]), domain)
    inside = (centroids(domain) < [1 / 3, 1 / 2]).all(axis=1)
    assert not values[~inside].any()
    np.testing.assert_allclose(values[inside], 0.1)


def test_voxels(tetrahedra):
    raster, grid = np.random.default_rng(0).random((2, 3, 4)), unit_grid((4, 3, 2))
    np.testing.assert_allclose(cell_averages(raster, grid), raster.ravel())
    np.testing.assert_allclose(
        per_box(cell_averages(raster, in_simplices(grid)), grid), raster.ravel()
    )
    assert cell_averages(raster, tetrahedra) @ measures(tetrahedra) == pytest.approx(raster.mean())


def test_what_no_cell_covers_may_be_nan():
    corner = Domain(np.array([[0.0, 0], [1, 0], [0, 1]]), np.array([[0, 1, 2]]), "triangle")
    assert cell_averages(np.array([[2, 2], [2, np.nan]]), corner) == pytest.approx(2)
    mirrored = replace(corner, points=corner.points * [-1, 1])
    for missing in (-9999, 1e36):
        sea = np.array([[1, 1, 1], [1, 1, 1], [missing, 1, 1]])
        assert cell_averages(sea, mirrored) == pytest.approx(1)
    with pytest.raises(InputError, match="NaN.*inside the domain"):
        cell_averages(np.array([[2, np.nan], [2, 2]]), corner)


def test_linear_point_data_is_reproduced(triangles, tetrahedra):
    quads = unit_grid((3, 4))
    quads = replace(quads, grid=None, points=quads.points * (1 + quads.points[:, ::-1]))
    for domain in (triangles, tetrahedra, quads, unit_grid((5,)), unit_grid((2, 3, 2))):
        gradient = np.array([2.0, 3, 5])[: domain.dimension]
        domain = replace(domain, point_data={"f": domain.points @ gradient})
        np.testing.assert_allclose(cell_averages("field:f", domain), centroids(domain) @ gradient)
        np.testing.assert_allclose(cell_slopes("field:f", domain) - gradient, 0, atol=1e-10)


def test_slopes_on_a_surface_are_tangent(triangles):
    tilt = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    surface = replace(triangles, points=pad(triangles.points) @ tilt)
    np.testing.assert_allclose(
        cell_slopes(triangles.points[:, 0], surface) - tilt[0], 0, atol=1e-10
    )
    with pytest.raises(InputError, match="not flat"):
        cell_averages(np.ones((4, 4)), surface)


def test_cell_data_tags_and_constants(triangles):
    values = np.arange(len(triangles.cells), dtype=float)
    domain = replace(triangles, cell_data={"a:b": values}, tags={"7": values < 3})
    np.testing.assert_array_equal(cell_averages("field:a:b", domain), values)
    assert not cell_slopes("field:a:b", domain).any()
    assert cell_averages("tag:7", domain).tolist()[:4] == [1, 1, 1, 0]
    assert set(cell_averages("constant:-2.5", domain, signed=True)) == {-2.5}


@pytest.mark.parametrize(
    "text",
    [
        "1.5\n2.25\n3.5\n4.75\n",
        "1,5\n2,25\n3,5\n4,75\n",
        "density\n1,5\n2,25\n3,5\n4,75\n",
        "1.5,2.25,3.5,4.75\n",
        "1,5;2,25\n3,5;4,75\n",
        "cell,density\n0,1.5\n1,2.25\n2,3.5\n3,4.75\n",
    ],
)
def test_csv(typed, text):
    values = cell_averages(str(typed("a.csv", text)), unit_grid((2, 2)))
    assert values.tolist() == [1.5, 2.25, 3.5, 4.75]


def test_npy_has_y_rising_with_its_first_index(tmp_path):
    np.save(tmp_path / "a.npy", np.array([[0, 0, 0], [0, 0, 6]]))
    domain = unit_grid((3, 2))
    assert centroids(domain)[cell_averages(tmp_path / "a.npy", domain).argmax()].min() > 0.7


@pytest.mark.parametrize(
    "spec, message",
    [
        (np.array([1, -0.1, 1, 1]), "negative at 1 of 4 cells"),
        (np.array([1] * 8 + [-0.1]), "negative at 1 of 9 points"),
        (np.kron([[1, 1], [1, -0.1]], np.ones((2, 2)))[:3], "negative"),
        (np.array([1, np.nan, 1, 1]), "NaN"),
        (np.array([1, np.inf, 1, 1]), "infinite"),
        (np.zeros(4), "zero on the whole domain"),
        (np.ones(5), "5 values; the mesh has 4 cells and 9 points"),
        (np.ones((2, 2, 2)), "3D raster"),
        (np.array(["a"]), "real numbers"),
        ("constant:0", "zero"),
        ("constant:nan", "NaN"),
        ("field:rho", "no field 'rho'"),
        ("tag:3", "no tag '3'"),
        ("gaussian:0.5,0.1", "gaussian:X,Y,WIDTH"),
        ("gaussian:0.5,0.5,0", "positive"),
        ("gaussian:1e300,0.5,0.1", "outside the domain"),
        ("disc:2,2,0.1", "outside the domain"),
        ("gauss:0.5,0.5,0.1", "write field:NAME"),
        ("absent.csv", "absent.csv: no such file"),
        ("absent.png", "absent.png: no such file"),
    ],
)
def test_faults_are_named(spec, message):
    with pytest.raises(InputError, match=message):
        cell_averages(spec, unit_grid((2, 2)))


def test_round_off_below_zero_is_zero():
    assert cell_averages(np.array([1, -1e-17]), unit_grid((2,))).tolist() == [1, 0]
