"""Costs of motion. Each gives the graph of its derivative, which is all that the kernel needs."""

from dataclasses import dataclass
from typing import Any

from feot.errors import require_number
from feot.terms.model import Cost, Model, Term


@dataclass(frozen=True)
class Power(Cost):
    """c(v) = |v|^p / p, for p > 1."""

    p: float

    def __post_init__(self) -> None:
        require_number("the power p of the cost", self.p, above=1)

    @property
    def exponent(self) -> float:  # type: ignore[override]
        return self.p

    @property
    def parameters(self) -> tuple[float, ...]:
        return max(self.p - 1, 1 / (self.p - 1)), 1 - 1 / self.p

    @property
    def code(self) -> str:
        # The parameter is whichever of speed and slope makes the other a convex power of it.
        if self.p < 2:
            curve, bound = "t * power, t, k[1] * t * t * power, k[0] * power, one", "slope"
        else:
            curve = "t, t * power, k[1] * t * t * power, one, k[0] * power"
            bound = "slope > 0 ? max(slope, one) : vec{}"
        return f"""
        const vec one = all_lanes(1);
        INLINE Curve curve(const double* k, vec t) {{
          vec power = exp(max((k[0] - 1) * log(max(t, 1e-300 * one)), -700 * one));
          return {{{curve}}};
        }}
        INLINE vec parameter_bound(const double* k, vec slope) {{ return {bound}; }}"""

    def stiffness(self, speed: float) -> float:
        return speed ** (self.p - 2)

    def apply(self, model: Model) -> Model:
        changed = super().apply(model)
        return model if self.p == 2 else changed


@dataclass(frozen=True)
class Relativistic(Cost):
    """c(v) = k²/alpha (1 - sqrt(1 - |v|²/k²)), which forbids speeds above k."""

    alpha: float
    k: float

    # By slope, since the conjugate is smooth and finite everywhere.
    code = """
    INLINE Curve curve(const double* k, vec t) {
      vec ratio = k[0] / k[1] * t, root = sqrt(1 + ratio * ratio), inverse = 1 / root;
      return {k[0] * t * inverse, t, k[0] * t * t / (1 + root),
              k[0] * inverse * inverse * inverse, all_lanes(1)};
    }
    INLINE vec parameter_bound(const double* k, vec slope) { return slope; }"""

    def __post_init__(self) -> None:
        require_number("alpha of the relativistic cost", self.alpha)
        require_number("the speed limit k", self.k)

    @property
    def parameters(self) -> tuple[float, ...]:
        return self.alpha, self.k

    @property
    def speed_limit(self) -> float:  # type: ignore[override]
        return self.k

    @property
    def largest(self) -> float:  # type: ignore[override]
        return self.k**2 / self.alpha

    def stiffness(self, speed: float) -> float:
        return 1 / self.alpha


@dataclass(frozen=True, eq=False)
class Weight(Term):
    """The cost becomes w(t, x) c(v), with w > 0. Where w is large, motion avoids the place.

    `w` is a number, a SPEC, an array per cell, a Function or a UFL expression; or a Python function
    `w(t, x)` of a time and an array of points, shaped (points, coordinates).
    """

    w: Any

    def apply(self, model: Model) -> Model:
        return model.with_one("weight", self.w)


@dataclass(frozen=True, eq=False)
class Metric(Term):
    """Speed is measured as sqrt(v·Gv), with G symmetric, positive definite and constant per cell.

    `G` is one matrix, an array with one per cell, a UFL expression, or a Python function `G(x)` of
    an array of points.
    """

    G: Any

    def apply(self, model: Model) -> Model:
        return model.with_one("metric", self.G)
