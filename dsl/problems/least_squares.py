"""This module presents a model's `observe` lines as a least-squares problem."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dsl.ir.indices import Array, Reals
from dsl.ir.methods import Integration
from dsl.problems.absolute_residuals import AbsoluteResiduals
from dsl.problems.compiled import CompiledProblem
from dsl.problems.description import Description
from dsl.problems.fit_derivatives import FitDerivatives
from dsl.problems.functions import ModelFunction
from dsl.problems.interface import LeastSquares, Residuals, Vector
from dsl.runtime.instance import Instance

# What rounding leaves of a prediction: a formula's few operations, or the many of a run with fixed steps.
_FORMULA_PRECISION, _RUN_PRECISION = 1e-15, 1e-13

Sensitivities = dict[Array, tuple[Reals, Reals]]
"""Each array's values, and their Jacobian by the unknowns."""


@dataclass(slots=True)
class _LastResiduals:
    """_LastResiduals cache the latest residuals with their point and their bounds, on which absolute terms depend."""

    residuals: Residuals
    x: bytes
    lower: Vector
    upper: Vector


class CompiledFit(CompiledProblem, LeastSquares):
    """A CompiledFit adds residuals and their Jacobian to the problem of a model that has observations."""

    _derivatives: FitDerivatives

    def __init__(self, instance: Instance, integration: Integration) -> None:
        super().__init__(instance, integration)
        derivatives = self._derivatives
        self.is_likelihood, self.prefers_gradient = derivatives.is_likelihood, derivatives.prefers_gradient
        self.can_linearise = derivatives.can_linearise
        self.estimates_spread = any(line.estimates_spread for line in instance.system.observations)
        self.has_absolute_terms = bool(derivatives.fit.kink_weights.size)
        """Whether some residuals count by absolute value. The Hessian misses their curvature, which is all in kinks."""
        self._last: _LastResiduals | None = None
        self._precision = _FORMULA_PRECISION
        if self._description.method:
            self._precision = max(integration.rtol if integration.is_adaptive else 0, _RUN_PRECISION)

    def __reduce__(self) -> tuple[Any, ...]:
        kind, arguments, own = super().__reduce__()
        return kind, arguments, own | {"_last": None}

    @staticmethod
    def _choose_derivatives(description: Description) -> FitDerivatives:
        return FitDerivatives(description)

    def residuals(self, x: ArrayLike) -> Residuals:
        point, last = self._point(x), self._last
        bits = point.tobytes()
        # The check of a solver's last point, and its standard errors, ask for that point again.
        if last and bits == last.x and last.lower is self.lower and last.upper is self.upper:
            return last.residuals
        found, kink_weights = self._linearise(point)
        if self.has_absolute_terms and found.is_finite:
            found = AbsoluteResiduals(found, kink_weights).as_squares(self.lower, self.upper)
        for array in (found.x, found.values, found.jacobian):
            array.setflags(write=False)
        self._last = _LastResiduals(found, bits, self.lower, self.upper)
        return found

    def scores(self, x: Vector) -> Residuals:
        """Returns residuals whose `2·JᵀJ` is the Fisher information, also where the fit has absolute terms."""
        if self.has_absolute_terms:
            return AbsoluteResiduals(*self._linearise(x)).as_information()
        return self.residuals(x)

    def sensitivities(self, x: Vector, arrays: tuple[Array, ...], instants: Reals | None = None) -> Sensitivities:
        """Returns the values and forward sensitivities of any arrays that the model computes through a run.

        `instants` replace as many of the observations' own.
        """
        system, environment = self._description.system, self._environment
        if system.time and instants is not None:
            environment = environment.with_instants(system.observed_instants, instants)
        found = ModelFunction(replace(self._derivatives.residuals.spec, results=arrays)).linearise(environment, x)
        return {array: (found.values_of(array), found.jacobian_of(array)) for array in arrays}

    def dense_hessian(self, x: ArrayLike) -> Reals:
        """Returns the Hessian of the objective alone, as a dense matrix."""
        return self._derivatives.objective_hessian(self._environment, self._point(x))

    def explain(self, x: ArrayLike) -> str:
        point = self._point(x)
        impossible_row = "" if math.isfinite(self.objective(point)) else self._impossible_row(point)
        return impossible_row or super().explain(point)

    def _impossible_row(self, x: Reals) -> str:
        """Names a row that has no likelihood, although the model gives numbers for its distribution."""
        for line in self._description.system.observations if self.is_likelihood else ():
            values = self.values_at(x, (line.terms, *line.arguments), through_run=True)
            arguments = np.array([values[array] for array in line.arguments])
            for row in np.flatnonzero(~np.isfinite(values[line.terms]) & np.isfinite(arguments).all(axis=0))[:1]:
                shown = ", ".join(f"{number:g}" for number in arguments[:, row])
                return (
                    f"`{line.distribution}({shown})` cannot give `{line.name}` = {line.observed[row]:g} where "
                    f"{line.along_name} = {line.along[row]:g}, in the `observe` at {line.span}"
                )
        return ""

    def _linearise(self, x: Reals) -> tuple[Residuals, Reals]:
        """Returns the residuals as the model has them, and the weights of those that count by absolute value."""
        fit, found = self._derivatives.fit, self._derivatives.residuals.linearise(self._environment, x)
        rows, magnitude = found.number(fit.rows), found.number(fit.magnitude)
        residuals = Residuals(
            x=x,
            objective=found.number(self._description.system.equations.objective),
            values=found.values_of(fit.residuals),
            jacobian=found.jacobian_of(fit.residuals),
            rows=int(rows) if rows > 0 else 0,
            precision=self._precision,
            noise=self._precision * math.sqrt(magnitude) if magnitude >= 0 else math.nan,
            log_weights=found.number(fit.log_weights),
        )
        return residuals, found.values_of(fit.kink_weights)
