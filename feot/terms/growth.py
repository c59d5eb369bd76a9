"""Sources in the continuity equation, ∂t ρ + div m = f. They let the masses differ."""

from dataclasses import dataclass

from feot.errors import require_number
from feot.terms.model import Model, Source, Term


@dataclass(frozen=True)
class L2Growth(Term):
    """1/(2 alpha) ∫∫ f², with f = f(t, x)."""

    alpha: float

    def __post_init__(self) -> None:
        require_number("the weight of growth", self.alpha)

    def apply(self, model: Model) -> Model:
        return model.with_one("source", Source(stiffness=1 / self.alpha))


class UniformGrowth(L2Growth):
    """1/(2 alpha) ∫∫ f², with f = f(t)."""

    def apply(self, model: Model) -> Model:
        return model.with_one("source", Source(stiffness=1 / self.alpha, uniform=True))


@dataclass(frozen=True)
class FisherRao(Term):
    """length²/2 ∫∫ f²/ρ. Mass moves up to about π lengths, and beyond that fades and grows."""

    length: float

    def __post_init__(self) -> None:
        require_number("the length of Fisher-Rao growth", self.length)

    def apply(self, model: Model) -> Model:
        return model.with_one("source", Source(length=float(self.length)))
