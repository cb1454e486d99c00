"""This module builds, inspects and rewrites the expressions of an imported model, as nodes of the syntax tree.

The constructors drop factors of 1 and flatten chains, but never change the order of the arithmetic. Nodes compare by
identity, so formulas are compared by their `structure`.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from itertools import islice

from dsl.diagnostics import Span, limits
from dsl.grammar import tree
from dsl.grammar.tree import NOWHERE

Formula = tree.Node

_SAME_LEVEL = {operator: level for level in (("+", "-"), ("*", "/"), ("and",), ("or",)) for operator in level}


class Id(tree.Name):
    """An Id reads a quantity or a formal argument by its id in the source. Other uses of an id are plain Names."""


class BuiltIn(tree.Name):
    """A BuiltIn is a name of the language itself, such as `exp`, and is distinct from an id of the same spelling."""


class CurrentTime(BuiltIn):
    """CurrentTime is the language's `t`."""


class Delay(tree.Node):
    """A Delay is any formula's value at an earlier time. It can be printed once that formula is an Id."""

    value: Formula
    lag: Formula


class PerExperiment(tree.Node):
    """A PerExperiment holds one value for each experiment of a PEtab problem, until the model is replicated."""

    values: tuple[Formula, ...]


# Constructors


def number(value: float) -> tree.Number:
    """Returns a literal, which may be negative, infinite or NaN."""
    return tree.Number(NOWHERE, value)


ZERO, ONE, NAN, TIME = number(0), number(1), number(math.nan), CurrentTime(NOWHERE, "t")


def name(id: str) -> tree.Name:
    """Returns the name by which an id is declared, or by which a function, a list or a table is referred to."""
    return tree.Name(NOWHERE, id)


def reference(id: str) -> Id:
    """Returns the value of the quantity with an id."""
    return Id(NOWHERE, id)


def rate_of(id: str) -> Formula:
    """Returns the time derivative of the quantity with an id."""
    return tree.Rate(NOWHERE, reference(id))


def column(table: str, heading: str) -> tree.Column:
    """Returns a table's cell in the row that is being observed."""
    return tree.Column(NOWHERE, name(table), heading, ())


def built_in(function: str, *arguments: Formula) -> Formula:
    """Returns a call of one of the language's functions."""
    return tree.Call(NOWHERE, BuiltIn(NOWHERE, function), arguments)


def call(function: str, *arguments: Formula) -> Formula:
    """Returns a call of a function that the model defines."""
    return tree.Call(NOWHERE, name(function), arguments)


def delay(value: Formula, lag: Formula) -> Formula:
    """Returns the value that a formula had at `t - lag`."""
    return Delay(NOWHERE, value, lag)


def per_experiment(values: Sequence[Formula]) -> Formula:
    """Returns a value for each experiment, or the single value if all are the same."""
    return values[0] if len(set(map(structure, values))) == 1 else PerExperiment(NOWHERE, tuple(values))


def negate(value: Formula) -> Formula:
    """Returns `-value`, as a literal if the value is one."""
    return number(-value.value) if isinstance(value, tree.Number) else tree.Unary(NOWHERE, "-", value)


def add(*terms: Formula) -> Formula:
    """Returns the sum of any number of terms, in which a negated term is written as a subtraction."""
    if len(terms) < 2:
        return terms[0] if terms else ZERO
    signs, unsigned = zip(*map(_signed, terms[1:]), strict=True)
    return _chain(terms[0], signs, unsigned)


def subtract(minuend: Formula, subtrahend: Formula) -> Formula:
    """Returns the difference of two formulas."""
    return add(minuend, negate(subtrahend))


def multiply(*factors: Formula) -> Formula:
    """Returns the product of any number of factors, without those that are 1."""
    first, *others = [factor for factor in factors if not is_one(factor)] or [ONE]
    return _chain(first, ("*",) * len(others), others)


def divide(dividend: Formula, divisor: Formula) -> Formula:
    """Returns the quotient of two formulas, or the dividend if the divisor is 1."""
    return dividend if is_one(divisor) else _chain(dividend, ("/",), [divisor])


def power(base: Formula, exponent: Formula) -> Formula:
    """Returns `base^exponent`."""
    return tree.Chain(NOWHERE, (base, exponent), ("^",))


def compare(operator: str, *operands: Formula) -> Formula:
    """Returns the condition that each operand stands in one relation, such as `<=`, to the next."""
    return tree.Comparison(NOWHERE, operands, (operator,) * (len(operands) - 1))


def logical_and(first: Formula, *others: Formula) -> Formula:
    """Returns the conjunction of some conditions."""
    return _chain(first, ("and",) * len(others), others)


def logical_or(first: Formula, *others: Formula) -> Formula:
    """Returns the disjunction of some conditions."""
    return _chain(first, ("or",) * len(others), others)


