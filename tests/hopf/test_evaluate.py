import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from feot.errors import InputError
from feot.hopf import L1, L2, Ellipsoid, HalfSquare, Minimum, plot_slice, solve

SQUARE = HalfSquare(L2())


def test_shapes_broadcast():
    found = solve(np.ones((5, 1, 3)), np.arange(4), L1(), SQUARE)
    assert found.value.shape == found.converged.shape == (5, 4)
    assert found.gradient.shape == found.control.shape == (5, 4, 3)
    assert solve([3, 4], 1, L2(), SQUARE).value == pytest.approx(8)
    assert solve(np.empty((0, 3)), 1, L2(), SQUARE).gradient.shape == (0, 3)


def test_threads_and_layout_do_not_change_the_result():
    table = np.random.default_rng(0).uniform(0, 10, (60_000, 9)).astype(np.float32, order="F")
    table.flags.writeable = False
    x, t, problem = table[:, :-1], table[:, -1], (Ellipsoid(np.eye(8) + 1), HalfSquare(L1()))
    one, three = solve(x, t, *problem, threads=1), solve(x.tolist(), t, *problem, threads=3)
    assert_array_equal(one.value, three.value)
    assert_array_equal(one.gradient, three.gradient)


@pytest.mark.parametrize(
    ("x", "t", "message"),
    [
        ([[1, 2], [3, 4]], [1, -2], "row 1: the time -2 is negative"),
        ([[1, 2], [3, np.nan]], 1, "row 1: x2 is NaN"),
        ([[1, 2]], np.inf, "row 0: the time is inf"),
        ([[1e200, 2]], 1, "row 0: x1 is 1e.200, beyond the limit"),
        ([[1, 2], [3]], 1, "row 1 of x has 1 entries, but row 0 has 2"),
        ([[1, 2], [3, 4]], [1, 2, 3], "does not fit"),
        ([1j, 2], 1, "real numbers"),
    ],
)
def test_bad_points_are_named(x, t, message):
    with pytest.raises(InputError, match=message):
        solve(x, t, L1(), SQUARE)


def test_a_bad_row_in_a_late_block_is_named():
    t = np.ones(400_000)
    t[[345_678, 399_999]] = -1
    with pytest.raises(InputError, match="row 345678:"):
        solve(np.ones(2), t, L1(), SQUARE, threads=2)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[1, 2], [2, 1]], "not positive definite: its eigenvalues run from -1 to 3"),
        ([[1, 1], [1, 1]], "not positive definite"),
        ([1, 0], "not positive definite: diagonal entry 2 is 0"),
        ([[2, 1], [0, 2]], "not symmetric: row 1, column 2"),
        ([[1, 0, 0], [0, 1, 0]], "must be square"),
        ([1, np.nan], "NaN"),
        ([1, 2, 3], "for dimension 3, not 2"),
    ],
)
def test_bad_matrices(matrix, message):
    with pytest.raises(InputError, match=message):
        solve([1, 2], 1, Ellipsoid(matrix), SQUARE)


def test_bad_functions():
    with pytest.raises(InputError, match="the Hamiltonian must be L1"):
        solve([1, 2], 1, "l1", SQUARE)
    with pytest.raises(InputError, match="no center"):
        solve([1, 2], 1, HalfSquare(L2(), [1, 1]), SQUARE)
    with pytest.raises(InputError, match="at least one"):
        Minimum()


def test_a_slice_has_a_panel_per_time_and_the_right_level_sets():
    initial = HalfSquare(L2(), [3, 0, -1])
    figure = plot_slice([0, 0, 0], [0, 1], L2(), initial, axes=(2, 0), limits=(-8, 8))
    assert [panel.get_title() for panel in figure.axes[:2]] == ["t = 0", "t = 1"]
    lines = figure.axes[1].collections[1]
    radii = np.linalg.norm(lines.get_paths()[1].vertices - [-1, 3], axis=1)
    assert_allclose(radii, 1 + np.sqrt(2 * lines.levels[1]), rtol=1e-3)


def test_firedrake_is_not_imported():
    code = "import sys, feot.hopf; sys.exit(bool({'firedrake', 'matplotlib'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
