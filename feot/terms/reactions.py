"""The species of a controlled population, and the reactions that turn one into another."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from feot.errors import InputError, require_number


@dataclass(frozen=True, eq=False)
class Species:
    """A density ρ that starts as `initial`, moves at a velocity v, and diffuses by viscosity²/2 Δρ.

    It costs  kinetic/2 ∫∫ ρ|v|²  on the way, and  ∫ terminal/2 ρ² + potential ρ  at the end.
    Without `initial` it starts empty.
    """

    initial: Any = None
    _: KW_ONLY
    kinetic: float = 1.0
    viscosity: float = 0.0
    terminal: float = 0.0
    potential: Any = None

    def __post_init__(self) -> None:
        require_number("kinetic", self.kinetic)
        require_number("viscosity", self.viscosity, or_equal=True)
        require_number("terminal", self.terminal, or_equal=True)


@dataclass(frozen=True)
class Reaction:
    """Turns `source` into `target` at  rate ρ_source,  with a `contact` times  K ρ_contact.

    K is a Gaussian of standard deviation `width` that walls reflect; at width 0 it is the identity.
    """

    source: str
    target: str
    rate: float
    _: KW_ONLY
    contact: str | None = None
    width: float = 0.0

    def __post_init__(self) -> None:
        require_number("rate", self.rate, or_equal=True)
        require_number("width", self.width, or_equal=True)
        for role, name in self.roles.items():
            if not isinstance(name, str):
                raise InputError(f"{role} must be the name of a species, not {name!r}")
        if self.source == self.target:
            raise InputError(f"a reaction cannot turn {self.source!r} into itself")
        if self.width and self.contact is None:
            raise InputError("width is the reach of a contact, so it needs the contact species")

    @property
    def roles(self) -> dict[str, str]:
        named = {"source": self.source, "target": self.target}
        return named if self.contact is None else named | {"contact": self.contact}
