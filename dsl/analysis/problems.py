"""Objectives and constraints."""

from collections.abc import Sequence
from dataclasses import dataclass

from dsl.analysis.assembler import Assembler, Depends
from dsl.analysis.indexing import bound_members, numbering
from dsl.analysis.loops import inside_binders, inside_each
from dsl.analysis.scope import Context, Scope
from dsl.diagnostics import Code, error
from dsl.grammar import tree
from dsl.ir.expressions import ZERO, Const, Expr, Read
from dsl.ir.indices import Array
from dsl.ir.programs import Domain, Update, concatenate
from dsl.ir.sets import element_name
from dsl.ir.system import Constraints

OBJECTIVE = Array("(objective)")

_BELOW, _ABOVE = Const(float("-inf")), Const(float("inf"))


def lower_objective(node: tree.Objective, context: Context) -> None:
    if node.name and node.name.subscripts:
        raise error(Code.INDEX_COUNT, "an objective is one number", node.name.span, "add its parts up with `sum`")
    value = context.number(node.value)
    if context.assembler.depends(value) & Depends.TIME:
        hint = "put it inside `integral(… over t)`, or take it at an instant, as in `x(end)`"
        raise error(Code.DEPENDS_ON_TIME, "the objective depends on time", node.value.span, hint)
    context.assembler.define(OBJECTIVE, Domain(), -value if node.sense == "maximize" else value, node.span)


@dataclass(frozen=True)
class _Block:
    """The rows of one `subject to`: `lower <= body <= upper`."""

    names: list[str]
    lower: Array
    body: Array
    upper: Array


def lower_constraints(nodes: Sequence[tree.Constraint], scope: Scope) -> tuple[Array, Constraints]:
    """The vector of all constrained values, and what describes it."""
    blocks: dict[tree.Constraint, _Block] = {}
    named: dict[str, tree.Constraint] = {}
    for number, node in enumerate(nodes, start=1):
        with scope.mistakes.attempt():
            if node.name and (first := named.setdefault(node.name.text, node)) is not node:
                hint = f"there is another at {first.span}"
                raise error(Code.DECLARED_TWICE, f"two constraints are named `{node.name.text}`", node.name.span, hint)
            blocks[node] = _block(node, node.name.text if node.name else f"#{number}", scope.context(node))
    assembler = scope.assembler
    lower, body, upper = (
        join(f"(constraint {part})", [getattr(block, part) for block in blocks.values()], assembler)
        for part in ("lower", "body", "upper")
    )
    names = tuple(name for block in blocks.values() for name in block.names)
    in_time = tuple(node.span for node, block in blocks.items() if assembler.array_depends(block.body) & Depends.TIME)
    return body, Constraints(names, lower, upper, in_time)


def join(name: str, parts: Sequence[Array], assembler: Assembler) -> Array:
    joined, statements = concatenate(name, parts)
    for statement in statements:
        assembler.emit(statement.domain, statement.target, statement.update, statement.value, None)
    return joined


def _block(node: tree.Constraint, name: str, context: Context) -> _Block:
    context = inside_each(node.each, inside_binders(node.name.subscripts if node.name else (), context))
    assembler = context.assembler
    sides = _sides(node.relation, context)
    row, points = numbering(context)
    members = zip(*bound_members(context, points).values(), strict=True) if context.bound else [()] * points.count
    arrays = [Array(assembler.unique("constraint"), (points.count,)) for _ in sides]
    for array, side in zip(arrays, sides, strict=True):
        assembler.emit(context.domain, Read(array, (row,)), Update.SET, side, node.span)
    return _Block([element_name(name, indices) for indices in members], *arrays)


def _sides(relation: tree.Node, context: Context) -> tuple[Expr, Expr, Expr]:
    """The lower bound, the body and the upper bound. A side without unknowns stays a bound."""
    if not isinstance(relation, tree.Comparison):
        hint = "write one comparison with `<=`, `>=` or `==`"
        raise error(Code.BAD_CONSTRAINT, "a constraint must be a comparison", relation.span, hint)
    for operator in (operator for operator in relation.operators if operator not in ("<=", ">=", "==")):
        hint = "use `<=`, `>=` or `==`" if operator == "!=" else f"write `{operator}=`: an optimum may lie on the edge"
        raise error(Code.BAD_CONSTRAINT, f"a constraint cannot use `{operator}`", relation.span, hint)
    operands = context.numbers(relation.operands)
    is_known = [not context.assembler.depends(operand) & Depends.RUN for operand in operands]
    if len(operands) == 2:
        (left, right), [operator] = operands, relation.operators
        if is_known[1]:
            body, bound = left, right
        elif is_known[0]:
            body, bound, operator = right, left, {"<=": ">=", ">=": "<="}.get(operator, operator)
        else:
            body, bound = left - right, ZERO
        return _BELOW if operator == "<=" else bound, body, _ABOVE if operator == ">=" else bound
    if relation.operators in (("<=", "<="), (">=", ">=")) and is_known[0] and is_known[2]:
        lower, body, upper = operands if relation.operators[0] == "<=" else reversed(operands)
        return lower, body, upper
    hint = "the form is `low <= e <= high`, with no var at either end; otherwise write two constraints"
    raise error(Code.BAD_CONSTRAINT, "this chain of comparisons is not a range", relation.span, hint)
