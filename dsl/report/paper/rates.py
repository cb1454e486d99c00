"""This module sums the flows and the other terms of a state into one differential equation."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from dsl.analysis.resolve.shapes import by_axis
from dsl.grammar import tree
from dsl.grammar.rewriting import (
    axis_set,
    bound_by,
    chained,
    indices_in,
    names_in,
    substituted,
)
from dsl.report.maths.names import Names
from dsl.report.paper.changes import RateTerm
from dsl.report.paper.indices import as_binders, spelling
from dsl.report.paper.manuscript import Manuscript


@dataclass(frozen=True)
class Rate:
    """A Rate is the equation `target' = value`, for the elements that `each` selects."""

    target: tree.Name
    value: tree.Node
    each: tree.Each | None
    is_remainder: bool = False
    """Whether it holds only for the elements that have no equation of their own."""


def rates(state: tree.State, changes: Sequence[RateTerm], manuscript: Manuscript) -> Iterator[Rate]:
    """Yields the differential equations of a state.

    A statement with `=` is an equation already. The other terms are summed by element if each names one element, and
    else in one equation with indices.
    """
    names, terms = manuscript.names, [change for change in changes if not change.is_whole_rate]
    for change in changes:
        if change.is_whole_rate:
            each = tree.Each(state.span, change.binders, change.condition) if change.binders else None
            yield Rate(change.target, change.rate, each)
    if terms and state.axes and all(_names_one_element(term, names) for term in terms):
        by_element = defaultdict(list)
        for term in terms:
            by_element[spelling(term.target).replace('"', "")].append(term)
        for group in by_element.values():
            yield Rate(group[0].target, _total(state, group), None)
    elif terms or not changes:
        terms = [_with_tuples(term, state, manuscript) for term in terms]
        axes = _axes(state, terms, names)
        target = replace(state.name, subscripts=indices_in(axes))
        value = _total(state, [_contribution_at(axes, term) for term in terms])
        yield Rate(target, value, tree.Each(state.span, axes, None) if axes else None, len(terms) < len(changes))


def _names_one_element(term: RateTerm, names: Names) -> bool:
    """Returns whether all of a term's subscripts are literals. `x[n]` may be `x[1]`, so it does not count."""
    indices = bound_by(term.binders)
    return all(
        isinstance(x, tree.Number | tree.Text)
        or (isinstance(x, tree.Name) and not (x.text in names or x.text in indices))
        for x in term.target.subscripts
    )


def _with_tuples(term: RateTerm, state: tree.State, manuscript: Manuscript) -> RateTerm:
    """Gives a term's target one subscript for each axis, which for a set of pairs is a pair."""
    groups = by_axis(term.target.subscripts, state.axes, term.binders, manuscript.declarations)
    subscripts = tuple(group[0] if len(group) == 1 else tree.Tuple(state.span, group) for group in groups)
    return replace(term, target=replace(term.target, subscripts=subscripts))


def _axes(state: tree.State, terms: Sequence[RateTerm], names: Names) -> tuple[tree.Binder, ...]:
    """Returns a binder for each axis of a state, with the author's indices unless a term has other uses for them."""
    used = [names_in(filter(None, (x.target, x.rate, *x.binders, x.condition))) for x in terms]
    axes = list(as_binders([axis_set(axis) for axis in state.axes], names, names_in([state]).union(*used)))
    for place, axis in enumerate(axes):
        binders = [_binder_of(term.target.subscripts[place], term) for term in terms]
        for binder in filter(None, binders):
            indices = bound_by([binder])
            others = (seen for seen, own in zip(used, binders, strict=True) if not (own and bound_by([own]) == indices))
            if indices.isdisjoint(bound_by(axes).union(*others)):
                axes[place] = replace(axis, indices=binder.indices)
                break
    return tuple(axes)


def _binder_of(subscript: tree.Node, term: RateTerm) -> tree.Binder | None:
    """Returns the term's own binder for a subscript `i`, `i + 1`, `i - 1` or `(i, j)`."""
    match subscript:
        case tree.Chain(operands=[tree.Name() as index, tree.Number()], operators=["+" | "-"]):
            subscript = index
    return next((binder for binder in term.binders if spelling(binder.pattern) == spelling(subscript)), None)


def _contribution_at(axes: Sequence[tree.Binder], term: RateTerm) -> RateTerm:
    """Returns what a term adds to the element at `axes`: a flow into `x[i + 1]` reaches `x[i]` from `i - 1`."""
    binders = list(term.binders)
    solved: dict[str, tree.Node] = {}
    tests: list[tuple[tree.Node, str, tree.Node]] = []
    for axis, subscript in zip(axes, term.target.subscripts, strict=True):
        binder = _binder_of(subscript, term)
        if binder not in binders or binder is None or len(binder.indices) != len(axis.indices):
            tests.append((axis.pattern, "==", subscript))
            continue
        binders.remove(binder)
        solved.update(zip((index.text for index in binder.indices), axis.indices, strict=True))
        if isinstance(subscript, tree.Chain):
            inverse = "-" if subscript.operators == ("+",) else "+"
            solved[binder.indices[0].text] = tree.Chain(
                subscript.span, (axis.pattern, subscript.operands[1]), (inverse,)
            )
        if isinstance(subscript, tree.Chain) or spelling(binder.members) != spelling(axis.members):
            tests.append((substituted(binder.pattern, solved), "∈", binder.members))
    span = term.target.span
    conditions: list[tree.Node] = [tree.Comparison(span, (x, substituted(y, solved)), (sign,)) for x, sign, y in tests]
    conditions += [_as_test(substituted(term.condition, solved))] if term.condition else []
    return replace(
        term,
        rate=substituted(term.rate, solved),
        binders=tuple(replace(x, members=substituted(x.members, solved)) for x in binders),
        condition=chained("and", conditions) if conditions else None,
    )


def _as_test(condition: tree.Node) -> tree.Node:
    """Writes a number that serves as a condition as `x != 0`, since it would otherwise pass for a factor."""
    match condition:
        case tree.Comparison() | tree.Unary(operator="not") | tree.Chain(operators=["and" | "or", *_]):
            return condition
    return tree.Comparison(condition.span, (condition, tree.Number(condition.span, 0.0)), ("!=",))


def _total(state: tree.State, terms: Sequence[RateTerm]) -> tree.Node:
    if not terms:
        return tree.Number(state.span, 0.0)
    amounts, signs = list(map(_amount, terms)), ["-" if term.times < 0 else "+" for term in terms]
    if signs[0] == "-":
        amounts[0] = tree.Unary(state.span, "-", amounts[0])
    return tree.Chain(amounts[0].span, tuple(amounts), tuple(signs[1:])) if signs[1:] else amounts[0]


def _amount(term: RateTerm) -> tree.Node:
    span = term.rate.span
    factors = [term.rate] if abs(term.times) == 1 else [tree.Number(span, abs(term.times)), term.rate]
    if term.condition and not term.binders:
        factors.append(term.condition)
    product = chained("*", factors)
    if term.binders:
        return tree.Reduction(span, tree.Name(span, "sum"), product, tree.Each(span, term.binders, term.condition))
    return product
