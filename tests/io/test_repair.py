import logging
from itertools import product

import numpy as np
import pytest

from feot.errors import InputError
from feot.io.densities import cell_averages
from feot.io.geometry import centroids, components, facet_pairs, facets, measures, row_keys
from feot.io.meshes import unit_grid

SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]


def boundary_measure(domain):
    """Any facet that fails to meet its neighbour adds to this."""
    rows = facets(domain.cells, domain.cell_type)
    corners = domain.points[np.delete(rows, facet_pairs(domain.cells, domain.cell_type), axis=0)]
    edges = corners[:, 1:] - corners[:, :1]
    return np.sqrt(np.linalg.det(edges @ edges.swapaxes(1, 2))).sum() / edges.shape[1]


def parent_measures(domain):
    return np.bincount(domain.given.parent, measures(domain))


def test_all_repairs_at_once_in_one_line(saved, caplog):
    points = np.pad([[9, 9], *SQUARE, [1, 1 + 1e-12]], [(0, 0), (0, 1)], constant_values=2)
    cells = [("line", [[1, 2]]), ("triangle", [[1, 2, 3], [1, 4, 5], [2, 3, 1]])]
    with caplog.at_level(logging.INFO, "feot"):
        domain = saved(points, cells, cell_data={"f": [[0.0], [3.0, 5.0, 3.0]]})
    np.testing.assert_array_equal(domain.points, SQUARE)
    assert domain.cell_data["f"].tolist() == [3, 5] and boundary_measure(domain) == 4
    (line,) = caplog.messages
    for word in ("lower-dim", "unused", "repeated vertex", "repeated cell", "z = 2", "reoriented"):
        assert word in line


def test_a_sound_mesh_is_read_in_silence_and_in_order(saved, triangles, caplog):
    with caplog.at_level(logging.INFO, "feot"):
        domain = saved(triangles.points, [("triangle", triangles.cells)])
    assert not caplog.messages
    np.testing.assert_array_equal(domain.points, triangles.points)
    np.testing.assert_array_equal(domain.cells, triangles.cells)


def test_second_order_cells_are_straightened(saved):
    points = [[0, 0], [1, 0], [0, 1], [0.5, -0.1], [0.6, 0.6], [0, 0.5]]
    assert measures(saved(points, [("triangle6", [range(6)])])).tolist() == [0.5]


@pytest.mark.parametrize("shift", range(4))
def test_a_dart_is_cut_inside(saved, shift):
    domain = saved([[0, 0], [2, 1], [0, 2], [1, 1]], [("quad", [np.roll(range(4), shift)])])
    assert domain.cell_type == "triangle" and measures(domain).sum() == pytest.approx(1)


