"""Methods on uniform grids. They work on plain arrays and import no Firedrake."""

from feot.grids.flow import GridStep, grid_flow
from feot.grids.static import GridTransport, grid_transport

__all__ = ["GridStep", "GridTransport", "grid_flow", "grid_transport"]
