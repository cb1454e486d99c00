"""The revised primal simplex method with bounded variables. Maros (2003) describes its parts."""

import numpy as np

from dsl.linalg.basis_factorisation import MOST_UPDATES, Basis, SingularBasis
from dsl.problems.interface import Indices, Vector
from dsl.solvers.linear.certificates import proves_infeasible, proves_unbounded
from dsl.solvers.linear.simplex.pricing import Pricing
from dsl.solvers.linear.simplex.ratio_test import Block, Move, first_block, least_infeasible_block
from dsl.solvers.linear.simplex.standard_form import FARTHEST_START, StandardForm
from dsl.solvers.solver import Status

# All of these are in scaled units.
_FEASIBILITY = 1e-9
_LOOSEST_FEASIBILITY = 1e-7  # a breach under this may be rounding, and does not prove infeasibility
_OPTIMALITY = 1e-9
_ROUNDING = 1e-13  # of a sum, relative to its terms
_ZERO = 1e-11  # an entry of the tableau under this is taken for rounding
_PERTURBATION = 1e-6
_MOST_PASSED_OVER = 20
_LONGEST_STALL = 30
_MOST_SETTLINGS = 8
_MOST_SETBACKS = 20
_MOST_CONCLUSIONS = 50  # if each check undoes the verdict, the moves between them are chasing rounding errors


