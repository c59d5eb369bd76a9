"""What a list of terms adds up to. Solvers see this, and never a term."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from feot.errors import InputError


class Term(ABC):
    """A change to the model of transport."""

    @abstractmethod
    def apply(self, model: "Model") -> "Model": ...


class Cost(Term):
    """A convex cost c(|v|) of moving unit mass at velocity v, with c(0) = 0."""

    exponent = 2.0  # the distance is (exponent * action) ** (1 / exponent)
    speed_limit = math.inf
    largest = math.inf  # the supremum of the finite values of c

    @property
    def parameters(self) -> tuple[float, ...]:
        return ()

    @property
    def signature(self) -> list[float | str]:
        """What tells it from others of its class, in a checkpoint."""
        return [float(value) for value in self.parameters]

    @property
    @abstractmethod
    def code(self) -> str:
        """C++ for `curve` and `parameter_bound`, as kernels/curve.h describes them."""

    @abstractmethod
    def stiffness(self, speed: float) -> float:
        """Roughly c'(speed) / speed. It sets the first step."""

    def apply(self, model: "Model") -> "Model":
        return model.with_one("cost", self)


@dataclass(frozen=True)
class Source:
    """A source f in the continuity equation, and its price."""

    stiffness: float = 0.0  # of 1/2 ∫∫ f²
    length: float = 0.0  # D in D²/2 ∫∫ f²/ρ
    uniform: bool = False  # f = f(t)


@dataclass(frozen=True)
class Model:
    cost: Cost | None = None  # None is |v|²/2, which has a faster kernel
    weight: Any = None
    metric: Any = None
    cap: float = math.inf
    source: Source | None = None
    rate: float = 0.0  # of 1/2 ∫∫ (∂t ρ)²
    level: float = 0.0  # of 1/2 ∫∫ ρ², with ρ at the middle of each step
    gradient: float = 0.0  # of 1/2 ∫∫ |∇ρ|²

    @classmethod
    def of(cls, terms: Iterable[Term]) -> "Model":
        model = cls()
        for term in [terms] if isinstance(terms, Term) else terms:
            if not isinstance(term, Term):
                raise InputError(f"terms must be such as feot.H1(1e-4), not {term!r}")
            model = term.apply(model)
        return model

    def with_one(self, name: str, value: Any) -> "Model":
        if getattr(self, name) is not None:
            raise InputError(f"a problem takes one {name}, but the terms give two")
        return replace(self, **{name: value})

    @property
    def exponent(self) -> float:
        return self.cost.exponent if self.cost else 2.0

    @property
    def length(self) -> float:
        """Of Fisher-Rao growth, or 0."""
        return self.source.length if self.source else 0.0
