"""Time reading, transferring and writing, up to a million cells. Each should grow linearly."""

import tempfile
import time
from pathlib import Path

import meshio
import numpy as np

from feot.io.densities import cell_averages
from feot.io.geometry import SIMPLICES, pad
from feot.io.meshes import read_domain, unit_grid
from feot.io.output import OutputDirectory
from feot.io.pictures import draw_run
from feot.io.tables import table_chunks

SIZES = (62_500, 250_000, 1_000_000)
FORMATS = {
    "Gmsh 4.1, binary": ("a.msh", "gmsh", {"binary": True}),
    "Gmsh 2.2, text": ("a.msh", "gmsh22", {"binary": False}),
    "OBJ": ("a.obj", "obj", {}),
    "STL, binary": ("a.stl", "stl", {"binary": True}),
    "VTU": ("a.vtu", "vtu", {"compression": None}),
}


def seconds(action, *arguments):
    start = time.process_time()
    action(*arguments)
    return time.process_time() - start


def simplex_mesh(cells, dimension):
    """A jittered grid, cut into about this many simplices."""
    kind, pieces = {2: ("triangle", SIMPLICES["quad"]), 3: ("tetra", SIMPLICES["hexahedron"])}[
        dimension
    ]
    n = int(np.ceil((cells / len(pieces)) ** (1 / dimension)))
    grid = unit_grid((n,) * dimension)
    points = grid.points + np.random.default_rng(0).uniform(-0.1, 0.1, grid.points.shape) / n
    data = {
        name: [np.ones(len(grid.cells) * len(pieces), int)]
        for name in ("gmsh:physical", "gmsh:geometrical")
    }
    return meshio.Mesh(
        pad(points), [(kind, grid.cells[:, pieces].reshape(-1, dimension + 1))], cell_data=data
    )


def measure(cells, folder):
    mesh = simplex_mesh(cells, 2)
    for label, (name, kind, options) in FORMATS.items():
        meshio.write(folder / name, mesh, kind, **options)
        yield f"Read and repair triangles: {label}", seconds(read_domain, folder / name)
    meshio.write(folder / "b.vtu", simplex_mesh(cells, 3), compression=None)
    yield "Read and repair tetrahedra: VTU", seconds(read_domain, folder / "b.vtu")

    domain, random = read_domain(folder / "a.vtu"), np.random.default_rng(0)
    image, values = random.random((int(cells**0.5),) * 2), random.random(len(domain.cells))
    yield "Gaussian onto triangles", seconds(cell_averages, "gaussian:0.5,0.5,0.1", domain)
    yield "As many pixels onto triangles", seconds(cell_averages, image, domain)
    frames = [(k / 9, {"density": values}) for k in range(10)]
    yield "Write 10 frames", seconds(OutputDirectory(folder).write_series, domain, frames)
    snapshots = [(k / 4, values) for k in range(5)]
    yield "Draw 5 snapshots", seconds(draw_run, folder / "a.png", domain, snapshots, {}, "")

    rows = "".join(f"{x:.8f};{y:.8f}\n" for x, y in random.random((500, 2))).replace(".", ",")
    (folder / "a.csv").write_text(rows * (10 * cells // 500))
    chunks = table_chunks(folder / "a.csv", 1 << 14)
    yield "CSV, 10 rows of 2 per cell", seconds(sum, (len(block) for _, block in chunks))


def main():
    with tempfile.TemporaryDirectory() as folder:
        dict(measure(1000, Path(folder)))  # imports and fonts
        columns = [dict(measure(cells, Path(folder))) for cells in SIZES]
    print("| CPU seconds, by cells | " + " | ".join(f"{n:,}" for n in SIZES) + " | Exponent |")
    print("|---|" + "--:|" * (len(SIZES) + 1))
    for label in columns[0]:
        times = [column[label] for column in columns]
        exponent = np.polyfit(np.log(SIZES), np.log(times), 1)[0]
        print(f"| {label} | " + " | ".join(f"{t:.2f}" for t in times) + f" | {exponent:.2f} |")


if __name__ == "__main__":
    main()
