"""This module turns an expression of the syntax tree into mathematical notation, with no more brackets than
it needs.
"""

import math
from collections.abc import Callable, Sequence
from decimal import Decimal
from enum import IntEnum, auto
from typing import NamedTuple, TypeVar

from dsl.grammar import tree
from dsl.grammar.printer import print_node
from dsl.grammar.rewriting import indices_in
from dsl.report.maths import functions
from dsl.report.maths.names import Names
from dsl.report.maths.notation import (
    GAP,
    THIN,
    Alignment,
    Fenced,
    Fraction,
    Glyphs,
    Limits,
    Notation,
    Row,
    Scripts,
    Style,
    Table,
    applied,
    bracketed,
    joined,
    linking,
    prose,
    raised,
    row,
    subscripted,
    word,
)

Item = TypeVar("Item")
Shown = TypeVar("Shown")

TIME = Glyphs(Style.NAME, "t")
SIGNS = {"-": "−", "<=": "≤", ">=": "≥", "==": "=", "!=": "≠"}

_BUILT_IN: dict[str, Notation] = {"inf": Glyphs(Style.NAME, "∞"), "end": Scripts(TIME, word("end"))}
_BIG_OPERATORS = {"sum": "∑", "prod": "∏"}
_MOST_LISTED = 10
_DOTS = Glyphs(Style.SIGN, "…")


class Precedence(IntEnum):
    """A Precedence ranks how tightly a typeset formula binds, from the loosest to the tightest."""

    OR = auto()
    AND = auto()
    NOT = auto()
    COMPARISON = auto()
    CASES = auto()
    SUM = auto()
    SIGNED = auto()
    OPEN_ENDED = auto()
    """An operator such as ∑ would take in a factor that followed it."""
    PRODUCT = auto()
    POWER = auto()
    ATOM = auto()


class _Formula(NamedTuple):
    """A _Formula pairs a notation with the precedence of its outermost operator."""

    notation: Notation
    precedence: Precedence = Precedence.ATOM


