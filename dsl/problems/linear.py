"""This module implements `Problem` for a linear program that is given by its matrices."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from dsl.problems.interface import Mask, Problem, Structure, Vector

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(kw_only=True, eq=False)
class LinearProblem(Problem):
    """A LinearProblem minimises `cost·x + offset` within bounds on `x` and on `matrix·x`."""

    cost: Vector
    offset: float
    matrix: csr_array
    names: list[str]
    lower: Vector
    upper: Vector
    integer: Mask
    constraint_names: list[str]
    constraint_lower: Vector
    constraint_upper: Vector
    maximizes: bool = False

    def __post_init__(self) -> None:
        self.x0 = np.minimum(np.maximum(0.0, self.lower), self.upper)
        self.logscale = np.zeros(len(self.names), bool)
        self.structure = Structure(objective_degree=1, constraint_degree=1)

    @staticmethod
    def of(problem: Problem) -> LinearProblem:
        """Returns the matrices of a problem whose structure is linear."""
        if isinstance(problem, LinearProblem):
            return problem
        return LinearProblem._linearised(problem, np.zeros(len(problem.names), bool))

    @staticmethod
    def reduced(problem: Problem) -> LinearProblem:
        """Returns the matrices of a problem in which fixed unknowns are constants, and leave empty columns.

        The model itself computes the constants, so `1e11 * (1 - b)` at `b = 1` costs its neighbours no digits.
        """
        is_fixed = problem.lower == problem.upper
        return LinearProblem._linearised(problem, is_fixed) if is_fixed.any() else LinearProblem.of(problem)

    @staticmethod
    def _linearised(problem: Problem, is_constant: Mask) -> LinearProblem:
        origin = np.where(is_constant, problem.lower, 0.0)
        (offset, cost), constants = problem.value_and_gradient(origin), problem.constraints(origin)
        matrix = problem.jacobian(origin)
        matrix.data[is_constant[matrix.indices]] = 0
        matrix.eliminate_zeros()
        return LinearProblem(
            cost=np.where(is_constant, 0, cost),
            offset=offset,
            matrix=matrix,
            names=list(problem.names),
            lower=problem.lower,
            upper=problem.upper,
            integer=problem.integer,
            constraint_names=problem.constraint_names,
            constraint_lower=_shifted(problem.constraint_lower, constants),
            constraint_upper=_shifted(problem.constraint_upper, constants),
            maximizes=problem.maximizes,
        )

    def objective(self, x: ArrayLike) -> float:
        return float(self.cost @ self._point(x) + self.offset)

    def value_and_gradient(self, x: ArrayLike) -> tuple[float, Vector]:
        return self.objective(x), self.cost.copy()

    def hessian_vector(self, x: ArrayLike, v: ArrayLike) -> Vector:
        return np.zeros(len(self.names))

    def constraints(self, x: ArrayLike) -> Vector:
        return np.asarray(self.matrix @ self._point(x))

    def jacobian(self, x: ArrayLike) -> csr_array:
        return self.matrix.copy()

    def hessian(self, x: ArrayLike, multipliers: ArrayLike | None = None) -> csr_array:
        from scipy.sparse import csr_array

        return csr_array((len(self.names), len(self.names)))

    def explain(self, x: ArrayLike) -> str:
        return "a coefficient is not a finite number"


def _shifted(bounds: Vector, constants: Vector) -> Vector:
    """Returns the bounds less the constants: 0 where they differ only by rounding, as in `0.1 + 0.2 <= 0.3`."""
    return np.where(np.isclose(bounds, constants, 1e-14, 0), 0, bounds - constants)
