"""Follows a number that is not finite back to the operation that made it so."""

from collections.abc import Sequence

import numpy as np

from dsl.codegen.plan import Plan
from dsl.diagnostics import Span
from dsl.ir.evaluator import Evaluator
from dsl.ir.expressions import Apply, Expr, Pick, Read
from dsl.ir.indices import Array, Reals
from dsl.ir.operations import OPERATIONS
from dsl.ir.programs import Statement

_SIGNS = {"add": "+", "subtract": "-", "multiply": "*", "chain": "*", "divide": "/", "pow": "^"}
_QUOTED = 70  # characters of a statement


def _contributions(
    evaluator: Evaluator, array: Array, element: int
) -> list[tuple[Statement, dict[Expr, float], dict[Read, int]]]:
    """Each statement that writes an element, with its nodes' values and its reads' elements at its worst point."""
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
    terms = _contributions(evaluator, array, element)
    return max(terms, key=lambda term: abs(term[1][term[0].value]))[0].span if terms else None


def origin_of_fault(plan: Plan, known: dict[Array, Reals], results: Sequence[Array]) -> str:
    """Follows the first result that is not finite back to the operation that made it so; empty if all are finite."""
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
        span, node = statement.span or span, _deepest_fault(statement.value, values)
        if isinstance(node, Pick):
            return f"a value from the past is {_spelt(values[node])}{quote(span)}"
        if isinstance(node, Read):
            fault = node.array, elements[node]
        else:
            what = _show(node, values) if isinstance(node, Apply) else "a constant"
            context = "in a derivative, " if is_derivative(fault[0]) else ""
            return f"{context}{what} is {_spelt(values[node])}{quote(span)}"


def is_derivative(array: Array) -> bool:
    """Its name is that of a transform, applied to another name."""
    return (array.name.endswith(")") and not array.name.startswith("(")) or array.name == "(partials)"


def _deepest_fault(node: Expr, values: dict[Expr, float]) -> Expr:
    while isinstance(node, Apply):
        operands = node.operands
        if node.operation == "select":
            operands = (operands[1] if values[operands[0]] else operands[2],)
        if (faulty := next((x for x in operands if not np.isfinite(values[x])), None)) is None:
            break
        node = faulty
    return node


def _spelt(number: float) -> str:
    return str(number).replace("nan", "not a number")


def _show(node: Apply, values: dict[Expr, float]) -> str:
    numbers = [f"{values[operand]:.6g}" for operand in node.operands]
    if node.operation in _SIGNS:
        return f" {_SIGNS[node.operation]} ".join(f"({x})" if x.startswith("-") else x for x in numbers)
    return f"{node.operation}({', '.join(numbers)})" if OPERATIONS[node.operation].public else "a value"


def quote(span: Span | None) -> str:
    if span is None:
        return ""
    text = " ".join(span.text.split())
    return f", in `{text if len(text) <= _QUOTED else text[:_QUOTED] + '…'}` at {span.source.name}:{span.line}"