def logical_not(condition: Formula) -> Formula:
    """Returns the negation of a condition."""
    return tree.Unary(NOWHERE, "not", condition)


def if_else(condition: Formula, value: Formula, otherwise: Formula) -> Formula:
    """Returns `if condition then value else otherwise`, as one flat node if `otherwise` is another `if`."""
    if isinstance(otherwise, tree.Conditional):
        return tree.Conditional(NOWHERE, ((condition, value), *otherwise.branches), otherwise.otherwise)
    return tree.Conditional(NOWHERE, ((condition, value),), otherwise)


def with_signs_folded(total: tree.Chain) -> Formula:
    """Returns a sum in which each `+ -x`, as a substitution can leave it, is written `- x`."""
    first, *others = total.operands
    links = [_signed(x) if sign == "+" else (sign, x) for sign, x in zip(total.operators, others, strict=True)]
    return _chain(first, tuple(sign for sign, _ in links), [x for _, x in links])


def _signed(term: Formula) -> tuple[str, Formula]:
    if isinstance(term, tree.Unary) and term.operator == "-":
        return "-", term.operand
    return ("-", negate(term)) if isinstance(term, tree.Number) and term.value < 0 else ("+", term)


def _chain(first: Formula, operators: tuple[str, ...], operands: Sequence[Formula]) -> Formula:
    """Appends operators and operands to a formula, flatly if it is a chain of that level, so that no tree gets deep."""
    if not operators:
        return first
    if isinstance(first, tree.Chain) and first.operators[0] in _SAME_LEVEL[operators[0]]:
        return tree.Chain(NOWHERE, (*first.operands, *operands), first.operators + operators)
    return tree.Chain(NOWHERE, (first, *operands), operators)


# Queries


def is_one(formula: Formula) -> bool:
    """Returns whether a formula is the literal 1."""
    return isinstance(formula, tree.Number) and formula.value == 1


def structure(part: object) -> Hashable:
    """Returns a key that is equal for two formulas exactly if they are built alike."""
    if isinstance(part, tree.Node):
        return type(part), *(structure(value) for value in vars(part).values() if not isinstance(value, Span))
    return tuple(map(structure, part)) if isinstance(part, tuple) else part


def parts_of(*roots: tree.Node) -> Iterator[tree.Node]:
    """Yields every node of some trees, in no fixed order.

    Large models are nearly all chains, names and numbers, on which this is several times as fast as `Node.walk`.
    """
    pending = list(roots)
    while pending:
        yield (node := pending.pop())
        if isinstance(node, tree.Name):
            pending += node.subscripts
        elif isinstance(node, tree.Chain):
            pending += node.operands
        elif not isinstance(node, tree.Number):
            pending += node.children()


def ids_in(*formulas: Formula) -> set[str]:
    """Returns the ids whose values or rates some formulas read."""
    return {part.text for part in parts_of(*formulas) if isinstance(part, Id)}


def contains(formula: Formula, *kinds: type[tree.Node]) -> bool:
    """Returns whether a formula has a part of one of some classes."""
    return any(isinstance(part, kinds) for part in parts_of(formula))


def dependants(sources: Iterable[str], definitions: Mapping[str, Formula]) -> set[str]:
    """Returns the sources, and every id whose definition reads one of them directly or indirectly."""
    readers: dict[str, list[str]] = {}
    for reader, formula in definitions.items():
        for read in ids_in(formula):
            readers.setdefault(read, []).append(reader)
    found, pending = set[str](), list(sources)
    while pending:
        if (reached := pending.pop()) not in found:
            found.add(reached)
            pending += readers.get(reached, [])
    return found


def within_limit(formula: Formula, span: Span | None) -> Formula:
    """Returns a formula in which definitions were inlined, unless it has grown too large, as it can exponentially."""
    if any(True for _ in islice(parts_of(formula), limits.EXPANSION.maximum, None)):
        raise limits.EXPANSION.exceeded("written out, this has", span, "give its parts names, with assignment rules")
    return formula


# Rewriting


def rewritten(root: tree.Node, change: Callable[[tree.Node], tree.Node]) -> tree.Node:
    """Returns a tree in which each node has been passed through a function, from the leaves up."""

    def visit(node: tree.Node) -> tree.Node:
        if isinstance(node, tree.Number) or (isinstance(node, tree.Name) and not node.subscripts):
            return change(node)
        if isinstance(node, tree.Chain):  # the common case, for which `map_children` is slow
            return change(tree.Chain(NOWHERE, tuple(map(visit, node.operands)), node.operators))
        return change(node.map_children(visit))

    return visit(root)


def substituted(formula: Formula, values: Mapping[str, Formula]) -> Formula:
    """Returns a formula with values in place of some ids."""
    return rewritten(formula, lambda part: values.get(part.text, part) if isinstance(part, Id) else part)
