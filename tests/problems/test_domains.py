"""Surfaces, curves, boxes and domains in several parts."""

import meshio
import numpy as np
import pytest
import trimesh

import feot


def test_distance_on_a_sphere_converges_to_the_arc(tmp_path):
    errors = []
    for level in (2, 3, 4):
        sphere = trimesh.creation.icosphere(level)
        faces = sphere.faces.copy()
        faces[::3] = faces[::3, ::-1]  # orientation must not matter
        meshio.Mesh(sphere.vertices, [("triangle", faces)]).write(tmp_path / "sphere.vtu")
        width = 0.6 / 2 ** (level / 2)
        caps = f"gaussian:0,0,1,{width}", f"gaussian:1,0,0,{width}"
        path = feot.transport(*caps, tmp_path / "sphere.vtu", steps=16, tol=3e-3)
        errors.append(abs(path.distance / (np.pi / 2) - 1))
    assert errors[2] < 0.02 and errors[2] < errors[0] / 2


def strip(path, embed):
    """Triangles on 24 by 4 squares of [0, 3] x [0, 0.5], mapped into space."""
    x, y = np.meshgrid(np.linspace(0, 3, 25), np.linspace(0, 0.5, 5))
    corner = np.arange(125).reshape(5, 25)[:-1, :-1].reshape(-1, 1)
    cells = np.concatenate([corner + [0, 1, 26], corner + [0, 25, 26]])
    centre = x.ravel()[cells].mean(axis=1)
    data = {"a": [np.exp(-8 * (centre - 0.7) ** 2)], "b": [np.exp(-4 * (centre - 2.2) ** 2)]}
    meshio.Mesh(embed(x.ravel(), y.ravel()), [("triangle", cells)], cell_data=data).write(path)
    return "field:a", "field:b", path


@pytest.mark.parametrize("order", [1, 2])
def test_folding_a_sheet_changes_nothing(order, tmp_path):
    flat = strip(tmp_path / "flat.vtu", lambda x, y: np.c_[x, y, 0 * x])
    folded = strip(
        tmp_path / "folded.vtu", lambda x, y: np.c_[1.5 - 0.6 * abs(x - 1.5), y, 0.8 * x]
    )
    options = {"steps": 8, "order": order, "normalize": True, "terms": [feot.H1(1e-4)]}
    first, second = feot.transport(*flat, **options), feot.transport(*folded, **options)
    assert second.objective == pytest.approx(first.objective, rel=1e-8)


def test_a_bent_curve_is_an_interval(tmp_path):
    s = np.linspace(0, 1, 17)
    points = np.c_[0.6 * s, 0.8 * abs(s - 0.5), 0 * s]
    meshio.Mesh(points, [("line", np.c_[np.arange(16), np.arange(1, 17)])]).write(
        tmp_path / "v.vtu"
    )
    ends = np.linspace(1, 2, 16) ** 3, np.linspace(2, 1, 16) ** 3
    bent, straight = (
        feot.transport(*ends, mesh, steps=8) for mesh in (tmp_path / "v.vtu", "grid:16")
    )
    assert bent.action == pytest.approx(straight.action, rel=1e-8)


@pytest.mark.parametrize("axis", [0, 2])
def test_a_box_with_one_varying_axis_is_an_interval(axis):
    profile = np.linspace(1, 2, 6) ** 3
    line = feot.transport(profile, profile[::-1], steps=8, terms=[feot.H1(1e-3)], tol=1e-5)
    box = np.moveaxis(np.broadcast_to(profile, (2, 3, 6)), 2, axis)
    path = feot.transport(box, np.flip(box, axis), steps=8, terms=[feot.H1(1e-3)], tol=1e-5)
    assert path.objective == pytest.approx(line.objective, rel=1e-6)
    assert path.densities[0] == pytest.approx(box.ravel())


def islands(path):
    """Two intervals of 8 cells, and a lone cell."""
    x = np.r_[np.linspace(0, 1, 9), np.linspace(2, 3, 9), 5, 6]
    first = np.r_[0:8, 9:17, 18]
    meshio.Mesh(np.c_[x, 0 * x, 0 * x], [("line", np.c_[first, first + 1])]).write(path)
    return path


@pytest.mark.parametrize("order", [1, 2])
def test_parts_are_solved_apart(order, tmp_path):
    ramp, options = np.linspace(1, 3, 8), {"steps": 8, "order": order, "tol": 1e-5}
    ends = np.r_[ramp, 2 * ramp, 1], np.r_[ramp[::-1], 2 * ramp[::-1], 1]
    path = feot.transport(*ends, islands(tmp_path / "parts.vtu"), **options)
    assert path.action == pytest.approx(
        3 * feot.transport(ramp, ramp[::-1], **options).action, rel=1e-6
    )


def test_parts_with_unequal_masses_are_named(tmp_path):
    ends = np.r_[np.ones(8), np.full(8, 2), 1], np.r_[np.full(8, 2), np.ones(8), 1]
    with pytest.raises(feot.InputError, match=r"3 disconnected parts.*around \(2.5\) has 2 and 1"):
        feot.transport(*ends, islands(tmp_path / "parts.vtu"))
    assert feot.transport(
        *ends, tmp_path / "parts.vtu", terms=[feot.L2Growth(1)]
    ).objective == pytest.approx(1, rel=1e-3)
