"""Pictures of fields and runs. Importing this imports matplotlib, but never pyplot."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize, PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from PIL import Image

from feot.errors import InputError
from feot.io.domain import Domain
from feot.io.output import OutputDirectory
from feot.io.views import OBLIQUE, View, camera, view_of

# Pale where there is nothing, yet darker than the page, so that walls and shape stay visible.
DENSITY = ListedColormap(colormaps["YlGnBu"](np.linspace(0.06, 1, 256)), "density")
WALL = (70, 110, 160)  # the colour, in frames, of what is outside the domain
WIDTH = 12.0  # inches
Box = tuple[float, float, float, float]  # left, bottom, width, height
Snapshots = Sequence[tuple[float | str, np.ndarray]]  # by time, or by name
History = Mapping[str, tuple[Any, Any]]


def draw_field(
    axes: Axes,
    domain: Domain,
    values: np.ndarray,
    vmin: float | None = None,
    vmax: float | None = None,
    cmap: Any = DENSITY,
    view: View | None = None,
) -> ScalarMappable:
    """Draw cell values on ordinary 2D axes, and return what a colour bar needs.

    An interval gets a graph, a surface is seen from outside, and a solid shows integrals along
    the line of sight. Pass one `view_of(domain, pixels)` to draw many fields the same way.
    """
    values, picture = np.asarray(values, dtype=float), None
    if domain.dimension > 1:
        view = view or view_of(domain, 600, values)
        picture = view.image(values)
    low, high = _range([values if picture is None else picture])
    scale = ScalarMappable(
        Normalize(low if vmin is None else vmin, high if vmax is None else vmax), cmap
    )
    _paint(axes, domain, values if picture is None else picture, scale, view)
    return scale


def draw_run(
    path: str | Path, domain: Domain, snapshots: Snapshots, history: History, title: str
) -> None:
    """One PNG: the (time, cell values) snapshots above the (iterations, values) by label."""
    view = None
    if domain.dimension > 1 and snapshots:
        view = view_of(domain, 480, np.sum([np.abs(values) for _, values in snapshots], axis=0))
    curves = {label: curve for label, curve in history.items() if len(curve[0])}
    # Laid out by hand, in inches: matplotlib's layout engines take longer than a small solve.
    base, on_a_line = 3.1 if curves else 0.1, domain.points.shape[1] == 1
    boxes = [] if on_a_line else _panel_boxes(len(snapshots), _aspect(domain, view), base)
    top = max([y + height + 0.3 for _, y, _, height in boxes] or [base + 3])
    figure = Figure(figsize=(WIDTH, top + 0.55), dpi=120)
    title = title.encode(errors="replace").decode()
    heading = 1 - 0.3 / figure.get_figheight()
    figure.text(0.5, heading, title, ha="center", va="center", size=13, parse_math=False)
    if on_a_line:
        _draw_graphs(_place(figure, (0.8, base + 0.55, 10.8, 2.4)), domain, snapshots)
    elif snapshots:
        _draw_panels(figure, boxes, domain, snapshots, view)
    if curves:
        _draw_history(_place(figure, (0.8, 0.6, 10.8, 2.25)), curves)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the title may name a file in any script
        figure.savefig(path, format="png", pil_kwargs={"compress_level": 3})


def write_images(
    directory: OutputDirectory, domain: Domain, frames: Iterable[np.ndarray], invert: bool = False
) -> None:
    """frames/density_NNNN.png and density.gif, in grey, with a pixel per cell of a grid or mask.

    White, or with `invert` black, is the largest value of the first and the last frame.
    """
    if domain.dimension == 1:
        raise InputError("a one-dimensional domain has no images")
    view = view_of(domain, 512)
    pictures = [view.image(values).filled(0)[::-1].astype(np.float32) for values in frames]
    white, outside = _range([pictures[0], pictures[-1]])[1], ~view.covered[::-1]
    zoom, animation = max(1, 384 // max(outside.shape)), []
    palette = [level for k in range(255) for level in [round(k * 255 / 254)] * 3] + list(WALL)
    for number, picture in enumerate(pictures):
        grey = np.nan_to_num(picture / white).clip(0, 1)
        grey = 1 - grey if invert else grey
        levels = np.round(255 * grey).astype(np.uint8)
        if outside.any():
            levels = np.where(outside[..., None], np.array(WALL, np.uint8), levels[..., None])
        with directory.file(f"frames/density_{number:04d}.png") as path:
            Image.fromarray(levels).save(path, format="png")
        indices = np.where(outside, 255, np.round(254 * grey)).astype(np.uint8)
        animation.append(Image.fromarray(indices.repeat(zoom, axis=0).repeat(zoom, axis=1)))
        animation[-1].putpalette(palette)
    durations = np.full(len(animation), max(20, min(200, 2500 // len(animation))))
    durations[[0, -1]] = 700  # milliseconds; rest on the two inputs
    with directory.file("density.gif") as path:
        animation[0].save(
            path,
            "gif",
            save_all=True,
            append_images=animation[1:],
            duration=durations.tolist(),
            loop=0,
        )


def _paint(
    axes: Axes, domain: Domain, field: np.ndarray, scale: ScalarMappable, view: View | None
) -> None:
    """`field` is the view's image, or on a curve the cell values."""
    if domain.points.shape[1] == 1:
        axes.plot(*_graph(domain, field), color=scale.cmap(0.8))
        return
    if view is None or domain.dimension == 1:
        _draw_curve(axes, domain, scale.to_rgba(field))
    else:
        colours = scale.to_rgba(field, bytes=True)
        if view.light is not None:
            colours[..., :3] = colours[..., :3] * (0.55 + 0.45 * view.light)[..., None]
        axes.imshow(colours, extent=view.extent, origin="lower", interpolation="antialiased")
        _draw_outline(axes, view)
    axes.set_aspect("equal" if _aspect(domain, view) == _true_aspect(domain, view) else "auto")
    axes.set_axis_off()


