"""The values of the quadratic terms on a path."""

import numpy as np
from firedrake.petsc import PETSc

from feot.solvers.pointwise import Sums
from feot.solvers.problem import Problem
from feot.spaces.space import Space


def costs(problem: Problem, path: np.ndarray, sums: Sums) -> tuple[float, float]:
    """The objective and the action of a measured iterate."""
    action = max(sums.action, 0.0)
    return float(action + max(sums.growth, 0.0) + quadratic_terms(problem, path)), action


def quadratic_terms(problem: Problem, path: np.ndarray) -> float:
    space, time, model = problem.space, problem.time, problem.model
    nodal = problem.nodal_density(path) if model.rate or model.gradient else path
    total = model.level * np.sum(problem.density(path) ** 2) if model.level else 0.0
    if model.rate:
        total += model.rate * np.sum(time.rate(nodal) ** 2)
    if model.source:
        total += model.source.stiffness * np.sum(problem.source(path) ** 2)
    if model.gradient:
        load, gradient = weak_gradient(space, nodal)
        exact = time.average(load) * time.average(gradient) + np.diff(load) * np.diff(gradient) / 12
        total += model.gradient * exact.sum()
    return space.comm.allreduce(total) * time.dt / 2


def weak_gradient(space: Space, density: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """M η and η, as (cells, nv, columns), where ⟨η, w⟩ = −⟨ρ, div w⟩ for all momenta w."""
    load = -space.divergence.swapaxes(1, 2) @ density
    inverse, nf = space.invert(space.momentum_mass), space.nf
    signs = space.signs[:, :, None]
    blocks = signs * inverse[:, :nf, :nf] * space.signs[:, None, :]
    load[:, :nf] -= signs * _solve_on_facets(space, blocks, signs * (inverse @ load)[:, :nf])
    return load, inverse @ load


def _solve_on_facets(space: Space, blocks: np.ndarray, loads: np.ndarray) -> np.ndarray:
    """The matrix is as well conditioned as a mass matrix, so Jacobi suffices."""
    result = np.zeros_like(loads)
    if space.facet_count == 0:
        return result
    facets = space.facets.astype(PETSc.IntType)
    matrix = PETSc.Mat().createAIJ((space.facet_count,) * 2, comm=space.comm)
    rows, columns = np.broadcast_arrays(facets[:, :, None], facets[:, None, :])
    matrix.setPreallocationCOO(rows.flatten(), columns.flatten())  # negative indices are skipped
    matrix.setValuesCOO(blocks.ravel())
    solver = PETSc.KSP().create(space.comm)
    solver.setOperators(matrix)
    solver.setType("cg")
    solver.getPC().setType("jacobi")
    solver.setTolerances(rtol=1e-11, atol=0)
    solution, load = matrix.createVecs()
    inside = facets >= 0
    for column in range(loads.shape[2]):
        load.zeroEntries()
        load.setValues(facets[inside], loads[inside, column], addv=True)
        load.assemble()
        solver.solve(load, solution)
        result[inside, column] = space.gather(solution.array_r)[facets[inside]]
    return result
