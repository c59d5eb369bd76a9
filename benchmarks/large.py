"""Ten million space-time cells in 2D, and 100,000 tetrahedra, on two ranks."""

import tempfile
from pathlib import Path

import meshio
import numpy as np
from harness import GAUSSIANS, solve, table

from feot.io.meshes import read_domain
from feot.spaces.refinement import refine


def simplices(grid, path):
    domain = read_domain(grid)
    domain, _ = refine(domain, np.full(len(domain.points), np.inf))
    points = np.pad(domain.points, [(0, 0), (0, 3 - domain.dimension)])
    meshio.Mesh(points, [(domain.cell_type, domain.cells)]).write(path)
    return str(path)


IN_SPACE = "gaussian:0.35,0.35,0.35,0.1", "gaussian:0.65,0.65,0.65,0.1"
rows = []
with tempfile.TemporaryDirectory() as folder:
    for kind, grid, ends, steps in (
        ("triangles", "grid:409x409", GAUSSIANS, 30),
        ("tetrahedra", "grid:26x26x26", IN_SPACE, 16),
    ):
        run = solve(simplices(grid, Path(folder, "mesh.vtu")), ends, ranks=2, steps=steps)
        size = f"{run['levels'][0]['cells']} {kind}, {steps} steps"
        rows.append(
            [
                size,
                run["converged"],
                run["iterations"],
                run["action"],
                run["seconds"],
                2 * run["megabytes"] / 1024,
            ]
        )
table(["Problem", "Converged", "Iterations", "Action", "Seconds", "GB, both ranks"], rows)
