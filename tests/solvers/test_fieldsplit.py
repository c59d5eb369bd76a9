import numpy as np
import pytest
from mpi4py import MPI
from support import CASES

import feot
from feot.io.meshes import read_domain
from feot.problems.discretise import TransportData, place
from feot.solvers.fieldsplit import FieldsplitProjection, with_defaults
from feot.solvers.splitting import Admm
from feot.spaces.elements import Elements
from feot.spaces.time import TimeGrid
from feot.terms.model import Model

SLALOM = "field:source", "field:target", CASES / "slalom_small.vtu"
QUADS = "field:source", "field:target", CASES / "quads_small.vtu"
LINE = "gaussian:0.3,0.1", "gaussian:0.6,0.2", "grid:12"
AUTHORS = {
    "ksp_type": "gmres",
    "ksp_rtol": 1e-12,
    "pc_type": "fieldsplit",
    "pc_fieldsplit_type": "schur",
    "pc_fieldsplit_schur_fact_type": "full",
    "pc_fieldsplit_schur_precondition": "selfp",
    "fieldsplit_0": {"ksp_type": "preonly", "pc_type": "ilu"},
    "fieldsplit_1": {"ksp_type": "preonly", "pc_type": "ilu"},
}


def assert_same(case, parameters=None, **options):
    options = {"steps": 5, "max_iterations": 12} | options  # past the first change of steps
    modal = feot.transport(*case, **options)
    other = feot.transport(*case, projection="fieldsplit", solver_parameters=parameters, **options)
    assert abs(modal.densities - other.densities).max() < 1e-8 * modal.densities.max()
    assert modal.objective == pytest.approx(other.objective, rel=1e-8)
    for field in ("momentum", "potential", "source"):
        first, second = (getattr(path, field)(0.4).dat.data_ro for path in (modal, other))
        assert abs(first - second).max() <= 1e-8 * abs(first).max()


@pytest.mark.parametrize(
    "case, options",
    [
        (SLALOM, {}),
        (SLALOM, {"method": "pdhg"}),
        (SLALOM, {"space": "bdm", "dual": 0}),
        (SLALOM, {"order": 2}),
        (QUADS, {}),
        (LINE, {}),
        *((LINE, {"steps": steps}) for steps in (9, 16, 17, 30, 33)),  # time folds in the middle
        (
            SLALOM,
            {"terms": [feot.L2(2e-3), feot.H1(1e-4), feot.Congestion(0.05), feot.UniformGrowth(1)]},
        ),
        (SLALOM, {"terms": [feot.L2Growth(2), feot.Metric([[2, 1], [1, 1]])]}),
        (SLALOM, {"terms": [feot.FisherRao(0.2)]}),
    ],
)
def test_every_iterate_agrees_with_modal(case, options):
    assert_same(case, **options)


def test_parameters_reach_petsc():
    # From the right, the tolerance is on the true residual, which ILU would understate.
    assert_same(SLALOM, AUTHORS | {"ksp_pc_side": "right"}, method="pdhg")
    with pytest.raises(feot.InputError, match="DIVERGED_MAX_IT after 3"):
        assert_same(SLALOM, AUTHORS | {"ksp_max_it": 3}, method="pdhg")
    with pytest.raises(feot.InputError, match="PETSc refused"):
        assert_same(SLALOM, {"pc_type": "nonsense"})


def test_a_users_preconditioner_takes_no_default_options():
    assert "fieldsplit_0_pc_factor_mat_solver_type" not in with_defaults(
        {"fieldsplit_0_pc_type": "ilu"}
    )
    assert not any("fieldsplit" in key for key in with_defaults({"pc_type": "jacobi"}))


@pytest.mark.parametrize("cells", [4, 12, 36])
def test_krylov_iterations_do_not_grow_with_the_mesh(cells):
    placement = place(read_domain(f"grid:{cells}x{cells}"), Elements(), 8, MPI.COMM_WORLD)
    data = TransportData("gaussian:0.3,0.3,0.1", "gaussian:0.7,0.6,0.1", TimeGrid(8), Model())
    method = Admm(data.on(placement), FieldsplitProjection)
    assert np.isfinite(method.advance(3)).all()
    assert 1 <= method.projection.krylov_iterations <= 2
