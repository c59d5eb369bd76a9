"""Trajectories, maps and push-forwards, against closed forms and the geometry of the domain."""

import firedrake as fd
import meshio
import numpy as np
import pytest
from support import CASES, FIELDS, feot, summary

import feot as ft

WALLS = [((0, 0.3), (0.65, 0.38)), ((0.35, 0.62), (1, 0.7))]


@pytest.fixture(scope="module")
def shift():
    """By (0.3, 0.3)."""
    return ft.transport("field:source", "field:target", CASES / "square16.vtu", steps=16)


@pytest.fixture(scope="module")
def slalom():
    return ft.transport("field:source", "field:target", CASES / "slalom16.vtu", steps=16)


def test_map_of_a_translation(shift):
    points = np.random.default_rng(0).uniform(0.2, 0.5, (200, 2))
    assert np.array_equal(shift.map(points), shift.trajectories(points).positions[-1])
    assert shift.map(points, 0) == pytest.approx(points, abs=1e-12)
    for t in (0.37, 1):
        assert abs(shift.map(points, t) - points - 0.3 * t).max() < 0.25 / 16  # of a cell
    heavy = shift.density(0).dat.data_ro > 1
    assert abs(shift.displacement().dat.data_ro[heavy] - 0.3).max() < 0.25 / 16


def test_translation_on_quadrilaterals():
    ends = "gaussian:0.42,0.42,0.12", "gaussian:0.58,0.58,0.12"
    points = np.random.default_rng(0).uniform(0.3, 0.55, (50, 2))
    moved = ft.transport(*ends, "grid:16x12", steps=8).map(points)
    assert abs(moved - points - 0.16).max() < 0.015


def test_map_on_a_line_is_the_quantile_map():
    edges = np.linspace(0, 1, 101)
    x = (edges[1:] + edges[:-1]) / 2
    ends = 0.1 + np.exp(-80 * (x - 0.3) ** 2), 0.2 + np.sin(7 * x) ** 2
    first, last = (np.append(0, np.cumsum(end)) / end.sum() for end in ends)
    points = np.linspace(0, 1, 57)
    moved = ft.transport(*ends, normalize=True, steps=16).map(points)[:, 0]
    assert moved == pytest.approx(np.interp(np.interp(points, edges, first), last, edges), abs=1e-5)


@pytest.mark.parametrize("name, error", [("shift", 0.005), ("slalom", 0.03)])
def test_mean_squared_length_is_the_squared_distance(name, error, request):
    path = request.getfixturevalue(name)
    assert np.mean(path.trajectories(4000).lengths ** 2) == pytest.approx(
        path.distance**2, rel=error
    )


def test_lines_go_round_walls_even_from_empty_places(slalom):
    corners = [[0, 0], [1, 0], [0.65, 0.3], [0.35, 0.7], [0.2, 0.3], [1, 1]]
    mesh = meshio.read(CASES / "slalom16.vtu")
    centres = mesh.points[mesh.cells[0].data].mean(axis=1)[:, :2]
    found = slalom.trajectories(np.vstack([corners, centres]))
    assert found.lengths == pytest.approx(
        [np.linalg.norm(np.diff(line, axis=0), axis=1).sum() for line in found.lines]
    )
    along = np.vstack([np.linspace(line[:-1], line[1:], 5).reshape(-1, 2) for line in found.lines])
    assert along.min() > -1e-12 and along.max() < 1 + 1e-12
    for low, high in WALLS:
        assert not ((along > np.add(low, 1e-9)) & (along < np.subtract(high, 1e-9))).all(1).any()
    assert (slalom.map(500)[:, 1] > 0.7).mean() > 0.95


