"""This module translates SBML's events into `when` statements, each with only the options that can make a
difference.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from itertools import pairwise

from dsl.diagnostics import Collector, limits
from dsl.grammar import tree
from dsl.grammar.printer import Precedence, precedence
from dsl.grammar.tree import NOWHERE
from dsl.importers.formulas import (
    TIME,
    ZERO,
    BuiltIn,
    CurrentTime,
    Formula,
    Id,
    compare,
    contains,
    ids_in,
    logical_and,
    logical_not,
    name,
    reference,
    structure,
    substituted,
)
from dsl.importers.sbml.network import Assigners, Event, Network, assigners_among
from dsl.importers.sbml.parsing import unsupported
from dsl.importers.statements import actions, entry


def event_statements(network: Network) -> list[tree.Entry]:
    """Returns a `when` statement for each event of a network."""
    _refuse_random_order(network)
    return Collector.map(lambda event: _when(event, network), network.events)


def takes_values_early(event: Event, formulas: Iterable[Formula], network: Network) -> bool:
    """Returns whether an event must evaluate some formulas at its trigger, because they may change before it acts."""
    return event.uses_values_from_trigger and _can_change_while_pending(event, formulas, network)


def _when(event: Event, network: Network) -> tree.Entry:
    is_persistent = event.is_persistent or not _can_change_while_pending(event, [event.trigger], network)
    flags = {
        "initial": event.fires_at_start,
        "cancellable": not is_persistent,
        "early": takes_values_early(event, (value for _, value in event.assignments), network),
    }
    can_coincide = len(network.events) > 1 or event.delay
    priority = (event.priority if can_coincide else None) or (ZERO if _trigger_can_revert(event, network) else None)
    options: list[tree.Node] = [tree.Keyword(NOWHERE, "priority", priority)] if priority else []
    options += (name(flag) for flag, is_needed in flags.items() if is_needed)
    # The language keeps the early values of only a few pending firings of an event that has no delay.
    delay = event.delay or (ZERO if flags["early"] and _can_queue_repeatedly(event, network) else None)
    condition = _condition(event, network)
    when = tree.StateEvent(NOWHERE, condition, delay, tuple(options) or None, actions(event.assignments), None)
    return entry(when, event.comment)


def _can_change_while_pending(event: Event, formulas: Iterable[Formula], network: Network) -> bool:
    """Returns whether some formulas can change between an event's trigger and its effect.

    Without a delay, only events come in between: others, or its own earlier firings.
    """
    formulas = list(formulas)
    dependencies = _dependencies(formulas, network)
    if event.delay:
        return (
            dependencies is None
            or bool(dependencies & network.varying)
            or any(contains(x, CurrentTime) for x in formulas)
        )
    if _other_assigner(event, dependencies, network.events, network.assigners):
        return True
    can_wait_twice = _can_queue_repeatedly(event, network) or _trigger_can_revert(event, network)
    return can_wait_twice and (dependencies is None or bool(dependencies & event.targets))


def _can_queue_repeatedly(event: Event, network: Network) -> bool:
    """Returns whether events of a higher priority can trigger an event several times before it acts."""
    return event.is_persistent and network.has_priorities and bool(_events_affecting_trigger(event, network, 1))


def _trigger_can_revert(event: Event, network: Network) -> bool:
    """Returns whether one event can undo what another did to a trigger, which is seen only if they act in turn, as with
    priorities.
    """
    return len(_events_affecting_trigger(event, network, 2)) == 2


def _events_affecting_trigger(event: Event, network: Network, most: int) -> list[Event]:
    """Returns up to `most` other events that assign something on which an event's trigger depends."""
    found: list[Event] = []
    for other in _assigning(_dependencies([event.trigger], network), network.events, network.assigners):
        if not any(other is known for known in (event, *found)):
            found.append(other)
            if len(found) == most:
                break
    return found


def _dependencies(formulas: Iterable[Formula], network: Network) -> set[str] | None:
    """Returns the ids on which formulas depend, or None for all ids, since any jump is taken to affect a rate."""
    found, pending = set[str](), list(formulas)
    while pending:
        if contains(formula := pending.pop(), tree.Rate):
            return None
        new = ids_in(formula) - found
        found |= new
        pending += (network.definitions[id] for id in new if id in network.definitions)
        sizes = (network.quantities[id].compartment for id in new if id in network.quantities)
        pending += map(reference, filter(None, sizes))  # a new size dilutes a concentration
    return found


def _assigning(ids: set[str] | None, among: Sequence[Event], assigners: Assigners) -> Iterable[Event]:
    return among if ids is None else (event for id in sorted(ids) for event in assigners.get(id, ()))


def _other_assigner(event: Event, ids: set[str] | None, among: Sequence[Event], assigners: Assigners) -> Event | None:
    """Returns another event that assigns one of some ids, if there is one."""
    return next((other for other in _assigning(ids, among, assigners) if other is not event), None)


# Ties


