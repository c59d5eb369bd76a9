"""A domain from a mesh file, a mask image or `grid:NXxNY`."""

import logging
import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.sparse import eye_array

from feot.errors import InputError
from feot.io.domain import Domain
from feot.io.geometry import GRID_CELLS, grid_cells, grid_points
from feot.io.images import is_image, read_image, read_layers
from feot.io.memory import require_memory


def read_domain(mesh: str | Path, obstacles: Sequence[str] = ()) -> Domain:
    """Read and repair MESH. The cells of the tags in `obstacles` leave the domain."""
    if not isinstance(mesh, str | Path):
        raise InputError(f"a mesh is a file's name or grid:NXxNY, not {type(mesh).__name__}")
    if isinstance(mesh, str) and mesh.lower().startswith("grid:"):
        domain = unit_grid(_grid_shape(mesh))
    elif is_image(mesh):
        domain = _read_mask(Path(mesh))
    else:
        domain = _read_file(Path(mesh))
    names = [obstacles] if isinstance(obstacles, str | int) else list(obstacles)
    if not names:
        return domain
    blocked = np.logical_or.reduce([find_tag(domain, name) for name in names])
    if blocked.all():
        raise InputError(f"the obstacles cover all of {mesh}")
    return restrict(domain, ~blocked)


def unit_grid(shape: tuple[int, ...]) -> Domain:
    """The unit interval, square or cube in (nx, ny, nz) cells. The x index runs fastest."""
    nbytes = 16 * (2 ** len(shape) + len(shape)) * math.prod(n + 1 for n in shape)
    require_memory(nbytes, f"a grid of {' x '.join(map(str, shape))} cells")
    points = grid_points([np.arange(n + 1) / n for n in shape])
    return Domain(points, grid_cells(shape), GRID_CELLS[len(shape)], grid=shape)


def grid_of(densities: Sequence[object]) -> Domain:
    """A grid with a cell per entry of the first array or image among them."""
    for density in densities:
        raster = read_image(str(density)) if is_image(density) else density
        if isinstance(raster, np.ndarray | list):
            try:
                shape = np.shape(raster)
            except ValueError:
                raise InputError("the rows of a density differ in length") from None
            if 1 <= len(shape) <= 3 and all(shape):
                return unit_grid(shape[::-1])
    raise InputError("give a mesh: only a Function, an array or an image brings its own")


def find_tag(domain: Domain, name: str | int) -> np.ndarray:
    """The mask of a tag's cells."""
    wanted = str(name).strip()
    found = [tag for tag in domain.tags if tag == wanted]
    found = found or [tag for tag in domain.tags if tag.casefold() == wanted.casefold()]
    if len(found) != 1:
        raise InputError(f"the mesh has no tag {wanted!r} on its cells; {listing(domain.tags)}")
    return domain.tags[found[0]]


def listing(names: Sequence[str] | dict[str, np.ndarray], most: int = 20) -> str:
    shown = [repr(name) for name in list(names)[:most]] + ["..."] * (len(names) > most)
    return f"it has {', '.join(shown) or 'none'}"


def restrict(domain: Domain, keep: np.ndarray) -> Domain:
    """The domain on some of its cells. Output stays on all cells of the input."""
    used = np.zeros(len(domain.points), dtype=bool)
    used[domain.cells[keep]] = True
    given = domain.given
    interpolation = given.interpolation
    if interpolation is None:
        interpolation = eye_array(len(used), format="csr")
    return replace(
        domain,
        points=domain.points[used],
        cells=(np.cumsum(used) - 1)[domain.cells[keep]],
        cell_data={name: values[keep] for name, values in domain.cell_data.items()},
        point_data={name: values[used] for name, values in domain.point_data.items()},
        tags={name: mask[keep] for name, mask in domain.tags.items()},
        grid=None,
        input=replace(
            given, parent=given.parent[keep], interpolation=interpolation[np.flatnonzero(used)]
        ),
        frame=domain.bounds,
    )


def _grid_shape(spec: str) -> tuple[int, ...]:
    sizes = spec[5:].strip().lower()
    if not re.fullmatch(r"0*[1-9]\d{0,29}(x0*[1-9]\d{0,29}){0,2}", sizes, re.ASCII):
        raise InputError(
            f"{spec!r} is not a grid: write grid:NX, grid:NXxNY or grid:NXxNYxNZ, "
            "with whole numbers of at least 1"
        )
    return tuple(int(size) for size in sizes.split("x"))


def _read_mask(path: Path) -> Domain:
    """One square cell per light, opaque pixel. The image's longer side has length 1."""
    brightness, opacity, white = read_layers(path)
    opaque = opacity >= 0.5
    seen = brightness[opaque & np.isfinite(brightness)]
    # Halfway between its extremes, so that a mask of 0 and 1 in eight bits works too.
    contrast = seen.size and seen.min() < seen.max() and seen.min() < white / 2
    inside = opaque & (brightness > ((seen.min() + seen.max()) / 2 if contrast else 0))
    if not inside.any():
        raise InputError(f"the mask {path} has no light pixels, which would be the domain")
    rows, columns = inside.shape
    require_memory(400 * inside.size, f"the mask {path}, of {columns} x {rows} pixels,")
    grid = unit_grid((columns, rows))
    grid = replace(grid, points=grid.points * [columns, rows] / max(columns, rows))
    return replace(restrict(grid, inside.ravel()), input=None, pixels=(columns, rows))


def _read_file(path: Path) -> Domain:
    from feot.io.formats import read_raw  # grids and masks need not wait for meshio
    from feot.io.repair import repair

    raw = read_raw(path)
    require_memory(_repair_bytes(raw.groups), f"the mesh {path}, of {raw.count} cells,")
    try:
        domain, repairs = repair(raw)
    except InputError as error:
        raise InputError(f"cannot use {path}: {error}") from None
    if repairs:
        logging.getLogger("feot").info("%s: %s", path.name, ", ".join(repairs))
    return domain


def _repair_bytes(groups: Sequence[tuple[str, np.ndarray, np.ndarray]]) -> int:
    per_node = {"hexa": 1000, "wedg": 1000, "pyra": 1000}  # up to 24 tetrahedra each
    return sum(per_node.get(kind[:4], 150) * rows[:, :8].size for kind, rows, _ in groups)
