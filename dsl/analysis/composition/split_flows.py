"""This module divides a flow among the parts of its sources. What it moves stays in its part."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from dsl.analysis.composition.factors import spelling
from dsl.analysis.composition.partition import Splitter
from dsl.diagnostics import Code, Diagnostic
from dsl.grammar import tree
from dsl.grammar.rewriting import chained, with_binders


@dataclass(frozen=True)
class _Species:
    """A _Species is a term on one side of a flow, such as `2 * A`, whose state is divided."""

    term: tree.Node
    state: tree.Name

    @property
    def coefficient(self) -> float | None:
        """Returns the coefficient, if it is a plain number."""
        match self.term:
            case tree.Chain(operands=(tree.Number(value=value), _)):
                return value
        return 1.0 if self.term is self.state else None

    def of(self, part: tree.Name) -> tree.Node:
        """Returns the term for a part of the state."""
        term = self.term
        return replace(term, operands=(*term.operands[:-1], part)) if isinstance(term, tree.Chain) else part


def _divided(terms: Sequence[tree.Node], splitter: Splitter) -> list[_Species]:
    pairs = ((term, term.operands[-1] if isinstance(term, tree.Chain) else term) for term in terms)
    return [_Species(term, x) for term, x in pairs if isinstance(x, tree.Name) and x.text in splitter.partition.axes]


def leading_source(node: tree.Flow, splitter: Splitter) -> tree.Name | None:
    """Returns the divided state whose part a flow's products inherit: the first that it uses up, or else a catalyst."""
    sources, sinks = _divided(node.sources, splitter), _divided(node.sinks, splitter)
    returned = {spelling(sink.state): sink.coefficient for sink in sinks}
    used_up = (
        x for x in sources if spelling(x.state) not in returned or _exceeds(x.coefficient, returned[spelling(x.state)])
    )
    return next((source.state for source in (*used_up, *sources)), None)


def _exceeds(a: float | None, b: float | None) -> bool:
    return a is not None and b is not None and a > b


def split_flow(node: tree.Flow, splitter: Splitter) -> tree.Flow:
    """Gives each divided source an index of its own. That of the leading one also indexes the flow's name."""
    leader, rate, name = leading_source(node, splitter), node.rate, node.name
    sources = [x for x in _divided(node.sources, splitter) if splitter.is_total(x.state)]
    binders = {source.state: splitter.binder() for source in sources}
    members: dict[tree.Name, tree.Node] = {state: binder.indices[0] for state, binder in binders.items()}
    inherited = (leader and (members.get(leader) or splitter.written_member(leader))) or splitter.partition.first
    for state, binder in binders.items():
        _warn_if_reversible(node, state, splitter)
        rate = splitter.in_proportion(rate, state, binder.indices[0])
    if name and leader in binders and leader and splitter.is_total(name):
        name = splitter.part(name, binders.pop(leader))

    terms = {x.term: [x.of(splitter.part(x.state, members[x.state]))] for x in sources}
    for sink in (x for x in _divided(node.sinks, splitter) if splitter.is_total(x.state)):
        same = next((x for x in sources if spelling(x.state) == spelling(sink.state)), None)
        terms[sink.term] = list(_product(sink, same, members[same.state] if same else inherited, inherited, splitter))
    source, sink_side = (
        chained("+", [x for term in side for x in terms.get(term, [term])]) if side else None
        for side in (node.sources, node.sinks)
    )
    each = with_binders(node.each, list(binders.values()))
    return replace(node, name=name, source=source, sink=sink_side, rate=splitter.with_totals(rate), each=each)


def _product(
    sink: _Species, source: _Species | None, own: tree.Node, inherited: tree.Node, splitter: Splitter
) -> Iterator[tree.Node]:
    """Returns a catalyst to its own part. In `S + I -> 2 * I`, only the other `I` is new, and inherits that of `S`."""
    if source is None or own is inherited or not _exceeds(sink.coefficient, source.coefficient):
        yield sink.of(splitter.part(sink.state, own))
        return
    yield source.of(splitter.part(sink.state, own))
    new, part = (sink.coefficient or 0) - (source.coefficient or 0), splitter.part(sink.state, inherited)
    yield part if new == 1 else chained("*", [tree.Number(part.span, new), part])


def signed_terms(node: tree.Node) -> Iterator[tuple[str, tree.Node, bool]]:
    """Yields each term of a sum with the operator before it, and whether it is written as a negative amount."""
    terms = node if isinstance(node, tree.Chain) and node.operators[0] in "+-" else tree.Chain(node.span, (node,), ())
    for operator, term in zip(("+", *terms.operators), terms.operands, strict=True):
        first = term.operands[0] if isinstance(term, tree.Chain) and term.operators[0] in "*/" else term
        yield operator, term, (operator == "-") != (isinstance(first, tree.Unary) and first.operator == "-")


def _warn_if_reversible(node: tree.Flow, source: tree.Name, splitter: Splitter) -> None:
    """Warns of a rate such as `k * (A - B)`, whose return flow would be shared out as the source is."""
    first, sinks = splitter.partition.first, [x.state for x in _divided(node.sinks, splitter)]
    if splitter.by_factor(node.rate, source, first):
        return
    subtracted = (term for part in node.rate.walk() for _, term, is_negative in signed_terms(part) if is_negative)
    for sink in (sink for term in subtracted for sink in sinks if splitter.by_factor(term, sink, first)):
        message = f"what this flow returns from `{sink.text}` is shared out as `{source.text}` is"
        hint = "write a flow for each direction"
        splitter.model.warnings.append(Diagnostic(Code.REVERSIBLE_FLOW, message, node.rate.span, hint))
        return
