from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from feot.errors import InputError
from feot.io import memory
from feot.io.densities import cell_averages
from feot.io.geometry import centroids, components, measures
from feot.io.meshes import read_domain, restrict

MESHES = Path(__file__).parents[2] / "meshes"


@pytest.mark.parametrize("shape", [(4,), (4, 3), (4, 3, 2)])
def test_grids_run_with_x_fastest(shape):
    domain = read_domain("grid:" + "x".join(map(str, shape)))
    expected = (np.argwhere(np.ones(shape[::-1]))[:, ::-1] + 0.5) / shape
    plain = restrict(domain, np.ones(len(domain.cells), dtype=bool))  # takes the general route
    assert domain.grid == shape and components(plain).max() == 0
    for mesh in (domain, plain):
        np.testing.assert_allclose(centroids(mesh), expected)
        np.testing.assert_allclose(measures(mesh), 1 / np.prod(shape))


@pytest.mark.parametrize("sizes", ["", "0", "4x", "-4", "2.5", "2x2x2x2", "4,4"])
def test_bad_grids(sizes):
    with pytest.raises(InputError, match="not a grid"):
        read_domain(f"grid:{sizes}")


def test_a_giant_grid_is_refused_with_its_size():
    with pytest.raises(InputError, match=r"needs about [\d.]+ [TP]B of memory"):
        read_domain("grid:1000000x1000000")


@pytest.mark.parametrize(
    "line, folder, names",
    [("0::/job/step", "job", memory.VERSION_2), ("4:memory:/job", "memory/job", memory.VERSION_1)],
)
def test_memory_respects_cgroups(tmp_path, typed, monkeypatch, line, folder, names):
    (tmp_path / folder).mkdir(parents=True)
    typed(f"{folder}/{names[0]}", "5000000\n")
    typed(f"{folder}/{names[1]}", "4000000\n")
    typed(f"{folder}/memory.stat", f"anon 7\n{names[2]} 1000000\n")
    monkeypatch.setattr(memory, "MEMBERSHIP", typed("cgroup", line))
    monkeypatch.setattr(memory, "CGROUPS", tmp_path)
    memory.require_memory(2e6, "this")
    with pytest.raises(InputError, match="this needs about 3 MB of memory, but only 2 MB"):
        memory.require_memory(3e6, "this")


@pytest.mark.parametrize("light", [1, 255])
def test_a_mask_is_its_light_pixels(tmp_path, light):
    mask = np.array([[1, 0, 0, 0], [1, 1, 0, 1]], dtype=np.uint8)
    Image.fromarray(mask * light).save(tmp_path / "maze.PNG")
    domain = read_domain(tmp_path / "maze.PNG")
    np.testing.assert_allclose(8 * centroids(domain), [[1, 1], [3, 1], [7, 1], [1, 3]])
    assert components(domain).tolist() == [0, 0, 1, 0]


def test_rasters_lie_over_the_whole_mask(tmp_path):
    Image.fromarray(np.pad(np.full((1, 2), 255, np.uint8), 1)).save(tmp_path / "mask.png")
    values = cell_averages(np.arange(12).reshape(3, 4), read_domain(tmp_path / "mask.png"))
    np.testing.assert_allclose(values, [5, 6])


def test_masks_of_one_colour(tmp_path):
    Image.new("L", (3, 2), 255).save(tmp_path / "white.png")
    assert len(read_domain(tmp_path / "white.png").cells) == 6
    Image.new("L", (3, 2), 0).save(tmp_path / "black.png")
    with pytest.raises(InputError, match="no light pixels"):
        read_domain(tmp_path / "black.png")


@pytest.mark.parametrize("name, area", [("square", 1), ("slalom", 0.896), ("floorplan", 90.48)])
def test_own_meshes(name, area):
    domain = read_domain(MESHES / f"{name}.msh")
    assert measures(domain).sum() == pytest.approx(area) and components(domain).max() == 0


def test_obstacles_by_name_and_number():
    whole = read_domain(MESHES / "floorplan.msh")
    shut = read_domain(MESHES / "floorplan.msh", ["Lab_Door", "13"])
    assert measures(shut).sum() == pytest.approx(90.48 - 2 * 0.18)
    assert components(shut).max() == 2 and shut.given.count == len(whole.cells)
    for values in (centroids(whole)[:, 0], whole.points[:, 0]):
        np.testing.assert_allclose(cell_averages(values, shut), centroids(shut)[:, 0])
    with pytest.raises(InputError, match="no tag 'attic'.*'hall'"):
        read_domain(MESHES / "floorplan.msh", ["attic"])
    with pytest.raises(InputError, match="cover all"):
        read_domain(MESHES / "coast.msh", ["sea"])
