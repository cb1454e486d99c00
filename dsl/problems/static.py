"""This module differentiates a problem that needs no run, by the adjoint and the sparse Jacobian of its program."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from dsl.codegen.kernel_spec import Forward, KernelSpec, Reverse, Sparse
from dsl.ir.indices import Reals
from dsl.problems.derivatives import Derivatives
from dsl.problems.description import Description
from dsl.problems.functions import ONE, Environment, ModelFunction

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class StaticDerivatives(Derivatives):
    """StaticDerivatives take gradients in reverse mode, and Hessians as sparse Jacobians of those."""

    def __init__(self, description: Description) -> None:
        self.description, equations = description, description.system.equations
        at_x = KernelSpec(arguments=equations.unknowns, with_respect_to=equations.unknowns)
        objective, constraints = (replace(at_x, results=(x,)) for x in (equations.objective, equations.constraints))
        self.objective, self.constraints = ModelFunction(objective), ModelFunction(constraints)
        self._gradient = ModelFunction(replace(objective, derivatives=(Reverse(),), with_values=True))
        self._hessian_vector = ModelFunction(replace(objective, derivatives=(Reverse(), Forward(1))))
        self._jacobian = ModelFunction(replace(constraints, derivatives=(Sparse(),)))
        # A fit's objective has a Hessian of its own, so this kernel leaves it out and takes no weight for it.
        objectives = () if equations.fit else objective.results
        lagrangian = replace(at_x, results=(*objectives, *constraints.results))
        self._hessian = ModelFunction(replace(lagrangian, derivatives=(Reverse(), Sparse())))
        self._no_objective = np.zeros(len(objectives))

    def value_and_gradient(self, environment: Environment, x: Reals) -> tuple[float, Reals]:
        return self._gradient.value_and_gradient(environment, x, ONE)

    def hessian_vector(self, environment: Environment, x: Reals, v: Reals) -> Reals:
        return self._hessian_vector(environment, x, ONE, v)

    def jacobian(self, environment: Environment, x: Reals) -> csr_array:
        return self._jacobian.matrix(environment, x)

    def hessian(self, environment: Environment, x: Reals, multipliers: Reals) -> csr_array:
        return self._hessian.matrix(environment, x, ONE, multipliers)

    def constraint_hessian(self, environment: Environment, x: Reals, multipliers: Reals) -> csr_array:
        return self._hessian.matrix(environment, x, self._no_objective, multipliers)

    def explain(self, environment: Environment, x: Reals) -> str:
        return self.explain_constraints(environment, x) or self._gradient.diagnose(environment, x, ONE)

    def explain_constraints(self, environment: Environment, x: Reals) -> str:
        """Returns why a constraint or its gradient is not finite, or an empty string if all are."""
        for function in (self.constraints, self._jacobian):
            if not np.isfinite(function(environment, x)).all():
                return function.diagnose(environment, x)
        return ""

    def usual_specs(self) -> dict[str, KernelSpec]:
        return {
            "objective": self.objective.spec,
            "gradient": self._gradient.spec,
            "hessian_vector": self._hessian_vector.spec,
            "hessian": self._hessian.spec,
            **self.constraint_specs(),
        }

    def constraint_specs(self) -> dict[str, KernelSpec]:
        """Returns those of `usual_specs` that give the constraints and their Jacobian."""
        specs = {"constraints": self.constraints.spec, "constraint_jacobian": self._jacobian.spec}
        return specs if self.description.constraint_names else {}
