"""The choice of finite elements, as data."""

from dataclasses import dataclass
from typing import Any

import firedrake as fd

from feot.errors import InputError, require_choice


@dataclass(frozen=True)
class Elements:
    """The spaces Q of the density, V of the momentum, and X of the dual variable."""

    space: str = "rt"
    dual: int = 1
    order: int = 1

    def __post_init__(self) -> None:
        require_choice("space", self.space, ("rt", "bdm"))
        require_choice("dual", self.dual, (0, 1))
        require_choice("order", self.order, (1, 2))
        if self.order == 2 and self.dual == 0:
            raise InputError(
                "order 2 holds the dual at quadrature points, so dual 0 does not apply"
            )

    def degree(self, cell: Any) -> int:
        """Of the quadrature rule. At order 2 its points also hold the dual variable."""
        # The rule of degree 4 on a tetrahedron is not symmetric, so the partition would show.
        return 5 if self.order == 2 and cell.cellname == "tetrahedron" else 2 * self.order

    def density(self, cell: Any) -> Any:
        return discontinuous(cell, self.order - 1)

    def momentum(self, cell: Any) -> Any:
        if cell.cellname == "interval":
            return fd.FiniteElement("CG", cell, self.order)
        if cell.is_simplex:
            return fd.FiniteElement(self.space.upper(), cell, self.order)
        if self.space == "bdm":
            raise InputError("space bdm needs triangles or tetrahedra; on this mesh use rt")
        if cell.cellname == "quadrilateral":
            return fd.FiniteElement("RTCF", cell, self.order)
        if cell.cellname == "hexahedron":
            raise InputError(
                "unstructured hexahedra have no H(div) element: extrude a mesh of "
                "quadrilaterals, or pass the mesh file, whose cells feot then splits"
            )
        base = cell.sub_cells[0]
        return extruded_flux(
            self.momentum(base),
            self.density(base),
            fd.FiniteElement("CG", fd.interval, self.order),
            discontinuous(fd.interval, self.order - 1),
        )

    def dual_variable(self, cell: Any) -> Any:
        if self.order == 1:
            return discontinuous(cell, self.dual)
        return fd.FiniteElement("Quadrature", cell, self.degree(cell), quad_scheme="default")


def discontinuous(cell: Any, degree: int) -> Any:
    """With nodes at the vertices for degree 1."""
    if isinstance(cell, fd.TensorProductCell):
        return fd.TensorProductElement(*(discontinuous(part, degree) for part in cell.sub_cells))
    return fd.FiniteElement("DG" if cell.is_simplex else "DQ", cell, degree, variant="equispaced")


def extruded_flux(flux: Any, density: Any, nodal: Any, layered: Any) -> Any:
    """The H(div) element over a base cell: its flux by layers, and its density between them."""
    along = fd.HDiv(fd.TensorProductElement(flux, layered))
    return along + fd.HDiv(fd.TensorProductElement(density, nodal))
