"""A `Problem` whose objective or constraints need a run: few unknowns take the tangent, and many the adjoint."""

from __future__ import annotations

import copy
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from dsl.codegen.abi import Report
from dsl.codegen.recipes import Forward, Recipe, Reverse
from dsl.diagnostics import Code, error
from dsl.ir.indices import Reals
from dsl.ir.methods import Integration
from dsl.linalg.dense import without_zeros
from dsl.problems.compiled import CompiledProblem
from dsl.problems.interface import Vector
from dsl.problems.path_constraints import PathSampler
from dsl.runtime.instance import Instance

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_DIRECTIONS_PER_SWEEP = 8  # a run with that many tangents costs about as much as one with its adjoint
_LARGEST_HESSIAN = 3000
_ROUNDING = 1e-13
_ONE = np.ones(1)


class RunProblem(CompiledProblem):
    def __init__(self, instance: Instance, integration: Integration) -> None:
        super().__init__(instance, integration)
        self._run_rows = instance.system.constraints.through_run
        self._declared = self.x0, self.lower, self.upper

    @cached_property
    def _typical(self) -> Reals:
        start, lower, upper = self._declared
        return np.where(start != 0, abs(start), without_zeros(np.minimum(upper - lower, 1)))

    def _make_recipes(self) -> dict[str, Recipe]:
        equations, recipes = self._instance.system.equations, super()._make_recipes()
        objective = replace(recipes["objective"], method=self._method)
        constraints = replace(recipes["constraints"], method=self._method)
        both = replace(objective, results=(equations.objective, equations.constraints))
        return recipes | {
            "objective": objective,
            "gradient": replace(objective, derivatives=(self._transform(1),), with_values=True),
            "hessian_vector": replace(both, derivatives=(Forward(1), Reverse())),
            "run_constraints": constraints,
            "run_jacobian": replace(constraints, derivatives=(self._transform(len(self._run_rows)),)),
        }

    @property
    def path(self) -> PathSampler | None:
        if (path := self._instance.system.constraints.path) is None or not len(path.owners):
            return None
        rows = np.flatnonzero(np.isin(self.constraint_owners, path.owners)).reshape(len(path.owners), -1)
        return PathSampler(self._instance, self.instants[path.instants], rows, self._constraints_at)

    def with_path_instants(self, instants: Reals) -> Self:
        path, moved = self._instance.system.constraints.path, copy.copy(self)
        assert path is not None
        moved.instants = self.instants.copy()
        moved.instants[path.instants] = instants
        moved._run_with(self._run_settings)
        vars(moved).pop("_linear_constraints", None)
        return moved

    def value_and_gradient(self, x: ArrayLike) -> tuple[float, Vector]:
        point = self._point(x)
        seeds, scales = self._seeds("gradient", point, _ONE)
        results = self._results("gradient", point, seeds)
        results[1:] /= scales
        return float(results[0]), results[1:]

    def hessian_vector(self, x: ArrayLike, v: ArrayLike) -> Vector:
        return self.lagrangian_hessian_vector(x, v, 1.0, None)

    def lagrangian_hessian_vector(
        self, x: ArrayLike, v: ArrayLike, weight: float, multipliers: ArrayLike | None
    ) -> Vector:
        """`(weight·∇²f + Σ λᵢ∇²cᵢ) · v`, as the adjoint of the tangent along `v`."""
        point, direction = self._point(x), self._point(v, "v")
        length = abs(direction / self._scales(point)).max() or 1.0
        weights = np.r_[weight, self._multipliers(multipliers)]
        return np.asarray(self._results("hessian_vector", point, direction / length, weights) * length)

    def constraints(self, x: ArrayLike) -> Vector:
        if not len(self._run_rows):
            return super().constraints(x)
        if self.structure.constraint_degree <= 1:
            matrix, offsets = self._linear_constraints
            return np.asarray(matrix @ self._point(x) + offsets)
        return self._results("run_constraints", self._point(x))

    def jacobian(self, x: ArrayLike) -> csr_array:
        if not len(self._run_rows):
            return super().jacobian(x)
        return self._linear_constraints[0] if self.structure.constraint_degree <= 1 else self._jacobian(self._point(x))

    def hessian(self, x: ArrayLike, multipliers: ArrayLike | None = None) -> csr_array:
        return self._dense_hessian(x, 1.0, multipliers)

    def constraint_hessian(self, x: ArrayLike, multipliers: ArrayLike) -> csr_array:
        if not len(self._run_rows) or self.structure.constraint_degree <= 1:
            return super().constraint_hessian(x, np.where(self._is_direct, self._multipliers(multipliers), 0))
        return self._dense_hessian(x, 0.0, multipliers)

    def explain(self, x: ArrayLike) -> str:
        point = self._point(x)
        if not np.isfinite(self.objective(point)):
            return self._explain("objective", point)
        if len(self._run_rows) and not np.isfinite(self.constraints(point)).all():
            return self._explain("run_constraints", point)
        if np.isfinite(self.value_and_gradient(point)[1]).all():
            return super().explain(x) if not len(self._run_rows) else "a constraint has no finite slope"
        if isinstance(self._transform(1), Forward):
            return self._explain("gradient", point, np.diag(self._scales(point)))
        # The tangent meets the same infinite slope, and can tell where.
        along = replace(self.recipes["objective"], derivatives=(Forward(1),))
        return self._diagnose(along, point, self._scales(point))

    def _constraints_at(self, x: Reals, instants: Reals) -> tuple[Reals, float]:
        output = self.with_path_instants(instants)._run(self._kernel("run_constraints"), x)
        return output.results[0], float(output.reports[0, Report.STEPS])

    def _transform(self, rows: int) -> Forward | Reverse:
        return Forward(len(self.x0)) if len(self.x0) <= _DIRECTIONS_PER_SWEEP * rows else Reverse()

    def _scales(self, x: Reals) -> Reals:
        """Directions of these lengths put sensitivities in the units of the states, whose `atol` they share."""
        return np.maximum(abs(x), self._typical)

    def _seeds(self, name: str, x: Reals, weights: Reals) -> tuple[Reals, Reals | float]:
        """The last argument of a kernel, and what its derivatives are then to be divided by."""
        if isinstance(self.recipes[name].derivatives[0], Reverse):
            return weights, 1.0
        return np.diag(self._scales(x)), self._scales(x)

    @property
    def _is_direct(self) -> np.ndarray:
        return ~np.isin(np.arange(len(self.constraint_names)), self._run_rows)

    @cached_property
    def _linear_constraints(self) -> tuple[csr_array, Reals]:
        """Such as a budget. One run then serves for every point."""
        matrix = self._jacobian(self.x0)
        return matrix, self._results("run_constraints", self.x0) - matrix @ self.x0

    def _jacobian(self, x: Reals) -> csr_array:
        """A row of mere rounding, such as that of a conserved total, is emptied: a solver would scale it up."""
        matrix = self._raw_jacobian(x)
        is_rounding = abs(matrix) @ self._scales(x) < _ROUNDING * abs(self._results("run_constraints", x))
        is_rounding[self._is_direct] = False
        matrix.data[np.repeat(is_rounding, np.diff(matrix.indptr))] = 0
        return matrix

    def _raw_jacobian(self, x: Reals) -> csr_array:
        from scipy import sparse

        count = len(self.constraint_names)
        if isinstance(self.recipes["run_jacobian"].derivatives[0], Forward):
            seeds, scales = self._seeds("run_jacobian", x, _ONE)
            return sparse.csr_array(self._results("run_jacobian", x, seeds).reshape(count, len(x)) / scales)
        swept = sparse.csr_array([self._results("run_jacobian", x, np.eye(1, count, row)) for row in self._run_rows])
        if len(self._run_rows) == count:
            return swept
        direct = np.flatnonzero(self._is_direct)
        stacked = sparse.vstack([swept, super().jacobian(x)[direct]], "csr")
        return stacked[np.argsort(np.r_[self._run_rows, direct])]

    def _dense_hessian(self, x: ArrayLike, weight: float, multipliers: ArrayLike | None) -> csr_array:
        from scipy.sparse import csr_array

        size = len(self.x0)
        if size > _LARGEST_HESSIAN:
            message = f"the Hessian of a run by {size:,} unknowns is dense, and too large to form"
            raise error(Code.TOO_LARGE, message, hint="use `hessian_vector`, or a solver such as `lbfgs`")
        columns = np.array(
            [self.lagrangian_hessian_vector(x, np.eye(1, size, k)[0], weight, multipliers) for k in range(size)]
        )
        return csr_array((columns + columns.T) / 2)
