"""This module makes the nodes of the syntax tree, with one method for each rule of `mdl.lark`.

lark calls the method when it reduces the rule, so no tree of its own is built, and deep nesting needs no recursion.
"""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import replace
from typing import Any, NamedTuple

from lark import Token, Transformer

from dsl.diagnostics import Code, Span, error
from dsl.grammar import tree
from dsl.grammar.rewriting import tuple_parts

STATEMENT_SPAN: ContextVar[Span] = ContextVar("statement span")
"""The statement that is being parsed. Its tokens count their positions from its start."""

Children = list[Any]
"""The tokens that a rule keeps and the results of its rules, with `None` for each absent option."""

_PLAIN_SIGNS = {
    "−": "-",
    "−=": "-=",
    "×": "*",
    "·": "*",
    "⋅": "*",
    "**": "^",
    "≤": "<=",
    "≥": ">=",
    "≠": "!=",
    "−>": "->",
    "→": "->",
    "’": "'",
    "′": "'",
    "minimise": "minimize",
    "maximise": "maximize",
}


class _Subscript(NamedTuple):
    """A _Subscript holds the positions between square brackets, and the closing bracket."""

    positions: tuple[tree.Node, ...]
    end: Token


def _span(first: Token | tree.Node, last: Token | tree.Node) -> Span:
    """Returns the span from one child to another, with any round brackets around either."""
    statement = STATEMENT_SPAN.get()
    start = (
        statement.start + (first.start_pos or 0) if isinstance(first, Token) else (first.brackets or first.span).start
    )
    end = statement.start + (last.end_pos or 0) if isinstance(last, Token) else (last.brackets or last.span).end
    return Span(statement.source, start, end)


def _plain(token: Token) -> str:
    written: str = token.value.strip()
    return tree.Spelled(_PLAIN_SIGNS[written], written) if written in _PLAIN_SIGNS else written


def _statement(kind: Callable[..., tree.Node]) -> Callable[[Any, Children], tree.Node]:
    """Returns the method for a statement whose fields are the children of its rule."""
    return lambda _, children: kind(STATEMENT_SPAN.get(), *children)


def _with_value(kind: Callable[..., tree.Shaped]) -> Callable[[Any, Children], tree.Node]:
    return lambda _, children: kind(STATEMENT_SPAN.get(), children[0], *children[1], children[2])


def _with_clauses(kind: Callable[..., tree.Shaped]) -> Callable[[Any, Children], tree.Node]:
    return lambda _, children: kind(STATEMENT_SPAN.get(), children[0], *children[1], tuple(children[2:]))


def _infix(kind: type[tree.Chain | tree.Comparison]) -> Callable[[Any, Children], tree.Node]:
    return lambda _, parts: kind(_span(parts[0], parts[-1]), tuple(parts[::2]), tuple(map(_plain, parts[1::2])))


def _nodes(children: Children) -> tuple[tree.Node, ...]:
    return tuple(child for child in children if isinstance(child, tree.Node))