@pytest.mark.parametrize("shift", range(7))
def test_a_polygon_with_a_reflex_and_a_flat_corner(saved, shift):
    points = [[0, 0], [1, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]
    domain = saved(points, [("polygon", [np.roll(range(7), shift)])])
    assert measures(domain).sum() == pytest.approx(3) and boundary_measure(domain) == 8


def test_cells_written_with_a_repeated_vertex(saved):
    assert measures(saved(SQUARE, [("quad", [[0, 1, 2, 2], [0, 2, 3, 0]])])).tolist() == [0.5, 0.5]
    cube = unit_grid((1, 1, 1))
    wedge = cube.cells[:, [0, 1, 2, 2, 4, 5, 6, 6]]
    assert measures(saved(cube.points, [("hexahedron", wedge)])).sum() == pytest.approx(0.5)


@pytest.mark.parametrize("warp", [0, 0.07])
def test_hexahedra_keep_their_volumes_and_fit_together(saved, warp):
    grid, random = unit_grid((3, 3, 3)), np.random.default_rng(0)
    inner = ((grid.points > 0) & (grid.points < 1)).all(axis=1, keepdims=True)
    points = grid.points + warp * inner * random.uniform(-1, 1, grid.points.shape)
    order = random.permutation(len(points))
    domain = saved(points[order], [("hexahedron", np.argsort(order)[grid.cells])])
    assert boundary_measure(domain) == pytest.approx(6)
    assert warp or len(domain.cells) == 6 * 27
    # The Jacobian of the trilinear map, by Gauss quadrature.
    signs, volumes = 2 * unit_grid((1, 1, 1)).points[[0, 1, 3, 2, 4, 5, 7, 6]] - 1, 0
    for point in product([-(3**-0.5), 3**-0.5], repeat=3):
        factors = 1 + signs * point
        gradients = signs * factors.prod(axis=1, keepdims=True) / factors / 8
        volumes += np.linalg.det(gradients.T @ points[grid.cells])
    np.testing.assert_allclose(parent_measures(domain), volumes)


def test_mixed_solids(saved):
    points = [*unit_grid((1, 1, 1)).points, [0.5, 0.5, 2], [2, 0, 0], [2, 0, 1], [1, 0, -1]]
    cells = [
        ("pyramid", [[4, 5, 7, 6, 8]]),
        ("hexahedron", [[0, 1, 3, 2, 4, 5, 7, 6]]),
        ("wedge", [[1, 9, 3, 5, 10, 7]]),
        ("tetra", [[1, 9, 3, 11]]),
    ]
    domain = saved(points, cells)
    np.testing.assert_allclose(parent_measures(domain), [1 / 3, 1, 1 / 2, 1 / 6])
    assert components(domain).max() == 0


def test_hanging_nodes_are_joined(saved):
    points = [*SQUARE, [2, 0], [2, 0.25], [2, 0.5], [2, 1], [1, 0.5], [1, 0.25]]
    cells = [("quad", [[0, 1, 2, 3], [1, 4, 5, 9], [9, 5, 6, 8], [8, 6, 7, 2]])]
    domain = saved(points, cells, point_data={"x": np.array(points)[:, 0]})
    assert boundary_measure(domain) == pytest.approx(6)
    np.testing.assert_allclose(parent_measures(domain), [1, 0.25, 0.25, 0.5])
    np.testing.assert_allclose(cell_averages("field:x", domain), centroids(domain)[:, 0])


def test_solids_that_touch_without_matching_are_reported(saved, caplog):
    cube = unit_grid((1, 1, 1))
    points = np.vstack([cube.points, cube.points / 2 + [1, 0.2, 0.2]])
    with caplog.at_level(logging.INFO, "feot"):
        saved(points, [("hexahedron", np.vstack([cube.cells, cube.cells + 8]))])
    assert "nothing can cross" in caplog.text


def test_discontinuous_point_data_stays_with_its_cell(saved, triangles):
    points = triangles.points[triangles.cells.ravel()]
    values = np.random.default_rng(0).random((len(triangles.cells), 3))
    cells = [("triangle", np.arange(len(points)).reshape(-1, 3))]
    domain = saved(points, cells, point_data={"f": values.ravel()})
    assert len(domain.points) == len(triangles.points)
    np.testing.assert_allclose(cell_averages("field:f", domain), values.mean(axis=1))


def test_closed_bodies_that_share_an_edge_stay_apart(saved):
    corners = np.array([[0, 0, 0], [0, 0, 1], [1, 0, 0], [0, 1, 0]])
    skin = np.array([[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]])
    domain = saved([*corners, *corners * [-1, -1, 1]], [("triangle", [*skin, *skin + 4])])
    assert components(domain).tolist() == [0] * 4 + [1] * 4


def test_cells_that_share_only_a_vertex_are_separate_parts(saved):
    domain = saved([*SQUARE, [0.5, 0.5]], [("triangle", [[0, 1, 4], [2, 3, 4]])])
    assert components(domain).tolist() == [0, 1]


def test_intervals_and_curves(saved):
    interval = saved([[0], [3], [1]], [("line", [[1, 2], [0, 2]])])
    assert interval.points.shape == (3, 1) and measures(interval).tolist() == [2, 1]
    loop = saved(SQUARE, [("line", [[0, 1], [2, 1], [2, 3], [3, 0]])])
    assert loop.points.shape == (4, 2) and measures(loop).sum() == 4


@pytest.mark.parametrize("scale, offset", [(1e-9, 0), (1e9, 0), (1, 5e6)])
def test_units_do_not_matter(saved, triangles, scale, offset):
    domain = saved(offset + scale * triangles.points, [("triangle", triangles.cells)])
    np.testing.assert_allclose(measures(domain), scale**2 * measures(triangles), rtol=1e-5)


@pytest.mark.parametrize(
    "points, kind, cells, message",
    [
        ([*SQUARE, [2, 0]], "triangle", [[0, 1, 2], [0, 1, 4]], "cell 1.*degenerate.*no area"),
        (SQUARE, "triangle", [[0, 1, 2], [0, 3, 3]], "cell 1.*degenerate"),
        ([[1, 1]] * 3, "triangle", [[0, 1, 2]], "degenerate"),
        (SQUARE, "quad", [[0, 1, 1, 0]], "degenerate"),
        (SQUARE, "tetra", [[0, 1, 2, 3]], "no volume"),
        (SQUARE * 2, "hexahedron", [range(8)], "no volume"),
        (SQUARE, "quad", [[0, 1, 3, 2]], "twisted"),
        (SQUARE, "triangle", [[0, 1, 2], [0, 1, 3]], "cells 0 and 1 overlap"),
        ([[0, 0], [1, 0], [np.nan, 1]], "triangle", [[0, 1, 2]], "point 2.*nan"),
        (SQUARE, "triangle", [[0, 1, 4]], "does not exist"),
        (SQUARE, "vertex", [[0]], "no cells"),
        (SQUARE, "line", [[0, 1], [0, 2], [0, 3]], "non-manifold"),
        (
            np.vstack([np.eye(3), -np.eye(3)]),
            "triangle",
            [[0, 1, k] for k in (2, 3, 5)],
            "manifold",
        ),
    ],
)
def test_faults_are_named(saved, points, kind, cells, message):
    with pytest.raises(InputError, match=message):
        saved(points, [(kind, cells)])


def test_row_keys_do_not_overflow():
    rows = np.array([[1, 0, 2**32 - 1], [2, 0, 2**32 - 1], [1, 0, 2**32 - 1]])
    first, second, third = row_keys(rows)
    assert first == third != second
