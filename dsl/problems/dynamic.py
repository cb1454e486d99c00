"""This module differentiates through a run: by forward sensitivities for few unknowns, and by the adjoint for many."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from dsl.codegen.kernel_spec import Forward, KernelSpec, Reverse
from dsl.diagnostics import Code, error
from dsl.ir.indices import Reals
from dsl.problems.derivatives import Derivatives
from dsl.problems.description import Description
from dsl.problems.functions import ONE, Environment, ModelFunction
from dsl.problems.static import StaticDerivatives

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_TANGENTS_PER_ADJOINT = 8  # a run with that many tangents costs about as much as one with its adjoint
_LARGEST_HESSIAN = 3000
_ROUNDING = 1e-13


class DynamicDerivatives(Derivatives):
    """DynamicDerivatives differentiate an objective and constraints that read the solution of the model's ODEs.

    Hessians are dense, and cost a second-order adjoint for each column. Constraints that need no run keep their sparse
    static derivatives.
    """

    run_constraints: ModelFunction

    def __init__(self, description: Description) -> None:
        self.description, system, unknowns = description, description.system, len(description.names)
        self._static = static = StaticDerivatives(description)
        self._run_rows = system.constraints.through_run
        self._is_static_row = ~np.isin(np.arange(len(description.constraint_names)), self._run_rows)
        self._has_run_rows = bool(len(self._run_rows))
        self.has_affine_run_constraints = self._has_run_rows and description.structure.constraint_degree <= 1
        self.gradient_by_adjoint = unknowns > _TANGENTS_PER_ADJOINT
        self._jacobian_by_adjoint = unknowns > _TANGENTS_PER_ADJOINT * len(self._run_rows)

        def differentiated(spec: KernelSpec, by_adjoint: bool) -> KernelSpec:
            return replace(spec, derivatives=(Reverse() if by_adjoint else Forward(unknowns),))

        objective = replace(static.objective.spec, method=description.method)
        constraints = replace(static.constraints.spec, method=description.method)
        lagrangian = replace(objective, results=(*objective.results, *constraints.results))
        self.objective, self.run_constraints = ModelFunction(objective), ModelFunction(constraints)
        self.constraints = self.run_constraints if self._has_run_rows else static.constraints
        self._gradient = ModelFunction(replace(differentiated(objective, self.gradient_by_adjoint), with_values=True))
        self._jacobian = ModelFunction(differentiated(constraints, self._jacobian_by_adjoint))
        self._hessian_vector = ModelFunction(replace(lagrangian, derivatives=(Forward(1), Reverse())))

    def value_and_gradient(self, environment: Environment, x: Reals) -> tuple[float, Reals]:
        if self.gradient_by_adjoint:
            return self._gradient.value_and_gradient(environment, x, ONE)
        scales = environment.scales(x)
        value, slopes = self._gradient.value_and_gradient(environment, x, np.diag(scales))
        return value, slopes / scales

    def hessian_vector(self, environment: Environment, x: Reals, v: Reals) -> Reals:
        return self.lagrangian_hessian_vector(environment, x, v, 1.0, np.zeros(len(self._is_static_row)))

    def lagrangian_hessian_vector(
        self, environment: Environment, x: Reals, v: Reals, weight: float, multipliers: Reals
    ) -> Reals:
        """Returns `(weight·∇²f + Σ λᵢ∇²cᵢ) · v`, as the adjoint of the tangent along `v`."""
        length = abs(v / environment.scales(x)).max() or 1.0
        return np.asarray(self._hessian_vector(environment, x, v / length, np.array([weight]), multipliers) * length)

    def jacobian(self, environment: Environment, x: Reals) -> csr_array:
        """Returns the Jacobian of `c`. A row of mere rounding, such as a conserved total's, is emptied.

        A solver would otherwise scale that row up.
        """
        if not self._has_run_rows:
            return self._static.jacobian(environment, x)
        matrix = (self._reverse_jacobian if self._jacobian_by_adjoint else self._forward_jacobian)(environment, x)
        is_rounding = abs(matrix) @ environment.scales(x) < _ROUNDING * abs(self.constraints(environment, x))
        is_rounding[self._is_static_row] = False
        matrix.data[np.repeat(is_rounding, np.diff(matrix.indptr))] = 0
        return matrix

    def hessian(self, environment: Environment, x: Reals, multipliers: Reals) -> csr_array:
        return self._dense_hessian(environment, x, 1.0, multipliers)

    def constraint_hessian(self, environment: Environment, x: Reals, multipliers: Reals) -> csr_array:
        if self._has_run_rows and not self.has_affine_run_constraints:
            return self._dense_hessian(environment, x, 0.0, multipliers)
        return self._static.constraint_hessian(environment, x, np.where(self._is_static_row, multipliers, 0))

    def explain(self, environment: Environment, x: Reals) -> str:
        for function in (self.objective, self.constraints) if self._has_run_rows else (self.objective,):
            if not np.isfinite(function(environment, x)).all():
                return function.diagnose(environment, x)
        if np.isfinite(self.value_and_gradient(environment, x)[1]).all():
            if self._has_run_rows:
                return "a constraint has no finite slope"
            if reason := self._static.explain_constraints(environment, x):
                return reason
        if not self.gradient_by_adjoint:
            return self._gradient.diagnose(environment, x, np.diag(environment.scales(x)))
        # One tangent meets the same infinite slope as the adjoint, and can tell where.
        tangent = ModelFunction(replace(self.objective.spec, derivatives=(Forward(1),)))
        return tangent.diagnose(environment, x, environment.scales(x))

    def usual_specs(self) -> dict[str, KernelSpec]:
        return {"objective": self.objective.spec, "gradient": self._gradient.spec, **self.constraint_specs()}

    def constraint_specs(self) -> dict[str, KernelSpec]:
        """Returns those of `usual_specs` that give the constraints and their Jacobian."""
        if not self._has_run_rows:
            return self._static.constraint_specs()
        return {"run_constraints": self.constraints.spec, "run_jacobian": self._jacobian.spec}

    def _forward_jacobian(self, environment: Environment, x: Reals) -> csr_array:
        from scipy.sparse import csr_array

        scales = environment.scales(x)
        return csr_array(self._jacobian(environment, x, np.diag(scales)).reshape(-1, len(x)) / scales)

    def _reverse_jacobian(self, environment: Environment, x: Reals) -> csr_array:
        """Takes one adjoint for each row that needs the run."""
        from scipy import sparse

        count = len(self._is_static_row)
        run_part = sparse.csr_array([self._jacobian(environment, x, np.eye(1, count, row)) for row in self._run_rows])
        if len(self._run_rows) == count:
            return run_part
        static_rows = np.flatnonzero(self._is_static_row)
        stacked = sparse.vstack([run_part, self._static.jacobian(environment, x)[static_rows]], "csr")
        return stacked[np.argsort(np.r_[self._run_rows, static_rows])]

    def _dense_hessian(self, environment: Environment, x: Reals, weight: float, multipliers: Reals) -> csr_array:
        from scipy.sparse import csr_array

        if (size := len(x)) > _LARGEST_HESSIAN:
            message = f"the Hessian of a run by {size:,} unknowns is dense, and too large to form"
            raise error(Code.TOO_LARGE, message, hint="use `hessian_vector`, or a solver such as `lbfgs`")
        units = (np.eye(1, size, k)[0] for k in range(size))
        columns = np.array([self.lagrangian_hessian_vector(environment, x, v, weight, multipliers) for v in units])
        return csr_array((columns + columns.T) / 2)
