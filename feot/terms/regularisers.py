"""Penalties and bounds on the density."""

from dataclasses import dataclass, replace

from feot.errors import require_number
from feot.terms.model import Model, Term


@dataclass(frozen=True)
class Penalty(Term):
    weight: float

    def __post_init__(self) -> None:
        require_number(f"the weight of {type(self).__name__}", self.weight, or_equal=True)


class L2(Penalty):
    """weight/2 ∫∫ (∂t ρ)²: a mix of transport and fading."""

    def apply(self, model: Model) -> Model:
        return replace(model, rate=model.rate + self.weight)


class H1(Penalty):
    """weight/2 ∫∫ |∇ρ|², with the weak gradient in the momentum's space."""

    def apply(self, model: Model) -> Model:
        return replace(model, gradient=model.gradient + self.weight)


class Congestion(Penalty):
    """weight/2 ∫∫ ρ², with ρ at the middle of each step."""

    def apply(self, model: Model) -> Model:
        return replace(model, level=model.level + self.weight)


@dataclass(frozen=True)
class MaxDensity(Term):
    """ρ ≤ cap, at the middle of each step."""

    cap: float

    def __post_init__(self) -> None:
        require_number("the cap on the density", self.cap)

    def apply(self, model: Model) -> Model:
        return replace(model, cap=min(model.cap, float(self.cap)))
