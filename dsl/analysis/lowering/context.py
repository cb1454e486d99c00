"""A `Lowering` holds what all features share while one model is lowered, and a `Context` one place in that model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from dsl.analysis.lowering.budget import WorkBudget
from dsl.analysis.lowering.builder import ModelBuilder
from dsl.analysis.lowering.entities import Entity, EntityTable, Label, Value, unknown_name
from dsl.analysis.lowering.vectors import Components, Gradient, Term, Upwind, Vector
from dsl.analysis.resolve.resolved_tree import ResolvedTree
from dsl.diagnostics import Code, Collector, Diagnostic, ModelError, Span, error
from dsl.formats.files import Files
from dsl.formats.tables import Table
from dsl.grammar import tree
from dsl.ir.evaluator import Points
from dsl.ir.expressions import Const, Expr, with_indices
from dsl.ir.grids import Grid
from dsl.ir.indices import Affine, Integers
from dsl.ir.programs import Domain
from dsl.ir.sets import IndexSet
from dsl.ir.settings import Setting

Made = TypeVar("Made")


@dataclass(frozen=True)
class ExternalInputs:
    """An ExternalInputs is what a model gets from outside its text."""

    files: Files
    data: Mapping[str, str] = field(default_factory=dict)
    """Paths that replace those of `data` lines."""
    settings: Sequence[Setting] = ()
    until: float | None = None
    """The instant after which rows are held out of the `observe` lines."""


class Lowering(ABC):
    """A Lowering is the visitor that turns a resolved tree into the IR.

    Features lie below the dispatch over kinds of node, and reach it through the abstract methods: a subscript holds
    any expression, and an expression may need any declaration. `dsl.analysis.dispatch` implements them.
    """

    def __init__(self, model: ResolvedTree, external: ExternalInputs, mistakes: Collector) -> None:
        self.model = model
        self.external = external
        self.mistakes = mistakes
        self.warnings: dict[Diagnostic, None] = dict.fromkeys(model.warnings)
        self.builder = ModelBuilder()
        self.entities = EntityTable(model.symbols, mistakes)
        self.budget = WorkBudget(model.statements, mistakes)
        self._made: dict[Hashable, Any] = {}

    @abstractmethod
    def lower_value(self, node: tree.Node, context: Context) -> Value:
        """Lowers an expression to a number, a label or a vector."""

    @abstractmethod
    def lower_number(self, node: tree.Node, context: Context) -> Expr:
        """Lowers an expression that has to be a number."""

    @abstractmethod
    def entity(self, declaration: tree.Node, use: Span) -> Entity:
        """Returns what a declaration stands for, and lowers it if this is its first use."""

    def context(self, statement: tree.Node) -> Context:
        """Returns the context at the top of a statement, outside all loops."""
        return Context(self, statement.span)

    def once(self, key: Hashable, make: Callable[[], Made]) -> Made:
        """Returns a memoised result, for what many statements need and would be costly to make for each."""
        if key not in self._made:
            self._made[key] = make()
        made: Made = self._made[key]
        return made

    def feature(self, kind: Callable[[], Made]) -> Made:
        """Returns the model's one instance of a class in which a feature keeps its own records."""
        return self.once(kind, kind)

    def warn(self, code: Code, message: str, span: Span, hint: str) -> None:
        """Records a warning, once however often its line is lowered."""
        self.warnings[Diagnostic(code, message, span, hint)] = None


@dataclass(frozen=True)
class Row:
    """A Row says which row of a table a bare column stands for: `numbers[index]`."""

    table: Table
    numbers: Integers
    index: Affine
    filtered: Table | None = None
    """If the line has an `if`: the table without the cells of the other rows."""


