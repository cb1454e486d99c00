"""SBML's events as `when` statements, each with only the options that can make a difference."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise

from dsl.diagnostics import Collector, limits
from dsl.importers.mdl.formulas import (
    ONE,
    ZERO,
    BuiltIn,
    Call,
    Compound,
    Formula,
    Name,
    Number,
    Operation,
    Rate,
    Time,
    chain,
    contains,
    ids_in,
    operation,
    substituted,
    with_operands,
)
from dsl.importers.mdl.printer import COMPARISONS
from dsl.importers.mdl.statements import Statement, When
from dsl.importers.sbml.network import Assigners, Event, Network, assigners_among
from dsl.importers.sbml.parsing import refusal

_LOGICAL = ("and", "or", "not")


def event_statements(network: Network) -> list[Statement]:
    _refuse_random_order(network)
    return Collector.map(lambda event: _when(event, network), network.events)


def takes_values_early(event: Event, formulas: Iterable[Formula], network: Network) -> bool:
    return event.uses_values_from_trigger and _can_change_while_pending(event, formulas, network)


def _when(event: Event, network: Network) -> When:
    is_persistent = event.is_persistent or not _can_change_while_pending(event, [event.trigger], network)
    flags = {
        "initial": event.fires_at_start,
        "cancellable": not is_persistent,
        "early": takes_values_early(event, (value for _, value in event.assignments), network),
    }
    has_rivals = len(network.events) > 1 or event.delay
    return When(
        condition=_condition(event, network),
        assignments=event.assignments,
        # The language keeps the early values of only a few pending firings of an event that has no delay.
        delay=event.delay or (ZERO if flags["early"] and _can_pile_up(event, network) else None),
        priority=(event.priority if has_rivals else None) or (ZERO if _can_flicker(event, network) else None),
        flags=tuple(flag for flag, is_needed in flags.items() if is_needed),
        remark=event.remark,
    )


def _can_change_while_pending(event: Event, formulas: Iterable[Formula], network: Network) -> bool:
    """Without a delay, only events come between its trigger and its effect: others, or its own earlier firings."""
    formulas = list(formulas)
    sources = _sources(formulas, network)
    if event.delay:
        return sources is None or bool(sources & network.varying) or any(contains(x, Time) for x in formulas)
    if _rival(event, sources, network.events, network.assigners):
        return True
    can_wait_twice = _can_pile_up(event, network) or _can_flicker(event, network)
    return can_wait_twice and (sources is None or bool(sources & event.targets))


def _can_pile_up(event: Event, network: Network) -> bool:
    """Events with a higher priority can trigger it again and again before it takes effect."""
    return event.is_persistent and network.has_priorities and bool(_triggering(event, network, 1))


def _can_flicker(event: Event, network: Network) -> bool:
    """One event can undo what another did to its trigger. That is seen only if they take turns, as priorities do."""
    return len(_triggering(event, network, 2)) == 2


def _triggering(event: Event, network: Network, most: int) -> list[Event]:
    """Find up to `most` other events that set what its trigger rests on."""
    found: list[Event] = []
    for other in _setting(_sources([event.trigger], network), network.events, network.assigners):
        if not any(other is known for known in (event, *found)):
            found.append(other)
            if len(found) == most:
                break
    return found


def _sources(formulas: Iterable[Formula], network: Network) -> set[str] | None:
    """The ids that they rest on. `None` stands for all, as any jump is taken to affect a rate."""
    found, pending = set[str](), list(formulas)
    while pending:
        if contains(formula := pending.pop(), Rate):
            return None
        new = ids_in(formula) - found
        found |= new
        pending += (network.definitions[id] for id in new if id in network.definitions)
        sizes = (network.quantities[id].compartment for id in new if id in network.quantities)
        pending += map(Name, filter(None, sizes))  # a new size dilutes a concentration
    return found


def _setting(ids: set[str] | None, among: Sequence[Event], assigners: Assigners) -> Iterable[Event]:
    return among if ids is None else (event for id in sorted(ids) for event in assigners.get(id, ()))


def _rival(event: Event, ids: set[str] | None, among: Sequence[Event], assigners: Assigners) -> Event | None:
    """Another event that sets one of some ids."""
    return next((other for other in _setting(ids, among, assigners) if other is not event), None)


# Ties


def _refuse_random_order(network: Network) -> None:
    """SBML draws lots among events of equal priority, where the language goes by file order."""
    ranks: dict[Formula, list[Event]] = {}
    for event in network.events:
        if event.priority:
            ranks.setdefault(_constant(event.priority, network), []).append(event)
    for tied in ranks.values():
        assigners = assigners_among(tied)
        for event in tied:
            if rival := _rival(event, _sensitive_to(event, network), tied, assigners):
                first, second = sorted((event, rival), key=tied.index)
                feature = f"the random order of {first.label} and {second.label}, whose priorities are equal"
                raise refusal(feature, second.span, "give them different priorities")


def _constant(formula: Formula, network: Network) -> Formula:
    """The value of an id that never changes, or else the formula."""
    if isinstance(formula, Name) and formula.id in network.quantities and formula.id not in network.varying:
        quantity = network.quantities[formula.id]
        return _constant(value, network) if (value := quantity.rule or quantity.initial) else formula
    return formula


def _sensitive_to(event: Event, network: Network) -> set[str] | None:
    """The ids for which it matters to an event whether another sets them first."""
    read = [] if event.uses_values_from_trigger else [value for _, value in event.assignments]
    sources = _sources(read if event.is_persistent else [*read, event.trigger], network)
    return None if sources is None else sources | event.targets


# Equality


def _condition(event: Event, network: Network) -> Formula:
    """A `when` takes no `==`, since a value that moves smoothly passes through equality unseen."""
    match event.trigger:
        case Operation("==", (Time(), instant) | (instant, Time())) if _is_fixed_instant(instant, event, network):
            return operation(">=", Time(), instant)
    for test in _reached([event.trigger], _parts_of_condition, event, network):
        # A number as a condition is compared with 0.
        compared = test.operands if isinstance(test, Operation) and test.head in ("==", "!=") else [test]
        if any(_moves_smoothly(x, network) for x in _reached(compared, _smooth_parts, event, network)):
            feature = f"{event.label}, which waits for an exact equality"
            raise refusal(feature, event.span, "say from which side it is reached, with `geq` or `leq`")
    return _without_equality(event.trigger)


def _without_equality(test: Formula) -> Formula:
    """Behind a name, one may stand as it is."""
    match test:
        case Operation("and" | "or" | "not"):
            return with_operands(test, _without_equality)
        case Operation("==" | "!=" as operator, operands):
            equal = chain("and", [operation("<=", b, a, b) for a, b in pairwise(operands)], ONE)
            return equal if operator == "==" else operation("not", equal)
    return test


def _reached(
    roots: Iterable[Formula], parts: Callable[[Formula], Sequence[Formula]], event: Event, network: Network
) -> Iterator[Formula]:
    """Where taking formulas apart ends, with names and calls written out. Each is visited once."""
    pending, seen = list(roots), set[Formula]()
    while pending:
        if (formula := pending.pop()) not in seen:
            seen.add(formula)
            if len(seen) > limits.EXPANSION.maximum:
                raise limits.EXPANSION.exceeded("written out, this trigger has", event.span, "simplify its functions")
            meaning = _meaning(formula, network)
            if below := [meaning] if meaning else parts(formula):
                pending += below
            else:
                yield formula


def _parts_of_condition(test: Formula) -> Sequence[Formula]:
    return test.operands if isinstance(test, Operation) and test.head in _LOGICAL else ()


def _smooth_parts(formula: Formula) -> Sequence[Formula]:
    """Those with which it moves smoothly."""
    match formula:
        case BuiltIn("floor" | "ceil" | "sign"):
            return ()
        case Operation("if", (_, *branches)):
            return branches
        case Compound(head, operands) if head not in COMPARISONS + _LOGICAL:
            return operands
    return ()


def _moves_smoothly(leaf: Formula, network: Network) -> bool:
    return isinstance(leaf, Time | Rate) or (isinstance(leaf, Name) and leaf.id in network.integrated)


def _meaning(formula: Formula, network: Network) -> Formula | None:
    """What a name or a call stands for."""
    if isinstance(formula, Call):
        [function] = (function for function in network.functions if function.id == formula.head)
        return substituted(function.body, dict(zip(function.formals, formula.operands, strict=True)))
    return network.definitions.get(formula.id) if isinstance(formula, Name) else None


def _is_fixed_instant(instant: Formula, event: Event, network: Network) -> bool:
    """Whether `t >= instant` turns true exactly when `t == instant` does, with the same effect."""
    is_fixed = not (contains(instant, Time) or ids_in(instant) & network.varying)
    is_ahead = isinstance(value := _constant(instant, network), Number) and value.value >= 0
    return is_fixed and (is_ahead or not event.fires_at_start) and (event.is_persistent or not event.delay)
