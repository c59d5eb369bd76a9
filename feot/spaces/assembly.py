"""Element matrices from Firedrake, as one dense block per owned cell."""

from typing import Any

import firedrake as fd
import numpy as np


def cell_nodes(space: Any) -> np.ndarray:
    """(owned cells, nodes of a cell). On an extruded mesh the layer runs fastest."""
    mapping, mesh = space.cell_node_map(), space.mesh()
    if not mesh.extruded:
        return mapping.values
    layers = np.arange(mesh.layers - 1)[:, None] * mapping.offset
    return (mapping.values[:, None] + layers).reshape(-1, mapping.arity)


def cell_dofs(space: Any) -> np.ndarray:
    """Like `cell_nodes`, with the components of each node after one another."""
    nodes, size = cell_nodes(space), space.block_size
    return (nodes[:, :, None] * size + np.arange(size)).reshape(len(nodes), nodes.shape[1] * size)


def cell_values(function: Any) -> np.ndarray:
    """(owned cells, nodes of a cell, ...) of a Function."""
    return function.dat.data_ro_with_halos[cell_nodes(function.function_space())]


def cell_blocks(form: Any) -> np.ndarray:
    """The blocks of a bilinear form between two discontinuous spaces."""
    rows, columns = (cell_dofs(argument.function_space()) for argument in form.arguments())
    start, _, values = fd.assemble(form, mat_type="aij").petscmat.getValuesCSR()
    place = columns.argsort(axis=1).argsort(axis=1)  # a row is stored sorted by column
    return values[start[rows][:, :, None] + place[:, None, :]]


def global_nodes(space: Any) -> np.ndarray:
    """`cell_nodes` in the numbering that all ranks share."""
    return space.dof_dset.lgmap.indices[cell_nodes(space)]
