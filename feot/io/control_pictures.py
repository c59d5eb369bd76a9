"""Pictures of mean-field control. Importing this imports matplotlib."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from feot.io.domain import Domain
from feot.io.pictures import draw_field
from feot.io.views import view_of

COLUMNS = "at the start", "at the end, uncontrolled", "at the end, controlled"
Totals = Mapping[str, np.ndarray]


def draw_totals(
    path: Path, times: np.ndarray, controlled: Totals, uncontrolled: Totals, title: str
) -> None:
    figure = Figure(figsize=(9, 4.8), dpi=120)
    axes = figure.add_axes((0.09, 0.11, 0.62, 0.8))
    for name in controlled:
        (line,) = axes.plot(times, controlled[name], label=f"{name}, controlled")
        axes.plot(
            times, uncontrolled[name], "--", c=line.get_color(), label=f"{name}, uncontrolled"
        )
    axes.set(xlabel="time", ylabel="total", title=title, xlim=times[[0, -1]])
    axes.set_ylim(0, 1.05 * np.nanmax([*controlled.values(), *uncontrolled.values()]))
    axes.grid(color="0.92")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=9)
    _save(figure, path)


def draw_species(
    path: Path, domain: Domain, names: Sequence[str], snapshots: Sequence[np.ndarray], title: str
) -> None:
    """A row per species, on one scale. The snapshots, (species, cells), are those of COLUMNS."""
    view = view_of(domain, 420, np.sum(snapshots, axis=(0, 1))) if domain.dimension > 1 else None
    aspect = np.ptp(view.extent[2:]) / np.ptp(view.extent[:2]) if view else 0.7
    height = len(names) * (3.2 * float(np.clip(aspect, 0.25, 1.2)) + 0.5) + 0.7
    figure = Figure(figsize=(11.5, height), dpi=110)
    figure.suptitle(title, y=1 - 0.15 / height)
    margins = {"left": 0.04, "right": 0.93, "bottom": 0.3 / height, "top": 1 - 0.8 / height}
    grid = figure.add_gridspec(len(names), 4, width_ratios=[1, 1, 1, 0.04], hspace=0.25, **margins)
    for row, name in enumerate(names):
        fields = [snapshot[row] for snapshot in snapshots]
        top = np.nanmax([view.image(f).max() if view else f.max() for f in fields]) or 1.0
        for column, (moment, values) in enumerate(zip(COLUMNS, fields, strict=True)):
            axes = figure.add_subplot(grid[row, column])
            scale = draw_field(axes, domain, values, 0, top, view=view)
            axes.set_title(f"{name} {moment}", fontsize=10)
        if domain.points.shape[1] > 1:
            figure.colorbar(scale, cax=figure.add_subplot(grid[row, 3]))
    _save(figure, path)


def _save(figure: Figure, path: Path) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a species may be named in any script
        figure.savefig(path, format="png", pil_kwargs={"compress_level": 3})
