"""From a SPEC, a file or an array to values on a domain's cells."""

import logging
import math
import os
from pathlib import Path

import numpy as np

from feot.errors import InputError
from feot.io import bumps, moments, rasters
from feot.io.domain import Domain
from feot.io.geometry import centroids, format_point, measures
from feot.io.images import is_image, read_image
from feot.io.memory import require_memory
from feot.io.meshes import find_tag, listing
from feot.io.moments import Moments
from feot.io.reading import first_bytes
from feot.io.tables import NPY_MAGIC, open_array, read_table

Spec = str | Path | np.ndarray
FORMS = "field:NAME, gaussian:X,Y,WIDTH, disc:X,Y,RADIUS, constant:VALUE, tag:NAME or a file"
FILL_VALUE = 1e19  # data sets mark missing values with 1e20 or more
ROUND_OFF = 1e-12  # of the largest value: negative values above it count as zero


def cell_averages(
    spec: Spec, domain: Domain, invert: bool = False, signed: bool = False
) -> np.ndarray:
    """The mean over each cell. `invert` reads images as dark on light.

    A density must be finite, not negative and not all zero; with `signed`, only finite.
    """
    return _checked(spec, domain, invert, signed).mean


def cell_slopes(spec: Spec, domain: Domain, invert: bool = False) -> np.ndarray:
    """The gradient of the best linear fit in each cell, as (cells, coordinates)."""
    return moments.slopes(domain, _checked(spec, domain, invert, signed=True))


def _checked(spec: Spec, domain: Domain, invert: bool, signed: bool) -> Moments:
    name = str(spec) if isinstance(spec, str | Path) else "the array"
    try:
        found = _moments(spec, domain, invert, signed)
        _require_values(found.mean, "cell", domain, signed)
        if not signed and not (found.mean > 0).any():
            hint = "; --invert reads dark on light" if is_image(spec) and not invert else ""
            raise InputError(f"it is zero on the whole domain, so it has no mass{hint}")
    except InputError as error:
        named = str(error).startswith((name, f"cannot read {name}")) or f" {name}," in str(error)
        raise InputError(str(error) if named else f"cannot use {name}: {error}") from None
    return found if signed else found._replace(mean=np.maximum(found.mean, 0))


def _moments(spec: Spec, domain: Domain, invert: bool, signed: bool) -> Moments:
    if not isinstance(spec, str | Path):
        return _of_array(_as_array(spec), domain, signed)
    kind, colon, rest = spec.partition(":") if isinstance(spec, str) else ("", "", "")
    match kind.lower() + colon:
        case "field:":
            return _of_field(rest, domain, signed)
        case "tag:":
            return Moments(find_tag(domain, rest).astype(float))
        case "constant:":
            return Moments(np.full(len(domain.cells), _numbers(rest, [1], "constant:VALUE")[0]))
        case "gaussian:" | "disc:":
            return _of_bump(kind.lower(), rest, domain)
    if isinstance(spec, str) and not Path(spec).suffix[1:].isalpha() and not os.path.exists(spec):
        raise InputError(f"there is no such file; write {FORMS}")
    if is_image(spec):
        image = read_image(spec, invert, stack=domain.dimension == 3)
        return _of_raster(image, domain, signed, "pixel")
    if first_bytes(spec).startswith(NPY_MAGIC):
        return _of_array(open_array(spec), domain, signed)
    return _of_array(_read_values(spec, domain), domain, signed)


def _of_field(name: str, domain: Domain, signed: bool) -> Moments:
    if name not in domain.cell_data and name not in domain.point_data:
        fields = listing(domain.cell_data | domain.point_data)
        raise InputError(f"the mesh has no field {name!r}; {fields}")
    values = (domain.point_data | domain.cell_data)[name]
    if values.ndim != 1:
        raise InputError(f"the field has {values.shape[1]} components, but must be a scalar")
    return (
        Moments(values.copy()) if name in domain.cell_data else _of_points(values, domain, signed)
    )


def _of_points(values: np.ndarray, domain: Domain, signed: bool) -> Moments:
    _require_values(values, "point", domain, signed)
    return moments.of_corner_values(domain, values[domain.cells])


def _of_bump(kind: str, text: str, domain: Domain) -> Moments:
    size, in_file = domain.points.shape[1], domain.given.points.shape[1]
    last = "WIDTH" if kind == "gaussian" else "RADIUS"
    form = f"{kind}:{','.join('XYZ'[:size])},{last} on this mesh"
    *numbers, width = _numbers(text, [size + 1, in_file + 1], form)
    centre, (lower, upper) = np.array(numbers[:size]), domain.bounds
    if not 1e-12 <= width / np.linalg.norm(upper - lower) <= 1e6:
        bound = "from 1e-12 to 1e6 times the mesh's size" if width > 0 else "positive"
        raise InputError(f"its {last.lower()} must be {bound}, not {width:g}")
    if np.abs(centre - centre.clip(lower, upper)).max() < 10 * width:
        mean, first = (bumps.gaussian if kind == "gaussian" else bumps.disc)(domain, centre, width)
        sizes = measures(domain)
        mass = mean @ sizes
        if mass > 1e-12 * min(width**domain.dimension, sizes.sum()):
            return Moments(mean / mass, None if first is None else first / mass)
    box = f"{format_point(lower)} to {format_point(upper)}"
    raise InputError(f"it lies outside the domain, which spans {box}, so it is zero on all of it")


