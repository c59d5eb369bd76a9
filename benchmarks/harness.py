"""What the benchmarks of transport share. Run as a script, it is one measured solve."""

import json
import os
import resource
import subprocess
import sys
from pathlib import Path
from time import perf_counter

os.environ["OMP_NUM_THREADS"] = "1"

import numpy as np  # noqa: E402

import feot  # noqa: E402
from feot.io.densities import cell_averages  # noqa: E402
from feot.io.geometry import measures  # noqa: E402
from feot.io.meshes import read_domain  # noqa: E402

ROOT = Path(__file__).resolve().parents[1]
FIELDS = "field:source", "field:target"
GAUSSIANS = "gaussian:0.35,0.35,0.1", "gaussian:0.65,0.65,0.1"
SLALOM_ACTION = 0.5414  # by a linear program over exact shortest paths
ENVIRONMENT = os.environ | {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}


def case(name):
    folders = ROOT / "benchmarks" / "cases", ROOT / "tests" / "cases"
    return str(next(path for folder in folders if (path := folder / f"{name}.vtu").exists()))


def midpoint_error(mesh, averages):
    """L1 distance from the square's exact density at t = 1/2."""
    domain = read_domain(mesh)
    return abs(averages - cell_averages("gaussian:0.5,0.5,0.1", domain)) @ measures(domain)


def discretised(mesh, steps=30, terms=(), ends=FIELDS, **elements):
    from mpi4py import MPI

    from feot.problems.discretise import TransportData, place
    from feot.spaces.elements import Elements
    from feot.spaces.time import TimeGrid
    from feot.terms.model import Model

    placement = place(read_domain(mesh), Elements(**elements), steps, MPI.COMM_WORLD)
    return TransportData(*ends, TimeGrid(steps), Model.of(terms)).on(placement)


def seconds(action):
    start = perf_counter()
    action()
    return perf_counter() - start


def interleaved(actions, rounds=7):
    """The median time of each. Taking turns spreads the machine's noise over all alike."""
    times = [[seconds(action) for action in actions.values()] for _ in range(rounds)]
    return dict(zip(actions, np.median(times, axis=0), strict=True))


def launch(script, *arguments, ranks=1):
    """The JSON that a script prints last, from a new process."""
    launcher = ["mpiexec", "--oversubscribe", "-n", str(ranks)] * (ranks > 1)
    command = [*launcher, sys.executable, str(script), *arguments]
    done = subprocess.run(command, env=ENVIRONMENT, stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def solve(mesh, ends=FIELDS, ranks=1, **options):
    """`feot.transport` in a new process: its times count set-up, but not imports."""
    return launch(__file__, json.dumps([mesh, ends, options]), ranks=ranks)


def table(header, rows):
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(f"{x:.3g}" if isinstance(x, float) else str(x) for x in row) + " |")
    print(flush=True)


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main():
    mesh, ends, options = json.loads(sys.argv.pop())
    transport, imported = feot.transport, peak_megabytes()
    path = transport(*ends, mesh, **options)
    comm = path.mesh.comm
    found = {name: getattr(path, name) for name in ("action", "converged", "iterations", "levels")}
    found |= path.seconds | {"seconds": sum(path.seconds.values()), "imported": imported}
    found["megabytes"] = max(comm.allgather(peak_megabytes()))
    if "square" in mesh:
        found["midpoint_error"] = midpoint_error(mesh, path.densities[len(path.times) // 2])
    if comm.rank == 0:
        print(json.dumps(found))


if __name__ == "__main__":
    main()
