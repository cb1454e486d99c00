"""This module lowers operators and conditionals, and sends every other kind of expression to its feature."""

from dataclasses import replace
from functools import partial, reduce

from dsl.analysis.arrays.cells import cell_label, cell_number, member_of
from dsl.analysis.arrays.columns import holds_words
from dsl.analysis.arrays.fields import grid_of
from dsl.analysis.arrays.guards import conjuncts, guarded_read
from dsl.analysis.arrays.references import reference
from dsl.analysis.arrays.subscripts import position_in
from dsl.analysis.dynamics.integrals import integral
from dsl.analysis.dynamics.state_references import rate_as_value
from dsl.analysis.expressions.calls import call, reduction
from dsl.analysis.expressions.dates import (
    compared_as_dates,
    quoted,
    warn_if_out_of_order,
    warn_if_unquoted,
    written_label_at,
)
from dsl.analysis.grids.stencils import component, listed_vector
from dsl.analysis.lowering.context import Context
from dsl.analysis.lowering.entities import Date, Label, Value, as_number
from dsl.analysis.lowering.vectors import Vector, combined
from dsl.diagnostics import Code, Collector, error
from dsl.grammar import tree
from dsl.ir.expressions import Const, Expr, apply, index_value, select
from dsl.ir.indices import Affine

_ARITHMETIC = {"+": "add", "-": "subtract", "*": "multiply", "/": "divide", "^": "pow"}
_RELATIONS = {"<": "less", "<=": "less_equal", "==": "equal", "!=": "not_equal"}
_MIRRORED = {">": "<", ">=": "<="}

# A longer chain continues in a new statement. Compile time is then linear in the length of the text.
_LONGEST_CHAIN = 64


def lower_expression(node: tree.Node, context: Context) -> Value:
    """Lowers an expression of the syntax tree to a number, a label or a vector."""
    match node:
        case tree.Number(value=value):
            return Const(value)
        case tree.Text(text=text):
            return quoted(text, context)
        case tree.Name():
            return reference(node, context)
        case tree.Rate():
            return rate_as_value(node, context)
        case tree.Column() if holds_words(node, context):
            return cell_label(node, context)
        case tree.Column():
            return guarded_read(partial(cell_number, node), context)
        case tree.Unary(operator=operator, operand=operand):
            return _signed(operator, operand, context)
        case tree.Chain(operators=("and" | "or", *_)):
            return _logic(node, context)
        case tree.Chain():
            return _arithmetic(node, context)
        case tree.Comparison(operands=operands, operators=operators):
            triples = zip(operands, operators, operands[1:], strict=False)
            return reduce(partial(apply, "and"), Collector.map(lambda x: _compare(*x, context), triples))
        case tree.Conditional():
            return _conditional(node, context)
        case tree.Call():
            return call(node, context)
        case tree.Reduction():
            return reduction(node, context)
        case tree.Integral():
            return integral(node, context)
        case tree.Vector():
            return listed_vector(node, context)
    hint = "an index picks one element; loop with `for i in I`"
    raise error(Code.WRONG_KIND, f"`{node.span.text}` stands where one number is needed", node.span, hint)


def _operand(node: tree.Node, context: Context) -> Expr | Vector:
    value = context.value(node)
    return value if isinstance(value, Vector) and context.model.has_grids else as_number(value, node)


def _signed(operator: str, node: tree.Node, context: Context) -> Expr | Vector:
    if operator == "not":
        return apply("not", context.number(node))
    value = _operand(node, context)
    return value if operator == "+" else value.scaled(Const(-1.0)) if isinstance(value, Vector) else -value


