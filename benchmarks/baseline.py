"""The default solver against the paper's method, as its authors set it up: square32, 30 steps."""

from functools import partial

import numpy as np
from harness import case, discretised, seconds, solve, table

from feot.solvers.fieldsplit import FieldsplitProjection
from feot.solvers.iteration import Stopping, iterate
from feot.solvers.problem import Steps
from feot.solvers.splitting import Admm, Pdhg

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
FACTORED = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
VARIANTS = {
    "ILU, and ILU of `selfp`": AUTHORS,
    "ILU, and LU of `selfp`": AUTHORS | {"fieldsplit_1": FACTORED},
    "default options": {},
}
LIMIT = 6000  # iterations of the paper's method, after which its count is a lower bound


def main():
    problem = discretised(case("square32"))
    space, unit = problem.space, Steps(np.ones(problem.space.cells), 1.0)

    def solved(tol):
        method = Admm(problem)
        iterate(method, Stopping(tol, 10_000))
        return method

    def error(method):
        apart = problem.nodal_density(method.path - optimum.path)
        return (
            space.volumes @ abs(space.averages(apart - problem.nodal_density(0 * method.path)))
        ).mean()

    optimum, default, paper, count = solved(1e-5), solved(1e-3), Pdhg(problem, steps=unit), 0
    while count < LIMIT and (count == 0 or error(paper) > error(default)):
        paper.advance(50)
        count += 50
    per_iteration = {}
    for name, parameters in VARIANTS.items():
        method = Pdhg(problem, partial(FieldsplitProjection, solver_parameters=parameters), unit)
        method.advance(1)
        time = seconds(partial(method.advance, 2)) / 2
        per_iteration[f"fieldsplit, {name}"] = time, method.projection.krylov_iterations
    solve(case("square32"))  # fills the caches
    ours = sorted((solve(case("square32")) for _ in range(3)), key=lambda run: run["seconds"])[1]
    step = ours["solve"] / ours["iterations"]
    rows = [[name, time, its, f"{time / step:.0f}"] for name, (time, its) in per_iteration.items()]
    table(
        ["Projection", "s per iteration", "Krylov iterations", "Against modal"],
        [*rows, ["modal, with factoring and checks", step, "", 1]],
    )
    total = count * min(rows[0][1], rows[1][1])
    table(
        ["Method", "L1 from the optimum", "Iterations", "Seconds", "Against the default"],
        [
            [
                "pdhg, steps 1, fieldsplit",
                error(paper),
                count,
                f"{total:.0f}",
                f"{total / ours['seconds']:.0f}",
            ],
            ["default, with set-up", error(default), ours["iterations"], ours["seconds"], 1],
        ],
    )


main()
