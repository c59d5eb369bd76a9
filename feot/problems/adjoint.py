"""The cost of a transport as a step on pyadjoint's tape."""

import logging
from typing import Any

import firedrake as fd
import ufl
from pyadjoint import AdjFloat, Block, annotate_tape, get_working_tape, stop_annotating

from feot.errors import InputError
from feot.problems.inputs import SAMPLING_DEGREE
from feot.problems.path import TransportPath
from feot.problems.transport import transport


def transport_cost(source: Any, target: Any, mesh: Any = None, **options: Any) -> float:
    """The objective of `transport`, as a number that firedrake.adjoint can differentiate.

    It has first derivatives in the Functions that the two densities are made of.
    """
    options = {"progress": False, **options}
    if "terms" in options and hasattr(options["terms"], "__next__"):
        options["terms"] = list(options["terms"])  # every replay reads them again
    block = TransportBlock((source, target), mesh, options)
    with stop_annotating():
        cost = AdjFloat(block.solve(block.ends).objective)
    if annotate_tape():
        block.record(cost)
    return cost


class TransportBlock(Block):
    def __init__(self, ends: tuple[Any, Any], mesh: Any, options: dict[str, Any]) -> None:
        super().__init__()
        self.ends, self._mesh, self._options = ends, mesh, options
        self._path: TransportPath

    def __str__(self) -> str:
        return "transport_cost"

    def solve(self, ends: Any) -> TransportPath:
        self._path = transport(ends[0], ends[1], self._mesh, **self._options)
        if not self._path.converged:
            logging.getLogger("feot").warning(
                "a transport did not converge, so its cost and gradient are inexact: raise "
                "max_iterations or tol"
            )
        return self._path

    def record(self, cost: AdjFloat) -> None:
        for end in filter(_is_ufl, self.ends):
            functions = ufl.algorithms.extract_coefficients(end)
            if functions and ufl.domain.extract_domains(end)[0] is not self._path.mesh:
                raise InputError(
                    "to be differentiated, a density must live on the mesh of the transport: "
                    "interpolate it there first, and do without adapt"
                )
            for function in functions:
                self.add_dependency(function, no_duplicates=True)
        get_working_tape().add_block(self)
        self.add_output(cost.create_block_variable())

    def _with(self, inputs: list[Any]) -> list[Any]:
        """The two densities, with the values that the tape now holds."""
        values = {d.output: value for d, value in zip(self.get_dependencies(), inputs, strict=True)}
        return [ufl.replace(end, values) if _is_ufl(end) else end for end in self.ends]

    def recompute_component(self, inputs: list[Any], *_: Any) -> AdjFloat:
        return AdjFloat(self.solve(self._with(inputs)).objective)

    def _linearised(self, inputs: list[Any]) -> Any:
        """A form in the inputs that has the same first derivative as the cost."""
        ends = enumerate(self._with(inputs))
        density = sum(self._path.gradient(k) * end for k, end in ends if _is_ufl(end))
        return density * fd.dx(domain=self._path.mesh, degree=SAMPLING_DEGREE)

    def evaluate_adj_component(
        self,
        inputs: list[Any],
        adj_inputs: list[Any],
        block_variable: Any,
        idx: int,
        prepared: Any = None,
    ) -> Any:
        slope = fd.assemble(fd.derivative(self._linearised(inputs), inputs[idx]))
        slope.dat.data[:] *= float(adj_inputs[0])
        return slope

    def evaluate_tlm_component(self, inputs: list[Any], tlm_inputs: list[Any], *_: Any) -> float:
        form, pairs = self._linearised(inputs), zip(inputs, tlm_inputs, strict=True)
        return sum(
            fd.assemble(fd.derivative(form, f, change)) for f, change in pairs if change is not None
        )

    def evaluate_hessian_component(self, *_: Any, **__: Any) -> Any:
        raise InputError("the transport cost has no Hessian here: use a method such as L-BFGS")


def _is_ufl(data: Any) -> bool:
    return isinstance(data, ufl.core.expr.Expr)
