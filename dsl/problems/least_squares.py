"""A model's `observe` lines as a least-squares `Problem`, differentiated by the tangent or the adjoint."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from dsl.codegen.recipes import Forward, Recipe, Reverse
from dsl.ir.indices import Array, Layout, Reals
from dsl.ir.methods import Integration
from dsl.problems.absolute_residuals import AbsoluteResiduals
from dsl.problems.dynamic import RunProblem
from dsl.problems.interface import LeastSquares, Residuals, Vector
from dsl.runtime.instance import Instance
from dsl.runtime.kernels.schedule import Schedule

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# What rounding leaves of a prediction: a formula's few operations, or the many of a run with fixed steps.
_FORMULA_PRECISION, _RUN_PRECISION = 1e-15, 1e-13
_MOST_FOR_TANGENTS = 100  # unknowns; beyond this, one Jacobian costs more than a dozen adjoint gradients
_MOST_LINEARISED = 1000  # unknowns, whose Jacobian is factorised and whose covariance is dense
_MOST_SENSITIVITIES = 2_000_000  # unknowns times states, of which a run keeps a dozen copies

Sensitivities = dict[Array, tuple[Reals, Reals]]
"""Each array's values, and their Jacobian by the unknowns."""


class CompiledFit(RunProblem, LeastSquares):
    def __init__(self, instance: Instance, integration: Integration) -> None:
        super().__init__(instance, integration)
        self.is_likelihood = instance.system.sense == "likelihood"
        self.estimates_spread = any(line.estimates_spread for line in instance.system.observations)
        fit = instance.system.equations.fit
        assert fit is not None
        self._fit, self._kinks = fit, fit.kink_weights.size
        self._last: Residuals | None = None
        self._precision = _FORMULA_PRECISION
        if self._method:
            unknowns, states = len(self.x0), instance.system.equations.state_layout.size
            self.prefers_gradient = unknowns > _MOST_FOR_TANGENTS
            is_within_reach = unknowns <= _MOST_LINEARISED and unknowns * states <= _MOST_SENSITIVITIES
            self.can_linearise = is_within_reach or not self.prefers_gradient
            self._precision = max(integration.rtol if integration.is_adaptive else 0, _RUN_PRECISION)

    def _make_recipes(self) -> dict[str, Recipe]:
        equations = self._instance.system.equations
        fit, recipes, first = self._fit, super()._make_recipes(), Forward(len(self.names))
        results = (equations.objective, fit.rows, fit.magnitude, fit.log_weights, fit.kink_weights, fit.residuals)
        return recipes | {
            "fit": replace(recipes["objective"], results=results, derivatives=(first,), with_values=True),
            "second_order": replace(recipes["objective"], derivatives=(first, Forward(1))),
        }

    @property
    def _has_many_unknowns(self) -> bool:
        return isinstance(self._transform(1), Reverse)

    @property
    def has_absolute_terms(self) -> bool:
        """Then the Hessian misses their curvature, which is all in their kinks."""
        return bool(self._kinks)

    def with_bounds(self, lower: Vector, upper: Vector) -> Self:
        narrowed = super().with_bounds(lower, upper)
        narrowed._last = None  # the squares that stand in for absolute terms depend on the bounds
        return narrowed

    def residuals(self, x: ArrayLike) -> Residuals:
        point = self._point(x)
        # The check of a solver's last point, and its standard errors, ask for that point again.
        if (last := self._last) and point.tobytes() == last.x.tobytes():
            return last
        found, kink_weights = self._linearised(point)
        if self._kinks and found.is_finite:
            found = AbsoluteResiduals(found, kink_weights).as_squares(self.lower, self.upper)
        for array in (found.x, found.values, found.jacobian):
            array.setflags(write=False)
        self._last = found
        return found

    def scores(self, x: Vector) -> Residuals:
        """As `residuals`, but with the information of absolute terms in the Jacobian, and not their kinks."""
        return (
            AbsoluteResiduals(*self._linearised(x)).as_information() if self.has_absolute_terms else self.residuals(x)
        )

    def sensitivities(self, x: Vector, arrays: tuple[Array, ...], instants: Reals | None = None) -> Sensitivities:
        """Anything that the model computes through a run. `instants` replace as many of the observations' own."""
        system, schedule, scales = self._instance.system, self._schedule, self._scales(x)
        if system.time and instants is not None:
            moved = self.instants.copy()
            moved[system.observed_instants] = instants
            schedule = Schedule.of_samples(system.time.start, system.time.end, moved, self._run_settings)
        kernel = self._instance.kernels[replace(self.recipes["fit"], results=arrays)]
        output = kernel(self._instance.inputs, np.concatenate([x, np.diag(scales)], axis=None), schedule)
        (values, slopes), layout = _unpacked(output.results[0], scales), Layout(arrays)
        return {array: (values[layout.slice(array)], slopes[layout.slice(array)]) for array in arrays}

    def value_and_gradient(self, x: ArrayLike) -> tuple[float, Vector]:
        if self._has_many_unknowns:
            return super().value_and_gradient(x)
        values, slopes = self._first_order(self._point(x))
        return float(values[0]), slopes[0]

    def hessian_vector(self, x: ArrayLike, v: ArrayLike) -> Vector:
        if self._has_many_unknowns:
            return super().hessian_vector(x, v)
        point, direction = self._point(x), self._point(v, "v")
        scales = self._scales(point)
        length = abs(direction / scales).max() or 1.0
        return np.asarray(self._results("second_order", point, np.diag(scales), direction / length) / scales * length)

    def dense_hessian(self, x: ArrayLike) -> Reals:
        """Of the objective alone."""
        columns = np.array([self.hessian_vector(x, unit) for unit in np.eye(len(self.names))])
        return (columns + columns.T) / 2

    def hessian(self, x: ArrayLike, multipliers: ArrayLike | None = None) -> csr_array:
        from scipy.sparse import csr_array

        if self.prefers_gradient:
            return super().hessian(x, multipliers)
        matrix, weights = csr_array(self.dense_hessian(x)), self._multipliers(multipliers)
        return matrix + self.constraint_hessian(x, weights) if weights.any() else matrix

    def explain(self, x: ArrayLike) -> str:
        point = self._point(x)
        if not math.isfinite(self.objective(point)):
            return self._impossible_row(point) or self._explain("objective", point)
        if self.prefers_gradient:
            return super().explain(point)
        return self._explain("fit", point, np.diag(self._scales(point)))

    def _impossible_row(self, x: Reals) -> str:
        """Names a row that has no likelihood, although the model gives numbers for its distribution."""
        for line in self._instance.system.observations if self.is_likelihood else ():
            values = self.values_at(x, (line.terms, *line.arguments), through_run=True)
            arguments = np.array([values[array] for array in line.arguments])
            for row in np.flatnonzero(~np.isfinite(values[line.terms]) & np.isfinite(arguments).all(axis=0))[:1]:
                shown = ", ".join(f"{number:g}" for number in arguments[:, row])
                return (
                    f"`{line.distribution}({shown})` cannot give `{line.name}` = {line.observed[row]:g} where "
                    f"{line.along_name} = {line.along[row]:g}, in the `observe` at {line.span}"
                )
        return ""

    def _first_order(self, x: Reals) -> tuple[Reals, Reals]:
        size, scales = len(x), self._scales(x)
        arguments = np.zeros(size * (size + 1))
        arguments[:size], arguments[size :: size + 1] = x, scales  # the point, and a diagonal matrix of directions
        return _unpacked(self._kernel("fit").results(self._instance.inputs, arguments, self._schedule), scales)

    def _linearised(self, x: Reals) -> tuple[Residuals, Reals]:
        """`Fit.residuals` and `Fit.kink_weights`."""
        values, slopes = self._first_order(x)
        objective, rows, magnitude, log_weights = values[:4].tolist()
        noise = self._precision * math.sqrt(magnitude) if magnitude >= 0 else math.nan
        first, counted = 4 + self._kinks, int(rows) if rows > 0 else 0
        found = Residuals(x, objective, values[first:], slopes[first:], counted, self._precision, noise, log_weights)
        return found, values[4:first]


def _unpacked(results: Reals, scales: Reals) -> tuple[Reals, Reals]:
    """Values and their Jacobian, from a kernel whose directions had these lengths."""
    count = len(results) // (len(scales) + 1)
    return results[:count], results[count:].reshape(count, len(scales)) / scales
