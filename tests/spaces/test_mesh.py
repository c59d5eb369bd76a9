import firedrake as fd
import pytest
from support import ROOT

import feot


def test_a_mesh_can_be_read_after_a_form_has_run():
    # Forms switch subnormal numbers off, which once made the search for neighbours overflow.
    for _ in range(2):
        mesh = feot.read_mesh(ROOT / "meshes" / "square.msh")
        assert fd.assemble(1 * fd.dx(domain=mesh)) == pytest.approx(1)
