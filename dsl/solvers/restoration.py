"""This module implements feasibility restoration: it finds a feasible point, or constraints that conflict locally."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from dsl.problems.interface import Problem, Vector
from dsl.solvers import loop
from dsl.solvers.optimality import Point
from dsl.solvers.registry import AnySolver
from dsl.solvers.solver import Status

_LEAST_CONFLICT_MULTIPLIER = 1e-4  # the multipliers add up to 1


class LeastViolation(Problem):
    """A LeastViolation problem minimises the largest scaled violation of another problem's constraints.

    That violation is one more unknown, by which every constraint may be broken in units of its own size.
    """

    def __init__(self, start: Point) -> None:
        self._problem = problem = start.problem
        sizes = start.constraint_sizes
        has_lower, has_upper = (
            np.flatnonzero(np.isfinite(x)) for x in (problem.constraint_lower, problem.constraint_upper)
        )
        self.rows = np.r_[has_lower, has_upper]
        signs = np.r_[-np.ones(len(has_lower)), np.ones(len(has_upper))] / sizes[self.rows]
        self._signed_rows = sparse.csr_array(
            (signs, (np.arange(len(signs)), self.rows)), shape=(len(signs), len(sizes))
        )
        self.names = [*problem.names, "(violation)"]
        self.x0 = np.r_[start.x, 1]
        self.lower, self.upper = np.r_[problem.lower, 0], np.r_[problem.upper, np.inf]
        self.integer = self.logscale = np.zeros(len(self.names), bool)
        self.constraint_names = [problem.constraint_names[row] for row in self.rows]
        self.constraint_lower = np.full(len(signs), -np.inf)
        self.constraint_upper = signs * np.r_[problem.constraint_lower[has_lower], problem.constraint_upper[has_upper]]
        self.structure = replace(problem.structure, objective_degree=1, has_only_abs_terms=False)

    def objective(self, x: ArrayLike) -> float:
        return float(np.asarray(x)[-1])

    def value_and_gradient(self, x: ArrayLike) -> tuple[float, Vector]:
        return self.objective(x), np.r_[np.zeros(len(self.names) - 1), 1]

    def hessian_vector(self, x: ArrayLike, v: ArrayLike) -> Vector:
        return np.zeros(len(self.names))

    def constraints(self, x: ArrayLike) -> Vector:
        return np.asarray(self._signed_rows @ self._problem.constraints(np.asarray(x)[:-1]) - self.objective(x))

    def jacobian(self, x: ArrayLike) -> sparse.csr_array:
        return sparse.hstack(
            [self._signed_rows @ self._problem.jacobian(np.asarray(x)[:-1]), -np.ones((len(self.rows), 1))], "csr"
        )

    def hessian(self, x: ArrayLike, multipliers: ArrayLike | None = None) -> sparse.csr_array:
        point, weights = np.asarray(x)[:-1], np.zeros(len(self.rows)) if multipliers is None else multipliers
        of_constraints = self._problem.constraint_hessian(point, weights @ self._signed_rows)
        return sparse.block_diag([of_constraints, sparse.csr_array((1, 1))], "csr")

    def explain(self, x: ArrayLike) -> str:
        return self._problem.explain(np.asarray(x)[:-1])


def restore_feasibility(problem: Problem, x: Vector, solver: AnySolver) -> tuple[Vector, tuple[int, ...]] | None:
    """Returns a point of least violation near `x` with the constraints that conflict there, or `None` if none is found.

    If the point is feasible, no constraints conflict.
    """
    start = Point(problem, x)
    if start.is_feasible:
        return x, ()
    if not (np.isfinite(start.constraints).all() and np.isfinite(start.jacobian.data).all()):
        return None
    relaxed = LeastViolation(start)
    result = loop.run(solver, relaxed)
    if result.status.is_success and Point(problem, result.x[:-1]).is_feasible:
        return result.x[:-1], ()
    if result.status is not Status.OPTIMAL or result.multipliers is None:
        return None
    conflict = relaxed.rows[result.multipliers > _LEAST_CONFLICT_MULTIPLIER]
    return (result.x[:-1], tuple(sorted(set(conflict.tolist())))) if len(conflict) else None
