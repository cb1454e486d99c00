"""A model's `observe` lines as a least-squares `Problem`, differentiated by forward sensitivities."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from dsl.codegen.recipes import Forward, Recipe
from dsl.ir.indices import Reals
from dsl.ir.methods import Integration
from dsl.runtime.compiled_problem import CompiledProblem, problem_recipes
from dsl.runtime.instance import Instance
from dsl.runtime.problem import LeastSquares, Residuals, Vector

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# What rounding leaves of a prediction: a formula's few operations, or the many of a run with fixed steps.
_FORMULA_PRECISION, _RUN_PRECISION = 1e-15, 1e-13


class CompiledFit(CompiledProblem, LeastSquares):
    def __init__(self, instance: Instance, integration: Integration) -> None:
        super().__init__(instance, integration)
        self.is_likelihood = instance.system.sense == "likelihood"
        self._last: Residuals | None = None
        self._precision = _FORMULA_PRECISION
        if self._method:
            self._precision = max(integration.rtol if integration.is_adaptive else 0, _RUN_PRECISION)
        width = np.where(np.isfinite(self.upper - self.lower), self.upper - self.lower, 0)
        self._typical = np.where(self.x0 != 0, abs(self.x0), np.where(width > 0, np.minimum(width, 1), 1))

    @cached_property
    def recipes(self) -> dict[str, Recipe]:
        equations = self._instance.system.equations
        fit, recipes, first = equations.fit, problem_recipes(equations), Forward(len(self.names))
        assert fit is not None
        objective = replace(recipes["objective"], method=self._method)
        results = (equations.objective, fit.rows, fit.magnitude, fit.residuals)
        del recipes["gradient"]
        return recipes | {
            "objective": objective,
            "fit": replace(objective, results=results, derivatives=(first,), with_values=True),
            "hessian_vector": replace(objective, derivatives=(first, Forward(1))),
        }

    def residuals(self, x: ArrayLike) -> Residuals:
        point = self._point(x)
        # The check of a solver's last point, and its standard errors, ask for that point again.
        if (last := self._last) and np.array_equal(point, last.x):
            return last
        values, slopes = self._first_order(point)
        objective, rows, magnitude = values[:3].tolist()
        noise = self._precision * math.sqrt(magnitude) if magnitude >= 0 else math.nan
        found = Residuals(
            point, objective, values[3:], slopes[3:], int(rows) if rows > 0 else 0, self._precision, noise
        )
        for array in (found.x, found.values, found.jacobian):
            array.flags.writeable = False
        self._last = found
        return found

    def value_and_gradient(self, x: ArrayLike) -> tuple[float, Vector]:
        values, slopes = self._first_order(self._point(x))
        return float(values[0]), slopes[0]

    def hessian_vector(self, x: ArrayLike, v: ArrayLike) -> Vector:
        point, direction = self._point(x), self._point(v, "v")
        scales = self._scales(point)
        length = abs(direction / scales).max() or 1.0
        return np.asarray(self._results("hessian_vector", point, np.diag(scales), direction / length) / scales * length)

    def hessian(self, x: ArrayLike, multipliers: ArrayLike | None = None) -> csr_array:
        from scipy.sparse import csr_array

        dense = np.array([self.hessian_vector(x, unit) for unit in np.eye(len(self.names))])
        matrix, weights = csr_array((dense + dense.T) / 2), self._multipliers(multipliers)
        return matrix + self.constraint_hessian(x, weights) if weights.any() else matrix

    def constraint_hessian(self, x: ArrayLike, multipliers: ArrayLike) -> csr_array:
        return self._matrix("hessian", self._point(x), self._multipliers(multipliers))

    def explain(self, x: ArrayLike) -> str:
        point = self._point(x)
        if not math.isfinite(self.objective(point)):
            return self._explain("objective", point)
        return self._explain("fit", point, np.diag(self._scales(point)))

    def _scales(self, x: Reals) -> Reals:
        """Directions of these lengths put sensitivities in the units of the states, whose `atol` they share."""
        return np.maximum(abs(x), self._typical)

    def _first_order(self, x: Reals) -> tuple[Reals, Reals]:
        scales = self._scales(x)
        results = self._results("fit", x, np.diag(scales))
        count = len(results) // (len(x) + 1)
        return results[:count], results[count:].reshape(count, len(x)) / scales
