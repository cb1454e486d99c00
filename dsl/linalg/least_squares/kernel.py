"""This module emits the compiled code of a `TrustRegionSubproblem`, which works in scaled unknowns."""

import math
from collections.abc import Callable

from dsl.linalg.least_squares.givens import Loops, TriangularFactor
from dsl.linalg.least_squares.layout import FACTORISE, SOLVE, FactorSlot, ScalarSlot, VectorSlot
from dsl.native.builder import Builder
from dsl.native.target import Target
from dsl.native.values import Buffer, Value

_RANK_TOLERANCE = 1e-14  # pivots this far below the largest entry are rounding
_RADIUS_TOLERANCE = 0.1
_MOST_DAMPING_UPDATES = 30
_LEAST_EFFECT = 1e-10


def emit_module(target: Target) -> str:
    """Returns the LLVM IR of the two functions `FACTORISE` and `SOLVE`."""
    builder = Builder(target)
    workspace, jacobian, residuals = map(builder.parameter, ("workspace", "jacobian", "residuals"))
    with builder.function(FACTORISE, [workspace, jacobian, residuals], "i64", "export"):
        builder.leave(_Emitter(builder, Buffer(workspace)).factorise(Buffer(jacobian), Buffer(residuals)).to_integer())
    with builder.function(SOLVE, [workspace], "i64", "export"):
        builder.leave(_Emitter(builder, Buffer(workspace)).solve().to_integer())
    return builder.module()


