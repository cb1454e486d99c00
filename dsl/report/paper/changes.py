"""This module lists the terms that flows and derivative statements add to the rates of the states."""

from collections.abc import Iterator
from dataclasses import dataclass

from dsl.grammar import tree
from dsl.report.paper.indices import as_binders, names_in, spelling
from dsl.report.paper.manuscript import Manuscript


@dataclass(frozen=True)
class Change:
    """A Change adds `times * rate` to the rate of `target`, for each value of `binders` that meets `condition`."""

    target: tree.Name
    times: float
    rate: tree.Node
    binders: tuple[tree.Binder, ...]
    condition: tree.Node | None
    is_whole_rate: bool = False


def changes(manuscript: Manuscript) -> Iterator[Change]:
    """Yields the terms of all flows and derivative statements, in the order of the file."""
    for statement in manuscript.statements:
        if isinstance(statement, tree.Derivative):
            times, is_whole = -1 if statement.operator == "-=" else 1, statement.operator == "="
            yield Change(statement.target, times, statement.value, *_domain(statement.each), is_whole)
        elif isinstance(statement, tree.Flow):
            yield from _of_flow(statement, manuscript)


def species(side: tree.Node | None) -> Iterator[tuple[tree.Name, tree.Node]]:
    """Yields the states on one side of a flow, each with its whole term: `A` and `2 * A`."""
    if isinstance(side, tree.Chain) and side.operators[0] == "+":
        for term in side.operands:
            yield from species(term)
    elif side and isinstance(state := side.operands[-1] if isinstance(side, tree.Chain) else side, tree.Name):
        yield state, side


def _domain(each: tree.Each | None) -> tuple[tuple[tree.Binder, ...], tree.Node | None]:
    return (each.binders, each.condition) if each else ((), None)


def _of_flow(flow: tree.Flow, manuscript: Manuscript) -> Iterator[Change]:
    """Yields the net change of each state in a flow. A state on both sides, such as a catalyst, gets the difference."""
    binders, condition = _domain(flow.each)
    binders = (*as_binders(flow.name.subscripts if flow.name else (), manuscript.names, names_in([flow])), *binders)
    net: dict[str, tuple[tree.Name, float]] = {}
    for side, sign in ((flow.source, -1.0), (flow.sink, 1.0)):
        for state, term in species(side):
            match term:
                case tree.Chain(operands=[tree.Number(value=coefficient), _]):
                    times = sign * coefficient
                case tree.Chain(operands=[*factors, _]):
                    rate = tree.Chain(term.span, (*factors, flow.rate), term.operators)
                    yield Change(state, sign, rate, binders, condition)
                    continue
                case _:
                    times = sign
            net[spelling(state)] = state, net.get(spelling(state), (state, 0.0))[1] + times
    yield from (Change(state, times, flow.rate, binders, condition) for state, times in net.values() if times)