def _numbers(text: str, counts: list[int], form: str) -> list[float]:
    try:
        values = [float(word) for word in text.split(",")]
    except ValueError:
        values = []
    if len(values) not in counts:
        raise InputError(f"write {form}")
    if not all(map(math.isfinite, values)):
        raise InputError("its numbers must be finite, not NaN or infinite")
    return values


def _read_values(path: str | Path, domain: Domain) -> np.ndarray:
    """A row per cell or point holds its value, perhaps after its number; "3,25" may be either."""
    table = read_table(path)
    if table.shape[1] != 2 or len(table) not in _counts(domain) or _fits_grid(table, domain):
        return table
    table = read_table(path, columns=1)
    if table.shape[1] == 1:
        logging.getLogger("feot").info("%s: read as one column with decimal commas", path)
    elif table[0, 0] in (0, 1) and (np.diff(table[:, 0]) == 1).all():
        return table[:, 1]
    return table


def _fits_grid(array: np.ndarray, domain: Domain) -> bool:
    return array.shape[::-1] == (domain.grid or domain.pixels)


def _counts(domain: Domain) -> tuple[int, int]:
    return domain.given.count, len(domain.given.points)


def _as_array(spec: object) -> np.ndarray:
    try:
        array = np.ma.filled(spec, 0) if np.ma.isMaskedArray(spec) else np.asarray(spec)
    except (TypeError, ValueError):
        array = np.array(None)
    if array.dtype.kind not in "biuf" or array.size == 0:
        raise InputError(f"it must hold real numbers; or else give {FORMS}")
    return array


def _of_array(array: np.ndarray, domain: Domain, signed: bool) -> Moments:
    require_memory(48 * array.size, f"an array of shape {array.shape}")
    array, given, (cells, points) = np.asarray(array, dtype=float), domain.given, _counts(domain)
    if array.ndim == 0:
        return Moments(np.full(len(domain.cells), array))
    if _fits_grid(array, domain) or array.ndim > 2:
        return _of_raster(array, domain, signed, "entry")
    if array.ndim == 2 and 1 not in array.shape:  # one column or one row is a list
        if len(array) in (cells, points) and len(array) > 8 * array.shape[1]:
            raise InputError(f"it has a row per cell or point, but {array.shape[1]} columns")
        return _of_raster(array, domain, signed, "entry")
    values = array.ravel()
    if len(values) == cells:
        return Moments(values[given.parent])
    if len(values) == points:
        at_vertices = values if given.interpolation is None else given.interpolation @ values
        return _of_points(at_vertices, domain, signed)
    raise InputError(f"it has {len(values)} values; the mesh has {cells} cells and {points} points")


def _of_raster(raster: np.ndarray, domain: Domain, signed: bool, unit: str) -> Moments:
    """Values that no cell covers may be anything: data of the sea has NaN on land."""
    finite = np.isfinite(raster)
    huge = finite & (np.abs(raster) >= FILL_VALUE)  # would swamp the sums along its row
    if huge.any() and rasters.transfer(huge.astype(float), domain).mean.max() <= 1e-9:
        raster = np.where(huge, 0.0, raster)
    floor = -np.inf if signed else -ROUND_OFF * raster.max(initial=0, where=finite)
    for cause, bad in (("NaN or infinite", ~finite), ("negative", raster < floor)):
        if bad.any():
            covered = rasters.transfer(bad.astype(float), domain).mean
            if covered.max() > 1e-9:
                place = format_point(centroids(domain)[covered.argmax()])
                raise InputError(f"it has a {cause} {unit} inside the domain, near {place}")
            raster = np.where(bad, 0.0, raster)
    return rasters.transfer(raster, domain)


def _require_values(values: np.ndarray, unit: str, domain: Domain, signed: bool) -> None:
    causes = {"NaN": np.isnan(values), "infinite": np.isinf(values)}
    if not signed:
        causes["negative"] = values < -ROUND_OFF * max(values.max(), 0)
    for cause, bad in causes.items():
        if bad.any():
            places, first = centroids(domain) if unit == "cell" else domain.points, bad.argmax()
            raise InputError(
                f"it is {cause} at {bad.sum()} of {len(bad)} {unit}s, such as "
                f"{format_point(places[first])}"
                + (f": {values[first]:g}" if cause == "negative" else "")
            )
