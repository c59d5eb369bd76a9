"""Hanging nodes. Left alone, the facets around one would be a wall that nobody can see."""

from dataclasses import replace
from itertools import chain

import numpy as np
from scipy.sparse import eye_array, vstack

from feot.io.domain import Domain
from feot.io.geometry import SIMPLICES, facets, simplex_measures
from feot.io.neighbours import point_tree
from feot.io.splitting import means

ON = 1e-5  # the distance from a facet, against its size, within which a point lies on it


def join_hanging_nodes(domain: Domain, boundary: np.ndarray) -> tuple[Domain, int]:
    """Fan each 2D cell with a foreign vertex on an edge from its centre; and count such vertices.

    `boundary` lists the rows of `facets` that have one cell. Data is left to the caller.
    """
    edges, sides = facets(domain.cells, domain.cell_type), domain.cells.shape[1]
    edge, along, vertex = _vertices_on(domain.points, edges[boundary])
    if len(edge) == 0:
        return domain, 0
    fanned = np.unique(boundary[edge] // sides)
    own = (fanned[:, None] * sides + np.arange(sides)).ravel()
    row = np.concatenate([own, boundary[edge]])
    order = np.lexsort([np.concatenate([np.zeros(len(own)), along]), row])
    row, start = row[order], np.concatenate([edges[own, 0], vertex])[order]
    end = np.where(row == np.append(row[1:], -1), np.roll(start, -1), edges[row, 1])
    centre = len(domain.points) + np.searchsorted(fanned, row // sides)
    plain, local = np.setdiff1d(np.arange(len(domain.cells)), fanned), SIMPLICES[domain.cell_type]
    cells = np.vstack([domain.cells[plain][:, local].reshape(-1, 3), np.c_[start, end, centre]])
    source = np.concatenate([np.repeat(plain, len(local)), row // sides])
    order, size, given = np.argsort(source, kind="stable"), len(domain.points), domain.given
    growth = vstack([eye_array(size), means(domain.cells[fanned], size)], format="csr")
    given = replace(
        given, parent=given.parent[source[order]], interpolation=growth @ given.interpolation
    )
    return Domain(growth @ domain.points, cells[order], "triangle", input=given), len(set(vertex))


def touching_faces(domain: Domain, boundary: np.ndarray) -> np.ndarray:
    """The centres of those boundary faces of tetrahedra that lie on another one."""
    corners = domain.points[facets(domain.cells, domain.cell_type)[boundary]]
    centres, areas = corners.mean(axis=1), simplex_measures(corners)
    touching = np.zeros(len(corners), dtype=bool)
    for other in point_tree(centres).query(centres, k=4)[1].T:
        # The three triangles from a point to a face's sides add up to the face only if it is on it.
        fans = [corners[other] for _ in range(3)]
        for k, fan in enumerate(fans):
            fan[:, k] = centres
        excess = sum(map(simplex_measures, fans)) / areas[other] - 1
        touching |= (excess < ON**2) & (other != np.arange(len(other)))
    return centres[touching]


def _vertices_on(points: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each (edge, position along it, vertex) at which an end of one edge lies inside another."""
    ends, start = np.unique(edges), points[edges[:, 0]]
    span = points[edges[:, 1]] - start
    length = np.linalg.norm(span, axis=1)
    near = point_tree(points[ends]).query_ball_point(start + span / 2, (0.5 - 10 * ON) * length)
    edge = np.repeat(np.arange(len(edges)), np.fromiter(map(len, near), int, len(near)))
    vertex = ends[np.fromiter(chain.from_iterable(near), int)]
    offset, span = points[vertex] - start[edge], span[edge]
    along = np.einsum("ij,ij->i", offset, span) / length[edge] ** 2
    on = np.linalg.norm(offset - along[:, None] * span, axis=1) < ON * length[edge]
    return edge[on], along[on], vertex[on]
