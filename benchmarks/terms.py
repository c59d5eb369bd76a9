"""The price of an iteration with each term, against a plain one: square32, 30 steps."""

from functools import partial

from harness import case, discretised, interleaved, table

import feot
from feot.solvers.iteration import Stopping, iterate
from feot.solvers.splitting import Admm

TERMS = {
    "none": [],
    "`--l2 0.002`": [feot.L2(0.002)],
    "`--congestion 0.05`": [feot.Congestion(0.05)],
    "`--growth l2:1`": [feot.L2Growth(1)],
    "`--growth uniform:1`": [feot.UniformGrowth(1)],
    "`--growth fisher-rao:0.3`": [feot.FisherRao(0.3)],
    "`--h1 1e-4`": [feot.H1(1e-4)],
    "`--cost power:1.5`": [feot.Power(1.5)],
    "`--cost power:3`": [feot.Power(3)],
    "`--cost relativistic:1,1`": [feot.Relativistic(1, 1)],
}

methods = {name: Admm(discretised(case("square32"), terms=terms)) for name, terms in TERMS.items()}
for method in methods.values():
    iterate(method, Stopping(1e-9, 40))
times = interleaved({name: partial(method.advance, 10) for name, method in methods.items()}, 15)
table(["Term", "ms", "Ratio"], [[name, 100 * t, t / times["none"]] for name, t in times.items()])