def test_points_stay_on_a_sphere_and_follow_meridians():
    mesh = fd.UnitIcosahedralSphereMesh(2)
    z = fd.SpatialCoordinate(mesh)[2]
    path = ft.transport(1 + 0.8 * z, 1 - 0.8 * z, steps=8, normalize=True)
    points = np.random.default_rng(0).normal(size=(200, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)  # on the sphere, so off the mesh
    found = path.trajectories(points)
    corners = mesh.coordinates.dat.data_ro[mesh.coordinates.cell_node_map().values]
    normals = np.linalg.solve(corners, np.ones((len(corners), 3, 1)))[..., 0]
    assert (np.vstack(found.lines) @ normals.T).max(axis=1) == pytest.approx(1, abs=1e-12)
    # Area is uniform in z, so z follows the quantile map, and the longitude stays.
    share = (points[:, 2] + 1) / 2 + 0.2 * (points[:, 2] ** 2 - 1)
    height = (1 - np.sqrt(1 + 1.6 * (1.4 - 2 * share))) / 0.8
    ring = np.sqrt((1 - height**2) / (1 - points[:, 2] ** 2))
    exact = np.column_stack([points[:, :2] * ring[:, None], height])
    assert np.linalg.norm(found.positions[-1] - exact, axis=1).mean() < 0.03
    with pytest.raises(ft.InputError, match="outside the domain"):
        path.map([0, 0, 0.7])


def test_push_forward_of_functions(shift):
    x = fd.SpatialCoordinate(shift.mesh)
    centres, carried = (shift.push_forward(x, t).dat.data_ro for t in (0, 0.8))
    heavy = shift.density(0.8).dat.data_ro > 1
    assert abs(carried - centres + 0.24)[heavy].max() < 0.25 / 16
    labels = fd.Function(
        shift.density(0).function_space(), val=np.where(centres[:, 0] > 0.35, 0.7, 0.1)
    )
    assert set(shift.push_forward(labels).dat.data_ro) == {0.1, 0.7}


def test_labels_keep_their_type_and_their_share_of_the_mass(slalom):
    mesh = meshio.read(CASES / "slalom16.vtu")
    corners = mesh.points[mesh.cells[0].data]
    areas = np.linalg.norm(np.cross(*(corners[:, 1:] - corners[:, :1]).swapaxes(0, 1)), axis=1) / 2
    labels = np.where(corners[:, :, 0].mean(axis=1) > 0.5, "east", "west")
    before, after = areas * slalom.densities[[0, -1]]
    carried = slalom.push_forward(labels)
    assert after[carried == "east"].sum() == pytest.approx(before[labels == "east"].sum(), abs=0.08)


def test_colours_move_with_the_pixels():
    first = np.zeros((12, 16))
    first[3:9, 2:7] = 1
    colours = np.random.default_rng(0).integers(0, 256, (12, 16, 3), np.uint8)
    carried = ft.transport(first, np.roll(first, 5, axis=1), steps=8).push_forward(colours)
    assert carried.dtype == np.uint8
    assert np.array_equal(carried[3:9, 7:12], colours[3:9, 2:7])


@pytest.mark.parametrize(
    "points, message",
    [
        ([[0.5, 0.1], [0.3, 0.34]], r"the point \(0.3, 0.34\) is outside the domain\."),
        ([[1.001, 0.1], [-5, 1e300]], r"\(1.001, 0.1\) is outside the domain, as are 1 more"),
        ([[0.5, np.nan]], "not finite"),
        ([[0.5, 0.1, 0.2]], "have 2 coordinates"),
        ([[0.5, 0.1], [0.2]], "array of numbers"),
        (0, "number of points"),
    ],
)
def test_bad_points(slalom, points, message):
    with pytest.raises(ft.InputError, match=message):
        slalom.trajectories(points)


def test_command_writes_lines_and_keeps_results_despite_a_bad_point(tmp_path, capsys):
    command = ["transport", CASES / "square16.vtu", *FIELDS, "--steps", 8, "--trajectories"]
    (tmp_path / "points.csv").write_text("x,y\n0.3,0.35\n0.4,0.3\n")
    assert feot(*command, tmp_path / "points.csv", "--out", tmp_path / "good") == 0
    lines = meshio.read(tmp_path / "good" / "trajectories.vtu")
    ends = lines.points[lines.point_data["time"] == 1, :2]
    assert ends == pytest.approx(np.array([[0.6, 0.65], [0.7, 0.6]]), abs=0.01)
    segments = np.linalg.norm(np.diff(lines.points[lines.cells[0].data], axis=1), axis=2)[:, 0]
    lengths = np.bincount(lines.cell_data["id"][0].astype(int), segments)
    assert lengths == pytest.approx(0.3 * 2**0.5, rel=0.02)
    (tmp_path / "points.csv").write_text("0.3,1.35\n")
    assert feot(*command, tmp_path / "points.csv", "--out", tmp_path / "bad") == 2
    assert "(0.3, 1.35) is outside the domain" in capsys.readouterr().err
    assert summary(tmp_path / "bad")["converged"]
