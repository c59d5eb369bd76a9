"""The cost and the error of barycentres, of a matrix of distances, and of maps."""

import time
from itertools import combinations
from pathlib import Path

import firedrake as fd
import numpy as np

import feot

MESHES = Path(__file__).parents[1] / "meshes"
WIDTH = 0.08


def timed(action, *arguments, **options):
    start = time.process_time()
    return action(*arguments, **options), time.process_time() - start


def ring(count):
    """Gaussians on a circle about (0.5, 0.5)."""
    centres = 0.5 + 0.5j + 0.2 * np.exp(2j * np.pi * (np.arange(count) + 0.25) / count)
    return [f"gaussian:{z.real},{z.imag},{WIDTH}" for z in centres]


def header(*names):
    print("\n| " + " | ".join(names) + " |\n" + "|---" * len(names) + "|")


def row(*entries):
    print("| " + " | ".join(map(str, entries)) + " |")


def barycentres(mesh):
    header("Densities", "Iterations", "Seconds", "Per density", "Error of the width")
    offset = fd.SpatialCoordinate(mesh) - fd.Constant((0.5, 0.5))
    for count in (2, 4, 8, 16):
        found, seconds = timed(feot.barycenter, ring(count), mesh)
        error = np.sqrt(fd.assemble(found.density * offset**2 * fd.dx) / 2) / WIDTH - 1
        row(count, found.iterations, f"{seconds:.2f}", f"{seconds / count:.3f}", f"{error:.1%}")


def pairs(mesh, densities):
    found, together = timed(feot.distances, densities, mesh)
    paths, apart = timed(lambda: [feot.transport(*two, mesh) for two in combinations(densities, 2)])
    upper = np.triu_indices(len(densities), 1)
    difference = abs(found.distance[upper] / [path.distance for path in paths] - 1).max()
    header("Pairs", "Factorisations", "Seconds", "As single transports", "Largest difference")
    row(len(paths), found.factorisations, f"{together:.2f}", f"{apart:.2f}", f"{difference:.0e}")


def maps():
    header("Mesh", "Squared distance", "Mean squared length", "Seconds for 10,000 lines")
    for name, ends in (("square", ("0.35,0.35", "0.65,0.65")), ("slalom", ("0.5,0.1", "0.5,0.9"))):
        path = feot.transport(*(f"gaussian:{end},0.1" for end in ends), MESHES / f"{name}.msh")
        path.trajectories(1)
        lines, seconds = timed(path.trajectories, 10_000)
        row(name, f"{path.distance**2:.4f}", f"{np.mean(lines.lengths**2):.4f}", f"{seconds:.2f}")


if __name__ == "__main__":
    square = feot.read_mesh(MESHES / "square.msh")
    print(f"CPU time, on {square.num_cells()} cells")
    feot.barycenter(ring(2), square, max_iterations=1)  # compiles
    feot.transport(*ring(2), square, max_iterations=1)
    barycentres(square)
    pairs(square, ring(5))
    maps()
