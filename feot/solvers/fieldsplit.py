"""The projection onto continuity as one mixed system in UFL, on the mesh extruded in time.

This is the readable statement of what modal.py computes. PETSc solves it by a Schur field-split,
with field 0 the path and field 1 the potential.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from petsctools import OptionsManager, flatten_parameters

from feot.errors import InputError
from feot.solvers.modal import ModalProjection
from feot.solvers.problem import Norm, Problem, Steps
from feot.spaces.spacetime import SpaceTime

DEFAULTS = {
    "ksp_type": "fgmres",
    "ksp_rtol": 1e-12,
    "ksp_initial_guess_nonzero": True,
    "pc_type": "fieldsplit",
    "pc_fieldsplit_type": "schur",
    "pc_fieldsplit_schur_fact_type": "full",
    "pc_fieldsplit_schur_precondition": "selfp",
    "fieldsplit_0_ksp_type": "preonly",
    "fieldsplit_0_pc_type": "lu",
    "fieldsplit_0_pc_factor_mat_solver_type": "mumps",
    "fieldsplit_1_ksp_type": "preonly",
    "fieldsplit_1_pc_type": "python",  # the modal solver
}


def with_defaults(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """The user's options win, and their preconditioner takes no options of the default one."""
    given = flatten_parameters(dict(parameters))
    replaced = [
        key[:-4] for key in given if key.endswith("pc_type") and given[key] != DEFAULTS.get(key)
    ]
    replaced += ["fieldsplit_"] * ("pc_" in replaced)
    return {k: v for k, v in DEFAULTS.items() if not k.startswith(tuple(replaced))} | given


