"""This module divides a flow among the parts of its sources. What it moves stays in its part."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from dsl.analysis.composition.factors import spelling
from dsl.analysis.composition.partition import Splitter
from dsl.grammar import tree
from dsl.grammar.rewriting import chained, with_binders

_ANY_AMOUNT = math.ulp(0)  # stands for a coefficient that is a formula


@dataclass(frozen=True)
class Species:
    """A Species is a term on one side of a flow, such as `2 * A`, whose state is divided."""

    term: tree.Node
    state: tree.Name

    @property
    def coefficient(self) -> float | None:
        """Returns the coefficient, if it is a plain number."""
        match self.term:
            case tree.Chain(operands=(tree.Number(value=value), _)):
                return value
        return 1.0 if self.term is self.state else None

    def of(self, part: tree.Node) -> tree.Node:
        """Returns the term for a part of the state."""
        term = self.term
        return replace(term, operands=(*term.operands[:-1], part)) if isinstance(term, tree.Chain) else part


def divided_species(terms: Sequence[tree.Node], splitter: Splitter) -> list[Species]:
    """Returns the terms on one side of a flow whose states the partition divides."""
    pairs = ((term, term.operands[-1] if isinstance(term, tree.Chain) else term) for term in terms)
    return [Species(term, x) for term, x in pairs if isinstance(x, tree.Name) and x.text in splitter.partition.axes]


def leading_source(node: tree.Flow, splitter: Splitter) -> tree.Name | None:
    """Returns the divided state whose part a flow's products inherit: the first that it uses up, or else a catalyst.

    A catalyst does not hand on its stage, since whatever is new enters the first.
    """
    sources, returned = divided_species(node.sources, splitter), defaultdict[str, float](float)
    for sink in divided_species(node.sinks, splitter):
        returned[spelling(sink.state)] += math.inf if sink.coefficient is None else sink.coefficient
    used_up = (x for x in sources if returned[spelling(x.state)] < (x.coefficient or _ANY_AMOUNT))
    return next((x.state for x in (*used_up, *(() if splitter.partition.hidden else sources))), None)


def split_flow(node: tree.Flow, splitter: Splitter) -> tree.Flow:
    """Gives each divided source an index of its own. That of the leading one also indexes the flow's name."""
    leader, rate, name = leading_source(node, splitter), node.rate, node.name
    sources = [x for x in divided_species(node.sources, splitter) if splitter.is_total(x.state)]
    binders = {source.state: splitter.binder() for source in sources}
    members: dict[tree.Name, tree.Node] = {state: binder.indices[0] for state, binder in binders.items()}
    inherited = (leader and (members.get(leader) or splitter.written_member(leader))) or splitter.partition.first
    for state, binder in binders.items():
        rate = splitter.in_proportion(rate, state, binder.indices[0])
    if name and leader in binders and leader and splitter.is_total(name):
        name = splitter.part(name, binders.pop(leader))

    returned = {spelling(x.state): (x.coefficient, members[x.state]) for x in reversed(sources)}
    terms = {x.term: [x.of(splitter.part(x.state, members[x.state]))] for x in sources}
    for sink in (x for x in divided_species(node.sinks, splitter) if splitter.is_total(x.state)):
        terms[sink.term] = list(_products(sink, returned, inherited, splitter))
    source, sink_side = (
        chained("+", [x for term in side for x in terms.get(term, [term])]) if side else None
        for side in (node.sources, node.sinks)
    )
    each = with_binders(node.each, list(binders.values()))
    return replace(node, name=name, source=source, sink=sink_side, rate=splitter.with_totals(rate), each=each)


def _products(
    sink: Species, returned: dict[str, tuple[float | None, tree.Node]], inherited: tree.Node, splitter: Splitter
) -> Iterator[tree.Node]:
    """Gives a catalyst back to its own part. In `S + I -> 2 * I`, only the other `I` is new, and has the part of `S`.

    `returned` holds how much of each source is still to be given back, and to which member. It is kept up to date.
    """
    owed, own = returned.get(key := spelling(sink.state), (0, inherited))
    amount, part = sink.coefficient, splitter.part(sink.state, inherited)
    if owed == 0 or own is inherited:
        yield sink.of(part)
    elif owed is None or (amount is not None and amount <= owed):
        returned[key] = (owed and amount and owed - amount), own
        yield sink.of(splitter.part(sink.state, own))
    else:
        returned[key] = 0, own
        yield _times(tree.Number(part.span, owed), splitter.part(sink.state, own))
        written = sink.of(tree.Number(part.span, 1.0))
        rest = chained("-", [written, tree.Number(part.span, owed)])
        yield _times(rest if amount is None else tree.Number(part.span, amount - owed), part)


def _times(coefficient: tree.Node, state: tree.Name) -> tree.Node:
    return (
        state if isinstance(coefficient, tree.Number) and coefficient.value == 1 else chained("*", [coefficient, state])
    )


def signed_terms(node: tree.Node) -> Iterator[tuple[str, tree.Node, bool]]:
    """Yields each term of a sum with the operator before it, and whether it is written as a negative amount."""
    terms = node if isinstance(node, tree.Chain) and node.operators[0] in "+-" else tree.Chain(node.span, (node,), ())
    for operator, term in zip(("+", *terms.operators), terms.operands, strict=True):
        first = term.operands[0] if isinstance(term, tree.Chain) and term.operators[0] in "*/" else term
        yield operator, term, (operator == "-") != (isinstance(first, tree.Unary) and first.operator == "-")