class _Emitter:
    """An _Emitter writes the body of one compiled function, which works in place on the workspace."""

    def __init__(self, builder: Builder, workspace: Buffer) -> None:
        self._builder, self._scalars = builder, workspace
        self._size = size = workspace[ScalarSlot.UNKNOWNS].to_integer()
        self._loops = Loops(builder, size)
        rows = workspace.after(len(ScalarSlot))
        self._vectors = {slot: rows.from_item((size + 1) * slot.value) for slot in VectorSlot}
        self._full, self._reduced, self._damped = (
            TriangularFactor(self._loops, rows.from_item((size * factor.value + len(VectorSlot)) * (size + 1)))
            for factor in FactorSlot
        )

    def _of(self, *slots: VectorSlot) -> list[Buffer]:
        return [self._vectors[slot] for slot in slots]

    def factorise(self, jacobian: Buffer, residuals: Buffer) -> Value:
        """Emits the QR factorisation and the scaling of the Jacobian, and returns whether the Jacobian is finite."""
        self._triangularise(jacobian, residuals)
        is_finite = self._scale_columns()
        self._find_step_bounds()
        self._reduce(self._vectors[VectorSlot.FREE], self._full.right_side)
        self._scalars[ScalarSlot.REDUCIBLE_NORM] = self._loops.norm(self._reduced.right_side)
        return is_finite

    def _triangularise(self, jacobian: Buffer, residuals: Buffer) -> None:
        """Emits the QR factorisation, with each column divided by its largest entry so that no square overflows."""
        loops, size, rows = self._loops, self._size, self._scalars[ScalarSlot.ROWS].to_integer()
        largest_entry, scratch = self._of(VectorSlot.LARGEST_ENTRY, VectorSlot.ROW)
        with loops.each() as j:
            largest_entry[j] = 0
        with loops.each(stop=rows) as i, loops.each() as j:
            entry = jacobian[i * size + j]
            # The difference is NaN if the entry is not finite.
            largest_entry[j] = largest_entry[j].at_least(abs(entry)) + (entry - entry)
        self._full.assign(None)
        with loops.each(stop=rows) as i:
            with loops.each() as j:
                scratch[j] = (largest_entry[j] > 0).where(jacobian[i * size + j] / largest_entry[j], 0)
            scratch[size] = residuals[i]
            self._full.add_row(scratch)

    def _scale_columns(self) -> Value:
        """Emits the scaling of each column by the largest norm that it has had, and returns whether all are finite."""
        loops, full, builder = self._loops, self._full, self._builder
        x, is_log, largest_entry, largest, scale = self._of(
            VectorSlot.X, VectorSlot.IS_LOG, VectorSlot.LARGEST_ENTRY, VectorSlot.LARGEST_NORM, VectorSlot.SCALE
        )

        def size(j: Value) -> Value:
            return (is_log[j] > 0).where(1, abs(x[j]).at_least(self._vectors[VectorSlot.TYPICAL_SIZE][j]))

        largest_effect, norms = builder.variable(builder.constant(0)), builder.variable(builder.constant(0))
        with loops.each() as j:
            largest_entry[j] *= (is_log[j] > 0).where(x[j], 1)
            norm = largest_entry[j] * loops.norm(lambda i: full[i][j], stop=j + 1)
            largest[j] = norm.at_least(largest[j])
            largest_effect.set(largest_effect.value.at_least(largest[j] * size(j)))
            norms.set(norms.value + norm)
        with loops.each() as j:
            # An unknown with next to no effect would otherwise take such wild steps that the radius shrinks to nothing.
            floored = largest[j].at_least(x[j].differs(0).where(_LEAST_EFFECT * largest_effect.value / size(j), 0))
            scale[j] = (floored > 0).where(floored, 1)
            with loops.each(stop=j + 1) as i:
                full[i][j] *= largest_entry[j] / scale[j]
        self._scalars[ScalarSlot.SCALED_NORM] = loops.norm(
            lambda j: (largest[j] > 0).where((is_log[j] > 0).where(1, x[j]) * scale[j], 0)
        )
        return norms.value < math.inf

    def _find_step_bounds(self) -> None:
        """Emits the bounds on the scaled step, and frees each unknown that the gradient presses against no bound."""
        x, lower, upper, free = self._of(VectorSlot.X, VectorSlot.LOWER, VectorSlot.UPPER, VectorSlot.FREE)
        builder, full = self._builder, self._full
        with self._loops.each() as j:
            for step_bound, bound in (
                (self._vectors[VectorSlot.STEP_LOWER], lower[j]),
                (self._vectors[VectorSlot.STEP_UPPER], upper[j]),
            ):
                step_bound[j] = bound - x[j]
                with builder.when(self._vectors[VectorSlot.IS_LOG][j] > 0):
                    step_bound[j] = builder.library("log", bound / x[j])
                step_bound[j] *= self._vectors[VectorSlot.SCALE][j]
            gradient = self._loops.sum(lambda i: full[i][j] * full.right_side(i), stop=j + 1)
            is_held = (x[j].equals(lower[j]) & (gradient >= 0)) | (x[j].equals(upper[j]) & (gradient <= 0))
            free[j] = is_held.where(0, 1)

    def _reduce(self, free: Buffer, right_side: Callable[[Value], Value]) -> Value:
        """Emits the factor of the free columns, and returns the least damping that makes its solution unique."""
        loops, builder, scratch = self._loops, self._builder, self._vectors[VectorSlot.ROW]
        largest = builder.variable(builder.constant(0))
        self._reduced.assign(None)
        with loops.each() as i:
            with loops.each() as j:
                scratch[j] = free[j] * self._full[i][j]
                largest.set(largest.value.at_least(abs(scratch[j])))
            scratch[self._size] = right_side(i)
            self._reduced.add_row(scratch)
        least = _RANK_TOLERANCE * (largest.value > 0).where(largest.value, 1)
        return self._reduced.drop_small_pivots(least, scratch).where(least * least, 0)

    def solve(self) -> Value:
        """Emits the active-set loop that finds a step, and returns whether any unknown moves.

        An unknown that meets a bound stays there, and the others are solved for again.
        """
        loops, full, radius = self._loops, self._full, self._scalars[ScalarSlot.RADIUS]
        free, partial_step, step, solution = self._of(
            VectorSlot.STILL_FREE, VectorSlot.PARTIAL_STEP, VectorSlot.STEP, VectorSlot.SOLUTION
        )
        with loops.each() as j:
            free[j], partial_step[j] = self._vectors[VectorSlot.FREE][j], 0
        with self._builder.repeat() as go_on_while:
            with loops.each() as j:
                step[j] = (free[j] > 0).where(0, partial_step[j])
            used = (loops.norm(step.__getitem__) / radius).at_most(1)
            damping = self._reduce(free, lambda row: full.right_side(row) + full.row_product(step, row))
            self._solve_damped(radius * loops.sqrt((1 - used * used).at_least(_RADIUS_TOLERANCE**2)), damping)
            with loops.each() as j:
                step[j] = (free[j] > 0).where(solution[j], step[j])
            go_on_while(self._advance_to_first_bound())
        with loops.each() as j:
            step[j] *= self._scalars[ScalarSlot.FRACTION]
        self._scalars[ScalarSlot.LENGTH] = loops.norm(step.__getitem__)
        self._scalars[ScalarSlot.DECREASE] = -loops.sum(
            lambda i: (x := full.row_product(step, i)) * (2 * full.right_side(i) + x)
        )
        return self._set_trial()

    def _solve_damped(self, radius: Value, least_damping: Value) -> None:
        """Emits Moré's Newton iteration for the damping with which the step fits in the radius."""
        loops, builder, damped = self._loops, self._builder, self._damped
        solution, scratch = self._of(VectorSlot.SOLUTION, VectorSlot.ROW)
        damping, updates = builder.variable(least_damping), builder.variable(builder.integer(0))
        with builder.repeat() as go_on_while:
            damped.assign(self._reduced)
            with loops.each() as i:
                with loops.each(stop=self._size + 1) as j:
                    scratch[j] = j.equals(i).where(loops.sqrt(damping.value), 0)
                damped.add_row(scratch)
            damped.solve(solution)
            length = loops.norm(solution.__getitem__)
            go_on_while((length > (1 + _RADIUS_TOLERANCE) * radius) & (updates.value < _MOST_DAMPING_UPDATES))
            with loops.each() as j:
                scratch[j] = solution[j] / length
            damped.solve_transposed(scratch)
            damping.set(damping.value + (length / radius - 1) / loops.sum(lambda j: scratch[j] * scratch[j]))
            updates.set(updates.value + 1)

    def _advance_to_first_bound(self) -> Value:
        """Emits the advance towards the step as far as the first bound, and returns whether there is such a bound."""
        loops, builder = self._loops, self._builder
        free, partial_step, step, step_lower, step_upper = self._of(
            VectorSlot.STILL_FREE,
            VectorSlot.PARTIAL_STEP,
            VectorSlot.STEP,
            VectorSlot.STEP_LOWER,
            VectorSlot.STEP_UPPER,
        )
        first, nearest = builder.variable(builder.integer(0)), builder.variable(builder.constant(math.inf))

        def allowed(j: Value) -> Value:
            return step[j].at_least(step_lower[j]).at_most(step_upper[j])

        with loops.each() as j:
            fraction = (allowed(j) - partial_step[j]) / (step[j] - partial_step[j])
            is_nearer = (free[j] > 0) & allowed(j).differs(step[j]) & (fraction < nearest.value)
            first.set(j, where=is_nearer)
            nearest.set(fraction, where=is_nearer)
        is_met = nearest.value < math.inf
        with builder.when(is_met):
            with loops.each() as j:
                partial_step[j] += nearest.value * (step[j] - partial_step[j])
            partial_step[first.value], free[first.value] = allowed(first.value), 0
        return is_met

    def _set_trial(self) -> Value:
        """Emits the point after the step, exactly on any bound that it reaches, and returns whether it moved."""
        x, trial, step, lower, upper = self._of(
            VectorSlot.X, VectorSlot.TRIAL, VectorSlot.STEP, VectorSlot.LOWER, VectorSlot.UPPER
        )
        with self._loops.each() as j:
            change = step[j] / self._vectors[VectorSlot.SCALE][j]
            trial[j] = x[j] + change
            with self._builder.when(self._vectors[VectorSlot.IS_LOG][j] > 0):
                trial[j] = x[j] * self._builder.library("exp", change)
            trial.write(j, lower[j], where=(step[j] <= self._vectors[VectorSlot.STEP_LOWER][j]) | (trial[j] < lower[j]))
            trial.write(j, upper[j], where=(step[j] >= self._vectors[VectorSlot.STEP_UPPER][j]) | (trial[j] > upper[j]))
        return self._loops.sum(lambda j: trial[j].differs(x[j]).to_real()) > 0
