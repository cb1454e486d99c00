"""This module lists the terms that flows and derivative statements add to the rates of the states."""

from collections.abc import Iterator
from dataclasses import dataclass

from dsl.grammar import tree
from dsl.grammar.rewriting import names_in
from dsl.ir.flows import Flow
from dsl.report.paper.indices import as_binders, spelling
from dsl.report.paper.manuscript import Manuscript


@dataclass(frozen=True)
class RateTerm:
    """A RateTerm adds `times * rate` to the rate of `target`, for each value of `binders` that meets `condition`."""

    target: tree.Name
    times: float
    rate: tree.Node
    binders: tuple[tree.Binder, ...]
    condition: tree.Node | None
    is_whole_rate: bool = False


def changes(manuscript: Manuscript) -> Iterator[RateTerm]:
    """Yields the terms of all flows and derivative statements, in the order of the file."""
    for statement in manuscript.statements:
        if isinstance(statement, tree.Derivative):
            times, is_whole = -1 if statement.operator == "-=" else 1, statement.operator == "="
            yield RateTerm(statement.target, times, statement.value, *_domain(statement.each), is_whole)
        elif isinstance(statement, tree.Flow):
            yield from _of_flow(manuscript.lowered_flows[statement], statement, manuscript)


def _domain(each: tree.Each | None) -> tuple[tuple[tree.Binder, ...], tree.Node | None]:
    return (each.binders, each.condition) if each else ((), None)


def _of_flow(flow: Flow, written: tree.Flow, manuscript: Manuscript) -> Iterator[RateTerm]:
    """Yields the net change of each state in a flow, in the author's notation. A catalyst gets the difference."""
    binders, condition = _domain(written.each)
    axes = written.name.subscripts if written.name else ()
    binders = (*as_binders(axes, manuscript.names, names_in([written])), *binders)
    net: dict[str, tuple[tree.Name, float]] = {}
    for change, term in zip(flow.changes, (*written.sources, *written.sinks), strict=True):
        times = -1.0 if change.is_source else 1.0
        *factors, state = term.operands if isinstance(term, tree.Chain) else [term]
        assert isinstance(state, tree.Name)
        if len(factors) == 1 and isinstance(factors[0], tree.Number):
            times *= factors[0].value
        elif isinstance(term, tree.Chain):
            yield RateTerm(
                state, times, tree.Chain(term.span, (*factors, written.rate), term.operators), binders, condition
            )
            continue
        net[spelling(state)] = state, net.get(spelling(state), (state, 0.0))[1] + times
    yield from (RateTerm(state, times, written.rate, binders, condition) for state, times in net.values() if times)
