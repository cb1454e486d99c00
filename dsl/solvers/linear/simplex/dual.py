"""This module implements the dual simplex method, as a head start for the primal one.

Koberstein (2005) describes its parts.
"""

import numpy as np

from dsl.linalg.basis_factorisation import MOST_UPDATES, BasisFactorisation, SingularBasis
from dsl.problems.interface import Indices, Vector
from dsl.solvers.linear.simplex.standard_form import FARTHEST_START, StandardForm, slack_basis

# All of these are in scaled units.
_FEASIBILITY = 1e-9
_OPTIMALITY = 1e-9
_LEAST_PIVOT = 1e-7
_PIVOT_AGREEMENT = 1e-8
_PERTURBATION = 1e-6
_LEAST_WEIGHT = 1e-4
_MOST_PASSES = 10  # times the number of variables


def has_dual_feasible_start(form: StandardForm) -> bool:
    """Returns whether there is an objective, and each unknown has a bound on its cheaper side.

    With all unknowns on those bounds, the slack basis is dual feasible.
    """
    return bool(form.cost.any() and (abs(_dual_feasible_bounds(form)[: form.unknowns]) < FARTHEST_START).all())


def _dual_feasible_bounds(form: StandardForm) -> Vector:
    prefers_lower = np.where(form.cost == 0, abs(form.lower) <= abs(form.upper), form.cost > 0)
    return np.where(prefers_lower, form.lower, form.upper)


class DualSimplex:
    """A DualSimplex removes one primal infeasibility at each pivot, by dual steepest edge and a bound-flipping test.

    The costs are perturbed against cycling. It proves nothing: it ends when it is done or in any trouble, and the
    primal method goes on from its `basis` and `values`.
    """

    def __init__(self, form: StandardForm) -> None:
        self.form = form
        self.iterations = 0
        self.is_done = False
        basic = slack_basis(form)
        self.values = _dual_feasible_bounds(form)
        self._ranges = form.upper - form.lower
        self._directions = np.where(self.values == form.lower, 1.0, -1.0) * (self._ranges > 0)
        """The sign with which each variable can leave its bound; 0 if it is basic or fixed."""
        self._directions[basic] = 0
        factors = np.random.default_rng(0).uniform(1, 2, len(form.cost))
        self._cost = form.cost + self._directions * _PERTURBATION * factors * (1e-2 + abs(form.cost))
        self._weights = np.ones(form.rows)
        """The squared lengths of the rows of the basis's inverse, for the dual steepest edge."""
        self._factorise(basic)

    def advance(self) -> None:
        """Makes one pivot, or sets `is_done` if none can be made."""
        if self.is_done or self._pivot():
            return
        self._refactorise()
        self.is_done = True

    def _pivot(self) -> bool:
        """Makes one pivot, and returns whether the method can go on."""
        basis, form = self.basis, self.form
        basics = self.values[basis.variables]
        infeasibilities = np.maximum(np.maximum(self._lower - basics, basics - self._upper) - _FEASIBILITY, 0)
        position = int((infeasibilities**2 / self._weights).argmax())
        if not infeasibilities[position] > 0 or self.iterations > _MOST_PASSES * len(form.cost):
            return False
        inverse_row = basis.inverse_row(position)
        row, is_below = form.transposed @ inverse_row, basics[position] < self._lower[position]
        if (
            choice := self._ratio_test(self._directions * (-row if is_below else row), infeasibilities[position])
        ) is None:
            return False
        entering, flipped = choice
        column = basis.solve(form.column(entering))
        if not abs(column[position] / row[entering] - 1) <= _PIVOT_AGREEMENT:
            if had_updates := bool(basis.updates):
                self._refactorise()
            return had_updates
        if len(flipped):
            self._flip(flipped)
        self._update_weights(position, column, inverse_row)
        self._exchange(position, entering, column, row, is_below)
        if basis.updates == MOST_UPDATES:
            self._refactorise()
        return True

    def _ratio_test(self, pivots: Vector, infeasibility: float) -> tuple[int, Indices] | None:
        """Returns the entering variable, and the cheaper ones that flip bounds without removing the infeasibility."""
        (candidates,) = (pivots > _LEAST_PIVOT).nonzero()
        pivots, slack = pivots[candidates], abs(self._reduced_costs[candidates])
        order = (slack / pivots).argsort()
        candidates, pivots, slack = candidates[order], pivots[order], slack[order]
        first = int((pivots * self._ranges[candidates]).cumsum().searchsorted(infeasibility))
        if first == len(candidates):
            return None
        # Harris's test: of those that are about as cheap, the largest pivot.
        pivots, slack = pivots[first:], slack[first:]
        longest = ((slack + _OPTIMALITY) / pivots).min()
        return int(candidates[first + (pivots * (slack <= longest * pivots)).argmax()]), candidates[:first]

    def _flip(self, variables: Indices) -> None:
        form, change = self.form, np.zeros(len(self.values))
        change[variables] = self._directions[variables] * self._ranges[variables]
        self.values[variables] = np.where(self._directions[variables] > 0, form.upper[variables], form.lower[variables])
        self._directions[variables] *= -1
        self.values[self.basis.variables] -= self.basis.solve(form.matrix @ change)

    def _update_weights(self, position: int, column: Vector, inverse_row: Vector) -> None:
        weight, ratios = inverse_row.dot(inverse_row), column / column[position]
        change = ratios * (ratios * weight - 2 * self.basis.solve(inverse_row))
        self._weights = np.fmax(self._weights + change, _LEAST_WEIGHT)
        self._weights[position] = max(weight / column[position] ** 2, _LEAST_WEIGHT)

    def _exchange(self, position: int, entering: int, column: Vector, row: Vector, is_below: bool) -> None:
        self.iterations += 1
        leaving, bound = self.basis.variables[position], (self._lower if is_below else self._upper)[position]
        step = (self.values[leaving] - bound) / column[position]
        self.values[self.basis.variables] -= step * column
        self.values[entering] += step
        self.values[leaving] = bound
        if self._reduced_costs[entering] * self._directions[entering] > 0:
            self._reduced_costs -= self._reduced_costs[entering] / row[entering] * row
        self._reduced_costs[entering] = self._directions[entering] = 0
        self._directions[leaving] = (1 if is_below else -1) * (self._ranges[leaving] > 0)
        self._lower[position], self._upper[position] = self.form.lower[entering], self.form.upper[entering]
        self.basis.replace_column(position, entering, column)

    def _factorise(self, basic: Indices) -> None:
        form, self.basis = self.form, BasisFactorisation(self.form.matrix, basic)
        self.values = self.basis.with_basic_values(self.values)
        self._last_nonsingular = basic.copy(), self.values.copy()
        self._lower, self._upper = form.lower[basic], form.upper[basic]
        self._reduced_costs: Vector = self._cost - form.transposed @ self.basis.solve_transposed(self._cost[basic])
        # Where rounding has changed the sign of a reduced cost, the cost is shifted to make it 0.
        shifts = np.where(self._reduced_costs * self._directions < 0, self._reduced_costs, 0)
        self._cost, self._reduced_costs = self._cost - shifts, self._reduced_costs - shifts

    def _refactorise(self) -> None:
        try:
            self._factorise(self.basis.variables)
        except SingularBasis:
            basic, self.values = self._last_nonsingular
            self._factorise(basic)
            self.is_done = True
