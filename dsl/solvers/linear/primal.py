"""The revised primal simplex method with bounded variables. Maros (2003) describes its parts."""

import numpy as np

from dsl.runtime.problem import Vector
from dsl.solvers.linear.basis import MOST_UPDATES, Basis, SingularBasis
from dsl.solvers.linear.conflict import Indices
from dsl.solvers.linear.pricing import Pricing
from dsl.solvers.linear.ratio_test import Block, first_block, least_infeasible_block
from dsl.solvers.linear.standard_form import StandardForm
from dsl.solvers.solver import Status

# All of these are in scaled units.
_FEASIBILITY = 1e-9
_LOOSEST_FEASIBILITY = 1e-7  # a breach under this may be rounding, and does not prove infeasibility
_OPTIMALITY = 1e-9
_ROUNDING = 1e-13  # of a sum, relative to its terms
_ZERO = 1e-11  # an entry of the tableau under this is taken for rounding
_SOUND_PIVOT = 1e-7  # relative to its column; a smaller one is the last resort
_PIVOT_AGREEMENT = 1e-8  # between a pivot computed from its column and from its row
_PERTURBATION = 1e-6
_LONGEST_STALL = 30
_MOST_SETTLINGS = 8
_MOST_SETBACKS = 20


class Primal:
    """Walks from vertex to vertex: first to lower the sum of the breaches of bounds, then the objective.

    Against cycling, a run of pivots that go nowhere widens the basic variables' bounds by small random amounts, which
    breaks the ties. A verdict is given only with the true bounds back in place, and from a fresh factorisation.
    """

    def __init__(self, form: StandardForm, basic: Indices, pricing: type[Pricing]) -> None:
        self.form = form
        self.status: Status | None = None
        self.iterations = 0
        self.ray = np.zeros(len(form.cost))
        """With `UNBOUNDED`: the edge that has no end."""
        self.values = np.where(abs(form.lower) <= abs(form.upper), form.lower, form.upper)
        self.values[np.isinf(self.values)] = 0
        self._lower, self._upper = form.lower.copy(), form.upper.copy()
        self._tolerance = _FEASIBILITY
        self._pricing = pricing(form, basic)
        self._random = np.random.default_rng(0)
        self._stall = self._settlings = self._setbacks = self._careful_until = 0
        self._postponed: list[int] = []
        self._takes_any_pivot = False
        self._factorise(basic)

    @property
    def is_feasible(self) -> bool:
        return not self.breaches.any()

    def advance(self) -> None:
        """Make one move, and find the next; or else set `status`."""
        moves = self.iterations
        while self.status is None and self.iterations == moves:
            self._try_move()

    def conclude_if_done(self) -> None:
        """Set `status` if that takes no further move."""
        while self.status is None and not self._postponed and self._entering() is None:
            self._conclude(Status.OPTIMAL if self.is_feasible else Status.INFEASIBLE)

    def duals(self) -> Vector:
        """Of the current phase's objective."""
        return self.basis.solve_transposed(self._cost[self.basis.variables])

    def vertex(self) -> Vector:
        """The variables at this basis, free of any perturbation."""
        return self._completed(self._on_true_bounds())

    # One iteration

    def _try_move(self) -> None:
        entering = self._entering()
        if entering is None and self._postponed:
            self._postponed, self._takes_any_pivot = [], True
        elif entering is None:
            self._conclude(Status.OPTIMAL if self.is_feasible else Status.INFEASIBLE)
        else:
            column = self.basis.solve(self.form.column(entering))
            if self._confirms_gain(entering, column):
                self._follow_edge(entering, column)

    def _entering(self) -> int | None:
        costs, least = self.reduced_costs, self._least_gains
        gains = ((costs < -least) & (self.values < self._upper)) | ((costs > least) & (self.values > self._lower))
        gains &= self._may_enter
        gains[self._postponed] = False
        candidates = np.flatnonzero(gains)
        return int(candidates[self._pricing.merits(candidates, costs[candidates]).argmax()]) if gains.any() else None

    def _confirms_gain(self, entering: int, column: Vector) -> bool:
        """An updated reduced cost drifts; the column gives it afresh."""
        terms, updated = self._cost[self.basis.variables] * column, self.reduced_costs[entering]
        exact = self._cost[entering] - terms.sum()
        self.reduced_costs[entering] = exact if abs(exact) > _ROUNDING * abs(terms).sum() else 0
        return bool(self.reduced_costs[entering] * np.sign(updated) > self._least_gains[entering])

    def _follow_edge(self, entering: int, column: Vector) -> None:
        direction = -np.sign(self.reduced_costs[entering])
        far_bound = self._upper[entering] if direction > 0 else self._lower[entering]
        room, rates = abs(far_bound - self.values[entering]), -direction * column
        block = self._block(rates)
        if block is not None and block.step < room:
            self._pivot(entering, direction, column, block)
        elif room < np.inf:
            self.values[entering] = far_bound
            self.values[self.basis.variables] += room * rates
            self._record_move(room)
        elif self.is_feasible:
            self.ray[:] = 0
            self.ray[entering], self.ray[self.basis.variables] = direction, rates
            self._conclude(Status.UNBOUNDED)
        else:  # the breaches cannot fall for ever, so this gain is rounding
            self.reduced_costs[entering] = 0

    def _block(self, rates: Vector) -> Block | None:
        speeds = abs(rates)
        moving = np.flatnonzero(speeds > _ZERO * min(speeds.max(initial=0), 1))
        variables = self.basis.variables[moving]
        edge = self.values[variables], rates[moving], self._lower[variables], self._upper[variables]
        overshoot = self._tolerance / 2
        if self.is_feasible:
            block = first_block(*edge, overshoot)
        else:
            block = least_infeasible_block(*edge, self.breaches[moving], overshoot)
        return block and block._replace(place=int(moving[block.place]))

    def _pivot(self, entering: int, direction: float, column: Vector, block: Block) -> None:
        basis, position = self.basis, block.place
        pivot, leaving = column[position], basis.variables[position]
        row = self.form.transposed @ basis.inverse_row(position) / pivot
        is_accurate = abs(row[entering] - 1) <= _PIVOT_AGREEMENT
        is_sound = is_accurate and abs(pivot) >= _SOUND_PIVOT * abs(column).max()
        if basis.updates and not (is_accurate and (is_sound or not self._takes_any_pivot)):
            self._refactorise()
            return
        if not is_sound and not self._takes_any_pivot:
            self._postponed.append(entering)
            return

        self.values[basis.variables] -= direction * block.step * column
        self.values[entering] += direction * block.step
        if block.step > 0:  # otherwise it stays just outside its bound, so that the equations still hold
            self.values[leaving] = block.bound
        self._pricing.update(basis, position, entering, column, row)
        self.reduced_costs -= self.reduced_costs[entering] * row
        if not self.is_feasible:  # only basic variables have a cost in the first phase
            self.reduced_costs[leaving] -= self._cost[leaving]
            self._cost[leaving] = self.breaches[position] = 0
            self._needs_prices = not self.breaches.any()
        self._may_enter[entering], self._may_enter[leaving] = False, self._lower[leaving] < self._upper[leaving]
        basis.exchange(position, entering, column)
        self._record_move(block.step * abs(pivot))
        if basis.updates == MOST_UPDATES or not is_sound or self.iterations < self._careful_until:
            self._refactorise()

    def _record_move(self, distance: float) -> None:
        self.iterations += 1
        self._postponed, self._takes_any_pivot = [], False
        self._stall = 0 if distance > self._tolerance else self._stall + 1
        if self._stall > min(self.form.rows, _LONGEST_STALL):
            self._perturb()
        if self._needs_prices or not (self.is_feasible or np.array_equal(self.breaches, self._breaches())):
            self._price()

    # Starting afresh from the basis

    def _factorise(self, basic: Indices) -> None:
        self.basis = Basis(self.form.matrix, basic)
        self.values = self._completed(self.values)
        if not np.isfinite(self.values).all():
            raise SingularBasis
        self._last_sound = basic.copy(), self.values.copy()
        self._may_enter = self._lower < self._upper
        self._may_enter[basic] = False
        self._price()

    def _refactorise(self) -> None:
        try:
            self._factorise(self.basis.variables)
        except SingularBasis:
            # A pivot was no more than rounding. Go back, and take another path, with a factorisation at each step.
            basic, self.values = self._last_sound
            self._factorise(basic)
            self._perturb()
            self._price()
            self._careful_until = self.iterations + MOST_UPDATES
            self._setbacks += 1
            if self._setbacks > _MOST_SETBACKS:
                self.status = Status.FAILED

    def _completed(self, values: Vector) -> Vector:
        """With the basic variables that follow from the others."""
        values = values.copy()
        values[self.basis.variables] = 0
        for _ in range(2):  # the second round refines
            values[self.basis.variables] -= self.basis.solve(self.form.matrix @ values)
        return values

    def _breaches(self) -> Vector:
        basic = self.basis.variables
        values = self.values[basic]
        slack = self._tolerance + _ROUNDING * abs(values)
        return (values > self._upper[basic] + slack).astype(float) - (values < self._lower[basic] - slack)

    def _price(self) -> None:
        """Choose the phase, and compute its reduced costs."""
        self.breaches, self._needs_prices = self._breaches(), False
        if self.is_feasible:
            self._cost = self.form.cost
            # A cost that is tiny beside the others still counts.
            self._least_gains = np.where(self._cost, np.minimum(1e-3 * abs(self._cost), _OPTIMALITY), _OPTIMALITY)
        else:
            self._cost = np.zeros(len(self.values))
            self._cost[self.basis.variables] = self.breaches
            self._least_gains = np.full(len(self.values), _OPTIMALITY)
        self.reduced_costs: Vector = self._cost - self.form.transposed @ self.duals()

    # Perturbation, and the end

    def _perturb(self) -> None:
        """A fixed variable is left alone: once it leaves the basis it never returns, so it is in no cycle."""
        basic = self.basis.variables
        basic = basic[self._lower[basic] < self._upper[basic]]
        size = max(_PERTURBATION / 10**self._settlings, 10 * self._tolerance)
        widths = size * self._random.uniform(1, 2, len(basic)) * (1 + 1e-3 * abs(self.values[basic]))
        is_near = np.minimum(abs(self.values - self._lower), abs(self._upper - self.values))[basic] < size
        self._lower[basic] -= widths * is_near
        self._upper[basic] += widths * is_near
        self._stall = 0

    def _on_true_bounds(self) -> Vector:
        return np.clip(self.values, self.form.lower, self.form.upper)

    def _conclude(self, status: Status) -> None:
        """Give the verdict, unless something that it rests on must first be put right."""
        is_perturbed = (self._lower != self.form.lower).any() or (self._upper != self.form.upper).any()
        offsets = abs(np.delete(self._on_true_bounds() - self.values, self.basis.variables))
        if is_perturbed or (offsets.any() and self._settlings < _MOST_SETTLINGS):
            self._settlings += 1
            self._lower, self._upper = self.form.lower.copy(), self.form.upper.copy()
            self.values = self._on_true_bounds()
            self._refactorise()
        elif self.basis.updates:
            self._refactorise()
        elif status is Status.INFEASIBLE and (doubt := self._largest_breach()) < _LOOSEST_FEASIBILITY:
            self._tolerance = 2 * doubt
            self._price()
        else:
            self.status = status

    def _largest_breach(self) -> float:
        return float(abs(self.values - self._on_true_bounds()).max())
