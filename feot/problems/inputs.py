"""From what a user passes (files, SPECs, arrays, Functions, UFL) to arrays on a rank's cells."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import firedrake as fd
import meshio  # noqa: F401  (now, since the times that a result reports exclude imports)
import numpy as np
import ufl

from feot.errors import InputError
from feot.io.densities import ROUND_OFF, cell_averages, cell_slopes
from feot.io.domain import Domain
from feot.io.meshes import grid_of, read_domain
from feot.parallel import Comm, collectively
from feot.spaces.assembly import cell_values
from feot.spaces.elements import discontinuous
from feot.spaces.mesh import Placement, build_mesh
from feot.spaces.space import Space

log = logging.getLogger("feot")
SAMPLING_DEGREE = 8  # of the quadrature for UFL data, whose estimated degree can be huge


def read_mesh(mesh: str | Path, obstacles: Sequence[str] = (), comm: Comm = None) -> Any:
    """A Firedrake mesh from a mesh file, a mask image or `grid:NXxNY`.

    It remembers its file: SPECs such as `field:NAME` work on it, and output keeps the file's order.
    """
    comm = comm or fd.COMM_WORLD
    with collectively(comm):
        domain = read_domain(mesh, obstacles)
    return build_mesh(domain, comm, overlap=True)


def find_mesh(mesh: Any, data: Sequence[Any], obstacles: Sequence[str], comm: Comm) -> Any:
    """A Domain, or the user's own Firedrake mesh. Without `mesh`, the data must tell."""
    mesh = _mesh_of(data) if mesh is None else mesh
    if isinstance(mesh, fd.MeshGeometry | Domain):
        if obstacles:
            raise InputError(
                "obstacles need the mesh as a file, or feot.read_mesh(file, obstacles)"
            )
        return mesh
    with collectively(comm or fd.COMM_WORLD):
        return grid_of(data) if mesh is None else read_domain(mesh, obstacles)


def _mesh_of(data: Sequence[Any]) -> Any:
    for item in data:
        if isinstance(item, ufl.core.expr.Expr) and (meshes := ufl.domain.extract_domains(item)):
            return meshes[0]
    return None


def read_density(
    data: Any, placement: Placement, invert: bool = False, signed: bool = False
) -> np.ndarray:
    """(cells, nq): the L² projection, with slopes limited so that no point of it is negative."""
    space = placement.space
    if isinstance(data, ufl.core.expr.Expr):
        density = _project(data, space, keep_mass=not signed)
        with collectively(space.comm):
            _require_finite(density)
        if not signed:
            _require_density(space.averages(density), space)
    else:
        density = _from_domain(data, placement, invert, signed)
    return density if signed else _limit(density, space)


def _from_domain(data: Any, placement: Placement, invert: bool, signed: bool) -> np.ndarray:
    space, domain = placement.space, placement.domain
    with collectively(space.comm):
        density = space.from_averages(cell_averages(data, domain, invert, signed)[placement.cells])
        if space.nq > 1:
            slopes = cell_slopes(data, domain, invert)[placement.cells]
    if space.nq > 1:
        offsets = space.positions - space.positions.mean(axis=1, keepdims=True)
        rise = space.weights * np.einsum("ckd,cd->ck", offsets, slopes)
        density[:, 1:] = np.einsum("ckq,ck->cq", space.density_map, rise)[:, 1:]
    return density


def _project(expression: Any, space: Space, keep_mass: bool) -> np.ndarray:
    if expression.ufl_shape:
        raise InputError(
            f"a density or weight is a scalar, but this has shape {expression.ufl_shape}"
        )
    meshes = ufl.domain.extract_domains(expression)
    if len(meshes) > 1:
        raise InputError("an expression must live on one mesh")
    dx = fd.dx(domain=space.mesh, degree=SAMPLING_DEGREE)
    if meshes and meshes[0] is not space.mesh:
        expression = _transfer(expression, meshes[0], space, keep_mass)
    moments = cell_values(fd.assemble(expression * fd.TestFunction(space.Q) * dx))
    return np.einsum("cnq,cn->cq", space.basis, moments)


def _transfer(expression: Any, mesh: Any, space: Space, keep_mass: bool) -> Any:
    """Sample at the quadrature points of the space's mesh. Only a density has a mass to keep."""
    if mesh.geometric_dimension != space.dim:
        raise InputError("a density lives on a mesh of another dimension")
    mass = fd.assemble(expression * fd.dx(domain=mesh, degree=SAMPLING_DEGREE))
    if not isinstance(expression, fd.Function):
        element = fd.FunctionSpace(mesh, discontinuous(mesh.ufl_cell(), 3))
        expression = fd.Function(element).interpolate(expression)
    rule = fd.FiniteElement(
        "Quadrature", space.mesh.ufl_cell(), SAMPLING_DEGREE, quad_scheme="default"
    )
    points = fd.Function(fd.VectorFunctionSpace(space.mesh, rule, dim=space.dim))
    points = points.interpolate(fd.SpatialCoordinate(space.mesh)).dat.data_ro.reshape(-1, space.dim)
    evaluator = fd.PointEvaluator(
        mesh, points, redundant=False, tolerance=1e-6, missing_points_behaviour="ignore"
    )
    samples = fd.Function(fd.FunctionSpace(space.mesh, rule))
    samples.dat.data[:] = np.nan_to_num(evaluator.evaluate(expression)).ravel()  # NaN is outside
    if not keep_mass:
        return samples
    found = fd.assemble(samples * fd.dx(domain=space.mesh, degree=SAMPLING_DEGREE))
    if np.isfinite(mass) and abs(found - mass) > 0.05 * abs(mass):
        log.warning("a density of mass %.6g on its own mesh has %.6g on this one", mass, found)
    samples.dat.data[:] *= mass / found if found else mass * 0
    return samples


def _require_finite(density: np.ndarray) -> None:
    if not np.isfinite(density).all():
        raise InputError("a density or weight is NaN or infinite in some cells")


def _require_density(averages: np.ndarray, space: Space) -> None:
    values = space.gather(np.array([averages.min(initial=0), averages.max(initial=0)]))
    if values.min() < -ROUND_OFF * values.max():
        raise InputError(f"a density is negative in some cells, down to {values.min():.3g}")
    if values.max() <= 0:
        raise InputError("a density is zero on the whole domain, so it has no mass")


def _limit(density: np.ndarray, space: Space) -> np.ndarray:
    density[:, 0] = np.maximum(density[:, 0], 0)
    dip = -np.einsum("ckq,cq->ck", space.density_map[..., 1:], density[:, 1:]).min(axis=1)
    mean = space.averages(density)
    density[:, 1:] *= np.divide(mean, dip, out=np.ones_like(dip), where=dip > mean)[:, None]
    return density
