from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from scipy.spatial import ConvexHull, Delaunay

from feot.io.densities import cell_averages
from feot.io.domain import Domain
from feot.io.geometry import centroids, measures
from feot.io.meshes import read_domain, unit_grid
from feot.io.output import OutputDirectory
from feot.io.pictures import DENSITY, WALL, draw_run, write_images
from feot.io.views import view_of

pytestmark = pytest.mark.filterwarnings("error")


def sphere():
    points = np.random.default_rng(0).normal(size=(200, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    return Domain(points, ConvexHull(points).simplices, "triangle")


def test_each_pixel_shows_the_cell_under_it(triangles):
    picture = view_of(triangles, 50).image(np.arange(len(triangles.cells)))
    centres = (np.argwhere(np.ones((50, 50)))[:, ::-1] + 0.5) / 50
    assert picture.ravel().tolist() == Delaunay(triangles.points).find_simplex(centres).tolist()


@pytest.mark.parametrize("side", [-1, 1])
def test_a_surface_turns_its_mass_to_the_eye(side):
    height = side * centroids(surface := sphere())[:, 1]
    assert view_of(surface, 40, np.exp(10 * height)).image(height)[20, 20] > 0.9


def test_a_solid_shows_all_its_mass(tetrahedra):
    values, view = centroids(tetrahedra)[:, 0], view_of(tetrahedra, 60)
    left, right, bottom, top = view.extent
    mass = view.image(values).data.mean() * (right - left) * (top - bottom)
    assert mass == pytest.approx(values @ measures(tetrahedra))


@pytest.mark.parametrize("kind", ["interval", "curve", "plane", "surface", "solid"])
def test_runs_are_drawn(tmp_path, triangles, kind):
    line = unit_grid((9,))
    domain = {
        "interval": line,
        "curve": replace(line, grid=None, points=line.points ** [1, 2, 3]),
        "plane": triangles,
        "surface": sphere(),
        "solid": unit_grid((2, 2, 2)),
    }[kind]
    snapshots = [(0, centroids(domain)[:, 0] ** 2), (1, np.zeros(len(domain.cells)))]
    history = {"residual": ([1, 2, 3], [1, 0, np.nan]), "none": ([], [])}
    draw_run(tmp_path / "a.png", domain, snapshots, history, "$odd_$ 海 \udcff")
    pixels = np.asarray(Image.open(tmp_path / "a.png").convert("RGB")).astype(int)
    panels = pixels[: len(pixels) // 2, : pixels.shape[1] // 2]
    assert (np.ptp(panels, axis=2) > 40).sum() > 300  # coloured, so not text or axes


@pytest.mark.parametrize("peak, shade", [(2, 1 / 2), (5, 5**-0.5)])
def test_a_high_peak_brings_a_square_root_scale(tmp_path, peak, shade):
    snapshots = [(0, np.ones(4)), (0.5, np.full(4, peak)), (1, np.ones(4))]
    draw_run(tmp_path / "a.png", unit_grid((2, 2)), snapshots, {}, "")
    pixels = np.asarray(Image.open(tmp_path / "a.png").convert("RGBA"))
    first_panel = pixels[len(pixels) // 2, pixels.shape[1] // 6]
    np.testing.assert_allclose(first_panel, DENSITY(shade, bytes=True), atol=1)


@pytest.mark.parametrize("invert", [False, True])
def test_frames_reproduce_the_image_that_came_in(tmp_path, invert):
    grey = np.array([[0, 51, 102], [153, 204, 255]], dtype=np.uint8)
    Image.fromarray(grey).save(tmp_path / "in.png")
    values = 7 * cell_averages(tmp_path / "in.png", grid := unit_grid((3, 2)), invert)
    write_images(OutputDirectory(tmp_path), grid, iter([values, values / 2, values[::-1]]), invert)
    np.testing.assert_array_equal(Image.open(tmp_path / "frames/density_0000.png"), grey)
    with Image.open(tmp_path / "density.gif") as animation:
        assert animation.n_frames == 3


def test_frames_on_a_mask_show_its_walls(tmp_path):
    Image.fromarray(np.array([[255, 0], [255, 255]], dtype=np.uint8)).save(tmp_path / "mask.png")
    write_images(
        OutputDirectory(tmp_path), read_domain(tmp_path / "mask.png"), [np.array([0, 0, 1])]
    )
    frame = np.asarray(Image.open(tmp_path / "frames/density_0000.png"))
    assert frame.tolist() == [[[255] * 3, list(WALL)], [[0] * 3, [0] * 3]]