def _refuse_random_order(network: Network) -> None:
    """Refuses events of equal priority whose order matters, since SBML orders them at random and the language
    by line.
    """
    ranks: dict[Hashable, list[Event]] = {}
    for event in network.events:
        if event.priority:
            ranks.setdefault(structure(_constant(event.priority, network)), []).append(event)
    for tied in ranks.values():
        assigners = assigners_among(tied)
        for event in tied:
            if other := _other_assigner(event, _order_sensitive_ids(event, network), tied, assigners):
                first, second = sorted((event, other), key=tied.index)
                feature = f"the random order of {first.label} and {second.label}, whose priorities are equal"
                raise unsupported(feature, second.span, "give them different priorities")


def _constant(formula: Formula, network: Network) -> Formula:
    """Returns the value of an id that never changes, and any other formula as it is."""
    if isinstance(formula, Id) and formula.text in network.quantities and formula.text not in network.varying:
        quantity = network.quantities[formula.text]
        return _constant(value, network) if (value := quantity.rule or quantity.initial) else formula
    return formula


def _order_sensitive_ids(event: Event, network: Network) -> set[str] | None:
    """Returns the ids for which it matters to an event whether another assigns them first."""
    read = [] if event.uses_values_from_trigger else [value for _, value in event.assignments]
    dependencies = _dependencies(read if event.is_persistent else [*read, event.trigger], network)
    return None if dependencies is None else dependencies | event.targets


# Equality


def _condition(event: Event, network: Network) -> Formula:
    """Returns an event's trigger without `==`, which a `when` refuses since a smooth value passes through equality
    unseen.
    """
    match event.trigger:
        case tree.Comparison(operators=("==",), operands=(CurrentTime(), instant) | (instant, CurrentTime())) if (
            _is_fixed_instant(instant, event, network)
        ):
            return compare(">=", TIME, instant)
    for test in _leaves([event.trigger], _parts_of_condition, event, network):
        # A number as a condition is compared with 0.
        compared = test.operands if isinstance(test, tree.Comparison) and test.operators[0] in ("==", "!=") else [test]
        if any(_moves_smoothly(x, network) for x in _leaves(compared, _smooth_parts, event, network)):
            feature = f"{event.label}, which waits for an exact equality"
            raise unsupported(feature, event.span, "say from which side it is reached, with `geq` or `leq`")
    return _without_equality(event.trigger)


def _without_equality(test: Formula) -> Formula:
    """Writes each `a == b` in a condition as `b <= a <= b`. An equality behind a name may stay."""
    if isinstance(test, tree.Comparison) and test.operators[0] in ("==", "!="):
        equal = logical_and(*(compare("<=", b, a, b) for a, b in pairwise(test.operands)))
        return equal if test.operators[0] == "==" else logical_not(equal)
    return test.map_children(_without_equality) if _is_logical(test) else test


def _leaves(
    roots: Iterable[Formula], parts: Callable[[Formula], Sequence[Formula]], event: Event, network: Network
) -> Iterator[Formula]:
    """Yields once each formula that `parts` does not take further apart, with names and calls inlined."""
    pending, seen = list(roots), set[Hashable]()
    while pending:
        if (key := structure(formula := pending.pop())) not in seen:
            seen.add(key)
            if len(seen) > limits.EXPANSION.maximum:
                raise limits.EXPANSION.exceeded("written out, this trigger has", event.span, "simplify its functions")
            meaning = _definition_of(formula, network)
            if below := [meaning] if meaning else parts(formula):
                pending += below
            else:
                yield formula


def _is_logical(formula: Formula) -> bool:
    return precedence(formula) in (Precedence.OR, Precedence.AND, Precedence.NOT)


def _parts_of_condition(test: Formula) -> Sequence[Formula]:
    return test.children() if _is_logical(test) else ()


def _smooth_parts(formula: Formula) -> Sequence[Formula]:
    """Returns the parts of a formula with which it varies continuously."""
    match formula:
        case tree.Call(function=BuiltIn(text="floor" | "ceil" | "sign")) | tree.Comparison() | tree.Rate():
            return ()
        case tree.Conditional():
            return [*(value for _, value in formula.branches), formula.otherwise]
    return () if _is_logical(formula) else formula.children()


def _moves_smoothly(leaf: Formula, network: Network) -> bool:
    return isinstance(leaf, CurrentTime | tree.Rate) or (isinstance(leaf, Id) and leaf.text in network.integrated)


def _definition_of(formula: Formula, network: Network) -> Formula | None:
    """Returns the formula that a name or a call of the model's function stands for, if there is one."""
    if isinstance(formula, tree.Call) and not isinstance(formula.function, BuiltIn):
        [function] = (function for function in network.functions if function.id == formula.function.text)
        return substituted(function.body, dict(zip(function.formals, formula.arguments, strict=True)))
    return network.definitions.get(formula.text) if isinstance(formula, Id) else None


def _is_fixed_instant(instant: Formula, event: Event, network: Network) -> bool:
    """Returns whether `t >= instant` turns true exactly when `t == instant` does, with the same effect."""
    is_fixed = not (contains(instant, CurrentTime) or ids_in(instant) & network.varying)
    is_ahead = isinstance(value := _constant(instant, network), tree.Number) and value.value >= 0
    return is_fixed and (is_ahead or not event.fires_at_start) and (event.is_persistent or not event.delay)
