"""Growth with the mesh, the distance from the speed of memory, and growth with the ranks."""

import json
import sys
from functools import partial

import numpy as np
from harness import case, discretised, interleaved, launch, solve, table

LATENCY, NETWORK = (
    2e-6,
    5e9,
)  # assumed for a cluster: seconds per message, bytes per second and rank


def with_the_mesh():
    solve(case("square16"))  # fills the caches
    rows = []
    for name in ("square16", "square32", "square64", "square128"):
        run = solve(case(name))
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
    """Seconds and bytes on this many ranks, printed for `launch`."""
    from feot.solvers.splitting import Admm

    method = Admm(discretised(case(name)))
    method.advance(10)
    facets, space = method.projection.facets, method.problem.space
    vector = facets.new_vector()
    size = method.path.nbytes + method.state.nbytes + facets.nbytes + 2 * vector.nbytes
    stream = np.ones(size // 8)
    actions = {
        "ten": partial(method.advance, 10),
        "sweep": partial(facets.solve, vector),
        "stream": lambda: stream @ stream,
    }
    found = interleaved(actions, 5) | {"bytes": size, "facets": space.facet_count}
    if space.comm.rank == 0:
        print(json.dumps(found))


def predicted(one, ranks):
    """Seconds per iteration, and of them in communication, from the times on one rank.

    Cells divide among all ranks. The 32 padded modes divide among at most 32, in vectors that stop
    getting cheaper below 4 modes. A taker of modes receives and returns a value per facet for each.
    """
    takers, cells = min(ranks, 32), one["ten"] / 10 - one["sweep"]
    moved = 2 * 8 * one["facets"] * 32 / takers * (1 - 1 / ranks)
    talking = (moved / NETWORK + 2 * ranks * LATENCY) * (ranks > 1)
    return cells / ranks + one["sweep"] / min(takers, 8) + talking, talking


def with_the_ranks():
    one, two = (launch(__file__, "slalom128", ranks=ranks) for ranks in (1, 2))
    table(
        [
            "Arrays and factors, MB",
            "Read once, ms",
            "GB/s",
            "Iteration, ms",
            "Ratio",
            "Of it in the sweep",
        ],
        [
            [
                round(one["bytes"] / 1e6),
                1e3 * one["stream"],
                one["bytes"] / one["stream"] / 1e9,
                100 * one["ten"],
                one["ten"] / 10 / one["stream"],
                f"{10 * one['sweep'] / one['ten']:.0%}",
            ]
        ],
    )
    measured = {1: 100 * one["ten"], 2: 100 * two["ten"]}
    rows = [
        [ranks, *(1e3 * t for t in predicted(one, ranks)), measured.get(ranks, "")]
        for ranks in (1, 2, 8, 32, 128, 1000)
    ]
    table(["Ranks", "Model, ms per iteration", "Of it in communication", "Measured"], rows)
    runs = [solve(case("slalom128"), ranks=ranks) for ranks in (1, 2)]
    rows = [
        [
            n + 1,
            run["iterations"],
            run["setup"],
            run["solve"],
            runs[0]["seconds"] / run["seconds"],
            round(run["megabytes"]),
            round(run["megabytes"] - run["imported"]),
        ]
        for n, run in enumerate(runs)
    ]
    table(
        [
            "Ranks",
            "Iterations",
            "Set-up, s",
            "Solve, s",
            "Speed-up",
            "Peak MB of a rank",
            "Past imports",
        ],
        rows,
    )


if len(sys.argv) > 1:
    parts_of_an_iteration(sys.argv.pop())
else:
    with_the_mesh()
    with_the_ranks()
