"""This module defines what a name or an expression can stand for, and the errors for one that is the wrong thing."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime

from dsl.analysis.lowering.vectors import Vector
from dsl.analysis.resolve.resolved_tree import ResolvedTree
from dsl.analysis.resolve.symbol_table import SymbolTable, declared_name
from dsl.diagnostics import Code, Collector, ModelError, Span, error, listing, suggestion
from dsl.formats.tables import Table, hint_for_text
from dsl.grammar import tree
from dsl.ir.expressions import Const, Expr
from dsl.ir.grids import Grid
from dsl.ir.indices import Affine, Array
from dsl.ir.operations import CONSTANTS, OPERATIONS
from dsl.ir.sets import IndexSet
from dsl.ir.system import Symbol


@dataclass(frozen=True)
class Coordinate:
    """A Coordinate is what the name of a grid's axis stands for: the centre of the current cell."""

    grid: Grid
    value: Expr


Entity = Symbol | IndexSet | Table | tree.Function | Grid | Coordinate | Vector


@dataclass(frozen=True)
class Label:
    """A Label is a member of a set of labels, by its position there."""

    members: IndexSet
    position: Affine

    @staticmethod
    def written(text: str) -> Label:
        """Returns a label that is spelt out, and belongs to no set so far."""
        return Label(IndexSet((text,)), Affine())


@dataclass(frozen=True)
class Date(Label):
    """A Date is a date in quotes. It is a label where one is expected, and its instant where a number is."""

    date: datetime
    instant: float | None
    """The days since t = 0, if `time` has a `from`."""


Value = Expr | Label | Vector


class EntityTable:
    """An EntityTable holds what each declaration was lowered to. A faulty one is reported once, not at each use."""

    def __init__(self, symbols: SymbolTable, mistakes: Collector) -> None:
        self._declarations = symbols.declarations
        self._mistakes = mistakes
        self._entities: dict[tree.Node, Entity | None] = dict.fromkeys(symbols.unreadable.values())
        self._under_way: list[tree.Node] = []
        self._symbols: dict[Array, Symbol] = {}

    def find(self, declaration: tree.Node, use: Span, define: Callable[[], Entity]) -> Entity:
        """Returns a declaration's entity, which `define` makes at the first use. A use from within is a cycle."""
        if declaration not in self._entities:
            if self.is_under_way(declaration):
                nodes = [*self._under_way[self._under_way.index(declaration) :], declaration]
                raise cycle([name.text for name in map(declared_name, nodes) if name], use)
            self._entities[declaration] = made = self._defined(declaration, define)
            if isinstance(made, Symbol):
                self._symbols[made.running().array] = made
        if (entity := self._entities[declaration]) is None:
            raise ModelError
        return entity

    def _defined(self, declaration: tree.Node, define: Callable[[], Entity]) -> Entity | None:
        self._under_way.append(declaration)
        try:
            return define()
        except ModelError as mistake:
            self._mistakes.add(mistake)
            return None
        finally:
            self._under_way.pop()

    def is_under_way(self, declaration: tree.Node) -> bool:
        """Tells whether a declaration is in the middle of being lowered."""
        return declaration in self._under_way

    def symbol_of(self, array: Array) -> Symbol | None:
        """Returns the symbol that a run reads from an array, if that has a name in the model."""
        return self._symbols.get(array)

    @property
    def symbols(self) -> dict[str, Symbol]:
        """Returns the numbers and arrays that have been lowered without a fault, in the order of the file."""
        entities = ((name, self._entities.get(node)) for name, node in self._declarations.items())
        return {name: entity for name, entity in entities if isinstance(entity, Symbol)}

    def table_with_column(self, heading: str) -> str | None:
        """Returns the name of the first table so far that has a column with this heading."""
        tables = ((node, entity) for node, entity in self._entities.items() if isinstance(entity, Table))
        return next((x.name.text for x, table in tables if isinstance(x, tree.Data) and heading in table.header), None)


def cycle(names: Sequence[str], span: Span) -> ModelError:
    """Returns the error for definitions that need each other, in this order."""
    hint = "nothing can be defined by itself; what changes step by step is a `state`"
    return error(Code.CYCLE, f"a cycle of definitions: {' -> '.join(names)}", span, hint)


def unknown_name(
    name: tree.Name, model: ResolvedTree, entities: EntityTable, others: Iterable[str], hint: str
) -> ModelError:
    """Returns the error for a name without a meaning, with the best guess at what was meant."""
    if not model.symbols.is_complete:
        return ModelError()
    known = [*others, *model.symbols.declarations, *model.symbols.labels, *CONSTANTS]
    known += (function for function, operation in OPERATIONS.items() if operation.public)
    if any(character.isdigit() and not character.isdecimal() for character in name.text):
        hint = "write a power as `x^2`"
    elif table := entities.table_with_column(name.text):
        hint = f"write `{table}.{name.text}`"
    elif qualified := [x for x in model.symbols.declarations if x.endswith(f".{name.text}")]:
        hint = f"write {listing(qualified, 'or')}"
    elif name.text == "time" and model.has_time:
        hint = "write `t`"
    elif len(name.text) > 1 or not hint:
        hint = suggestion(name.text, known) or hint or "declare it with `param`, `let`, `state` or `var`"
    return error(Code.UNKNOWN_NAME, f"unknown name `{name.text}`", name.span, hint)


def wrong_kind(name: tree.Name, entity: Entity | Value, wanted: str, hint: str = "") -> ModelError:
    """Returns the error for a name that stands for one kind of thing where another is wanted."""
    kinds = {IndexSet: "a set", Table: "a table", tree.Function: "a function", Label: "a label", Date: "a date"}
    kinds |= {Grid: "a grid", Coordinate: "an axis of a grid", Vector: "a vector"}
    kind = kinds.get(type(entity), "a number")
    if isinstance(entity, Symbol):
        kind = "a control" if entity.pieces else f"a {entity.kind.value}"
    return error(Code.WRONG_KIND, f"`{name.text}` is {kind}, not {wanted}", name.span, hint)


def as_number(value: Value, node: tree.Node) -> Expr:
    """Returns a value as a number. It refuses a vector, and any label but a date."""
    if isinstance(value, Vector):
        hint = "a list gives all the values of an array, as in `param w[1..3] = [2, 3, 5]`"
        if value.grid:
            hint = "take its `div`, or its `dot` with a direction such as `[1, 0]`"
        what = "a vector" if value.grid else "a list"
        raise error(Code.WRONG_SHAPE, f"{what} stands where one number is needed", node.span, hint)
    if isinstance(value, Date):
        if value.instant is None:
            message = f"`{node.span.text}` is a date, and a number only if `time` has a `from`"
            hint = f'give the date of t = 0, as in `time 0..100 from "{value.date.date()}"`'
            raise error(Code.BAD_TIME, message, node.span, hint)
        return Const(value.instant)
    if isinstance(value, Label) and isinstance(node, tree.Column):
        message = f"column `{node.column}` holds text such as `{value.members.members[0]}`, not numbers"
        raise error(Code.BAD_TABLE, message, node.span, hint_for_text(str(value.members.members[0])))
    if isinstance(value, Label):
        hint = "a label can be an index, or be compared with another label"
        if isinstance(node, tree.Text) and node.text[:1].isdigit():
            hint = 'write a number without quotes, and a date that exists as "2020-03-31" or "2020-W14"'
        raise error(Code.WRONG_KIND, f"`{node.span.text}` is a label, not a number", node.span, hint)
    return value
