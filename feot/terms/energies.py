"""The energies that drive a gradient flow. The same objects serve meshes and grids."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import xlogy

from feot.errors import InputError, require_number
from feot.terms.costs import Power
from feot.terms.model import Cost
from feot.terms.regularisers import MaxDensity

Kernel = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Diffusion:
    """G/(m − 1) ∫ ρ^m, or G ∫ ρ log ρ for m = 1. With the quadratic cost, ∂tρ = G Δρ^m.

    m is the `exponent` and G the `diffusivity`. An infinite exponent is the constraint ρ ≤ 1.
    """

    exponent: float = 1.0
    diffusivity: float = 1.0

    def __post_init__(self) -> None:
        if self.exponent != math.inf:
            require_number("the diffusion exponent, unless it is inf,", self.exponent)
        require_number("the diffusivity", self.diffusivity, or_equal=True)

    def _energy(self, density: np.ndarray) -> np.ndarray:
        m, G = self.exponent, self.diffusivity
        return G * xlogy(density, density) if m == 1 else G / (m - 1) * density**m

    def _pressure(self, density: np.ndarray) -> np.ndarray:
        """The derivative of the energy, up to a constant."""
        m, G = self.exponent, self.diffusivity
        return G * np.log(density) if m == 1 else G * m / (m - 1) * density ** (m - 1)

    def _curvature(self, density: np.ndarray) -> np.ndarray:
        return self.diffusivity * self.exponent * density ** (self.exponent - 2)


@dataclass(frozen=True, eq=False)
class Potential:
    """∫ V ρ: mass drifts to where V is low.

    `V` is a SPEC, an array, a Function, a UFL expression, or a Python function `V(x)` of an array
    of points, shaped (points, coordinates).
    """

    V: Any


@dataclass(frozen=True, eq=False)
class Interaction:
    """½ ∫∫ W(|x − y|) ρ(x) ρ(y): mass attracts where the `kernel` W rises with distance.

    W maps an array of distances to an array. It may be infinite at 0, as log is.
    """

    kernel: Kernel

    def __post_init__(self) -> None:
        if not callable(self.kernel):
            raise InputError(f"an interaction needs a function of distance, not {self.kernel!r}")


@dataclass(frozen=True)
class Chemotaxis:
    """−sensitivity/2 ∫ ρ S, with −ΔS + decay S = ρ and no flux of S: the Keller-Segel model.

    Unlike an `Interaction`, the signal S goes around walls.
    """

    sensitivity: float
    decay: float = 1.0

    def __post_init__(self) -> None:
        require_number("the sensitivity of chemotaxis", self.sensitivity, or_equal=True)
        require_number("the decay of the signal", self.decay)


def doubly_nonlinear(m: float, p: float) -> list[Any]:
    """The cost and the energy of ∂tρ = div(|∇ρ^m|^(p−2) ∇ρ^m). With m = 1 it is the p-Laplacian."""
    require_number("p", p, above=1)
    require_number(f"with p = {p:g}, m", m, above=max(0, (2 - p) / (p - 1)))
    exponent = m + (p - 2) / (p - 1)
    exponent = 1.0 if math.isclose(exponent, 1) else exponent
    return [Power(p / (p - 1)), Diffusion(exponent, m / exponent)]


NO_DIFFUSION = Diffusion(2.0, 0.0)


@dataclass(frozen=True, eq=False)
class FlowModel:
    """What the terms of a flow add up to."""

    cost: Cost | None = None  # None is |v|²/2
    diffusion: Diffusion = NO_DIFFUSION
    cap: float = math.inf
    potentials: tuple[Any, ...] = ()
    kernels: tuple[Kernel, ...] = ()
    signals: tuple[Chemotaxis, ...] = ()

    @classmethod
    def of(cls, terms: Any) -> "FlowModel":
        terms, model = list(terms) if isinstance(terms, Iterable) else [terms], cls()
        if sum(isinstance(term, Cost) for term in terms) > 1:
            raise InputError("a flow takes one cost, but the terms give two")
        for term in terms:
            model = model._with(term)
        if all(isinstance(term, Cost) for term in terms):
            raise InputError("a flow needs an energy among its terms, such as feot.Diffusion(1)")
        return model

    def _with(self, term: Any) -> "FlowModel":
        match term:
            case Cost():
                return self if term == Power(2) else replace(self, cost=term)
            case MaxDensity():
                return replace(self, cap=min(self.cap, float(term.cap)))
            case Diffusion(exponent=math.inf):
                return self._with(MaxDensity(1.0))
            case Diffusion(diffusivity=0):
                return self
            case Diffusion():
                if self.diffusion is not NO_DIFFUSION:
                    raise InputError("a flow takes one diffusion, but the terms give two")
                return replace(self, diffusion=term)
            case Potential():
                return replace(self, potentials=(*self.potentials, term.V))
            case Interaction():
                return replace(self, kernels=(*self.kernels, term.kernel))
            case Chemotaxis():
                return replace(self, signals=(*self.signals, term))
        raise InputError(
            "the terms of a flow are Diffusion, Potential, Interaction, Chemotaxis, MaxDensity "
            f"and a cost, not {term!r}"
        )

    @property
    def kernel(self) -> Kernel | None:
        """Of all interactions together."""
        return (lambda r: sum(kernel(r) for kernel in self.kernels)) if self.kernels else None  # type: ignore[return-value]

    def check_start(self, peak: float) -> None:
        """`peak` is the largest initial density."""
        if peak > self.cap * (1 + 1e-9):
            raise InputError(
                f"the initial density reaches {peak:.10g}, above the cap of {self.cap:g}: "
                "scale it down or spread it out"
            )
        power = self.diffusion.exponent - 1
        if self.diffusion.diffusivity and abs(power * math.log10(peak)) > 100:
            raise InputError(
                f"the pressure {peak:g}^{power:g} is out of range: "
                "rescale the density, or take an infinite exponent"
            )
