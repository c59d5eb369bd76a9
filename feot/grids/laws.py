"""Internal energies u(ρ), seen through the pressure p = u'(ρ) and the conjugate u*(p)."""

import math
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Porous:
    """u = diffusivity ρ^m / (m - 1), for m > 1."""

    exponent: float
    diffusivity: float
    least_pressure = 0.0

    def energy(self, density: np.ndarray) -> float:
        return float(np.vdot(density, self.pressure(density))) / self.exponent

    def pressure(self, density: np.ndarray) -> np.ndarray:
        m = self.exponent
        return self.diffusivity * m / (m - 1) * _power(density, m - 1)

    def density(self, pressure: np.ndarray) -> np.ndarray:
        m = self.exponent
        return _power(pressure * ((m - 1) / (self.diffusivity * m)), 1 / (m - 1))

    def conjugate(self, pressure: np.ndarray, density: np.ndarray) -> float:
        return float(np.vdot(pressure, density)) * (1 - 1 / self.exponent)

    def compliance(self, pressure: np.ndarray, density: np.ndarray, to: np.ndarray) -> np.ndarray:
        """dρ/dp along the chord to the density `to`. The tangent is infinite at a front."""
        gap = self.pressure(to) - pressure
        apart = np.abs(gap) > 1e-9 * pressure
        return np.where(apart, (to - density) / gap, density / ((self.exponent - 1) * pressure))


@dataclass(frozen=True)
class Heat:
    """u = diffusivity ρ log ρ. The pressure is counted from ρ = 1."""

    diffusivity: float
    vacuum: float  # a density too small to matter, which keeps the pressure finite

    @property
    def least_pressure(self) -> float:
        return self.diffusivity * math.log(self.vacuum)

    def energy(self, density: np.ndarray) -> float:
        return float(np.vdot(density, self.pressure(density)))

    def pressure(self, density: np.ndarray) -> np.ndarray:
        return self.diffusivity * np.log(np.maximum(density, self.vacuum))

    def density(self, pressure: np.ndarray) -> np.ndarray:
        return np.exp(pressure / self.diffusivity)

    def conjugate(self, pressure: np.ndarray, density: np.ndarray) -> float:
        return self.diffusivity * float(density.sum())

    def compliance(self, pressure: np.ndarray, density: np.ndarray, to: np.ndarray) -> np.ndarray:
        gap = self.pressure(to) - pressure
        apart = gap > 1e-6 * self.diffusivity
        return np.where(apart, (to - density) / gap, density / self.diffusivity)


@dataclass(frozen=True)
class Cap:
    """u = 0 up to ρ = 1, and infinite above."""

    least_pressure = 0.0

    def energy(self, density: np.ndarray) -> float:
        return 0.0

    def pressure(self, density: np.ndarray) -> np.ndarray:
        return np.zeros_like(density)

    def density(self, pressure: np.ndarray) -> np.ndarray:
        return np.ones_like(pressure)

    def conjugate(self, pressure: np.ndarray, density: np.ndarray) -> float:
        return float(np.vdot(pressure, density))

    def compliance(self, pressure: np.ndarray, density: np.ndarray, to: np.ndarray) -> np.ndarray:
        return np.where(to < 1 - 1e-12, (1 - to) / pressure, 0.0)


Law = Porous | Heat | Cap


def _power(base: np.ndarray, exponent: float) -> np.ndarray:
    if exponent == 1:
        return base
    # Vacuum is common, and a power of zero takes the slow path.
    positive = base > 0
    return np.where(positive, base, 1.0) ** exponent * positive