class Typesetter:
    """A Typesetter turns a model's expressions into notation, with the symbols that `names` gives."""

    def __init__(self, names: Names) -> None:
        self.names = names

    def value(self, node: tree.Node, least: Precedence = Precedence.CASES) -> Notation:
        """Typesets an expression as a number, in brackets if it binds less tightly than `least`.

        A condition that is used as a number gets Iverson brackets.
        """
        return self._operand(node, least).notation

    def condition(self, node: tree.Node, least: Precedence = Precedence.OR) -> Notation:
        """Typesets an expression as a condition, in brackets if it binds less tightly than `least`."""
        notation, precedence = self._formula(node)
        return notation if precedence >= least else bracketed(notation)

    def each(self, each: tree.Each) -> Notation:
        """Typesets the binders and the condition of a `for` clause, as in `i ∈ Age, i ≠ j`."""
        conditions = [self.condition(each.condition)] if each.condition else []
        return joined([*map(self.value, each.binders), *conditions], row(",", THIN))

    def _operand(self, node: tree.Node, least: Precedence) -> _Formula:
        formula = self._formula(node)
        if formula.precedence <= Precedence.COMPARISON:
            return _Formula(Fenced("[", formula.notation, "]"))
        return formula if formula.precedence >= least else _Formula(bracketed(formula.notation))

    def _formula(self, node: tree.Node) -> _Formula:
        match node:
            case tree.Number():
                return _number(node.value)
            case tree.Unary(operator="not"):
                return _Formula(row(prose("not"), GAP, self.condition(node.operand, Precedence.ATOM)), Precedence.NOT)
            case tree.Unary():
                return _Formula(
                    row(_sign(node.operator), self.value(node.operand, Precedence.OPEN_ENDED)), Precedence.SIGNED
                )
            case tree.Chain():
                return self._chain(node)
            case tree.Comparison():
                return _Formula(
                    _alternating(list(map(self.value, node.operands)), node.operators), Precedence.COMPARISON
                )
            case tree.Conditional():
                cases = [(self.value(x), row(prose("if"), GAP, self.condition(test))) for test, x in node.branches]
                table = Table((*cases, (self.value(node.otherwise), prose("otherwise"))), Alignment.LEFT)
                return _Formula(Fenced("{", table, ""), Precedence.CASES)
            case tree.Call():
                return self._call(node)
            case tree.Reduction():
                body = self.value(node.body, Precedence.OPEN_ENDED)
                return _Formula(row(self._big_operator(node.function.text, node.each), body), Precedence.OPEN_ENDED)
            case tree.Integral():
                return _Formula(self._integral(node), Precedence.OPEN_ENDED)
        return _Formula(self._atom(node))

    def _atom(self, node: tree.Node) -> Notation:
        match node:
            case tree.Name(text=name) if name in _BUILT_IN and name not in self.names:
                return _BUILT_IN[name]
            case tree.Name():
                return subscripted(self.names.symbol(node.text), map(self._subscript, node.subscripts))
            case tree.Text():
                return prose(node.text)
            case tree.Column():
                return subscripted(prose(f"{node.table.text}.{node.column}"), map(self.value, node.subscripts))
            case tree.Vector():
                return bracketed(self._vector(node.items))
            case tree.Listed():
                return Fenced("{", joined(_abridged(node.items, self.value, _DOTS)), "}")
            case tree.Tuple():
                return bracketed(joined(map(self.value, node.items)))
            case tree.Comprehension():
                return Fenced("{", row(self.value(node.member), THIN, ":", self.each(node.each)), "}")
            case tree.Range():
                return Fenced("{", self.progression(node), "}")
            case tree.Binder():
                return row(self.value(node.pattern), "∈", self.value(node.members))
            case tree.Keyword():
                return row(word(node.name), "=", self.value(node.value))
        return verbatim(node)

    def progression(self, node: tree.Range) -> Notation:
        """Typesets a range as `1, 3, …, n`."""
        match node.start, node.step:
            case _, None:
                second = []
            case tree.Number(value=0), tree.Node() as step:
                second = [self.value(step)]
            case tree.Number(value=start), tree.Number(value=increment):
                second = [_number(float(f"{start + increment:.15g}")).notation]
            case _, tree.Node() as step:
                second = [self.value(tree.Chain(node.span, (node.start, step), ("+",)))]
        return joined([self.value(node.start), *second, _DOTS, self.value(node.stop)])

    def _subscript(self, node: tree.Node) -> Notation:
        return joined(map(self.value, indices_in([node])))

    def _vector(self, items: Sequence[tree.Node]) -> Notation:
        rows = [item.items for item in items if isinstance(item, tree.Vector)]
        if len(rows) < len(items):
            return joined(_abridged(items, self.value, _DOTS), row(",", THIN))

        def cells(nodes: Sequence[tree.Node]) -> tuple[Notation, ...]:
            return tuple(_abridged(nodes, self.value, _DOTS))

        return Table(tuple(_abridged(rows, cells, (Glyphs(Style.SIGN, "⋮"),))), Alignment.CENTER)

    def _chain(self, node: tree.Chain) -> _Formula:
        first, *others = node.operands
        match node.operators[0]:
            case "and" | "or" as connective:
                clauses = (self.condition(operand, Precedence.NOT) for operand in node.operands)
                return _Formula(joined(clauses, linking(connective)), Precedence[connective.upper()])
            case "+" | "-":
                terms = [self.value(first, Precedence.SUM), *(self.value(x, Precedence.OPEN_ENDED) for x in others)]
                return _Formula(_alternating(terms, node.operators), Precedence.SUM)
            case "^":
                return _Formula(raised(self.value(first, Precedence.ATOM), self.value(others[0])), Precedence.POWER)
        if isinstance(first, tree.Unary) and first.operator == "-":
            unsigned = tree.Chain(node.span, (first.operand, *others), node.operators)
            return _Formula(row("−", self.value(unsigned, Precedence.OPEN_ENDED)), Precedence.SIGNED)
        above = [first, *(x for x, operator in zip(others, node.operators, strict=True) if operator == "*")]
        below = [x for x, operator in zip(others, node.operators, strict=True) if operator == "/"]
        if below:
            return _Formula(Fraction(self._product(above).notation, self._product(below).notation), Precedence.POWER)
        return self._product(above)

    def _product(self, factors: Sequence[tree.Node]) -> _Formula:
        if len(factors) == 1:
            return self._operand(factors[0], Precedence.CASES)
        last = self._operand(factors[-1], Precedence.OPEN_ENDED)
        shown = [*(self.value(factor, Precedence.PRODUCT) for factor in factors[:-1]), last.notation]
        items = [shown[0]]
        for factor in shown[1:]:
            items += [row("⋅") if _would_run_together(items[-1], factor) else THIN, factor]
        return _Formula(row(*items), min(last.precedence, Precedence.PRODUCT))

    def _call(self, node: tree.Call) -> _Formula:
        name, arguments = node.function.text, list(map(self.value, node.arguments))
        if name in self.names:
            return _Formula(applied(self.value(node.function), *arguments))
        if name in _BIG_OPERATORS and isinstance(whole := node.arguments[0], tree.Name):
            indices = [*map(self._subscript, whole.subscripts), Glyphs(Style.SIGN, "⋅")]  # the dot stands for the rest
            operator = Glyphs(Style.SIGN, _BIG_OPERATORS[name])
            return _Formula(row(operator, subscripted(self.names.symbol(whole.text), indices)), Precedence.OPEN_ENDED)
        if pattern := functions.OPERATORS.get((name, len(arguments))):
            return _Formula(pattern(*(self.value(x, Precedence.POWER) for x in node.arguments)), Precedence.OPEN_ENDED)
        return _Formula(functions.call(name, arguments))

    def _big_operator(self, name: str, each: tree.Each) -> Notation:
        operator = Glyphs(Style.SIGN, _BIG_OPERATORS[name]) if name in _BIG_OPERATORS else word(name)
        match each:
            case tree.Each(
                binders=[tree.Binder(indices=[index], members=tree.Range(step=None) as ends)], condition=None
            ):
                if name in _BIG_OPERATORS:
                    return Limits(operator, row(self.value(index), "=", self.value(ends.start)), self.value(ends.stop))
        return Limits(operator, self.each(each))

    def _integral(self, node: tree.Integral) -> Notation:
        signs: list[Notation] = []
        measures: list[Notation] = []
        for domain in node.over:
            is_time = domain.text == "t"
            sign = Glyphs(Style.SIGN, "∫")
            ends = Scripts(TIME, word("start")), _BUILT_IN["end"]
            signs.insert(0, Scripts(sign, *ends) if is_time else Scripts(sign, self.value(domain)))
            measures += [THIN, word("d"), TIME if is_time else word("Ω")]
        return row(*signs, self.value(node.body, Precedence.OPEN_ENDED), *measures)