def _arithmetic(node: tree.Chain, context: Context) -> Expr | Vector:
    warn_if_unquoted(node, context)
    values = Collector.map(lambda operand: _operand(operand, context), node.operands)
    vectors = [value for value in values if isinstance(value, Vector)]
    is_sum = node.operators[0] in "+-" and len(vectors) == len(values)
    is_scaled = node.operators[0] in "*/" and len(vectors) == 1
    if is_sum or is_scaled or any(vector.size > 1 for vector in vectors):
        mixed = combined(values, node.operators, node.span)
        assert isinstance(mixed, Vector)
        context.lowering.budget.spend(len(mixed.terms), context.span)
        return replace(mixed, grid=mixed.grid or grid_of(mixed.factors, context, node.span))
    # Along one axis, a vector is also a number.
    operands = [component(value, 0, context) if isinstance(value, Vector) else value for value in values]
    result = operands[0]
    for length, (operator, operand) in enumerate(zip(node.operators, operands[1:], strict=True), start=1):
        if length % _LONGEST_CHAIN == 0 and not isinstance(result, Const):
            result = context.builder.store(result, context.domain, context.span)
        result = apply(_ARITHMETIC[operator], result, operand)
    return result


def _assuming(condition: Expr, holds: bool, context: Context) -> Context:
    return replace(context, conditions=(*context.conditions, *conjuncts(condition, holds)))


def _logic(node: tree.Chain, context: Context) -> Expr:
    """Lowers `and` or `or`.

    An operand matters only where those before it leave the answer open, as in `i > 1 and x[i - 1] > 0`.
    """
    operator, mistakes, tests = node.operators[0], Collector(), []
    for operand in node.operands:
        with mistakes.attempt():
            tests.append(context.number(operand))
            context = _assuming(tests[-1], operator == "and", context)
    mistakes.finish()
    return reduce(partial(apply, operator), tests)


def _conditional(node: tree.Conditional, context: Context) -> Expr:
    mistakes, tests, values = Collector(), [], []
    for condition, value in node.branches:
        taken = context
        with mistakes.attempt():
            tests.append(context.number(condition))
            taken, context = _assuming(tests[-1], True, context), _assuming(tests[-1], False, context)
        with mistakes.attempt():
            values.append(taken.number(value))
    with mistakes.attempt():
        values.append(context.number(node.otherwise))
    mistakes.finish()
    result = values.pop()
    for test in reversed(tests):
        result = select(test, values.pop(), result)
    return result


def _compare(left: tree.Node, operator: str, right: tree.Node, context: Context) -> Expr:
    if operator in _MIRRORED:
        left, operator, right = right, _MIRRORED[operator], left
    # Start from the side that is surer of its kind: it tells whether the other is meant as a label.
    first, second = sorted((left, right), key=lambda node: _ambiguity(node, context))
    if days := compared_as_dates(first, second, operator not in ("==", "!="), context):
        return apply(_RELATIONS[operator], *(days if first is left else days[::-1]))
    mistakes = Collector()
    with mistakes.attempt():
        if isinstance(first, tree.Column) and isinstance(second, tree.Text):
            value: Value = cell_label(first, context)
        else:
            value = context.value(first)
    if mistakes.failed:
        with mistakes.attempt():
            context.value(second)  # for its own mistakes; it may rightly be a label
    mistakes.finish()
    if not isinstance(value, Label):
        other = context.number(second)
        sides = {first: context.number(first) if isinstance(value, Vector) else as_number(value, first), second: other}
    else:
        position = _position_beside(value, second, operator, context)
        sides = {first: index_value(value.position), second: index_value(position)}
    return apply(_RELATIONS[operator], sides[left], sides[right])


def _position_beside(label: Label, node: tree.Node, operator: str, context: Context) -> Affine:
    """Returns where the other side of a comparison stands in a label's set."""
    if operator not in ("==", "!="):
        warn_if_out_of_order(label.members, node, context)
    other = member_of(label.members, node, context)
    if isinstance(other, Label) and other.members == label.members:
        return other.position
    # One that is written out has to be in the set, which catches a misspelling. So does one that is ordered.
    is_written = isinstance(other, Const) or (isinstance(other, Label) and not other.position.terms)
    strict = operator not in ("==", "!=") or (is_written and bool(label.position.terms))
    return position_in(label.members, other, context, node.span, strict)


def _ambiguity(node: tree.Node, context: Context) -> int:
    if isinstance(written_label_at(node, context), Date):
        return 4
    if isinstance(node, tree.Name) and not node.subscripts:
        return 2 if node.text not in context.bound else -isinstance(context.bound[node.text], Label)
    if isinstance(node, tree.Column):
        return 1
    return 3 if isinstance(node, tree.Text | tree.Number) else 0
