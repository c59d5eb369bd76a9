import numpy as np
import pytest
from support import CASES

from feot.io.geometry import facets, measures
from feot.io.meshes import read_domain
from feot.spaces.refinement import diameters, refine


@pytest.mark.parametrize(
    "mesh", ["grid:5", "grid:4x3", "grid:2x3x2", CASES / "cube_small.vtu"], ids=str
)
def test_refinement_is_local_conforming_and_nested(mesh):
    domain = read_domain(mesh)
    sizes = np.where(np.arange(len(domain.points)) == 0, 0.02, 2.0)
    fine, parent = refine(domain, sizes)
    assert np.bincount(parent, measures(fine)) == pytest.approx(measures(domain))
    assert diameters(fine)[(fine.cells == 0).any(axis=1)].max() <= 0.02 < diameters(fine).max() / 5
    # With a hanging vertex, some facet inside the box would have a single cell.
    sides = np.sort(facets(fine.cells, fine.cell_type).reshape(-1, fine.dimension), axis=1)
    sides, counts = np.unique(sides, axis=0, return_counts=True)
    centres = fine.points[sides[counts == 1]].mean(axis=1)
    assert np.isclose(abs(centres - 0.5).max(axis=1), 0.5).all()
