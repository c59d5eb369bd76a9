"""Optimal transport with finite elements.

The names below are the public interface, with `feot.hopf` and `feot.grids`. Each is imported when
it is first used, so that `import feot` does not start Firedrake.
"""

import importlib
from typing import Any

_MODULES = {
    "errors": ["InputError"],
    "problems.adjoint": ["transport_cost"],
    "problems.barycenter": ["Barycenter", "barycenter"],
    "problems.control": ["control"],
    "problems.control_result": ["ControlResult", "Evolution"],
    "problems.distances": ["Distances", "distances"],
    "problems.maps": ["Trajectories"],
    "problems.series": ["Series", "interpolate"],
    "problems.flow": ["flow"],
    "problems.flow_result": ["Flow", "FlowStep"],
    "problems.inputs": ["read_mesh"],
    "problems.path": ["TransportPath"],
    "problems.transport": ["transport"],
    "problems.w1": ["W1Flux", "w1"],
    "terms.costs": ["Metric", "Power", "Relativistic", "Weight"],
    "terms.energies": ["Chemotaxis", "Diffusion", "Interaction", "Potential", "doubly_nonlinear"],
    "terms.growth": ["FisherRao", "L2Growth", "UniformGrowth"],
    "terms.radial": ["RadialCost"],
    "terms.reactions": ["Reaction", "Species"],
    "terms.regularisers": ["H1", "L2", "Congestion", "MaxDensity"],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name in ("grids", "hopf"):
        return importlib.import_module(f"feot.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'feot' has no attribute {name!r}")
    return getattr(importlib.import_module(f"feot.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
