"""This module takes the NaN guards out of the chain rule's products, which makes derivatives much quicker.

It gives the same numbers, except for a NaN where a zero meets an infinity or a NaN. So its results can be kept if they
are finite.
"""

from dataclasses import replace

from dsl.ir.expressions import Apply, Expr, postorder, reads
from dsl.ir.indices import Array
from dsl.ir.operations import OPERATIONS
from dsl.ir.programs import Program

_PASS_NAN_ON = ("add", "subtract", "multiply", "divide", "negate", "chain", "stop_gradient")
_SINGULAR = ("sqrt", "pow", "log")  # these often have no slope where a state is 0


def unguarded_chain_rule(program: Program) -> Program:
    """Replaces `chain` by a plain product, except where its NaN could get lost on the way, as in a comparison."""
    guarded: set[Array] = set()
    statements = []
    for statement in reversed(program):
        is_guarded = statement.target.array in guarded
        value, kept = (statement.value, [statement.value]) if is_guarded else _plain(statement.value)
        guarded.update(read.array for read in reads(*kept, *statement.target.operands))
        statements.append(replace(statement, value=value))
    return tuple(reversed(statements))


def _plain(root: Expr) -> tuple[Expr, list[Expr]]:
    """Returns an expression with plain products, and the parts that were left alone."""
    made: dict[Expr, Expr] = {}
    kept: list[Expr] = []
    risky: set[Expr] = set()
    for node in postorder([root]):
        left_alone = _could_lose_nan(node)
        passed_on = node.operands[len(left_alone) :]
        operands = [*left_alone, *(made[x] for x in passed_on)]
        if _is_risky(node) or not risky.isdisjoint(node.operands):
            risky.add(node)
        is_chain = isinstance(node, Apply) and node.operation == "chain" and node not in risky
        made[node] = operands[0] * operands[1] if is_chain else node.rebuilt(operands)
        kept += left_alone
    return made[root], kept


def _is_risky(node: Expr) -> bool:
    """Tells whether a node is often not finite.

    A product with it is left alone, as a NaN is to be expected there: a test is the weight of a branch.
    """
    return isinstance(node, Apply) and (node.operation in _SINGULAR or OPERATIONS[node.operation].jumps)


def _could_lose_nan(node: Expr) -> tuple[Expr, ...]:
    """Returns the operands whose NaN a node may not pass on. They always come first."""
    if isinstance(node, Apply) and node.operation in _PASS_NAN_ON:
        return ()
    return node.operands[:1] if isinstance(node, Apply) and node.operation == "select" else node.operands
