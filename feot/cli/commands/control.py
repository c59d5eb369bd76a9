"""Steer an epidemic, or any populations that move and react.

The scenario is a TOML file; docs/control.md lists its keys. Flags override them.
"""

from argparse import ArgumentParser, Namespace

import feot
from feot.cli import flags


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("scenario", metavar="SCENARIO.toml", help="mesh, species, rates and costs")
    parser.add_argument("--out", metavar="DIR", required=True, help="where the results go")
    parser.add_argument("--mesh", help="a mesh file, a mask image, or grid:NX[xNY[xNZ]]")
    parser.add_argument("--steps", metavar="N", type=int, help="in time (default 32)")
    flags.add_stopping(parser)


def run(args: Namespace) -> int:
    from feot.io.scenario import read_scenario

    read_scenario(args.scenario)  # report a slip before Firedrake takes seconds to start
    solve = feot.control
    flags.check_output(args.out)
    result = solve(args.scenario, **flags.given(args, "mesh", "steps", "tol", "max_iterations"))
    result.write(args.out)
    line = (
        f"{'stationary' if result.converged else 'not stationary'}: cost {result.objective:.6g}, "
        f"uncontrolled {result.uncontrolled.objective:.6g}; state residual "
        f"{result.residuals['state']:.1e}, adjoint residual {result.residuals['adjoint']:.1e}"
    )
    return flags.report(result.converged, line, result.iterations, args.out)
