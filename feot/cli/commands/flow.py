"""Evolve a density down an energy, keeping its mass.

With the quadratic cost the equation is ∂tρ = G Δρ^M + div(ρ ∇(V + W∗ρ)). It has only the terms
that are given, and with none it is the heat equation.
"""

import logging
import math
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from typing import Any

import feot
from feot.cli import flags
from feot.errors import InputError
from feot.parallel import launcher_rank

PASSED_ON = "method scheme prox step_size tol max_iterations invert obstacles"
KERNELS = "gaussian:A,WIDTH|exponential:A,LENGTH|power:P[,A]|quadratic[:A]|log[:A]"

log = logging.getLogger("feot")


def add_arguments(parser: ArgumentParser) -> None:
    flags.add_mesh(parser)
    parser.add_argument("--initial", metavar="SPEC", required=True, help=flags.SPEC)
    parser.add_argument("--dt", metavar="DT", type=float, required=True, help="the time step")
    parser.add_argument("--steps", metavar="N", type=int, required=True, help="how many to take")
    group = parser.add_argument_group("terms")
    group.add_argument(
        "--diffusion", metavar="M", type=float, help="1 is the heat equation; inf caps ρ at 1"
    )
    group.add_argument("--diffusivity", metavar="G", type=float, help="(default 1)")
    group.add_argument(
        "--potential",
        metavar="SPEC",
        action="append",
        default=[],
        help="V, of any sign; also well:X,Y,K for K/2 |x − (X, Y)|²; may be repeated",
    )
    group.add_argument(
        "--interaction",
        metavar="KERNEL",
        action="append",
        default=[],
        help=f"W, one of {KERNELS.replace('|', ' ')}; A > 0 attracts; may be repeated",
    )
    group.add_argument(
        "--chemotaxis", metavar="CHI[,DECAY]", help="climb the signal S of −ΔS + DECAY S = ρ"
    )
    group.add_argument("--max-density", metavar="D", type=float, help="cap the density")
    flags.add_cost(group)
    group = parser.add_argument_group("solver")
    group.add_argument("--method", choices=("jko", "back-and-forth"), help="(default jko)")
    group.add_argument("--scheme", choices=("admm", "pd3o", "condat-vu"), help="(default admm)")
    group.add_argument("--prox", choices=("joint", "separate"), help="(default joint)")
    group.add_argument(
        "--step-size", metavar="S", type=float, help="the primal step of pd3o and condat-vu"
    )
    flags.add_stopping(group)  # type: ignore[arg-type]


def run(args: Namespace) -> int:
    options = flags.given(args, *PASSED_ON.split())
    flow = feot.flow(
        args.initial, args.mesh, dt=args.dt, steps=args.steps, terms=_terms(args), **options
    )
    flow.write(args.out)
    drifts = args.potential or args.interaction or args.chemotaxis
    if drifts and not flags.given(args, "diffusion", "diffusivity", "max_density"):
        log.info("no --diffusion was given, so the density only drifted")
    if launcher_rank() == 0:
        print(
            f"energy {flow.energies[0]:.6g} to {flow.energies[-1]:.6g} at time {flow.times[-1]:g} "
            f"after {flow.iterations} iterations; results in {args.out}"
        )
    if not flow.converged:
        log.error(
            "step %d of %d did not converge; the frames before it are kept. "
            "Raise --max-iterations or --tol, or lower --dt",
            len(flow.times),
            args.steps,
        )
    return 0 if flow.converged else flags.NOT_CONVERGED


def _terms(args: Namespace) -> list[Any]:
    terms = [feot.Potential(_potential(text)) for text in args.potential]
    terms += [feot.Interaction(_kernel(text)) for text in args.interaction]
    if args.chemotaxis is not None:
        if not 1 <= len(numbers := _numbers(args.chemotaxis)) <= 2:
            raise InputError(f"--chemotaxis takes CHI or CHI,DECAY, not {args.chemotaxis!r}")
        terms.append(feot.Chemotaxis(*numbers))
    given = args.diffusion, args.diffusivity
    if given != (None, None) or not terms:
        terms.append(feot.Diffusion(*(1.0 if value is None else value for value in given)))
    if args.max_density is not None:
        terms.append(feot.MaxDensity(args.max_density))
    return terms if args.cost is None else [*terms, flags.cost(args.cost)]


def _numbers(text: str) -> list[float]:
    """All of them if they are finite, and otherwise none."""
    numbers = flags._numbers(text)
    return numbers if all(map(math.isfinite, numbers)) else []


def _potential(text: str) -> Any:
    kind, colon, rest = text.partition(":")
    if kind.lower() + colon != "well:":
        return text
    numbers = _numbers(rest)

    def well(x: Any) -> Any:
        if len(numbers) != x.shape[1] + 1:
            form = f"well:{','.join('XYZ'[: x.shape[1]])},K"
            raise InputError(f"on this mesh write {form}, not {text!r}")
        return numbers[-1] / 2 * ((x - numbers[:-1]) ** 2).sum(axis=1)

    return well


def _kernel(text: str) -> Callable[[Any], Any]:
    import numpy as np

    kind, colon, rest = text.lower().partition(":")
    match kind, _numbers(rest) if colon else [1.0]:
        case "gaussian", [strength, width] if width > 0:
            return lambda r: -strength * np.exp(-((r / width) ** 2) / 2)
        case "exponential", [strength, length] if length > 0:
            return lambda r: -strength * np.exp(-r / length)
        case "power", [p, *more] if colon and p != 0 and len(more) <= 1:
            return lambda r: math.prod(more) * r**p / p
        case "quadratic", [strength]:
            return lambda r: strength * r**2 / 2
        case "log", [strength]:
            return lambda r: strength * np.log(r)
    raise InputError(
        f"--interaction takes {KERNELS}, with lengths above 0 and P other than 0, not {text!r}"
    )
