"""What the mass carries: the user's points and fields in, and the results out."""

from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np
import ufl

from feot.errors import InputError
from feot.io.densities import cell_averages
from feot.io.domain import Domain
from feot.io.geometry import centroids, format_point, measures
from feot.io.tables import read_table
from feot.parallel import collectively
from feot.spaces.assembly import cell_nodes, cell_values
from feot.spaces.elements import discontinuous
from feot.spaces.mesh import Placement


def read_points(points: Any, dim: int) -> np.ndarray:
    """(points, dim). Further coordinates may be there if they are zero, as in ParaView's files."""
    try:
        array = (
            read_table(points, dim) if isinstance(points, str | Path) else np.array(points, float)
        )
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError("points must be an array of numbers, with a row for each") from None
    if array.ndim < 2:
        array = array.reshape(-1, dim) if dim == 1 or not array.size else array.reshape(1, -1)
    if array.ndim > 2 or array.shape[1] < dim or array[:, dim:].any():
        raise InputError(
            f"points on this mesh have {dim} coordinates, one point to a row, but these have "
            f"shape {array.shape}"
        )
    if not (finite := np.isfinite(array).all(axis=1)).all():
        raise InputError(f"the point {format_point(array[finite.argmin()])} is not finite")
    return array[:, :dim]


def read_field(values: Any, placement: Placement) -> np.ndarray:
    """On all of the domain's cells: (cells, ...), or for UFL (cells, corners, ...)."""
    domain, mesh = placement.domain, placement.space.mesh
    if isinstance(values, ufl.core.expr.Expr):
        if any(other is not mesh for other in ufl.domain.extract_domains(values)):
            raise InputError("the field must live on the path's mesh: interpolate it to path.mesh")
        linear = _function_space(mesh, 1, values.ufl_shape)
        return placement.collect(cell_values(fd.Function(linear).interpolate(values)))
    with collectively(placement.space.comm):
        if isinstance(values, str | Path):
            kind, _, name = str(values).partition(":")
            known = domain.cell_data.get(name) if kind == "field" else None
            return cell_averages(values, domain, signed=True) if known is None else known
        try:
            array = np.asarray(values)
        except ValueError:
            raise InputError("the rows of the field differ in length") from None
        if _is_raster(array, domain):
            return array[_pixels(domain)]
        if array.ndim and len(array) == domain.given.count:
            return array[domain.given.parent]
        return cell_averages(array, domain, signed=True)


def as_given(carried: np.ndarray, values: Any, placement: Placement) -> np.ndarray:
    """From the domain's cells to the input's, or to the pixels of a raster that fits the grid.

    A cell that was split takes the value of its largest part. Where there is no mesh, it is zero.
    """
    domain = placement.domain
    order, array = np.argsort(measures(domain), kind="stable"), np.asarray(values)
    if _is_raster(array, domain):
        result = np.zeros_like(array)
        result[tuple(axis[order] for axis in _pixels(domain))] = carried[order]
    else:
        result = np.zeros((domain.given.count, *carried.shape[1:]), carried.dtype)
        result[domain.given.parent[order]] = carried[order]
    return result


def _is_raster(array: np.ndarray, domain: Domain) -> bool:
    shape = domain.grid or domain.pixels
    return shape is not None and array.shape[: len(shape)] == shape[::-1]


def _pixels(domain: Domain) -> tuple[np.ndarray, ...]:
    """The index of each cell in a raster, whose last axis is x."""
    lower, upper = domain.bounds
    scaled = (centroids(domain) - lower) / (upper - lower) * (domain.grid or domain.pixels)
    return tuple(scaled.astype(int).T[::-1])


def _function_space(mesh: Any, degree: int, shape: tuple[int, ...]) -> Any:
    element = discontinuous(mesh.ufl_cell(), degree)
    if len(shape) == 1:
        return fd.VectorFunctionSpace(mesh, element, dim=shape[0])
    return (
        fd.TensorFunctionSpace(mesh, element, shape=shape)
        if shape
        else fd.FunctionSpace(mesh, element)
    )


def cell_function(mesh: Any, values: np.ndarray, name: str) -> Any:
    """A Function with these values, (cells, ...), on this rank's cells."""
    function = fd.Function(_function_space(mesh, 0, values.shape[1:]), name=name)
    data = function.dat.data
    data[cell_nodes(function.function_space())[:, 0]] = values.reshape(data.shape)
    return function
