"""An iteration of SIR control against one of plain transport, on 128 x 128 cells with 32 steps."""

import os
import resource
import statistics
from pathlib import Path
from time import perf_counter

os.environ.setdefault("OMP_NUM_THREADS", "1")

import firedrake as fd

from feot.problems.control import Scenario, scenario_keys
from feot.problems.discretise import TransportData
from feot.solvers.control import PrimalDual
from feot.solvers.iteration import CHECK_EVERY
from feot.solvers.splitting import Admm
from feot.spaces.time import TimeGrid
from feot.terms.model import Model

SCENARIO = Path(__file__).parents[1] / "demos" / "epidemic_1.toml"
ROUNDS = 5


def milliseconds(method):
    """Of one iteration, with its share of a check of the residuals."""
    start = perf_counter()
    method.advance(CHECK_EVERY)
    return 1e3 * (perf_counter() - start) / CHECK_EVERY


def main():
    scenario = Scenario(**scenario_keys(SCENARIO))
    placement = scenario.place(fd.COMM_WORLD)
    problem = scenario.on(placement)
    control = PrimalDual(problem, problem.uncontrolled())
    control.advance(CHECK_EVERY)
    control.adapt(CHECK_EVERY)
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    ends = "gaussian:0.35,0.35,0.1", "gaussian:0.65,0.65,0.1"
    transport = Admm(TransportData(*ends, TimeGrid(scenario.steps), Model()).on(placement))
    transport.advance(CHECK_EVERY)
    # In turns, so that both meet the same machine.
    rounds = [(milliseconds(transport), milliseconds(control)) for _ in range(ROUNDS)]
    plain, sir = map(statistics.median, zip(*rounds, strict=True))
    print("| Cells | Steps | Transport iteration | Control iteration | Ratio | Peak memory |")
    print("|---|---|---|---|---|---|")
    size = f"| {placement.space.all_cells} | {scenario.steps} "
    print(f"{size}| {plain:.0f} ms | {sir:.0f} ms | {sir / plain:.1f} | {gigabytes:.1f} GB |")


if __name__ == "__main__":
    main()
