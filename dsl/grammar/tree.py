"""The syntax tree records what a file says and where, with its comments and spellings, and nothing of what it means.

Nodes compare by identity, so that they can key tables. Those that no file wrote have the span `NOWHERE`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Self, dataclass_transform

from dsl.diagnostics import Source, Span

NOWHERE = Span(Source("", ""), 0, 0)


class Spelled(str):
    """A Spelled is a sign or word in its plain form, such as `<=`, that the file wrote in another, such as `≤`."""

    spelling: str

    def __new__(cls, plain: str, spelling: str = "") -> Self:
        word = super().__new__(cls, plain)
        word.spelling = spelling
        return word


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(field,))
class _Record:
    """Every subclass of _Record is a dataclass. Only mypy holds it frozen, since frozen ones are slow to build."""

    def __init_subclass__(cls) -> None:
        dataclass(eq=False, repr=False)(cls)


class Node(_Record):
    """A Node is any part of the tree. Its fields hold its children in reading order, alone or in tuples."""

    span: Span
    brackets: Span | None = field(default=None, kw_only=True)
    """The span from `(` to `)`, if the expression is written in round brackets."""

    def children(self) -> list[Node]:
        """Returns the nodes directly below this one, in reading order."""
        found: list[Node] = []
        _collect(tuple(vars(self).values()), found)
        return found

    def walk(self) -> Iterator[Node]:
        """Yields this node and all below it in reading order, without recursion."""
        pending: list[object] = [self]
        while pending:
            item = pending.pop()
            if isinstance(item, Node):
                yield item
                pending += reversed(vars(item).values())
            elif isinstance(item, tuple):
                pending += reversed(item)

    def map_children(self, change: Callable[[Node], Node]) -> Self:
        """Returns a copy of this node in which each child has been passed through a function."""

        def changed(value: object) -> Any:
            if isinstance(value, tuple):
                return tuple(map(changed, value))
            return change(value) if isinstance(value, Node) else value

        return replace(self, **{name: changed(value) for name, value in vars(self).items()})


def _collect(values: tuple[object, ...], found: list[Node]) -> None:
    for value in values:
        if isinstance(value, Node):
            found.append(value)
        elif isinstance(value, tuple):
            _collect(value, found)


# Expressions


class Number(Node):
    """A Number is a numeric literal."""

    value: float
    spelling: str = ""
    """The digits as they were written, such as `1_000`; empty if no file wrote them."""


class Text(Node):
    """A Text is a string literal, without its quotes."""

    text: str


class Name(Node):
    """A Name is an identifier with its subscripts, as in `x` or `x[i, j]`. It may be qualified, as `town.S` is."""

    text: str
    subscripts: tuple[Node, ...] = ()


class Rate(Node):
    """A Rate is a state's time derivative used as a value, `x'`."""

    state: Name
    prime: str = "'"


class Column(Node):
    """A Column names a column of a table, `d.cases`, or one of its cells, `d.cases[i]`.

    A qualified name in an expression looks the same, and is parsed as a Column until the declarations are known.
    """

    table: Name
    column: str
    subscripts: tuple[Node, ...]
    is_quoted: bool = False


class Vector(Node):
    """A Vector is a list in square brackets: the values of an array, or a direction in space."""

    items: tuple[Node, ...]


class Unary(Node):
    """A Unary applies `-`, `+` or `not` to an operand."""

    operator: str
    operand: Node


class Chain(Node):
    """A Chain joins operands from the left by operators of one precedence: `a - b + c`, `a^b`, `p and q`."""

    operands: tuple[Node, ...]
    operators: tuple[str, ...]


class Comparison(Node):
    """A Comparison relates each operand to the next, as in `0 <= x < 1`."""

    operands: tuple[Node, ...]
    operators: tuple[str, ...]


class Conditional(Node):
    """A Conditional is an `if` with all of its `else if`s, as pairs of a condition and a value."""

    branches: tuple[tuple[Node, Node], ...]
    otherwise: Node


class Keyword(Node):
    """A Keyword is a named argument, `name=value`."""

    name: str
    value: Node


class Call(Node):
    """A Call applies a function to arguments, or reads a quantity at another instant, as in `x(t - 1)`."""

    function: Name
    arguments: tuple[Node, ...]


class Range(Node):
    """A Range is `start..stop`, with both ends included and an optional `step`."""

    start: Node
    stop: Node
    step: Node | None


class Listed(Node):
    """A Listed is a set given by its members, `{a, b}`."""

    items: tuple[Node, ...]


class Tuple(Node):
    """A Tuple is `(a, b)`: a member of a set of tuples, or the set of the rows of some columns."""

    items: tuple[Node, ...]


class Binder(Node):
    """A Binder introduces indices and the set that they run over, `i in I` or `(i, j) in Arc`."""

    indices: tuple[Name, ...]
    members: Node

    @property
    def pattern(self) -> Name | Tuple:
        """Returns what stands before the `in`."""
        return self.indices[0] if len(self.indices) == 1 else Tuple(self.span, self.indices)


class Each(Node):
    """An Each is a trailing `for i in I if c`. Without binders it is a bare `if`, which filters a table's rows."""

    binders: tuple[Binder, ...]
    condition: Node | None


class Comprehension(Node):
    """A Comprehension is a set that is built from others, `{a for a in Age if a != child}`."""

    member: Node
    each: Each


class Reduction(Node):
    """A Reduction combines a term over a set, as in `sum(x[i] for i in I)`."""

    function: Name
    body: Node
    each: Each


class Integral(Node):
    """An Integral is `integral(body over town, t)`, over grids, time or both."""

    function: Name
    body: Node
    over: tuple[Name, ...]


# Statements


class Declaration(Node):
    """A Declaration introduces a name for the whole model."""

    name: Name


class Shaped(Declaration):
    """A Shaped declares a number, an array over sets, or a field on a grid."""

    axes: tuple[Node, ...]
    grid: Name | None


class Param(Shaped):
    """A Param declares a value that can be set from outside, with its default."""

    value: Node


class Let(Shaped):
    """A Let names the value of an expression."""

    value: Node


class State(Shaped):
    """A State declares a variable of the differential equations, with its initial value."""

    value: Node


class Clause(Node):
    """A Clause qualifies a declaration, as `in [a, b]` or `integer` does a var, and `key a` a table."""

    word: str
    values: tuple[Node, ...]


class Data(Shaped):
    """A Data declares a table, a matrix or a raster. Its source is the path of a file, or the name of another table."""

    source: Text | Name
    clauses: tuple[Clause, ...] = ()


class Var(Shaped):
    """A Var declares an unknown that a solver chooses."""

    clauses: tuple[Clause, ...]


class Control(Shaped):
    """A Control declares an unknown function of time, which is piecewise constant or linear."""

    clauses: tuple[Clause, ...]


class Set(Declaration):
    """A Set declares the labels or whole numbers that index arrays."""

    members: Node


class Function(Declaration):
    """A Function is a `let` with arguments, `let f(x) = body`."""

    formals: tuple[Name, ...]
    body: Node


class Axis(Declaration):
    """An Axis declares one coordinate of a grid, `x in [0, 1] cells 50`."""

    low: Node
    high: Node
    cells: Node


class Grid(Declaration):
    """A Grid declares a rectangular mesh of cells."""

    axes: tuple[Axis, ...]


class Mask(Node):
    """A Mask says which cells of a grid exist, `mask town: land == 1`."""

    grid: Name
    condition: Node


class Use(Node):
    """A Use brings in the statements of a standard model or of another file, perhaps under a prefix."""

    model: Name | Text
    prefix: Name | None = None


class Time(Node):
    """A Time gives the span of a run, and perhaps the date of t = 0."""

    range: Range
    origin: Text | None


class Flow(Node):
    """A Flow moves amounts between states at a rate, `flow name: source -> sink at rate`."""

    name: Name | None
    source: Node | None
    sink: Node | None
    rate: Node
    each: Each | None
    arrow: str = "->"
    stages: Node | None = None

    @property
    def sources(self) -> tuple[Node, ...]:
        """Returns the terms on the left of the arrow, such as `2 * A` and `B`."""
        return _summands(self.source)

    @property
    def sinks(self) -> tuple[Node, ...]:
        """Returns the terms on the right of the arrow."""
        return _summands(self.sink)


def _summands(side: Node | None) -> tuple[Node, ...]:
    if isinstance(side, Chain) and set(side.operators) == {"+"}:
        return side.operands
    return (side,) if side else ()


class Stratify(Node):
    """A Stratify gives some states one more index for each of some sets, `stratify S, I, R by Vax`."""

    states: tuple[Name, ...]
    sets: tuple[Name, ...]


class Scaling(Node):
    """A Scaling multiplies the rate of a named flow, or of some of its elements, `infection[full] *= 0.3`."""

    target: Name
    factor: Node
    each: Each | None


class Action(Node):
    """An Action is what an event does to a state: `x = e`, `x += e` or `x -= e`. Its subscripts may bind indices."""

    target: Name
    operator: str
    value: Node


class Derivative(Action):
    """A Derivative gives a state's rate, `x' = e`, or a term of it, `x' += e`."""

    each: Each | None
    prime: str = "'"


class History(Node):
    """A History gives the value that delays read before the start."""

    target: Name
    value: Node
    each: Each | None


class TimedEvent(Node):
    """A TimedEvent is an `at` line, which acts at instants that are known before the run."""

    instants: tuple[Node, ...]
    actions: tuple[Action, ...]
    each: Each | None


class StateEvent(Node):
    """A StateEvent is a `when` line, which acts when its condition turns true."""

    condition: Node
    delay: Node | None
    options: tuple[Node, ...] | None
    actions: tuple[Action, ...]
    each: Each | None


class Equilibrium(Node):
    """An Equilibrium is the line `start at equilibrium`."""


class Boundary(Node):
    """A Boundary gives the boundary condition of fields on some sides of their grid."""

    fields: tuple[Name, ...]
    sides: tuple[Name, ...] | None
    condition: Node
    each: Each | None


class Observe(Node):
    """An Observe says from which distribution a column of data was drawn."""

    name: Name | None
    column: Column
    distribution: Name
    arguments: tuple[Node, ...]
    instant: Node | None
    is_before: bool
    """Whether it reads the values before the events of its instant."""
    each: Each | None


class Objective(Node):
    """An Objective is a `minimize` or `maximize` line."""

    sense: str
    name: Name | None
    value: Node


class Constraint(Node):
    """A Constraint is a `subject to` line."""

    name: Name | None
    relation: Node
    each: Each | None


class Method(Node):
    """A Method is an `integrate with` or `solve with` line. Its `stage` is the first word."""

    stage: str
    name: Name
    arguments: tuple[Node, ...]


class Unreadable(Node):
    """An Unreadable is a statement with a syntax error. Its first two words spare errors that would only follow."""

    word: str
    name: Name | None


# Files


class Comment(Node):
    """A Comment is the text after a `#`, to the end of its line."""

    text: str


class Entry(Node):
    """An Entry is a statement with the comments on its lines, a comment by itself, or a blank line."""

    statement: Node | None = None
    comments: tuple[Comment, ...] = ()


class File(Node):
    """A File is the root of the tree."""

    entries: tuple[Entry, ...]

    @property
    def statements(self) -> list[Node]:
        """Returns the statements in order, without comments and blank lines."""
        return [entry.statement for entry in self.entries if entry.statement]