class Primal:
    """Walks from vertex to vertex: first to lower the sum of the breaches of bounds, then the objective.

    Against cycling, a run of pivots that go nowhere widens the basic variables' bounds by small random amounts, which
    breaks the ties. A verdict is given only with the true bounds back in place, and from a fresh factorisation.
    """

    def __init__(
        self, form: StandardForm, basic: Indices, pricing: type[Pricing], values: Vector | None = None
    ) -> None:
        self.form = form
        self.status: Status | None = None
        self.next_move: Move | None = None
        """There is one until there is a status."""
        self.iterations = 0
        self.ray = np.zeros(len(form.cost))
        """With `UNBOUNDED`: the edge that has no end."""
        self.values = _nearest_bounds(form) if values is None else values
        self._lower, self._upper = form.lower.copy(), form.upper.copy()
        self._tolerance = _FEASIBILITY
        self._least_repair = _OPTIMALITY
        self._pricing = pricing(form, basic)
        self._random = np.random.default_rng(0)
        self._stall = self._settlings = self._conclusions = self._setbacks = self._careful_until = 0
        self._factorise(basic)
        self._plan()

    def advance(self) -> None:
        """Make the next move, if there is one, and find the one after it."""
        if self.next_move:
            self._make(self.next_move)
            self._plan()

    def duals(self) -> Vector:
        """Of the current phase's objective."""
        return self.basis.solve_transposed(self._cost[self.basis.variables])

    def vertex(self) -> Vector:
        """The variables at this basis, free of any perturbation."""
        return self.basis.completed(self._on_true_bounds())

    # Choosing a move

    def _plan(self) -> None:
        self.next_move = None
        while self.status is None and self.next_move is None:
            move = self._best_move()
            if isinstance(move, Status):
                self._conclude(move)
            elif self.basis.updates and not (move.is_sound and move.is_accurate):
                self._refactorise()
            else:
                self.next_move = move

    def _best_move(self) -> Move | Status:
        """Or what it would mean that there is none."""
        unsound: list[Move] = []
        while len(unsound) < _MOST_PASSED_OVER and (entering := self._entering(unsound)) is not None:
            column = self.basis.solve(self.form.column(entering))
            if not self._confirms_gain(entering, column):
                continue
            direction = 1.0 if self.reduced_costs[entering] < 0 else -1.0
            if move := self._move_along(entering, direction, column):
                if move.is_sound:
                    return move
                unsound.append(move)
            elif self.is_feasible:
                self.ray[:] = 0
                self.ray[entering], self.ray[self.basis.variables] = direction, -direction * column
                return Status.UNBOUNDED
            else:  # the breaches cannot fall for ever, so this gain is rounding
                self.reduced_costs[entering] = 0
        if unsound:
            return max(unsound, key=lambda move: move.relative_pivot)
        return Status.OPTIMAL if self.is_feasible else Status.INFEASIBLE

    def _entering(self, passed_over: list[Move]) -> int | None:
        costs, least = self.reduced_costs, self._least_gains
        gains = ((costs < -least) & (self.values < self._upper)) | ((costs > least) & (self.values > self._lower))
        gains &= self._may_enter
        for move in passed_over:
            gains[move.entering] = False
        (candidates,) = gains.nonzero()
        return (
            int(candidates[self._pricing.merits(candidates, costs[candidates]).argmax()]) if len(candidates) else None
        )

    def _move_along(self, entering: int, direction: float, column: Vector) -> Move | None:
        """`None` if the edge has no end."""
        far_bound = self._upper[entering] if direction > 0 else self._lower[entering]
        room = abs(far_bound - self.values[entering])
        if (block := self._block(-direction * column)) and block.step < room:
            position, bound, step = block
            row = self.form.transposed @ self.basis.inverse_row(position) / column[position]
            return Move(entering, self.basis.variables[position], bound, direction * step, column, position, row)
        return Move(entering, entering, far_bound, direction * room, column) if room < np.inf else None

    def _confirms_gain(self, entering: int, column: Vector) -> bool:
        """An updated reduced cost drifts; the column gives it afresh."""
        costs, sign = self._cost[self.basis.variables], 1 if self.reduced_costs[entering] > 0 else -1
        exact = self._cost[entering] - costs.dot(column)
        self.reduced_costs[entering] = exact if abs(exact) > _ROUNDING * abs(costs).dot(abs(column)) else 0
        return bool(self.reduced_costs[entering] * sign > self._least_gains[entering])

    def _block(self, rates: Vector) -> Block | None:
        speeds = abs(rates)
        moving = (speeds > _ZERO * min(speeds.max(initial=0), 1)).nonzero()[0]
        variables = self.basis.variables[moving]
        edge = self.values[variables], rates[moving], self._lower[variables], self._upper[variables]
        overshoot = self._tolerance / 2
        if self.is_feasible:
            block = first_block(*edge, overshoot)
        else:
            block = least_infeasible_block(*edge, self._breaches[moving], overshoot)
        return block and Block(int(moving[block.position]), block.bound, block.step)

    # Making it

    def _make(self, move: Move) -> None:
        self.iterations += 1
        start = self.values[move.leaving]
        self.values[self.basis.variables] -= move.change * move.column
        self.values[move.entering] += move.change
        if move.change:  # otherwise it may stay just outside its bound, so that the equations still hold
            self.values[move.leaving] = move.bound
        if move.row is not None:
            self._exchange(move, move.row)
        self._stall = 0 if abs(self.values[move.leaving] - start) > self._tolerance else self._stall + 1
        if self._stall > min(self.form.rows, _LONGEST_STALL):
            self._perturb()
        if self.basis.updates == MOST_UPDATES or not move.is_sound or self.iterations < self._careful_until:
            self._refactorise()
        elif not self.is_feasible and not (self._breaches.any() and (self._breaches == self._find_breaches()).all()):
            self._price()

    def _exchange(self, move: Move, row: Vector) -> None:
        entering, leaving = move.entering, move.leaving
        self._pricing.update(self.basis, move.position, entering, move.column, row)
        self.reduced_costs -= self.reduced_costs[entering] * row
        if not self.is_feasible:  # only basic variables have a cost in the first phase
            self.reduced_costs[leaving] -= self._cost[leaving]
            self._cost[leaving] = self._breaches[move.position] = 0
        self._may_enter[entering], self._may_enter[leaving] = False, self._lower[leaving] < self._upper[leaving]
        self.basis.exchange(move.position, entering, move.column)

    # Starting afresh from the basis

    def _factorise(self, basic: Indices) -> None:
        self.basis = Basis(self.form.matrix, basic)
        self.values = self.basis.completed(self.values)
        if not np.isfinite(self.values).all():
            self.status = Status.FAILED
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

    def _find_breaches(self) -> Vector:
        """For each basic variable: -1 below its bounds, 1 above them, or 0."""
        basic = self.basis.variables
        values = self.values[basic]
        slack = self._tolerance + _ROUNDING * abs(values)
        return np.where(values < self._lower[basic] - slack, -1.0, values > self._upper[basic] + slack)

    def _price(self) -> None:
        """Choose the phase, and compute its reduced costs."""
        self._breaches = self._find_breaches()
        self.is_feasible = not self._breaches.any()
        if self.is_feasible:
            self._cost = self.form.cost
            # A cost that is tiny beside the others still counts.
            self._least_gains = np.where(self._cost, np.minimum(1e-3 * abs(self._cost), _OPTIMALITY), _OPTIMALITY)
        else:
            self._cost = np.zeros(len(self.values))
            self._cost[self.basis.variables] = self._breaches
            self._least_gains = np.full(len(self.values), self._least_repair)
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
        self._conclusions += 1
        is_perturbed = (self._lower != self.form.lower).any() or (self._upper != self.form.upper).any()
        offsets = np.delete(self._on_true_bounds() - self.values, self.basis.variables)
        if self._conclusions > _MOST_CONCLUSIONS:
            self.status = Status.FAILED
        elif is_perturbed or (offsets.any() and self._settlings < _MOST_SETTLINGS):
            self._settlings += 1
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
        if (breach := self._largest_breach()) < self._explicable_breach():
            self._tolerance = 2 * breach
        elif proves_infeasible(self.form.matrix, self.form.lower, self.form.upper, self.duals()):
            self.status = Status.INFEASIBLE
        elif self._least_repair > _ROUNDING:
            self._least_repair = _ROUNDING  # the gentlest slope can lead to a feasible point, if it is long
        else:
            self.status = Status.FAILED
        self._price()

    def _largest_breach(self) -> float:
        return float(abs(self.values - self._on_true_bounds()).max())

    def _explicable_breach(self) -> float:
        terms = abs(self.duals()) @ (abs(self.form.matrix) @ abs(self.values))
        return max(_LOOSEST_FEASIBILITY, 10 * float(np.spacing(terms)))


def _nearest_bounds(form: StandardForm) -> Vector:
    nearest = np.where(abs(form.lower) <= abs(form.upper), form.lower, form.upper)
    return np.where(abs(nearest) < FARTHEST_START, nearest, np.clip(0, form.lower, form.upper))
