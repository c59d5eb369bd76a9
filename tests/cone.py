"""The discrete problem as a cone program, for Clarabel.

It shares no code with the solver: the matrices come straight from Firedrake's conforming spaces,
and the terms from their definitions in docs/mathematics.md.
"""

import cvxpy as cp
import firedrake as fd
import numpy as np
from scipy import sparse


def matrix(form):
    petsc = fd.assemble(form).petscmat
    return sparse.csr_array(petsc.getValuesCSR()[::-1], shape=petsc.getSize())


def cone(t, *parts):
    """|parts| <= t, entry by entry."""
    return cp.SOC(cp.vec(t, order="C"), cp.vstack([cp.vec(part, order="C") for part in parts]))


def quotient(r, *parts):
    """A variable above |parts|² / r, and the constraint that makes it so."""
    bound = cp.Variable(r.shape)
    return bound, cone(bound + r, bound - r, *(2 * part for part in parts))


def kinetic(r, u, cost):
    """r c(u / r), and its constraints."""
    kind, *numbers = cost
    if kind == "relativistic":
        alpha, k = numbers
        rest = cp.Variable(r.shape)
        return k**2 / alpha * (r - rest), [cone(r, rest, *(part / k for part in u))]
    (p,) = numbers
    if p == 2:
        bound, constraint = quotient(r, *u)
        return bound / 2, [constraint]
    bound, norm = cp.Variable(r.shape), cp.Variable(r.shape)
    flat = [cp.vec(x, order="C") for x in (bound, r, norm)]
    return bound / p, [cone(norm, *u), cp.PowCone3D(*flat, 1 / p)]


def cone_program(
    source, target, steps, space="rt", dual=1, order=1, cost=("power", 2), l2=0, h1=0,
    congestion=0, cap=None, growth=None, weight=None, metric=None,
):  # fmt: skip
    """`source` and `target` are Functions in DG of degree order − 1."""
    Q, dt = source.function_space(), 1 / steps
    mesh = Q.mesh()
    dim, simplex = mesh.geometric_dimension, mesh.ufl_cell().is_simplex
    degree = 5 if (dim, order) == (3, 2) else 2 * order
    dx = fd.dx(degree=degree)
    V = fd.FunctionSpace(mesh, "CG" if dim == 1 else space.upper() if simplex else "RTCF", order)
    if order == 1:
        X = fd.FunctionSpace(mesh, "DG" if simplex else "DQ", dual, variant="equispaced")
    else:
        X = fd.FunctionSpace(
            mesh, fd.FiniteElement("Quadrature", mesh.ufl_cell(), degree, quad_scheme="default")
        )
    vector = (lambda m: fd.as_vector([m])) if dim == 1 else (lambda m: m)
    flux, chi, q = vector(fd.TrialFunction(V)), fd.TestFunction(X), fd.TestFunction(Q)
    inner = np.setdiff1d(np.arange(V.dim()), fd.DirichletBC(V, 0, "on_boundary").nodes)
    w = fd.assemble(chi * dx).dat.data_ro[:, None]
    mass, B = matrix(fd.TrialFunction(Q) * q * dx), matrix(fd.div(flux) * q * dx)[:, inner]
    R = matrix(fd.TrialFunction(Q) * chi * dx) / w
    stretched = (
        flux if metric is None else fd.as_matrix(np.linalg.cholesky(metric).T.tolist()) * flux
    )
    U = [matrix(stretched[d] * chi * dx)[:, inner] / w for d in range(dim)]
    root = sparse.csr_array(np.linalg.cholesky(mass.toarray()).T) if order > 1 else mass.sqrt()

    ends = source.dat.data_ro[:, None], target.dat.data_ro[:, None]
    rho = cp.hstack([ends[0], cp.Variable((Q.dim(), steps - 1)), ends[1]])
    m = cp.Variable((len(inner), steps))
    mean, rate = (rho[:, 1:] + rho[:, :-1]) / 2, (rho[:, 1:] - rho[:, :-1]) / dt
    r, f = R @ mean, 0
    density, constraints = kinetic(r, [part @ m for part in U], cost)
    weights = np.broadcast_to(w, r.shape)
    if weight:
        x = (
            np.stack([fd.assemble(x * chi * dx).dat.data_ro for x in fd.SpatialCoordinate(mesh)], 1)
            / w
        )
        weights = weights * np.stack([weight((i + 0.5) * dt, x) for i in range(steps)], axis=1)
    total = cp.sum(cp.multiply(weights, density))
    for price, values in ((l2, rate), (congestion, mean)):
        total += price / 2 * cp.sum_squares(root @ values) if price else 0
    if h1:
        M = matrix(fd.inner(flux, vector(fd.TestFunction(V))) * dx)[inner][:, inner]
        eta, factor = cp.Variable((len(inner), steps + 1)), np.linalg.cholesky(M.toarray()).T
        constraints.append(M @ eta == -B.T @ rho)
        total += h1 / 2 * cp.sum_squares(factor @ (eta[:, 1:] + eta[:, :-1]) / 2)
        total += h1 / 24 * cp.sum_squares(factor @ (eta[:, 1:] - eta[:, :-1]))
    if cap:
        constraints.append(r <= cap)
    if growth:
        kind, number = growth
        f = (
            np.ones((Q.dim(), 1)) @ cp.Variable((1, steps))
            if kind == "uniform"
            else cp.Variable(mean.shape)
        )
        if kind == "fisher-rao":
            bound, constraint = quotient(r, R @ f)
            constraints.append(constraint)
            total += number**2 / 2 * cp.sum(w.T @ bound)
        else:
            total += cp.sum_squares(root @ f) / (2 * number)
    constraints.append(mass @ (rate - f) + B @ m == 0)
    return cp.Problem(cp.Minimize(dt * total), constraints)


def optimum(*arguments, **options):
    program = cone_program(*arguments, **options)
    program.solve(solver=cp.CLARABEL)
    assert program.status == cp.OPTIMAL
    return program.value