class FieldsplitProjection:
    def __init__(
        self, problem: Problem, norm: Norm, solver_parameters: Mapping[str, Any] | None = None
    ) -> None:
        self.problem, self._norm = problem, norm
        source = problem.model.source
        self._uniform = bool(source and source.uniform)
        self._local_source = bool(source) and not self._uniform
        self._spaces = SpaceTime(
            problem.space, problem.time, bool(problem.model.gradient), self._local_source
        )
        self._options = OptionsManager(with_defaults(solver_parameters or {}), None)
        self._weight, self._exact = self._spaces.per_cell(), self._spaces.per_cell()
        self._speed2 = fd.Constant(1.0)
        self._form = self._mixed_form()
        self._solution, self._rhs = self._spaces.new_vector(), self._spaces.new_vector()
        self._lift = self._spaces.density_vector(problem.ends @ problem.time.lift)
        self._schur = ModalSchur(problem, norm, self._spaces)
        self.krylov_iterations = 0

    def _mixed_form(self) -> Any:
        model, spaces, w = self.problem.model, self._spaces, self._weight
        u, v = spaces.named(fd.TrialFunctions), spaces.named(fd.TestFunctions)
        dx, d_midpoint, t = spaces.dx, spaces.dx_midpoint, self.problem.space.dim

        def continuity(x: Mapping[str, Any]) -> Any:
            return x["density"].dx(t) + fd.div(x["momentum"]) - x.get("source", 0)

        form = (continuity(u) * v["potential"] + continuity(v) * u["potential"]) * dx
        form += w * u["density"] * v["density"] * (dx if self._norm.exact_in_time else d_midpoint)
        form += self._exact * w / self._speed2 * fd.inner(u["momentum"], v["momentum"]) * dx
        form += fd.Constant(model.rate) * u["density"].dx(t) * v["density"].dx(t) * dx
        form += fd.Constant(model.level) * u["density"] * v["density"] * d_midpoint
        if model.gradient:
            pairing = u["density"] * fd.div(v["gradient"]) + v["density"] * fd.div(u["gradient"])
            form -= (
                fd.Constant(model.gradient)
                * (fd.inner(u["gradient"], v["gradient"]) + pairing)
                * dx
            )
        if model.source and self._local_source:
            stiffness = fd.Constant(model.source.stiffness)
            price = stiffness + fd.Constant(model.length**2) * w / self._speed2
            form += price * u["source"] * v["source"] * dx
        return form

    def set_steps(self, steps: Steps) -> None:
        spaces, problem = self._spaces, self.problem
        spaces.fill(self._weight, 1 / steps.tau)
        spaces.fill(self._exact, self._norm.exact)
        self._speed2.assign(steps.speed**2)
        matrix = fd.assemble(self._form, mat_type="aij").petscmat.copy()
        if self._norm.lumped:  # the square of lumped moments is no integral, so it is added here
            scale = self._norm.lumped * problem.time.dt / (steps.tau * steps.speed**2)
            lumped = scale[:, None, None] * problem.space.lumped_mass(problem.momentum_map)
            matrix.axpy(1.0, spaces.momentum_matrix(lumped))
        self._lifted = matrix * self._lift
        matrix.zeroRowsColumns(spaces.fixed)
        self._schur.steps = steps
        self._solver = self._make_solver(matrix)
        if self._uniform:
            self._prepare_uniform()

    def _make_solver(self, matrix: PETSc.Mat) -> PETSc.KSP:
        path, potential = self._spaces.split()
        if not self._local_source:
            everywhere, of_potential = self._spaces.constant_potentials()
            matrix.setNullSpace(everywhere)
            potential.compose("nullspace", of_potential)
        solver = PETSc.KSP().create(self.problem.space.comm)
        solver.setOperators(matrix)
        solver.setOptionsPrefix(self._options.options_prefix)
        try:
            with self._options.inserted_options():
                solver.pc.setType("fieldsplit")
                solver.pc.setFieldSplitIS(("0", path), ("1", potential))
                solver.setFromOptions()
                solver.setUp()
                if solver.pc.getType() == "fieldsplit":
                    last = solver.pc.getFieldSplitSubKSP()[-1].pc
                    if last.getType() == "python" and last.getPythonContext() is None:
                        last.setPythonContext(self._schur)
        except PETSc.Error as error:
            raise InputError(f"PETSc refused the solver parameters: {error}") from None
        return solver

    def _solve(self, rhs: PETSc.Vec, uniform: np.ndarray | None = None) -> None:
        if uniform is not None:
            rhs = rhs + self._spaces.uniform_source(uniform)
        self._spaces.clear_fixed(rhs)
        with self._options.inserted_options():
            self._solver.solve(rhs, self._solution)
        self.krylov_iterations = self._solver.getIterationNumber()
        if self._solver.getConvergedReason() < 0:
            reasons = {
                code: name
                for name, code in vars(PETSc.KSP.ConvergedReason).items()
                if name.isupper()
            }
            raise InputError(
                f"the linear solver ended with {reasons[self._solver.getConvergedReason()]} after "
                f"{self.krylov_iterations} iterations: change the solver parameters"
            )

    def begin(self, load: np.ndarray) -> None:
        self._rhs = self.problem.time.dt * self._spaces.from_load(load) - self._lifted

    def finish(self, load: np.ndarray) -> None:
        uniform = self._best_uniform() if self._uniform else None
        self._solve(self._rhs, uniform)
        self._spaces.to_path(self._solution + self._lift, load)
        if uniform is not None:
            constant = self.problem.space.from_averages(np.ones(len(load)))
            self.problem.source(load)[:] = constant[..., None] * self.problem.time.pad(uniform)

    def cycle(self, load: np.ndarray, next_load: Callable[[int, int], None]) -> None:
        self.finish(load)
        next_load(0, len(load))
        self.begin(load)

    def potential(self) -> np.ndarray:
        return self._spaces.potential(self._solution)

    # A source f(t) has no element. Each of its time modes moves only that mode of the potential's
    # integral, so one solve with all modes set finds every response.

    def _potential_integral(self) -> np.ndarray:
        space = self.problem.space
        integral = space.total(np.sqrt(space.volumes)[:, None] * self.potential()[:, 0])
        return integral @ self.problem.time.step_modes[:, 1:]

    def _prepare_uniform(self) -> None:
        space, model = self.problem.space, self.problem.model
        assert model.source
        self._solve(self._spaces.new_vector(), self.problem.time.step_modes[:, 1:].sum(axis=1))
        volume = space.total(space.volumes)
        self._curvature = model.source.stiffness * volume - self._potential_integral()
        first, last = space.total(np.sqrt(space.volumes)[:, None] * self.problem.ends[:, 0])
        self._steady = np.full(self.problem.time.steps, (last - first) / volume)

    def _best_uniform(self) -> np.ndarray:
        self._solve(self._rhs, self._steady)
        modes = self._potential_integral() / self._curvature
        return self._steady + self.problem.time.step_modes[:, 1:] @ modes


class ModalSchur:
    """A PETSc preconditioner: the modal solver inverts the Schur complement, on any mesh."""

    def __init__(self, problem: Problem, norm: Norm, spaces: SpaceTime) -> None:
        model = problem.model
        if model.source and model.source.uniform:
            model = replace(model, source=None)
        self._problem, self._norm = replace(problem, ends=0 * problem.ends, model=model), norm
        self._spaces = spaces
        self._modal: ModalProjection | None = None
        self.steps: Steps

    def setUp(self, pc: PETSc.PC) -> None:
        self._modal = self._modal or ModalProjection(self._problem, self._norm)
        self._modal.set_steps(self.steps)

    def apply(self, pc: PETSc.PC, residual: PETSc.Vec, result: PETSc.Vec) -> None:
        assert self._modal
        basis, nodes = self._problem.space.basis, self._spaces.potential_nodes
        defect = basis.swapaxes(1, 2) @ residual.array_r[nodes] * self._problem.time.steps
        result.array_w[nodes] = basis @ self._modal.potential_for(defect)
