"""This module rewrites an importer's statements into the names, literals and forms that the language allows."""

import math
from collections.abc import Collection, Container, Mapping, Sequence
from dataclasses import dataclass, replace

from dsl.grammar import tree
from dsl.grammar.printer import Precedence, precedence
from dsl.grammar.tree import NOWHERE
from dsl.importers.formulas import (
    TIME,
    ZERO,
    BuiltIn,
    Delay,
    Formula,
    Id,
    divide,
    ids_in,
    number,
    parts_of,
    rewritten,
    subtract,
    with_signs_folded,
)
from dsl.importers.names import RESERVED, respellings
from dsl.importers.statements import Section, declared_ids, formal_ids, statements_in


def legalised(sections: Sequence[Section]) -> tuple[list[Section], dict[str, str]]:
    """Returns the sections as they can be printed, and the new name of each declared id that had to change."""
    statements = statements_in(sections)
    declared = declared_ids(statements)
    ids, reserved, read = declared | formal_ids(statements), set(RESERVED), set[str]()
    for part in parts_of(*statements):
        if isinstance(part, Id):
            read.add(part.text)
        elif isinstance(part, BuiltIn):  # an id may hide a built-in function that the model does not call
            reserved.add(part.text)
        elif isinstance(part, tree.Time):
            reserved.add(TIME.text)
    respelt = respellings(ids, reserved)
    legal_form = _Legaliser(ids, respelt, {respelt.get(id, id) for id in read})
    legal = [section.map_statements(lambda x: rewritten(x, legal_form)) for section in sections]
    return legal, {id: name for id, name in respelt.items() if id in declared}


def legal_number(value: float, ids: Container[str]) -> Formula:
    """Returns a formula for any float, also for NaN, and where one of the `ids` hides the constant `inf` or `pi`."""
    if math.isnan(value):
        return divide(ZERO, ZERO)
    if math.isinf(value) and "inf" in ids:
        return divide(number(math.copysign(1, value)), ZERO)
    return BuiltIn(NOWHERE, "pi") if value == math.pi and "pi" not in ids else number(value)


@dataclass(frozen=True)
class _Legaliser:
    """A _Legaliser gives a node, whose children it has seen already, the form in which it is printed."""

    ids: Collection[str]
    respelt: Mapping[str, str]
    read: Collection[str]
    """The names, as they are printed, whose values some statement reads."""

    def __call__(self, node: tree.Node) -> tree.Node:
        match node:
            case tree.Name():
                is_kept = node.text not in self.respelt or isinstance(node, BuiltIn)
                return node if is_kept else replace(node, text=self.respelt[node.text])
            case tree.Number():
                return legal_number(node.value, self.ids)
            case tree.Chain(operators=("+" | "-", *_)):
                return with_signs_folded(node)
            case Delay(value=tree.Name() as delayed):
                return tree.Call(NOWHERE, delayed, (subtract(TIME, node.lag),))
            case tree.Param() if node.name.text not in self.read and not ids_in(node.value):
                return tree.Let(**vars(node))  # as a param, it would be reported as unused
        return _with_clarifying_brackets(node)


def _with_clarifying_brackets(node: tree.Node) -> tree.Node:
    """Adds brackets that the grammar does not need but a reader does, as in `x^(-1)`, `-(-x)` and `not (a < b)`."""
    match node:
        case tree.Chain(operators=("^",), operands=(base, exponent)):
            return replace(node, operands=(base, _bracketed(exponent, Precedence.ATOM)))
        case tree.Unary(operator="not"):
            return replace(node, operand=_bracketed(node.operand, Precedence.SUM))
        case tree.Unary() if precedence(node.operand) is Precedence.SIGN:
            return replace(node, operand=_bracketed(node.operand, Precedence.POWER))
        case tree.Conditional():
            return replace(node, branches=tuple((test, _bracketed(x, Precedence.SUM)) for test, x in node.branches))
        case tree.StateEvent():
            return replace(node, condition=_bracketed(node.condition, Precedence.OR))
        case tree.Keyword():
            return replace(node, value=_bracketed(node.value, Precedence.SUM))
    return node


def _bracketed(node: tree.Node, loosest: Precedence) -> tree.Node:
    return replace(node, brackets=NOWHERE) if precedence(node) < loosest else node
