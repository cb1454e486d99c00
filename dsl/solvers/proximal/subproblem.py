"""This module defines the subproblem of a proximal step: the objective plus a distance from the last point."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from dsl.problems.interface import Problem, Scaling, Vector
from dsl.solvers.proximal.distances import Distance, DistanceTerms


@dataclass(frozen=True)
class ProximalTerm:
    """A ProximalTerm is the sum `Σ distance(s, old)`, where `s = old + rows·(x - centre)` are unknowns or slacks."""

    distance: Distance
    centre: Vector
    rows: sparse.csr_array
    old: Vector

    def values(self, x: ArrayLike) -> Vector:
        """Returns the unknowns or slacks `s` at a point."""
        return np.asarray(self.old + self.rows @ (np.asarray(x) - self.centre))

    def distances(self, x: ArrayLike) -> DistanceTerms:
        """Returns each distance at a point, with its first two derivatives in `s`."""
        return self.distance(self.values(x), self.old)


class ProximalSubproblem(Problem):
    """A ProximalSubproblem is a problem with some proximal terms added to its objective."""

    def __init__(self, problem: Problem, *terms: ProximalTerm) -> None:
        self.names, self.x0, self.lower, self.upper = problem.names, problem.x0, problem.lower, problem.upper
        self.integer, self.logscale = problem.integer, problem.logscale
        self.constraint_names = problem.constraint_names
        self.constraint_lower, self.constraint_upper = problem.constraint_lower, problem.constraint_upper
        self.structure = replace(problem.structure, objective_degree=np.inf)
        self.scaling = Scaling(steepness=problem.steepness_at_start)
        self._problem = problem
        self._terms = [term for term in terms if len(term.old)]

    def without_constraints(self, lower: Vector, upper: Vector) -> ProximalSubproblem:
        """Returns the subproblem with only these bounds, so that its proximal terms must keep the point feasible."""
        boxed = self.with_bounds(lower, upper)
        boxed.x0, boxed.constraint_names = self.x0, []
        boxed.constraint_lower = boxed.constraint_upper = np.empty(0)
        return boxed

    def objective(self, x: ArrayLike) -> float:
        return self.value_and_gradient(x)[0]

    def value_and_gradient(self, x: ArrayLike) -> tuple[float, Vector]:
        value, gradient = self._problem.value_and_gradient(x)
        for term in self._terms:
            values, slopes, _ = term.distances(x)
            value, gradient = value + float(values.sum()), gradient + slopes @ term.rows
        return value, gradient

    def hessian_vector(self, x: ArrayLike, v: ArrayLike) -> Vector:
        return np.asarray(self._problem.hessian_vector(x, v) + self._terms_hessian(x) @ np.asarray(v))

    def hessian(self, x: ArrayLike, multipliers: ArrayLike | None = None) -> sparse.csr_array:
        return self._problem.hessian(x, multipliers if self.constraint_names else None) + self._terms_hessian(x)

    def constraints(self, x: ArrayLike) -> Vector:
        return self._problem.constraints(x)[: len(self.constraint_names)]

    def jacobian(self, x: ArrayLike) -> sparse.csr_array:
        return self._problem.jacobian(x)[: len(self.constraint_names)]

    def explain(self, x: ArrayLike) -> str:
        return self._problem.explain(x)

    def _terms_hessian(self, x: ArrayLike) -> sparse.csr_array:
        total = sparse.csr_array((len(self.names), len(self.names)))
        for term in self._terms:
            total += term.rows.T @ sparse.diags_array(term.distances(x)[2]) @ term.rows
        return total
