"""What names mean: declarations, resolved when first used, and the context of one expression."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any, TypeVar

from dsl.analysis.assembler import Assembler
from dsl.analysis.entities import Entity, Label, Value, as_number
from dsl.analysis.jumps import Jumps
from dsl.analysis.loading import declared_name
from dsl.analysis.vectors import Vector
from dsl.diagnostics import Code, Collector, Diagnostic, ModelError, Span, error, limits, suggestion
from dsl.formats.files import Files
from dsl.formats.tables import Table, read_date
from dsl.grammar import tree
from dsl.ir.evaluator import Points
from dsl.ir.expressions import Const, Expr, Read
from dsl.ir.grids import Grid
from dsl.ir.indices import Affine, Array, Integers, Reals
from dsl.ir.operations import CONSTANTS, OPERATIONS
from dsl.ir.programs import Domain
from dsl.ir.sets import IndexSet
from dsl.ir.settings import Setting
from dsl.ir.system import Sample, Symbol, TimeSpan, Total, Unknown

Made = TypeVar("Made")


@dataclass(frozen=True)
class Row:
    """The row that a bare column stands for: `numbers[index]` of a table."""

    table: Table
    numbers: Integers
    index: Affine
    filtered: Table | None = None
    """If the line has an `if`: the table without the cells of the other rows."""


@dataclass
class Scope:
    """One model under analysis."""

    files: Files
    data: Mapping[str, str]
    settings: Sequence[Setting]
    mistakes: Collector
    # The two halves of lowering call each other through these.
    define: Callable[[tree.Node, Context], Entity]
    lower: Callable[[tree.Node, Context], Value]
    lower_time: Callable[[tree.Time, Context], TimeSpan]
    component: Callable[[Vector, int, Context], Expr]

    assembler: Assembler = field(default_factory=Assembler)
    declarations: dict[str, tree.Node] = field(default_factory=dict)
    unknowns: dict[str, Unknown] = field(default_factory=dict)
    samples: dict[tuple[Array, range], Sample] = field(default_factory=dict)
    totals: dict[Array, Total] = field(default_factory=dict)
    output_windows: list[Span] = field(default_factory=list)
    jumps: list[Jumps] = field(default_factory=list)
    set_definitions: list[tree.Node] = field(default_factory=list)
    instants: list[float] = field(default_factory=list)
    boundaries: dict[str, list[tuple[tree.Name, tree.Boundary]]] = field(default_factory=dict)
    """For each state, the lines that mention it."""
    ghosts: dict[tuple[str, str], Array] = field(default_factory=dict)
    padded: dict[tuple[Expr, Domain], Read] = field(default_factory=dict)
    warnings: dict[Diagnostic, None] = field(default_factory=dict)
    with_history: set[str] = field(default_factory=set)
    rates_read: dict[Array, Span] = field(default_factory=dict)
    has_time: bool = False
    has_grids: bool = False
    origin: datetime | None = None

    _entities: dict[str, Entity | None] = field(default_factory=dict)
    _resolving: list[str] = field(default_factory=list)
    _labels: dict[str, list[str]] = field(default_factory=dict)
    _schedules: dict[bytes, range] = field(default_factory=dict)
    _symbols: dict[Array, Symbol] = field(default_factory=dict)
    _shared: set[range] = field(default_factory=set)
    _made: dict[Hashable, Any] = field(default_factory=dict)
    _depth: int = 0
    _terms_left: int = limits.EXPANSION.maximum
    _time: tree.Time | TimeSpan | None = None
    _incomplete: bool = False

    def declare(self, statements: Sequence[tree.Node]) -> None:
        for statement in statements:
            self._note(statement)
        for statement in statements:
            for node in (statement, *(statement.axes if isinstance(statement, tree.Grid) else ())):
                if name := declared_name(node):
                    with self.mistakes.attempt():
                        self._declare(name, node)

    def _note(self, statement: tree.Node) -> None:
        self._terms_left += limits.EXPANSION_PER_CHARACTER * (statement.span.end - statement.span.start)
        match statement:
            case tree.Time(origin=origin):
                self.has_time, self._time = True, self._time or statement
                self.origin = (read_date(origin.text) or datetime.min) if origin else None
            case tree.History(target=name):
                self.with_history.add(name.text)
            case tree.Grid():
                self.has_grids = True
            case tree.Boundary(fields=fields):
                for name in fields:
                    self.boundaries.setdefault(name.text, []).append((name, statement))
            case tree.Set(name=name, members=members):
                self.set_definitions.append(members)
                for item in members.items if isinstance(members, tree.Listed) else ():
                    if isinstance(item, tree.Name):
                        self._labels.setdefault(item.text, []).append(name.text)
            case tree.Unreadable(word=word, name=name):
                self.has_time |= word in ("time", "use")
                self._incomplete |= word == "use"
                # `parm k = 1` and `k = 1` were both meant to declare `k`.
                self._entities.setdefault(name.text if name else word, None)

    def _declare(self, name: tree.Name, statement: tree.Node) -> None:
        if name.text in self.declarations:
            hint = f"it is also declared at {self.declarations[name.text].span}"
            raise error(Code.DECLARED_TWICE, f"`{name.text}` is declared twice", name.span, hint)
        self._entities.pop(name.text, None)
        self.declarations[name.text] = statement
        if name.text == "t" and self.has_time:
            raise error(
                Code.DECLARED_TWICE,
                "`t` is the time in a file that has `time`",
                name.span,
                "choose another name",
            )

    def knows(self, name: str) -> bool:
        return name in self.declarations or name in self._entities

    def resolve(self, name: str, span: Span) -> Entity:
        """What a declared name stands for. A faulty declaration is reported once, not at every use."""
        if name in self._resolving:
            raise cycle([*self._resolving[self._resolving.index(name) :], name], span)
        if name not in self._entities:
            declaration = self.declarations[name]
            entity = None
            self._resolving.append(name)
            try:
                with self.mistakes.attempt():
                    entity = self.define(declaration, self.context(declaration))
            finally:
                self._resolving.pop()
            self._entities[name] = entity
            if isinstance(entity, Symbol):
                self._symbols[entity.running().array] = entity
        if (entity := self._entities[name]) is None:
            raise ModelError
        return entity

    def value(self, node: tree.Node, context: Context) -> Value:
        """Lower an expression, within the limits on depth and on work."""
        self.spend(1, context.span)
        self._depth += 1
        try:
            if self._depth <= limits.NESTING.maximum:
                return self.lower(node, context)
        except RecursionError:  # some levels take more of Python's stack than others
            hint = limits.NESTING.hint
            raise error(Code.TOO_LARGE, "this is nested too deeply", context.span, hint) from None
        finally:
            self._depth -= 1
        raise limits.NESTING.exceeded("this is nested", node.span)

    def spend(self, terms: int, span: Span) -> None:
        """A function that calls another twice doubles the work, so a few lines can ask for any amount of it."""
        self._terms_left -= terms
        if self._terms_left < 0:
            if self._terms_left + terms >= 0:
                self.mistakes.add(limits.EXPANSION.exceeded("written out, the model grows here by", span))
            raise ModelError

    def once(self, key: Hashable, make: Callable[[], Made]) -> Made:
        """What many statements may need, and would be costly to make for each."""
        if key not in self._made:
            self._made[key] = make()
        made: Made = self._made[key]
        return made

    def is_resolving(self, name: str) -> bool:
        return name in self._resolving

    def symbol_of(self, array: Array) -> Symbol | None:
        return self._symbols.get(array)

    def time(self, span: Span, user: str) -> TimeSpan:
        if not self.has_time:
            raise error(Code.NO_TIME, f"{user} needs a `time` span", span, "add one, as in `time 0..100`")
        if isinstance(node := self._time, tree.Time):
            self._time = None
            with self.mistakes.attempt():
                self._time = self.lower_time(node, self.context(node))
        if not isinstance(self._time, TimeSpan):
            if not self.mistakes.failed:
                raise cycle(["time", user, "time"], span)
            raise ModelError
        return self._time

    def schedule(self, instants: Reals, is_private: bool = False) -> range:
        """The places at which a run is sampled at these instants. Private ones can be moved afterwards."""
        places = range(len(self.instants), len(self.instants) + len(instants))
        if is_private or self._schedules.setdefault(instants.tobytes(), places) is places:
            self.instants += instants.tolist()
            self._shared.update([] if is_private else [places])
            return places
        return self._schedules[instants.tobytes()]

    def is_shared(self, places: range) -> bool:
        return places in self._shared

    def resolve_all(self) -> None:
        """Resolve each declaration after those that it mentions, so that long chains need no deep recursion."""
        visited: set[str] = set()
        pending = [(name, False) for name in reversed(self.declarations)]
        while pending:
            name, ready = pending.pop()
            if ready:
                with self.mistakes.attempt():
                    self.resolve(name, self.declarations[name].span)
            elif name in self.declarations and name not in visited:
                visited.add(name)
                mentioned = [node.text for node in self.declarations[name].walk() if isinstance(node, tree.Name)]
                pending += [(name, True), *((other, False) for other in reversed(mentioned))]

    @property
    def symbols(self) -> dict[str, Symbol]:
        """Those without a fault, in the order of their declarations."""
        entities = ((name, self._entities.get(name)) for name in self.declarations)
        return {name: entity for name, entity in entities if isinstance(entity, Symbol)}

    def label(self, name: tree.Name) -> Label | None:
        """The label of a declared set that a name stands for."""
        owners = self._labels.get(name.text, ())
        if len(owners) == 1 and isinstance(members := self.resolve(owners[0], name.span), IndexSet):
            return Label(members, Affine(members.find(name.text)))
        return Label.written(name.text) if owners else None

    def unknown_name(self, name: tree.Name, others: Iterable[str] = (), hint: str = "") -> ModelError:
        if self._incomplete:
            return ModelError()
        known = [*others, *self.declarations, *self._labels, *CONSTANTS]
        known += (function for function, operation in OPERATIONS.items() if operation.public)
        if any(character.isdigit() and not character.isdecimal() for character in name.text):
            hint = "write a power as `x^2`"
        elif meant := self._meant_by(name.text):
            hint = f"write `{meant}`"
        elif len(name.text) > 1 or not hint:
            hint = suggestion(name.text, known) or hint or "declare it with `param`, `let`, `state` or `var`"
        return error(Code.UNKNOWN_NAME, f"unknown name `{name.text}`", name.span, hint)

    def _meant_by(self, name: str) -> str:
        for declared, entity in self._entities.items():
            if isinstance(entity, Table) and name in entity.header:
                return f"{declared}.{name}"
        return "t" if name == "time" and self.has_time else ""

    def warn(self, code: Code, message: str, span: Span, hint: str) -> None:
        self.warnings[Diagnostic(code, message, span, hint)] = None

    def context(self, statement: tree.Node) -> Context:
        return Context(self, statement.span)


def cycle(names: Sequence[str], span: Span) -> ModelError:
    hint = "nothing can be defined by itself; what changes step by step is a `state`"
    return error(Code.CYCLE, f"a cycle of definitions: {' -> '.join(names)}", span, hint)


@dataclass(frozen=True)
class Context:
    """Where an expression stands: inside which loops, branches and function calls."""

    scope: Scope
    span: Span
    """Of the statement."""
    bound: Mapping[str, Value | None] = field(default_factory=dict)
    """Indices and arguments. `None` stands for an argument that could be anything."""
    domain: Domain = field(default_factory=Domain)
    conditions: tuple[Expr, ...] = ()
    """What the enclosing `if`s have established."""
    calling: tuple[str, ...] = ()
    row: Row | None = None
    grids: tuple[Grid, ...] = ()
    """Those whose cells the domain runs over."""
    instants: range = range(0)
    instant: Affine | None = None
    """Which sample, of those at `instants`, stands in for a quantity that changes in time."""
    since: Affine | None = None
    """The sample from which an `incidence` counts."""
    windows: list[tuple[Context, Expr]] | None = None
    """While an `observe` line chooses its rows: where it has an `incidence` with a width, and that width."""

    @property
    def assembler(self) -> Assembler:
        return self.scope.assembler

    @property
    def grid(self) -> Grid | None:
        """Of a declaration."""
        return self.grids[0] if self.grids else None

    def points_around(self, indices: Iterable[str]) -> Points:
        """Those of the loops and guards that bear on some indices."""
        return self.assembler.evaluator.points(self.domain.around(indices))

    def binding(self, name: str, value: Value) -> Context:
        return replace(self, bound={**self.bound, name: value})

    def knows(self, name: str) -> bool:
        return name in self.bound or self.scope.knows(name)

    def entity(self, name: tree.Name, hint: str = "") -> Entity | Value:
        if name.text in self.bound:
            if (value := self.bound[name.text]) is None:
                raise ModelError
            return value
        if not self.scope.knows(name.text):
            raise self.scope.unknown_name(name, self.bound, hint)
        return self.scope.resolve(name.text, name.span)

    def value(self, node: tree.Node) -> Value:
        return self.scope.value(node, self)

    def value_if_known(self, node: tree.Node) -> Value | None:
        """`None` if it rests on an argument that could be anything, or on a mistake already reported."""
        try:
            return self.value(node)
        except ModelError as mistake:
            if mistake.diagnostics:
                raise
        return None

    def number(self, node: tree.Node) -> Expr:
        value = self.value(node)
        if isinstance(value, Vector) and value.grid and value.size == 1:
            return self.scope.component(value, 0, self)
        return as_number(value, node)

    def numbers(self, nodes: Iterable[tree.Node]) -> list[Expr]:
        return Collector.map(self.number, nodes)

    def constant(self, node: tree.Node, role: str) -> float:
        """The value of an expression that is needed now, outside any loop."""
        value = self.assembler.fix(self.number(node), node.span, role)
        assert isinstance(value, Const)
        return value.value
