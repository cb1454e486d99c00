"""This module implements the revised primal simplex method with bounded variables. Maros (2003) describes its parts."""

import numpy as np

from dsl.linalg.basis_factorisation import MOST_UPDATES, BasisFactorisation, SingularBasis
from dsl.problems.interface import Indices, Vector
from dsl.solvers.linear.certificates import proves_infeasible, proves_unbounded
from dsl.solvers.linear.simplex.pricing import Pricing
from dsl.solvers.linear.simplex.ratio_test import Blocking, Pivot, harris_ratio_test, phase_one_ratio_test
from dsl.solvers.linear.simplex.standard_form import FARTHEST_START, StandardForm
from dsl.solvers.solver import Status

# All of these are in scaled units.
_FEASIBILITY = 1e-9
_LOOSEST_FEASIBILITY = 1e-7  # an infeasibility under this may be rounding
_OPTIMALITY = 1e-9
_ROUNDING = 1e-13  # of a sum, relative to its terms
_ZERO = 1e-11  # an entry of the tableau under this is taken for rounding
_PERTURBATION = 1e-6
_MOST_REJECTED = 20
_LONGEST_STALL = 30
_MOST_CLEANUPS = 8
_MOST_SINGULAR_BASES = 20
_MOST_CONCLUSIONS = 50  # if each check undoes the status, the pivots between are chasing rounding errors


