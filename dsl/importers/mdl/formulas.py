"""Formulas on their way into a model file. They hold the ids of the source, which are spelt only when printed."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import islice

from dsl.diagnostics import Span, limits


class Formula:
    """Its operators build formulas, and keep the order of the arithmetic."""

    def __add__(self, other: Formula) -> Formula:
        return total([self, other])

    def __sub__(self, other: Formula) -> Formula:
        return total([self, -other])

    def __mul__(self, other: Formula) -> Formula:
        return product([self, other])

    def __truediv__(self, other: Formula) -> Formula:
        return self if other == ONE else Operation("/", (self, other))

    def __pow__(self, other: Formula) -> Formula:
        return Operation("^", (self, other))

    def __neg__(self) -> Formula:
        return Number(-self.value) if isinstance(self, Number) else Operation("-", (self,))


@dataclass(frozen=True)
class Number(Formula):
    value: float


@dataclass(frozen=True)
class Name(Formula):
    id: str


@dataclass(frozen=True)
class Rate(Formula):
    """The derivative in time of a named value."""

    id: str


@dataclass(frozen=True)
class Time(Formula):
    pass


@dataclass(frozen=True)
class Index(Formula):
    """It stands for the index of the `Loop` around it."""

    name: str


@dataclass(frozen=True)
class Cell(Formula):
    """A column of a table, in the row that is being observed."""

    table: str
    column: str


@dataclass(frozen=True)
class Compound(Formula):
    head: str
    operands: tuple[Formula, ...]


class Operation(Compound):
    """An operator of the language, or `if`. `-` only negates: a difference is a sum with a negated term."""


class BuiltIn(Compound):
    """A call of one of the language's functions."""


class Call(Compound):
    """A call of a function that the model defines."""


class Element(Compound):
    """One element of a list that the model defines."""


class Delay(Compound):
    """Its first operand, earlier by its second."""


class Loop(Compound):
    """A reduction takes its first operand for each value of the index `head`, from its second up to its third."""


class Cases(Compound):
    """One operand for each copy of the model."""


ZERO, ONE, NAN, TIME = Number(0), Number(1), Number(math.nan), Time()


def operation(operator: str, *operands: Formula) -> Formula:
    return Operation(operator, operands)


def built_in(function: str, *arguments: Formula) -> Formula:
    return BuiltIn(function, arguments)


def delay(value: Formula, lag: Formula) -> Formula:
    return Delay("delay", (value, lag))


def cases(values: Iterable[Formula]) -> Formula:
    first, *others = values
    return first if all(other == first for other in others) else Cases("cases", (first, *others))


def total(terms: Iterable[Formula]) -> Formula:
    return chain("+", list(terms), ZERO)


def product(factors: Iterable[Formula]) -> Formula:
    return chain("*", [factor for factor in factors if factor != ONE], ONE)


def chain(operator: str, operands: list[Formula], if_empty: Formula) -> Formula:
    """An operator that binds to the left. The result is flat, so that a long sum is no deep tree."""
    match operands:
        case []:
            return if_empty
        case [only]:
            return only
        case [Operation(head, leading), *others] if head == operator:
            return Operation(operator, (*leading, *others))
    return Operation(operator, tuple(operands))


def walk(*formulas: Formula) -> Iterator[Formula]:
    pending = list(formulas)
    while pending:
        yield (formula := pending.pop())
        if isinstance(formula, Compound):
            pending += formula.operands


def within_limit(formula: Formula, span: Span | None) -> Formula:
    """For one in which definitions were written out. Each that uses another twice doubles its length."""
    if any(True for _ in islice(walk(formula), limits.EXPANSION.maximum, None)):
        raise limits.EXPANSION.exceeded("written out, this has", span, "give its parts names, with assignment rules")
    return formula


def ids_in(*formulas: Formula) -> set[str]:
    return {part.id for part in walk(*formulas) if isinstance(part, Name | Rate)}


def contains(formula: Formula, *kinds: type[Formula]) -> bool:
    return any(isinstance(part, kinds) for part in walk(formula))


def with_operands(formula: Formula, change: Callable[[Formula], Formula]) -> Formula:
    if isinstance(formula, Compound):
        return replace(formula, operands=tuple(map(change, formula.operands)))
    return formula


def rewritten(formula: Formula, change: Callable[[Formula], Formula]) -> Formula:
    """With each part changed, from the leaves up."""
    return change(with_operands(formula, lambda operand: rewritten(operand, change)))


def substituted(formula: Formula, values: Mapping[str, Formula]) -> Formula:
    return rewritten(formula, lambda part: values.get(part.id, part) if isinstance(part, Name) else part)


def in_copy(formula: Formula, copy: int) -> Formula:
    return rewritten(formula, lambda part: part.operands[copy] if isinstance(part, Cases) else part)


def dependants(sources: Iterable[str], definitions: Mapping[str, Formula]) -> set[str]:
    """The sources, and every id whose definition leads to one of them."""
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
