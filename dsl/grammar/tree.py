"""The syntax tree. It says what was written and where, and nothing about what it means."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import dataclass_transform

from dsl.diagnostics import Span


@dataclass_transform(frozen_default=True, eq_default=False)
class _Record:
    """Its subclasses are dataclasses. Only mypy holds them to be frozen, as that is slow to define and to build."""

    def __init_subclass__(cls) -> None:
        cls.__doc__ = cls.__doc__ or cls.__name__  # or `dataclass` would take its time to write one
        dataclass(eq=False, repr=False)(cls)


class Node(_Record):
    span: Span

    def walk(self) -> Iterator[Node]:
        """This node and all below it, in reading order."""
        pending: list[object] = [self]
        while pending:
            item = pending.pop()
            if isinstance(item, Node):
                yield item
                pending += reversed(vars(item).values())
            elif isinstance(item, tuple):
                pending += reversed(item)


class Number(Node):
    value: float


class Text(Node):
    text: str


class Name(Node):
    text: str
    subscripts: tuple[Node, ...] = ()


class Rate(Node):
    """`x'`, as a value."""

    state: Name


class Column(Node):
    table: Name
    column: str
    subscripts: tuple[Node, ...]


class Vector(Node):
    items: tuple[Node, ...]


class Unary(Node):
    operator: str
    operand: Node


class Chain(Node):
    """Operands joined from the left by operators of one precedence: `a - b + c`, `a^b`, `p and q`."""

    operands: tuple[Node, ...]
    operators: tuple[str, ...]


class Comparison(Node):
    operands: tuple[Node, ...]
    operators: tuple[str, ...]


class Conditional(Node):
    """An `if` with all of its `else if`s, as pairs of a condition and a value."""

    branches: tuple[tuple[Node, Node], ...]
    otherwise: Node


class Keyword(Node):
    name: str
    value: Node


class Call(Node):
    function: Name
    arguments: tuple[Node, ...]


class Range(Node):
    start: Node
    stop: Node
    step: Node | None


class Listed(Node):
    items: tuple[Node, ...]


class Binder(Node):
    name: Name
    members: Node


class Each(Node):
    binders: tuple[Binder, ...]
    condition: Node | None


class Reduction(Node):
    function: Name
    body: Node
    each: Each


class Integral(Node):
    function: Name
    body: Node
    over: tuple[Name, ...]


# Statements


class Declaration(Node):
    name: Name


class Shaped(Declaration):
    """The declaration of a number, an array or a field."""

    axes: tuple[Node, ...]
    grid: Name | None


class Param(Shaped):
    value: Node


class Let(Shaped):
    value: Node


class State(Shaped):
    value: Node


class Data(Shaped):
    path: Text


class Clause(Node):
    """`in [a, b]`, `>= a`, `start a`, `integer` and so on."""

    word: str
    values: tuple[Node, ...]


class Var(Shaped):
    clauses: tuple[Clause, ...]


class Control(Shaped):
    clauses: tuple[Clause, ...]


class Set(Declaration):
    members: Node


class Function(Declaration):
    formals: tuple[Name, ...]
    body: Node


class Axis(Declaration):
    low: Node
    high: Node
    cells: Node


class Grid(Declaration):
    axes: tuple[Axis, ...]


class Use(Node):
    model: Name | Text


class Time(Node):
    range: Range
    origin: Text | None


class Flow(Node):
    name: Name | None
    source: Node | None
    sink: Node | None
    rate: Node
    each: Each | None


class Action(Node):
    target: Name
    operator: str
    value: Node


class Derivative(Action):
    each: Each | None


class History(Node):
    target: Name
    value: Node
    each: Each | None


class TimedEvent(Node):
    instants: tuple[Node, ...]
    actions: tuple[Action, ...]
    each: Each | None


class StateEvent(Node):
    condition: Node
    delay: Node | None
    options: tuple[Node, ...] | None
    actions: tuple[Action, ...]
    each: Each | None


class Equilibrium(Node):
    pass


class Boundary(Node):
    fields: tuple[Name, ...]
    sides: tuple[Name, ...] | None
    condition: Node
    each: Each | None


class Observe(Node):
    name: Name | None
    column: Column
    distribution: Name
    arguments: tuple[Node, ...]
    instant: Node | None
    is_before: bool
    """Whether it reads the values before the events of its instant."""
    each: Each | None


class Objective(Node):
    sense: str
    name: Name | None
    value: Node


class Constraint(Node):
    name: Name | None
    relation: Node
    each: Each | None


class Method(Node):
    stage: str
    name: Name
    arguments: tuple[Node, ...]


class Unreadable(Node):
    """A statement with a syntax error, and a guess at what it was meant to be, to spare follow-on errors."""

    word: str
    name: Name | None
