"""This module follows a number that is not finite back to the operation that made it so."""

from collections.abc import Sequence

import numpy as np

from dsl.codegen.plan.kernel_plan import Plan
from dsl.diagnostics import Span
from dsl.ir.evaluator import Evaluator
from dsl.ir.expressions import Apply, Expr, Read, RowRead
from dsl.ir.indices import Array, Reals
from dsl.ir.operations import OPERATIONS
from dsl.ir.programs import Statement

_SIGNS = {"add": "+", "subtract": "-", "multiply": "*", "chain": "*", "divide": "/", "pow": "^"}
_QUOTED = 70  # characters of a statement


def _contributions(
    evaluator: Evaluator, array: Array, element: int
) -> list[tuple[Statement, dict[Expr, float], dict[Read, int]]]:
    """Returns each statement that writes an element, with its nodes' values and the elements that it reads.

    Those are taken at the point of its domain where it contributes most.
    """
    found = []
    for statement in evaluator.definitions.get(array, ()):
        points = evaluator.points(statement.domain)
        points = points[np.flatnonzero(evaluator.index(statement.target.offset, points) == element)]
        if points.count:
            point = points[abs(evaluator.value(statement.value, points)).argmax(0, keepdims=True)]
            values = {node: float(value[0]) for node, value in evaluator.nodes(statement.value, point).items()}
            elements = {x: int(evaluator.index(x.offset, point)[0]) for x in values if isinstance(x, Read)}
            found.append((statement, values, elements))
    return found


def largest_term(evaluator: Evaluator, array: Array, element: int) -> Span | None:
    """Returns the place of the statement that contributes most to an element of an array."""
    terms = _contributions(evaluator, array, element)
    return max(terms, key=lambda term: abs(term[1][term[0].value]))[0].span if terms else None


def explain_non_finite(plan: Plan, known: dict[Array, Reals], results: Sequence[Array]) -> str:
    """Returns which operation made the first non-finite result so, or an empty string if all are finite."""
    evaluator = Evaluator(plan.tables, known, plan.program)
    faults = ((array, int(i)) for array in results for i in np.flatnonzero(~np.isfinite(evaluator.array(array)))[:1])
    if (fault := next(faults, None)) is None:
        return ""
    span = None
    while True:
        terms = [term for term in _contributions(evaluator, *fault) if not np.isfinite(term[1][term[0].value])]
        if not terms or fault[0] in known:
            return f"a value is {evaluator.array(fault[0])[fault[1]]}{quote(span)}"
        statement, values, elements = terms[0]
        span, node = statement.span or span, _deepest_non_finite(statement.value, values)
        if isinstance(node, RowRead):
            return f"a value from the past is {_in_words(values[node])}{quote(span)}"
        if isinstance(node, Read):
            fault = node.array, elements[node]
        else:
            what = _show(node, values) if isinstance(node, Apply) else "a constant"
            context = "in a derivative, " if _is_derivative(fault[0]) else ""
            return f"{context}{what} is {_in_words(values[node])}{quote(span)}"


def _is_derivative(array: Array) -> bool:
    """Returns whether the array's name is that of a derivative transform, applied to another name."""
    return (array.name.endswith(")") and not array.name.startswith("(")) or array.name == "(partials)"


def _deepest_non_finite(node: Expr, values: dict[Expr, float]) -> Expr:
    while isinstance(node, Apply):
        operands = node.operands
        if node.operation == "select":
            operands = (operands[1] if values[operands[0]] else operands[2],)
        if (faulty := next((x for x in operands if not np.isfinite(values[x])), None)) is None:
            break
        node = faulty
    return node


def _in_words(number: float) -> str:
    return str(number).replace("nan", "not a number")


def _show(node: Apply, values: dict[Expr, float]) -> str:
    numbers = [f"{values[operand]:.6g}" for operand in node.operands]
    if node.operation in _SIGNS:
        return f" {_SIGNS[node.operation]} ".join(f"({x})" if x.startswith("-") else x for x in numbers)
    return f"{node.operation}({', '.join(numbers)})" if OPERATIONS[node.operation].public else "a value"


def quote(span: Span | None) -> str:
    """Returns the clause of a message that quotes a statement and gives its file and line."""
    if span is None:
        return ""
    text = " ".join(span.text.split())
    return f", in `{text if len(text) <= _QUOTED else text[:_QUOTED] + '…'}` at {span.source.name}:{span.line}"