class PrimalSimplex:
    """A PrimalSimplex pivots from vertex to vertex, to lower first the sum of infeasibilities and then the objective.

    Against cycling, a run of degenerate pivots widens the basic variables' bounds by small random amounts, which breaks
    the ties. A status is given only with the true bounds back in place, and from a fresh factorisation.
    """

    def __init__(
        self, form: StandardForm, basic: Indices, pricing: type[Pricing], values: Vector | None = None
    ) -> None:
        self.form = form
        self.status: Status | None = None
        self.next_pivot: Pivot | None = None
        """The pivot that `advance` will make. There is one until there is a status."""
        self.iterations = 0
        self.ray = np.zeros(len(form.cost))
        """With `UNBOUNDED`: the edge that has no end."""
        self.values = _nearest_bounds(form) if values is None else values
        self._lower, self._upper = form.lower.copy(), form.upper.copy()
        self._tolerance = _FEASIBILITY
        self._phase_one_tolerance = _OPTIMALITY
        self._pricing = pricing(form, basic)
        self._random = np.random.default_rng(0)
        self._stall = self._cleanups = self._conclusions = self._singular_bases = self._refactorise_until = 0
        self._factorise(basic)
        self._choose_pivot()

    def advance(self) -> None:
        """Makes the next pivot, if there is one, and chooses the one after it."""
        if self.next_pivot:
            self._apply(self.next_pivot)
            self._choose_pivot()

    def duals(self) -> Vector:
        """Returns the dual values for the current phase's objective."""
        return self.basis.solve_transposed(self._cost[self.basis.variables])

    def vertex(self) -> Vector:
        """Returns the values of the variables at this basis, free of any perturbation."""
        return self.basis.with_basic_values(self._on_true_bounds())

    # Choosing a pivot

    def _choose_pivot(self) -> None:
        self.next_pivot = None
        while self.status is None and self.next_pivot is None:
            pivot = self._best_pivot()
            if isinstance(pivot, Status):
                self._conclude(pivot)
            elif self.basis.updates and not (pivot.is_stable and pivot.is_accurate):
                self._refactorise()
            else:
                self.next_pivot = pivot

    def _best_pivot(self) -> Pivot | Status:
        """Returns the best stable pivot, or else the least unstable, or else the status that having none implies."""
        unstable: list[Pivot] = []
        while len(unstable) < _MOST_REJECTED and (entering := self._entering(unstable)) is not None:
            column = self.basis.solve(self.form.column(entering))
            if not self._confirms_reduced_cost(entering, column):
                continue
            direction = 1.0 if self.reduced_costs[entering] < 0 else -1.0
            if pivot := self._pivot_along(entering, direction, column):
                if pivot.is_stable:
                    return pivot
                unstable.append(pivot)
            elif self.is_feasible:
                self.ray[:] = 0
                self.ray[entering], self.ray[self.basis.variables] = direction, -direction * column
                return Status.UNBOUNDED
            else:  # the infeasibilities cannot fall for ever, so this reduced cost is rounding
                self.reduced_costs[entering] = 0
        if unstable:
            return max(unstable, key=lambda pivot: pivot.relative_pivot)
        return Status.OPTIMAL if self.is_feasible else Status.INFEASIBLE

    def _entering(self, rejected: list[Pivot]) -> int | None:
        costs, least = self.reduced_costs, self._optimality_tolerances
        improves = ((costs < -least) & (self.values < self._upper)) | ((costs > least) & (self.values > self._lower))
        improves &= self._may_enter
        for pivot in rejected:
            improves[pivot.entering] = False
        (candidates,) = improves.nonzero()
        return (
            int(candidates[self._pricing.scores(candidates, costs[candidates]).argmax()]) if len(candidates) else None
        )

    def _pivot_along(self, entering: int, direction: float, column: Vector) -> Pivot | None:
        """Returns the pivot at the end of an edge, or `None` if the edge has no end."""
        far_bound = self._upper[entering] if direction > 0 else self._lower[entering]
        to_bound = abs(far_bound - self.values[entering])
        if (blocking := self._ratio_test(-direction * column)) and blocking.step < to_bound:
            position, bound, step = blocking
            row = self.form.transposed @ self.basis.inverse_row(position) / column[position]
            return Pivot(entering, self.basis.variables[position], bound, direction * step, column, position, row)
        return Pivot(entering, entering, far_bound, direction * to_bound, column) if to_bound < np.inf else None

    def _confirms_reduced_cost(self, entering: int, column: Vector) -> bool:
        """Recomputes a reduced cost from its column, as updates drift, and returns whether it still improves."""
        costs, sign = self._cost[self.basis.variables], 1 if self.reduced_costs[entering] > 0 else -1
        exact = self._cost[entering] - costs.dot(column)
        self.reduced_costs[entering] = exact if abs(exact) > _ROUNDING * abs(costs).dot(abs(column)) else 0
        return bool(self.reduced_costs[entering] * sign > self._optimality_tolerances[entering])

    def _ratio_test(self, rates: Vector) -> Blocking | None:
        speeds = abs(rates)
        moving = (speeds > _ZERO * min(speeds.max(initial=0), 1)).nonzero()[0]
        variables = self.basis.variables[moving]
        edge = self.values[variables], rates[moving], self._lower[variables], self._upper[variables]
        overshoot = self._tolerance / 2
        if self.is_feasible:
            blocking = harris_ratio_test(*edge, overshoot)
        else:
            blocking = phase_one_ratio_test(*edge, self._infeasibilities[moving], overshoot)
        return blocking and Blocking(int(moving[blocking.position]), blocking.bound, blocking.step)

    # Making a pivot

    def _apply(self, pivot: Pivot) -> None:
        self.iterations += 1
        start = self.values[pivot.leaving]
        self.values[self.basis.variables] -= pivot.change * pivot.column
        self.values[pivot.entering] += pivot.change
        if pivot.change:  # otherwise it may stay just outside its bound, so that the equations still hold
            self.values[pivot.leaving] = pivot.bound
        if pivot.row is not None:
            self._exchange(pivot, pivot.row)
        self._stall = 0 if abs(self.values[pivot.leaving] - start) > self._tolerance else self._stall + 1
        if self._stall > min(self.form.rows, _LONGEST_STALL):
            self._perturb()
        if self.basis.updates == MOST_UPDATES or not pivot.is_stable or self.iterations < self._refactorise_until:
            self._refactorise()
        elif not self.is_feasible and not (
            self._infeasibilities.any() and (self._infeasibilities == self._find_infeasibilities()).all()
        ):
            self._price()

    def _exchange(self, pivot: Pivot, row: Vector) -> None:
        entering, leaving = pivot.entering, pivot.leaving
        self._pricing.update(self.basis, pivot.position, entering, pivot.column, row)
        self.reduced_costs -= self.reduced_costs[entering] * row
        if not self.is_feasible:  # only basic variables have a cost in the first phase
            self.reduced_costs[leaving] -= self._cost[leaving]
            self._cost[leaving] = self._infeasibilities[pivot.position] = 0
        self._may_enter[entering], self._may_enter[leaving] = False, self._lower[leaving] < self._upper[leaving]
        self.basis.replace_column(pivot.position, entering, pivot.column)

    # Starting afresh from the basis

    def _factorise(self, basic: Indices) -> None:
        self.basis = BasisFactorisation(self.form.matrix, basic)
        self.values = self.basis.with_basic_values(self.values)
        if not np.isfinite(self.values).all():
            self.status = Status.FAILED
        self._last_nonsingular = basic.copy(), self.values.copy()
        self._may_enter = self._lower < self._upper
        self._may_enter[basic] = False
        self._price()

    def _refactorise(self) -> None:
        try:
            self._factorise(self.basis.variables)
        except SingularBasis:
            # A pivot was no more than rounding. Go back, and take another path, with a factorisation at each step.
            basic, self.values = self._last_nonsingular
            self._factorise(basic)
            self._perturb()
            self._price()
            self._refactorise_until = self.iterations + MOST_UPDATES
            self._singular_bases += 1
            if self._singular_bases > _MOST_SINGULAR_BASES:
                self.status = Status.FAILED

    def _find_infeasibilities(self) -> Vector:
        """Returns for each basic variable -1 if it is below its bounds, 1 if it is above them, and else 0."""
        basic = self.basis.variables
        values = self.values[basic]
        slack = self._tolerance + _ROUNDING * abs(values)
        return np.where(values < self._lower[basic] - slack, -1.0, values > self._upper[basic] + slack)

    def _price(self) -> None:
        """Chooses the phase, and computes its reduced costs."""
        self._infeasibilities = self._find_infeasibilities()
        self.is_feasible = not self._infeasibilities.any()
        if self.is_feasible:
            self._cost = self.form.cost
            # A cost that is tiny beside the others still counts.
            self._optimality_tolerances = np.where(
                self._cost, np.minimum(1e-3 * abs(self._cost), _OPTIMALITY), _OPTIMALITY
            )
        else:
            self._cost = np.zeros(len(self.values))
            self._cost[self.basis.variables] = self._infeasibilities
            self._optimality_tolerances = np.full(len(self.values), self._phase_one_tolerance)
        self.reduced_costs: Vector = self._cost - self.form.transposed @ self.duals()

    # Perturbation, and the end

    def _perturb(self) -> None:
        """Widens the bounds of the degenerate basic variables by random amounts.

        A fixed variable is left alone: once it leaves the basis it never returns, so it is in no cycle.
        """
        basic = self.basis.variables
        basic = basic[self._lower[basic] < self._upper[basic]]
        size = max(_PERTURBATION / 10**self._cleanups, 10 * self._tolerance)
        widths = size * self._random.uniform(1, 2, len(basic)) * (1 + 1e-3 * abs(self.values[basic]))
        is_near = np.minimum(abs(self.values - self._lower), abs(self._upper - self.values))[basic] < size
        self._lower[basic] -= widths * is_near
        self._upper[basic] += widths * is_near
        self._stall = 0

    def _on_true_bounds(self) -> Vector:
        return np.clip(self.values, self.form.lower, self.form.upper)

    def _conclude(self, status: Status) -> None:
        """Sets the status, unless a perturbation, a stale factorisation or its certificate stands in the way."""
        self._conclusions += 1
        is_perturbed = (self._lower != self.form.lower).any() or (self._upper != self.form.upper).any()
        offsets = np.delete(self._on_true_bounds() - self.values, self.basis.variables)
        if self._conclusions > _MOST_CONCLUSIONS:
            self.status = Status.FAILED
        elif is_perturbed or (offsets.any() and self._cleanups < _MOST_CLEANUPS):
            self._cleanups += 1
            self._lower, self._upper = self.form.lower.copy(), self.form.upper.copy()
            self.values = self._on_true_bounds()
            self._refactorise()
        elif self.basis.updates:
            self._refactorise()
        elif status is Status.INFEASIBLE:
            self._conclude_infeasible()
        elif status is Status.UNBOUNDED and not proves_unbounded(self.form.scaled, self.ray[: self.form.unknowns]):
            self.status = Status.FAILED
        else:
            self.status = status

    def _conclude_infeasible(self) -> None:
        if (infeasibility := self._largest_infeasibility()) < self._rounding_infeasibility():
            self._tolerance = 2 * infeasibility
        elif proves_infeasible(self.form.matrix, self.form.lower, self.form.upper, self.duals()):
            self.status = Status.INFEASIBLE
        elif self._phase_one_tolerance > _ROUNDING:
            self._phase_one_tolerance = _ROUNDING  # a tiny reduced cost can lead to a feasible point
        else:
            self.status = Status.FAILED
        self._price()

    def _largest_infeasibility(self) -> float:
        return float(abs(self.values - self._on_true_bounds()).max())

    def _rounding_infeasibility(self) -> float:
        terms = abs(self.duals()) @ (abs(self.form.matrix) @ abs(self.values))
        return max(_LOOSEST_FEASIBILITY, 10 * float(np.spacing(terms)))


def _nearest_bounds(form: StandardForm) -> Vector:
    nearest = np.where(abs(form.lower) <= abs(form.upper), form.lower, form.upper)
    return np.where(abs(nearest) < FARTHEST_START, nearest, np.clip(0, form.lower, form.upper))