@dataclass(frozen=True)
class Context:
    """A Context says where an expression stands: inside which loops, branches and function calls."""

    lowering: Lowering
    span: Span
    """The span of the statement."""
    bound: Mapping[str, Value | None] = field(default_factory=dict)
    """The values of indices and arguments. `None` stands for an argument that could be anything."""
    domain: Domain = field(default_factory=Domain)
    joined: Mapping[str, Affine] = field(default_factory=dict)
    """The indices whose loops a join has replaced, each in terms of the loop over the matches."""
    conditions: tuple[Expr, ...] = ()
    """What the enclosing `if`s have established."""
    calling: tuple[str, ...] = ()
    """The functions whose bodies are being inlined."""
    row: Row | None = None
    unfiltered: Mapping[str, Table] = field(default_factory=dict)
    """In a `where`: the rows that it tests, by the names that stand for them."""
    grids: tuple[Grid, ...] = ()
    """The grids whose cells the domain runs over."""
    instants: range = range(0)
    instant: Affine | None = None
    """Which sample, of those at `instants`, stands in for a quantity that changes in time."""
    since: Affine | None = None
    """The sample from which an `incidence` counts."""
    windows: list[tuple[Context, Expr]] | None = None
    """While an `observe` line chooses its rows: where it has an `incidence` with a width, and that width."""

    @property
    def builder(self) -> ModelBuilder:
        """Returns the builder that takes the model's statements."""
        return self.lowering.builder

    @property
    def model(self) -> ResolvedTree:
        """Returns the resolved tree that is being lowered."""
        return self.lowering.model

    @property
    def grid(self) -> Grid | None:
        """Returns the grid of the declaration that is being lowered, if it is a field."""
        return self.grids[0] if self.grids else None

    def points_of(self, indices: Iterable[str]) -> Points:
        """Enumerates the points of the loops and guards that bear on some indices."""
        return self.builder.evaluator.points(self.domain.projected_on(indices))

    def binding(self, name: str, value: Value) -> Context:
        """Returns this context with one more index or argument."""
        return replace(self, bound={**self.bound, name: value})

    def reindexed(self, domain: Domain, indices: Mapping[str, Affine]) -> Context:
        """Returns this context in a domain that lacks some of its loops, and gives their indices by other means."""

        def moved(value: Any) -> Any:
            match value:
                case Affine():
                    return value.substituted(indices)
                case Expr():
                    return with_indices(value, indices)
                case tuple():
                    return tuple(map(moved, value))
                case Label() | Row() | Vector() | Term() | Components() | Gradient() | Upwind():
                    return replace(value, **{name: moved(part) for name, part in vars(value).items()})
            return value

        return replace(
            self,
            domain=domain,
            bound={name: moved(value) for name, value in self.bound.items()},
            joined={**{name: moved(index) for name, index in self.joined.items()}, **indices},
            conditions=moved(self.conditions),
            row=moved(self.row),
            instant=moved(self.instant),
            since=moved(self.since),
        )

    def knows(self, name: tree.Name) -> bool:
        """Tells whether a name is bound or declared, and so hides any built-in meaning."""
        return name.text in self.bound or name in self.lowering.model.declaration_of

    def entity(self, name: tree.Name, hint: str = "") -> Entity | Value:
        """Returns what a bound or declared name stands for. The hint is for the error if it is neither."""
        if name.text in self.bound:
            if (value := self.bound[name.text]) is None:
                raise ModelError
            return value
        if name.text in self.unfiltered:
            return self.unfiltered[name.text]
        if (declaration := self.lowering.model.declaration_of.get(name)) is None:
            raise self.unknown_name(name, hint)
        return self.lowering.entity(declaration, name.span)

    def label(self, name: tree.Name) -> Label | None:
        """Returns the label of a listed set that a name spells, if there is one."""
        symbols = self.model.symbols
        owners = symbols.labels.get(name.text, ())
        if len(owners) == 1:
            members = self.lowering.entity(symbols.declarations[owners[0]], name.span)
            if isinstance(members, IndexSet) and len(members.parts) == 1:
                return Label(members, Affine(members.find(name.text)))
        return Label.written(name.text) if owners else None

    def unknown_name(self, name: tree.Name, hint: str = "", others: Iterable[str] | None = None) -> ModelError:
        """Returns the error for a name without a meaning. It may suggest `others`, or else a bound name."""
        for table in (table for table, rows in self.unfiltered.items() if name.text in rows.header):
            return error(Code.UNKNOWN_NAME, f"unknown name `{name.text}`", name.span, f"write `{table}.{name.text}`")
        return unknown_name(name, self.model, self.lowering.entities, self.bound if others is None else others, hint)

    def value(self, node: tree.Node) -> Value:
        """Lowers an expression here, to a number, a label or a vector."""
        return self.lowering.lower_value(node, self)

    def value_if_known(self, node: tree.Node) -> Value | None:
        """Lowers an expression, or returns `None` if it rests on an open argument or on a reported mistake."""
        try:
            return self.value(node)
        except ModelError as mistake:
            if mistake.diagnostics:
                raise
        return None

    def number(self, node: tree.Node) -> Expr:
        """Lowers an expression here, which has to be a number."""
        return self.lowering.lower_number(node, self)

    def numbers(self, nodes: Iterable[tree.Node]) -> list[Expr]:
        """Lowers several numbers, and raises the mistakes of all of them together."""
        return Collector.map(self.number, nodes)

    def constant(self, node: tree.Node, role: str) -> float:
        """Evaluates an expression that is needed at compile time, outside any loop."""
        value = self.builder.fold(self.number(node), node.span, role)
        assert isinstance(value, Const)
        return value.value
