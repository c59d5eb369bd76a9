import meshio
import numpy as np
import pytest
from scipy.spatial import Delaunay

from feot.io.domain import Domain
from feot.io.meshes import read_domain


@pytest.fixture
def triangles():
    """The unit square in irregular triangles."""
    random = np.random.default_rng(0)
    points = np.vstack([[[0, 0], [1, 0], [1, 1], [0, 1]], 0.05 + 0.9 * random.random((40, 2))])
    return Domain(points, Delaunay(points).simplices.astype(np.int64), "triangle")


@pytest.fixture
def tetrahedra():
    """The unit cube in irregular tetrahedra."""
    corners = np.argwhere(np.ones((2, 2, 2)))
    points = np.vstack([corners, 0.1 + 0.8 * np.random.default_rng(0).random((12, 3))])
    return Domain(points, Delaunay(points).simplices.astype(np.int64), "tetra")


@pytest.fixture
def saved(tmp_path):
    """Write a mesh with meshio, and read it with feot."""

    def through_file(points, cells, obstacles=(), **data):
        points = np.pad(np.array(points, dtype=float), [(0, 0), (0, 3 - len(points[0]))])
        meshio.write(tmp_path / "mesh.vtu", meshio.Mesh(points, cells, **data))
        return read_domain(tmp_path / "mesh.vtu", obstacles)

    return through_file


@pytest.fixture
def typed(tmp_path):
    """Write text or bytes under a name, and return the path."""

    def write(name, content):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write