def _place(figure: Figure, box: Box) -> Axes:
    x, y, width, height = np.array(box) / np.tile(figure.get_size_inches(), 2)
    return figure.add_axes((x, y, width, height))


def _panel_boxes(count: int, aspect: float, base: float) -> list[Box]:
    """Rows of panels above `base`, with room for their titles, and for a colour bar beside them."""
    rows = max(1, -(-count // (6 if aspect > 0.55 else 3)))
    columns = max(1, -(-count // rows))
    pitch = (WIDTH - 1.3) / columns
    height = min((pitch - 0.12) * aspect, 4)
    return [
        (0.2 + column * pitch, base + (rows - 1 - row) * (height + 0.4), pitch - 0.12, height)
        for row, column in (divmod(k, columns) for k in range(count))
    ]


def _draw_panels(
    figure: Figure, boxes: list[Box], domain: Domain, snapshots: Snapshots, view: View | None
) -> None:
    arrays = [np.asarray(values, dtype=float) for _, values in snapshots]
    fields = [view.image(values) if view else values for values in arrays]
    norm, clipped = _colour_scale(fields)
    scale = ScalarMappable(norm, DENSITY)
    for box, (time, _), field in zip(boxes, snapshots, fields, strict=True):
        axes = _place(figure, box)
        _paint(axes, domain, field, scale, view)
        axes.set_title(_label(time), fontsize=11, y=1)
    bottom, top = boxes[-1][1], boxes[0][1] + max(boxes[0][3], 0.4)
    place = _place(figure, (WIDTH - 1.05, bottom, 0.13, top - bottom))
    bar = figure.colorbar(scale, cax=place, extend="max" if clipped else "neither")
    bar.ax.tick_params(labelsize=9)
    bar.set_label("column density" if domain.dimension == 3 else "density", fontsize=9)


def _colour_scale(fields: Sequence[np.ndarray]) -> tuple[Normalize, bool]:
    """One scale for all, by the square root where peaks differ much; and whether it clips."""
    fields = [_finite(field) for field in fields]
    low, peak = _range(fields)
    peaks = [field.max(initial=0) for field in fields]
    root = low == 0 and peak > 4 * min(filter(None, peaks), default=peak)
    # Mass piles up where it rounds a corner. Such a spike must not wash out all the rest.
    ends = _range([fields[0], fields[-1]])[1]
    high = float(np.clip(max(map(_bulk, fields)), ends, (6 if root else 3) * ends))
    high = high if low < high < 0.8 * peak else peak
    return PowerNorm(0.5, low, high) if root else Normalize(low, high), high < peak


def _label(time: float | str) -> str:
    return time if isinstance(time, str) else f"t = {time:.3g}"


def _draw_graphs(axes: Axes, domain: Domain, snapshots: Snapshots) -> None:
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(snapshots)))
    for (time, values), colour in zip(snapshots, colours, strict=True):
        x, y = _graph(domain, values)
        axes.plot(x, y, color=colour, linewidth=1.5, label=_label(time))
        if len(x) < 20_000:
            axes.fill_between(x, y, color=colour, alpha=0.12, linewidth=0)
    _finish_plot(axes, "x", "density")


def _draw_history(axes: Axes, curves: History) -> None:
    """Logarithms on a linear axis, whose plain labels are far quicker to typeset."""
    for label, (iterations, values) in curves.items():
        values = np.asarray(values, dtype=float)
        exponents = np.log10(np.where(np.isfinite(values) & (values > 0), values, np.nan))
        marker = "o" if len(values) < 15 else None
        axes.plot(iterations, exponents, label=label.replace("$", r"\$"), marker=marker, ms=3)
    low, high = axes.get_ylim()
    axes.set_ylim(np.floor(low), np.ceil(high))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_locator(MaxNLocator(7, integer=True))
    axes.yaxis.set_major_formatter(lambda exponent, _: f"1e{round(exponent)}")
    _finish_plot(axes, "iteration", "")


def _finish_plot(axes: Axes, x: str, y: str) -> None:
    axes.set(xlabel=x, ylabel=y)
    axes.margins(x=0.005)
    axes.grid(color="0.92")
    axes.spines[["top", "right"]].set_visible(False)
    if axes.lines:
        axes.legend(loc="upper right", edgecolor="none", fontsize=9)


def _graph(domain: Domain, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A step per cell, with gaps where the domain has them."""
    ends = np.sort(domain.points[domain.cells, 0])
    order = np.argsort(ends[:, 0])
    x, y = ends[order].ravel(), np.repeat(np.asarray(values, dtype=float)[order], 2)
    gaps = 2 + 2 * np.flatnonzero(x[2::2] > x[1:-1:2])
    return np.insert(x, gaps, np.nan), np.insert(y, gaps, np.nan)


def _curve_points(domain: Domain) -> np.ndarray:
    return domain.points @ camera(OBLIQUE)[:, :2] if domain.points.shape[1] == 3 else domain.points


def _draw_curve(axes: Axes, domain: Domain, colours: np.ndarray) -> None:
    segments = list(_curve_points(domain)[domain.cells])
    axes.add_collection(LineCollection(segments, colors="0.6", linewidths=5.5, capstyle="round"))
    axes.add_collection(LineCollection(segments, colors=colours, linewidths=4, capstyle="round"))
    axes.autoscale_view()


def _draw_outline(axes: Axes, view: View) -> None:
    """As one line with gaps; a collection would build a path for each segment."""
    if view.light is None:
        segments = np.array(view.outline) if view.outline else view.border()
        x, y = np.insert(segments, 2, np.nan, axis=1).reshape(-1, 2).T
        axes.plot(x, y, color="0.45", linewidth=0.6, clip_on=False, scalex=False, scaley=False)


def _true_aspect(domain: Domain, view: View | None) -> float:
    if view:
        left, right, bottom, top = view.extent
        return (top - bottom) / (right - left)
    spans = np.ptp(_curve_points(domain), axis=0)
    return float(spans[-1] / max(spans[0], 1e-9 * spans[-1]))


def _aspect(domain: Domain, view: View | None) -> float:
    """Height over width. Domains that would be too thin to see are stretched."""
    return float(np.clip(_true_aspect(domain, view), 0.05, 20))


def _finite(field: np.ndarray) -> np.ndarray:
    values = np.ma.compressed(field)
    return values[np.isfinite(values)]


def _bulk(field: np.ndarray) -> float:
    """The value below which three quarters of the field's sum lie."""
    values = np.sort(np.append(_finite(field).clip(0), 0))
    sums = np.cumsum(values)
    return float(values[np.searchsorted(sums, 0.75 * sums[-1])])


def _range(fields: Sequence[np.ndarray]) -> tuple[float, float]:
    """From 0, unless values are negative beyond a solver's tolerance."""
    values = np.concatenate([_finite(field) for field in fields])
    low, high = float(values.min(initial=0)), float(values.max(initial=0))
    low = low if low < -0.05 * high else 0.0
    return low, high if high > low else low + 1
