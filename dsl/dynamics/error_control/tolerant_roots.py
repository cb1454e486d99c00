"""This module lets the argument of a square root come to rest at 0, as the level of a tank that drains by
`sqrt(level)`.

A step has to overshoot such a point a little. So an argument that is negative by less than the states' tolerances
allow counts as 0. Beyond that, the root still has no value.
"""

from collections.abc import Iterator
from dataclasses import replace

from dsl.dynamics.run_spec import RunSpec, tolerance_of
from dsl.ir.expressions import ZERO, Apply, Const, Expr, apply, postorder, reads, select
from dsl.ir.programs import Program, Statement, backward_slice, dependents
from dsl.symbolic.error_bounds import ErrorBounds


def with_tolerant_roots(program: Program, run: RunSpec) -> Program:
    """Rewrites each fractional power of a varying value to take a slightly negative base as 0."""
    states = [state.value for state in run.states]
    varying = dependents(program, states)
    arguments = [root.operands[0] for x in program if x.target.array in varying for root in _roots(x.value)]
    wanted = {read.array for read in reads(*arguments)} & varying
    if not wanted:
        return program
    behind = {statement.target.array for statement in backward_slice(program, wanted, run.modes)}
    bounds = ErrorBounds("slack", {state: tolerance_of(state) for state in states})
    statements: list[Statement] = []
    for statement in program:
        if statement.target.array in varying:
            statement = replace(statement, value=_tolerant(statement.value, bounds))
        statements += [statement, *(bounds.statement(statement) if statement.target.array in behind else ())]
    return tuple(statements)


def _roots(root: Expr) -> Iterator[Apply]:
    return (node for node in postorder([root]) if isinstance(node, Apply) and _power(node) is not None)


def _power(node: Expr) -> Expr | None:
    """Returns the exponent of a power that may have no value below 0."""
    match node:
        case Apply("sqrt"):
            return Const(0.5)
        case Apply("pow", (_, power)) if not (isinstance(power, Const) and power.value.is_integer()):
            return power
    return None


def _tolerant(root: Expr, bounds: ErrorBounds) -> Expr:
    made: dict[Expr, Expr] = {}
    for node in postorder([root]):
        operands = [made[x] for x in node.operands]
        if (power := _power(node)) is not None and (slack := bounds.of(x := operands[0])) is not ZERO:
            # At 0 itself, only a power below 1 gives up its slope, which is infinite there.
            is_low = select(apply("less", power, 1), apply("less_equal", x, 0), apply("less", x, 0))
            operands[0] = select(apply("and", is_low, apply("less_equal", -slack, x)), 0, x)
        made[node] = node.rebuilt(operands)
    return made[root]
