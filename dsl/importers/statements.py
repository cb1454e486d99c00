"""This module builds the statements of an imported model, as nodes of the syntax tree, and groups them in sections."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

from dsl.grammar import tree
from dsl.grammar.tree import NOWHERE
from dsl.importers.formulas import ZERO, Formula, add, multiply, name, number, reference

Terms = tuple[tuple[Formula, str], ...]
"""One side of a reaction: the coefficient and the id of each state."""
Assignments = tuple[tuple[str, Formula], ...]
"""The effect of an event: the id and the new value of each state."""


@dataclass(frozen=True)
class Section:
    """A Section is a paragraph of a model file, under a comment as its heading. An empty one is left out."""

    heading: str
    entries: Sequence[tree.Entry]

    def map_statements(self, change: Callable[[tree.Node], tree.Node]) -> "Section":
        """Returns the section with each statement passed through a function, and with the same comments."""
        return Section(self.heading, [replace(x, statement=x.statement and change(x.statement)) for x in self.entries])


class Reset(tree.TimedEvent):
    """A Reset is an event at t = 0 that sets states after pre-equilibration, in one experiment of a PEtab problem."""

    experiment: int


def entry(statement: tree.Node | None, comment: str = "") -> tree.Entry:
    """Returns a statement with a comment, which may be any text and is reduced to one printable line."""
    words = "".join(character if character.isprintable() else " " for character in comment).split()
    return tree.Entry(NOWHERE, statement, (tree.Comment(NOWHERE, f" {' '.join(words)}"),) if words else ())


def time_span(end: float) -> tree.Time:
    """Returns the statement `time 0..end`."""
    return tree.Time(NOWHERE, tree.Range(NOWHERE, ZERO, number(end), None), None)


def definition(kind: type[tree.Param | tree.Let | tree.State], id: str, value: Formula) -> tree.Shaped:
    """Returns the declaration of a scalar param, let or state."""
    return kind(NOWHERE, name(id), (), None, value)


def var(
    id: str, lower: float, upper: float, start: float | None = None, is_logscale: bool = False, is_integer: bool = False
) -> tree.Var:
    """Returns the declaration of a scalar unknown, with only the bounds that are finite."""
    clauses: dict[str, tuple[float, ...]] = {}
    if is_integer and (lower, upper) == (0, 1):
        clauses["binary"], is_integer = (), False
    elif lower > -math.inf and upper < math.inf:
        clauses["in"] = lower, upper
    elif lower > -math.inf:
        clauses[">="] = (lower,)
    elif upper < math.inf:
        clauses["<="] = (upper,)
    if start is not None:
        clauses["start"] = (start,)
    if is_logscale:
        clauses["logscale"] = ()
    if is_integer:
        clauses["integer"] = ()
    nodes = (tree.Clause(NOWHERE, word, tuple(map(number, values))) for word, values in clauses.items())
    return tree.Var(NOWHERE, name(id), (), None, tuple(nodes))


def flow(id: str | None, sources: Terms, sinks: Terms, rate: Formula) -> tree.Flow:
    """Returns a flow, which is unnamed if `id` is None."""
    return tree.Flow(NOWHERE, name(id) if id else None, _side(sources), _side(sinks), rate, None)


def derivative(state: str, operator: str, value: Formula) -> tree.Derivative:
    """Returns `state' = value`, or with the operator `+=` or `-=` a term of that rate."""
    return tree.Derivative(NOWHERE, reference(state), operator, value, None)


def actions(assignments: Iterable[tuple[str, Formula]]) -> tuple[tree.Action, ...]:
    """Returns the actions of an event that gives states new values."""
    return tuple(tree.Action(NOWHERE, reference(state), "=", value) for state, value in assignments)


def _side(terms: Terms) -> Formula | None:
    products = [multiply(coefficient, reference(state)) for coefficient, state in terms]
    return add(*products) if products else None


def statements_in(sections: Iterable[Section]) -> list[tree.Node]:
    """Returns the statements of all sections, without their comments."""
    return [x.statement for section in sections for x in section.entries if x.statement]


def declared_ids(statements: Iterable[tree.Node]) -> set[str]:
    """Returns the ids that statements declare, including those of flows."""
    return {x.name.text for x in statements if isinstance(x, tree.Declaration | tree.Flow) and x.name}


def formal_ids(statements: Iterable[tree.Node]) -> set[str]:
    """Returns the ids of the formal arguments of functions."""
    return {formal.text for x in statements if isinstance(x, tree.Function) for formal in x.formals}