class TreeBuilder(Transformer[Token, tree.Node]):
    """A TreeBuilder turns each rule that lark has recognised into a node. It has no state, so threads can share it."""

    names = paths = refs = binders = arguments = instants = actions = staticmethod(_nodes)

    # Declarations

    use, set, function = _statement(tree.Use), _statement(tree.Set), _statement(tree.Function)
    param, let, state = map(_with_value, (tree.Param, tree.Let, tree.State))
    var, control = _with_clauses(tree.Var), _with_clauses(tree.Control)
    mask = _statement(tree.Mask)

    def data(self, children: Children) -> tree.Data:
        """Builds `data name = source`, with the clauses that follow."""
        name, shape, source, *clauses = children
        return tree.Data(STATEMENT_SPAN.get(), name, shape[0], shape[1], source, tuple(clauses))

    def grid(self, children: Children) -> tree.Grid:
        """Builds `grid name: axis, …`."""
        return tree.Grid(STATEMENT_SPAN.get(), children[0], tuple(children[1:]))

    def shape(self, children: Children) -> tuple[tuple[tree.Node, ...], tree.Name | None]:
        """Returns the sets and the grid that follow a declared name."""
        subscript, grid = children
        return subscript.positions if subscript else (), grid

    def axis(self, children: Children) -> tree.Axis:
        """Builds `x in [low, high] cells n`."""
        return tree.Axis(_span(children[0], children[-1]), *children)

    def interval(self, children: Children) -> tree.Clause:
        """Builds the clause `in [low, high]`."""
        word, _, low, _, high, end = children
        return tree.Clause(_span(word, end), "in", (low, high))

    def clause(self, children: Children) -> tree.Clause:
        """Builds a clause that is a word or a sign, with its values."""
        return tree.Clause(_span(children[0], children[-1]), _plain(children[0]), tuple(children[1:]))

    table_clause = clause

    # Dynamics

    time, history, boundary = _statement(tree.Time), _statement(tree.History), _statement(tree.Boundary)
    timed_event, state_event = _statement(tree.TimedEvent), _statement(tree.StateEvent)
    equilibrium, stratify, scaling = _statement(tree.Equilibrium), _statement(tree.Stratify), _statement(tree.Scaling)

    def flow(self, children: Children) -> tree.Flow:
        """Builds `flow name: source -> sink at rate`."""
        name, source, arrow, sink, rate, stages, each = children
        return tree.Flow(STATEMENT_SPAN.get(), name, source, sink, rate, each, _plain(arrow), stages)

    def derivative(self, children: Children) -> tree.Derivative:
        """Builds `x' = value`."""
        target, prime, sign, value, each = children
        return tree.Derivative(STATEMENT_SPAN.get(), target, _plain(sign), value, each, _plain(prime))

    def action(self, children: Children) -> tree.Action:
        """Builds an event's `x = value`."""
        target, sign, value = children
        return tree.Action(_span(target, value), target, _plain(sign), value)

    # Problems

    constraint = _statement(tree.Constraint)

    def observe(self, children: Children) -> tree.Observe:
        """Builds `observe column ~ distribution(…) at instant`."""
        name, column, distribution, arguments, moment, each = children
        instant, is_before = moment or (None, False)
        return tree.Observe(STATEMENT_SPAN.get(), name, column, distribution, arguments or (), instant, is_before, each)

    def moment(self, children: Children) -> tuple[tree.Node, bool]:
        """Returns an observation's instant, and whether it follows `before` and not `at`."""
        word, instant = children
        return instant, word == "before"

    def objective(self, children: Children) -> tree.Objective:
        """Builds `minimize name: value`, or the same with `maximize`."""
        sense, name, value = children
        return tree.Objective(STATEMENT_SPAN.get(), _plain(sense), name, value)

    def method(self, children: Children) -> tree.Method:
        """Builds `solve with name(…)` or `integrate with name(…)`."""
        stage, name, arguments = children
        return tree.Method(STATEMENT_SPAN.get(), _plain(stage), name, arguments or ())

    # Sets and loops

    def each(self, children: Children) -> tree.Each:
        """Builds `for i in I if condition`."""
        word, binders, condition = children
        return tree.Each(_span(word, condition or binders[-1]), binders, condition)

    def filter(self, children: Children) -> tree.Each:
        """Builds an `if condition` that follows no `for`."""
        word, condition = children
        return tree.Each(_span(word, condition), (), condition)

    def binder(self, children: Children) -> tree.Binder:
        """Builds `i in I` or `(i, j) in Arc`."""
        bound, members = children
        indices: Any = tuple_parts(bound)
        for index in (x for x in indices if not isinstance(x, tree.Name) or x.subscripts):
            raise error(Code.SYNTAX, "an index must be a plain name", index.span, "write it as in `(i, j) in Arc`")
        return tree.Binder(_span(bound, members), indices, members)

    def range(self, children: Children) -> tree.Range:
        """Builds `start..stop step n`."""
        start, stop, step = children
        return tree.Range(_span(start, step or stop), start, stop, step)

    def listed(self, children: Children) -> tree.Listed:
        """Builds `{a, b}`."""
        return tree.Listed(_span(children[0], children[-1]), _nodes(children))

    def comprehension(self, children: Children) -> tree.Comprehension:
        """Builds `{a for a in Age if condition}`."""
        start, member, each, end = children
        return tree.Comprehension(_span(start, end), member, each)

    def subscript(self, children: Children) -> _Subscript:
        """Returns the positions of `[i, j]`."""
        return _Subscript(_nodes(children), children[-1])

    # Expressions

    sum = product = power = conjunction = disjunction = _infix(tree.Chain)
    comparison = _infix(tree.Comparison)

    def conditional(self, children: Children) -> tree.Conditional:
        """Builds `if c then a else b`. An `else if` joins it, so that a long series of cases is no deep tree."""
        word, condition, _, taken, _, otherwise = children
        if isinstance(otherwise, tree.Conditional):
            branches = ((condition, taken), *otherwise.branches)
            return tree.Conditional(_span(word, otherwise), branches, otherwise.otherwise)
        return tree.Conditional(_span(word, otherwise), ((condition, taken),), otherwise)

    def unary(self, children: Children) -> tree.Unary:
        """Builds `-x`, `+x` or `not x`."""
        sign, operand = children
        return tree.Unary(_span(sign, operand), _plain(sign), operand)

    def bracketed(self, children: Children) -> tree.Node:
        """Returns the expression in `(…)`, which remembers its brackets."""
        inner: tree.Node = children[1]
        return replace(inner, brackets=_span(children[0], children[2]))

    def number(self, children: Children) -> tree.Number:
        """Builds a numeric literal."""
        [digits] = children
        return tree.Number(_span(digits, digits), float(digits.replace("−", "-")), digits.value)

    def text(self, children: Children) -> tree.Text:
        """Builds a string literal."""
        [quoted] = children
        return tree.Text(_span(quoted, quoted), quoted[1:-1])

    def name(self, children: Children) -> tree.Name:
        """Builds a name without subscripts."""
        [word] = children
        return tree.Name(_span(word, word), word.value)

    def qualified(self, children: Children) -> tree.Name:
        """Builds `town.S`."""
        prefix, name = children
        return tree.Name(_span(prefix, name), f"{prefix.text}.{name.text}")

    def operand(self, children: Children) -> tree.Name | tree.Column:
        """Returns a name that stands as a value. With a dot in it, it is taken for a column."""
        name: tree.Name = children[0]
        if "." not in name.text:
            return name
        table, _, column = name.text.rpartition(".")
        place = replace(name.span, end=name.span.start + len(table))
        return tree.Column(name.span, tree.Name(place, table), column, name.subscripts)

    def element(self, children: Children) -> tree.Name:
        """Builds `x[i, j]`."""
        name, subscript = children
        return tree.Name(_span(name, subscript.end), name.text, subscript.positions)

    def rate(self, children: Children) -> tree.Rate:
        """Builds `x'` as a value."""
        state, prime = children
        return tree.Rate(_span(state, prime), state, _plain(prime))

    def column(self, children: Children) -> tree.Column:
        """Builds `d.cases`, `d."new cases"` or `d.cases[i]`."""
        table, _, column, subscript = children
        positions, end = subscript or ((), column)
        return tree.Column(_span(table, end), table, column.text, positions, isinstance(column, tree.Text))

    def vector(self, children: Children) -> tree.Vector:
        """Builds `[a, b]`."""
        return tree.Vector(_span(children[0], children[-1]), _nodes(children))

    def keyword(self, children: Children) -> tree.Keyword:
        """Builds the argument `name=value`."""
        name, value = children
        return tree.Keyword(_span(name, value), name.text, value)

    def call(self, children: Children) -> tree.Call:
        """Builds `f(a, b)`."""
        function, _, arguments, end = children
        return tree.Call(_span(function, end), function, arguments or ())

    def reduction(self, children: Children) -> tree.Reduction:
        """Builds `sum(body for i in I)`."""
        function, _, body, each, end = children
        return tree.Reduction(_span(function, end), function, body, each)

    def integral(self, children: Children) -> tree.Integral:
        """Builds `integral(body over t)`."""
        function, _, body, _, over, end = children
        return tree.Integral(_span(function, end), function, body, over)

    def tuple(self, children: Children) -> tree.Tuple:
        """Builds `(a, b)`."""
        return tree.Tuple(_span(children[0], children[-1]), _nodes(children))
