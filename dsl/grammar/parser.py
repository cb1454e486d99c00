"""Parses each statement by itself, so that one mistake does not hide the next."""

import functools
import json
import re
from collections.abc import Callable
from typing import Any

from dsl.diagnostics import Collector, Source, Span
from dsl.grammar import tree
from dsl.grammar.automaton import TABLES, Automaton, Stuck, grammar_digest
from dsl.grammar.layout import Piece, split_statements
from dsl.grammar.syntax_errors import explain

_PLAIN_SIGNS = str.maketrans({"−": "-", "×": "*", "·": "*", "⋅": "*", "≤": "<=", "≥": ">=", "≠": "!="})
_FIRST_WORDS = re.compile(r"(\w*)\s*(\w*)")


def parse(source: Source, mistakes: Collector) -> list[tree.Node]:
    """The statements of a file. One that cannot be read is reported, and stands as `Unreadable`."""
    statements = []
    for piece in split_statements(source):
        statement: tree.Node | None = None
        with mistakes.attempt():
            statement = _parse_piece(piece)
        statements.append(statement or _unreadable(piece))
    return statements


@functools.cache
def _automaton() -> Automaton:
    tables = json.loads(TABLES.read_bytes())
    if tables["digest"] != grammar_digest():  # the grammar is being worked on
        from dsl.grammar.generator import build_tables

        tables = build_tables()
    return Automaton(tables, _RULES)


def _parse_piece(piece: Piece) -> tree.Node:
    if piece.mistake:
        raise piece.mistake
    try:
        statement: tree.Node = _automaton().run(piece.text, piece.span.source, piece.span.start)
    except Stuck as stuck:
        raise explain(stuck, piece) from None
    return statement


def _unreadable(piece: Piece) -> tree.Unreadable:
    words = _FIRST_WORDS.match(piece.text)
    assert words is not None
    return tree.Unreadable(piece.span, words[1], tree.Name(piece.span, words[2]) if words[2] else None)


def _plain(sign: str) -> str:
    return sign.translate(_PLAIN_SIGNS)


def _items(_: Span, *items: Any) -> tuple[Any, ...]:
    return items


def _joined(kind: type[tree.Chain | tree.Comparison]) -> Callable[..., tree.Node]:
    return lambda span, *parts: kind(span, parts[::2], tuple(map(_plain, parts[1::2])))


def _shaped(kind: Callable[..., tree.Shaped]) -> Callable[..., tree.Node]:
    return lambda span, name, shape, value: kind(span, name, *shape, value)


def _with_clauses(kind: Callable[..., tree.Shaped]) -> Callable[..., tree.Node]:
    return lambda span, name, shape, *clauses: kind(span, name, *shape, clauses)


def _conditional(span: Span, condition: tree.Node, taken: tree.Node, otherwise: tree.Node) -> tree.Node:
    if isinstance(otherwise, tree.Conditional):
        return tree.Conditional(span, ((condition, taken), *otherwise.branches), otherwise.otherwise)
    return tree.Conditional(span, ((condition, taken),), otherwise)


def _derivative(span: Span, target: tree.Name, sign: str, value: tree.Node, each: tree.Each | None) -> tree.Node:
    """`x[i in I]' = e` is `x[i]' = e for i in I`."""
    if binders := tuple(x for x in target.subscripts if isinstance(x, tree.Binder)):
        indices = tuple(x.name if isinstance(x, tree.Binder) else x for x in target.subscripts)
        target, each = tree.Name(target.span, target.text, indices), each or tree.Each(target.span, (), None)
        each = tree.Each(each.span, (*binders, *each.binders), each.condition)
    return tree.Derivative(span, target, _plain(sign), value, each)


def _observe(span: Span, name: tree.Name | None, column: tree.Column, distribution: tree.Name, *rest: Any) -> tree.Node:
    arguments, moment, each = rest
    instant, is_before = moment or (None, False)
    return tree.Observe(span, name, column, distribution, arguments or (), instant, is_before, each)


# For each rule of the grammar: from its span and its children to its node.
_RULES: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(("names", "refs", "binders", "arguments", "subscript", "instants", "actions"), _items),
    **dict.fromkeys(("sum", "product", "conjunction", "disjunction"), _joined(tree.Chain)),
    "number": lambda span, digits: tree.Number(span, float(_plain(digits))),
    "text": lambda span, quoted: tree.Text(span, quoted[1:-1]),
    "name": tree.Name,
    "ref": lambda span, name, subscripts: tree.Name(span, name.text, subscripts or ()),
    "column": lambda span, table, column, subscripts: tree.Column(span, table, column.text, subscripts or ()),
    "vector": lambda span, *items: tree.Vector(span, items),
    "unary": lambda span, sign, operand: tree.Unary(span, _plain(sign), operand),
    "power": lambda span, *operands: tree.Chain(span, operands, ("^",)),
    "comparison": _joined(tree.Comparison),
    "conditional": _conditional,
    "keyword": lambda span, name, value: tree.Keyword(span, name.text, value),
    "call": lambda span, function, arguments: tree.Call(span, function, arguments or ()),
    "reduction": tree.Reduction,
    "integral": tree.Integral,
    "range": tree.Range,
    "listed": lambda span, *items: tree.Listed(span, items),
    "binder": tree.Binder,
    "each": tree.Each,
    "filter": lambda span, condition: tree.Each(span, (), condition),
    "shape": lambda _, axes, grid: (axes or (), grid),
    "interval": lambda span, *ends: tree.Clause(span, "in", ends),
    "clause": lambda span, word, *values: tree.Clause(span, _plain(word), values),
    "axis": tree.Axis,
    "action": lambda span, target, sign, value: tree.Action(span, target, _plain(sign), value),
    "use": tree.Use,
    "set": tree.Set,
    "param": _shaped(tree.Param),
    "let": _shaped(tree.Let),
    "state": _shaped(tree.State),
    "data": _shaped(tree.Data),
    "var": _with_clauses(tree.Var),
    "control": _with_clauses(tree.Control),
    "function": tree.Function,
    "grid": lambda span, name, *axes: tree.Grid(span, name, axes),
    "time": tree.Time,
    "flow": tree.Flow,
    "derivative": _derivative,
    "history": tree.History,
    "timed_event": tree.TimedEvent,
    "state_event": tree.StateEvent,
    "equilibrium": tree.Equilibrium,
    "rate": tree.Rate,
    "boundary": tree.Boundary,
    "observe": _observe,
    "moment": lambda _, instant: (instant, False),
    "moment_before": lambda _, instant: (instant, True),
    "objective": lambda span, sense, *rest: tree.Objective(span, sense[:6] + "ze", *rest),
    "constraint": tree.Constraint,
    "method": lambda span, stage, name, arguments: tree.Method(span, stage.strip(), name, arguments or ()),
}
