import math

import numpy as np
import pytest

import feot
from feot.terms.energies import FlowModel


@pytest.mark.parametrize("m", [0.6, 1, 1.5, 2, 7])
def test_pressure_and_curvature_are_derivatives_and_give_the_equation(m):
    term, rho, h = feot.Diffusion(m, 0.3), np.array([0.4, 1.0, 1.7]), 1e-4
    second = (term._energy(rho + h) - 2 * term._energy(rho) + term._energy(rho - h)) / h**2
    assert term._curvature(rho) == pytest.approx(second, rel=1e-5)
    slope = (term._pressure(rho + h) - term._pressure(rho - h)) / (2 * h)
    assert rho * slope == pytest.approx(0.3 * m * rho ** (m - 1), rel=1e-6)  # ρ ∇U' = G ∇ρ^m


@pytest.mark.parametrize(("m", "p"), [(0.25, 3), (0.5, 3), (1, 3), (2, 1.5), (3, 2)])
def test_the_doubly_nonlinear_terms_give_its_flux(m, p):
    (cost, energy), rho, gradient = feot.doubly_nonlinear(m, p), 0.7, 1.3
    speed = (energy._curvature(rho) * gradient) ** (1 / (cost.p - 1))
    assert rho * speed == pytest.approx((m * rho ** (m - 1) * gradient) ** (p - 1))


def test_terms_add_up():
    kernels = feot.Interaction(np.square), feot.Interaction(np.negative)
    model = FlowModel.of([feot.Diffusion(math.inf), feot.MaxDensity(3), feot.Power(2), *kernels])
    assert (model.cap, model.cost, model.kernel(np.array(3.0))) == (1, None, 6)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: [feot.Diffusion(0)], "exponent"),
        (lambda: [feot.Diffusion(math.nan)], "exponent"),
        (lambda: [feot.Diffusion(2, -1)], "diffusivity"),
        (lambda: [feot.Diffusion(1), feot.Diffusion(2)], "one diffusion"),
        (lambda: [feot.Diffusion(), feot.Power(2), feot.Power(3)], "one cost"),
        (lambda: [feot.Power(3)], "needs an energy"),
        (lambda: [feot.H1(1.0)], "the terms of a flow"),
        (lambda: [feot.Interaction("gaussian")], "function of distance"),
        (lambda: [feot.Chemotaxis(1, 0)], "decay"),
        (lambda: feot.doubly_nonlinear(0.5, 1.5), "greater than 1"),
    ],
)
def test_bad_terms_are_refused(make, message):
    with pytest.raises(feot.InputError, match=message):
        FlowModel.of(make())
