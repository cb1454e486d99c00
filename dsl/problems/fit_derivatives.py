"""This module differentiates a fit, whose kernel gives the residuals and their Jacobian along with the objective."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from dsl.codegen.kernel_spec import Forward, KernelSpec
from dsl.ir.indices import Reals
from dsl.ir.system import Goal
from dsl.problems.description import Description
from dsl.problems.dynamic import DynamicDerivatives
from dsl.problems.functions import Environment, ModelFunction

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_MOST_FOR_TANGENTS = 100  # unknowns; beyond this, one Jacobian costs more than a dozen adjoint gradients
_MOST_LINEARISED = 1000  # unknowns, whose Jacobian is factorised and whose covariance is dense
_MOST_SENSITIVITIES = 2_000_000  # unknowns times states, of which a run keeps a dozen copies


class FitDerivatives(DynamicDerivatives):
    """FitDerivatives take forward sensitivities of first and second order where a fit has few unknowns.

    Its gradient then comes from the kernel of the residuals, so that no other has to be compiled.
    """

    def __init__(self, description: Description) -> None:
        super().__init__(description)
        equations, unknowns = description.system.equations, len(description.names)
        assert equations.fit is not None
        self.fit = fit = equations.fit
        self.is_likelihood = description.system.goal is Goal.LIKELIHOOD
        self.prefers_gradient = bool(description.method) and unknowns > _MOST_FOR_TANGENTS
        is_within_reach = unknowns <= _MOST_LINEARISED and unknowns * equations.state_layout.size <= _MOST_SENSITIVITIES
        self.can_linearise = is_within_reach or not self.prefers_gradient

        objective, tangents = self.objective.spec, Forward(unknowns)
        results = (equations.objective, fit.rows, fit.magnitude, fit.log_weights, fit.kink_weights, fit.residuals)
        self.residuals = ModelFunction(replace(objective, results=results, derivatives=(tangents,), with_values=True))
        self._second_order = ModelFunction(replace(objective, derivatives=(tangents, Forward(1))))

    def value_and_gradient(self, environment: Environment, x: Reals) -> tuple[float, Reals]:
        if self.gradient_by_adjoint:
            return super().value_and_gradient(environment, x)
        found, objective = self.residuals.linearise(environment, x), self.description.system.equations.objective
        return found.number(objective), found.jacobian_of(objective).ravel()

    def hessian_vector(self, environment: Environment, x: Reals, v: Reals) -> Reals:
        if self.gradient_by_adjoint:
            return super().hessian_vector(environment, x, v)
        scales = environment.scales(x)
        length = abs(v / scales).max() or 1.0
        return np.asarray(self._second_order(environment, x, np.diag(scales), v / length) / scales * length)

    def objective_hessian(self, environment: Environment, x: Reals) -> Reals:
        """Returns `∇²f` as a dense matrix."""
        columns = np.array([self.hessian_vector(environment, x, unit) for unit in np.eye(len(x))])
        return (columns + columns.T) / 2

    def hessian(self, environment: Environment, x: Reals, multipliers: Reals) -> csr_array:
        from scipy.sparse import csr_array

        if self.prefers_gradient:
            return super().hessian(environment, x, multipliers)
        matrix = csr_array(self.objective_hessian(environment, x))
        return matrix + self.constraint_hessian(environment, x, multipliers) if multipliers.any() else matrix

    def explain(self, environment: Environment, x: Reals) -> str:
        if self.prefers_gradient or not np.isfinite(self.objective(environment, x)).all():
            return super().explain(environment, x)
        return self.residuals.diagnose(environment, x, np.diag(environment.scales(x)))

    def usual_specs(self) -> dict[str, KernelSpec]:
        if self.prefers_gradient:
            return super().usual_specs()
        specs = {"objective": self.objective.spec, "fit": self.residuals.spec}
        if self.is_likelihood:  # for its standard errors
            specs["second_order"] = self._second_order.spec
        return specs | self.constraint_specs()
