"""Growth with the mesh, the distance from the speed of memory, and growth with the ranks."""

import json
import sys
from functools import partial

import numpy as np
from harness import case, discretised, interleaved, launch, solve, table

from feot.io.meshes import read_domain

LATENCY, NETWORK = (
    2e-6,
    5e9,
)  # assumed for a cluster: seconds per message, bytes per second and rank


def with_the_mesh():
    rows = []
    for name in ("square16", "square32", "square64", "square128"):
        run = [solve(case(name)) for _ in range(2)][-1]  # the first fills the caches
        cells = run["levels"][0]["cells"]
        each = 1e9 * run["solve"] / run["iterations"] / (30 * cells)
        own = 1024 * (run["megabytes"] - run["imported"]) / cells
        rows.append(
            [
                name,
                cells,
                run["iterations"],
                run["setup"],
                run["solve"],
                each,
                round(run["megabytes"]),
                own,
            ]
        )
    table(
        [
            "Mesh",
            "Cells",
            "Iterations",
            "Set-up, s",
            "Solve, s",
            "ns per iteration, cell and step",
            "Peak MB",
            "kB per cell, past imports",
        ],
        rows,
    )


def parts_of_an_iteration(name):
    """Seconds and bytes on this many ranks, printed for `launch`. Iterations include checks."""
    from feot.solvers.iteration import Stopping, iterate
    from feot.solvers.splitting import Admm

    method = Admm(discretised(case(name)))
    iterate(method, Stopping(1e-9, 40))
    facets, comm = method.projection.facets, method.problem.space.comm
    vector = facets.new_vector(np.float32)
    size = method.path.nbytes + method.state.nbytes + facets.nbytes + method._increments.nbytes
    stream = np.ones(size // 8)
    actions = {
        "ten": partial(method.advance, 10),
        "sweep": partial(facets.solve, vector),
        "stream": lambda: stream @ stream,
    }
    found = interleaved(actions, 21) | {"bytes": size, "entries": facets._cholesky.entries}
    if comm.rank == 0:
        print(json.dumps(found))


def interface_of(domain, ranks):
    """The facets between the parts of a real partition, and the entries of their factor."""
    from feot.solvers.interface import dissect_interface, sum_of_cliques
    from feot.spaces.partition import partition

    ends = np.sort(domain.cells[:, [[0, 1], [1, 2], [0, 2]]]).reshape(-1, 2)
    edge, part = np.unique(ends @ [1 << 32, 1], return_inverse=True)[1], partition(domain, ranks)
    edge, part = np.unique([edge, part.repeat(3)], axis=1)
    between = np.bincount(edge)[edge] > 1
    places = dissect_interface([edge[between & (part == rank)] for rank in range(ranks)])
    return between.sum() // 2, sum_of_cliques([np.sort(each) for each in places], 1).entries


def predicted(one, domain, ranks):
    """Seconds per iteration, and of them in communication, from the times on one rank.

    All work divides among the ranks but the sweep between them. That divides by the 32 padded
    modes, in vectors that stop getting cheaper below 4. A taker of modes receives and returns two
    values per facet between ranks, for each of its modes.
    """
    if ranks == 1:
        return one["ten"] / 10, 0.0
    facets, entries = interface_of(domain, ranks)
    shared, takers = one["sweep"] * entries / one["entries"], min(ranks, 32)
    talking = 2 * 2 * 8 * facets * 32 / takers / NETWORK + 2 * ranks * LATENCY
    return (one["ten"] / 10 - shared) / ranks + shared / min(takers, 8) + talking, talking


def against_memory(one):
    iteration, stream = one["ten"] / 10, one["stream"]
    header = "Arrays and factors, MB", "Read once, ms", "GB/s", "Iteration, ms", "Ratio"
    row = [round(one["bytes"] / 1e6), 1e3 * stream, one["bytes"] / stream / 1e9, 1e3 * iteration]
    row += [iteration / stream, f"{one['sweep'] / iteration:.0%}"]
    table([*header, "Of it in the sweep"], [row])


def against_the_model(one, two):
    domain, measured = read_domain(case("slalom128")), {1: 100 * one["ten"], 2: 100 * two["ten"]}
    rows = [
        [ranks, *(1e3 * t for t in predicted(one, domain, ranks)), measured.get(ranks, "")]
        for ranks in (1, 2, 8, 32, 128, 1000)
    ]
    table(["Ranks", "Model, ms per iteration", "Of it in communication", "Measured"], rows)


def with_the_ranks(rounds=7):
    """Medians of runs that take turns."""
    pairs = [[solve(case("slalom128"), ranks=ranks) for ranks in (1, 2)] for _ in range(rounds)]
    names = "iterations", "setup", "solve", "megabytes", "imported"
    medians = np.median([[[run[name] for name in names] for run in pair] for pair in pairs], axis=0)
    rows = [[ranks, *row[:4], row[3] - row[4]] for ranks, row in enumerate(medians, 1)]
    header = "Ranks", "Iterations", "Set-up, s", "Solve, s", "Peak MB of a rank", "Past imports"
    table(header, rows)
    speed_ups = sorted(one["seconds"] / two["seconds"] for one, two in pairs)
    print("Speed-up with set-up:", *(f"{ratio:.2f}" for ratio in speed_ups), end="\n\n")


if len(sys.argv) > 1:
    parts_of_an_iteration(sys.argv.pop())
else:
    with_the_mesh()
    one, two = (launch(__file__, "slalom128", ranks=ranks) for ranks in (1, 2))
    against_memory(one)
    against_the_model(one, two)
    with_the_ranks()