def verbatim(node: tree.Node) -> Notation:
    """Returns a node's source text as code, for constructs that have no mathematical notation."""
    return Glyphs(Style.CODE, print_node(node))


def starts_with_word(notation: Notation) -> bool:
    """Returns whether a formula starts with a name of several letters."""
    return _is_word(_edge(notation, 0))


def _number(value: float) -> _Formula:
    if value < 0:
        return _Formula(row("−", _number(-value).notation), Precedence.SIGNED)
    if math.isinf(value):
        return _Formula(_BUILT_IN["inf"])
    digits = repr(abs(value)).removesuffix(".0")
    if "e" not in digits and not digits.endswith("00000"):
        return _Formula(Glyphs(Style.NUMBER, digits))
    mantissa, exponent = f"{Decimal(digits).normalize():e}".split("e")
    power = Scripts(Glyphs(Style.NUMBER, "10"), above=_number(float(exponent)).notation)
    if mantissa == "1":
        return _Formula(power, Precedence.POWER)
    return _Formula(row(Glyphs(Style.NUMBER, mantissa), "×", power), Precedence.PRODUCT)


def _sign(operator: str) -> str:
    return SIGNS.get(operator, operator)


def _alternating(operands: Sequence[Notation], operators: Sequence[str]) -> Notation:
    return row(operands[0], *(x for pair in zip(map(_sign, operators), operands[1:], strict=True) for x in pair))


def _abridged(items: Sequence[Item], show: Callable[[Item], Shown], gap: Shown) -> list[Shown]:
    if len(items) <= _MOST_LISTED:
        return list(map(show, items))
    return [*map(show, items[: _MOST_LISTED - 2]), gap, show(items[-1])]


def _would_run_together(left: Notation, right: Notation) -> bool:
    """Returns whether two factors need a dot: two words would read as one, and a number before a fraction as a mixed
    number.
    """
    before, after = _edge(left, -1), _edge(right, 0)
    if _is_number(after) or (_is_number(before) and isinstance(after, Fraction)):
        return True
    is_call = isinstance(right, Row) and isinstance(right.items[-1], Fenced)
    return not _is_number(before) and (_is_word(before) or (_is_word(after) and not is_call))


def _edge(notation: Notation, side: int) -> Notation:
    while isinstance(notation, Row | Scripts):
        notation = notation.items[side] if isinstance(notation, Row) else notation.base
    return notation


def _is_number(notation: Notation) -> bool:
    return isinstance(notation, Glyphs) and notation.style is Style.NUMBER


def _is_word(notation: Notation) -> bool:
    return isinstance(notation, Glyphs) and len(notation.text) > 1
