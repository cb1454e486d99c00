"""What an SBML model says, free of its levels and of libSBML."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property

from dsl.diagnostics import Span
from dsl.importers.mdl.formulas import Delay, Formula, Time, contains, dependants
from dsl.importers.mdl.names import Namespace
from dsl.importers.mdl.statements import Assignments, Function, Terms, Var

Change = Callable[[Formula], Formula]


class Kind(StrEnum):
    COMPARTMENT = "compartment"
    PARAMETER = "parameter"
    SPECIES = "species"
    OBSERVABLE = "observable"


@dataclass(frozen=True)
class Quantity:
    """An id that has a value in SBML's maths."""

    id: str
    kind: Kind
    remark: str = ""
    span: Span | None = None
    initial: Formula | None = None
    rule: Formula | None = None
    """Its value at all times."""
    rate: Formula | None = None
    compartment: str | None = None
    """If it is a concentration: the size by which its amount is divided."""
    is_reported_as_amount: bool = False
    """Whether it is a concentration in a compartment of no dimensions."""
    estimate: Var | None = None
    resting: Formula | None = None
    """What replaces `initial` during pre-equilibration."""
    restarts: frozenset[int] = frozenset()
    """The copies of the model in which it takes `initial` after pre-equilibration."""

    def changed(self, change: Change) -> "Quantity":
        initial, rule, rate, resting = (x and change(x) for x in (self.initial, self.rule, self.rate, self.resting))
        return replace(self, initial=initial, rule=rule, rate=rate, resting=resting)


@dataclass(frozen=True)
class Reaction:
    """It lists only the species that it changes. Their coefficients include any conversion factor."""

    id: str
    remark: str
    rate: Formula
    reactants: Terms
    products: Terms

    def changed(self, change: Change) -> "Reaction":
        reactants, products = (tuple((change(n), id) for n, id in side) for side in (self.reactants, self.products))
        return replace(self, rate=change(self.rate), reactants=reactants, products=products)


@dataclass(frozen=True)
class Event:
    label: str
    """How a message calls it."""
    remark: str
    span: Span
    trigger: Formula
    assignments: Assignments
    delay: Formula | None
    priority: Formula | None
    fires_at_start: bool
    is_persistent: bool
    uses_values_from_trigger: bool

    @property
    def targets(self) -> set[str]:
        return {target for target, _ in self.assignments}

    def changed(self, change: Change) -> "Event":
        delay, priority = (x and change(x) for x in (self.delay, self.priority))
        assignments = tuple((target, change(value)) for target, value in self.assignments)
        return replace(self, trigger=change(self.trigger), assignments=assignments, delay=delay, priority=priority)


Assigners = Mapping[str, list[Event]]
"""For each id, the events that set it."""


def assigners_among(events: Iterable[Event]) -> Assigners:
    found: dict[str, list[Event]] = {}
    for event in events:
        for target in event.targets:
            found.setdefault(target, []).append(event)
    return found


@dataclass(frozen=True)
class Network:
    title: str
    functions: tuple[Function, ...]
    quantities: Mapping[str, Quantity]
    reactions: tuple[Reaction, ...]
    events: tuple[Event, ...]
    ids: Namespace
    starts_at_equilibrium: bool = False

    def changed(self, change: Change) -> "Network":
        """With each formula changed, outside the functions."""
        return replace(
            self,
            quantities={id: quantity.changed(change) for id, quantity in self.quantities.items()},
            reactions=tuple(reaction.changed(change) for reaction in self.reactions),
            events=tuple(event.changed(change) for event in self.events),
        )

    @property
    def formulas(self) -> Iterator[Formula]:
        for quantity in self.quantities.values():
            yield from filter(None, (quantity.initial, quantity.rule, quantity.rate, quantity.resting))
        for reaction in self.reactions:
            yield from (reaction.rate, *(n for n, _ in reaction.reactants + reaction.products))
        for event in self.events:
            yield from filter(None, (event.trigger, event.delay, event.priority, *(x for _, x in event.assignments)))

    @cached_property
    def definitions(self) -> dict[str, Formula]:
        """What holds at all times: assignment rules, and the rates of reactions."""
        rules = {id: quantity.rule for id, quantity in self.quantities.items() if quantity.rule}
        return rules | {reaction.id: reaction.rate for reaction in self.reactions}

    @cached_property
    def assigners(self) -> Assigners:
        return assigners_among(self.events)

    @cached_property
    def has_priorities(self) -> bool:
        return any(event.priority for event in self.events)

    @cached_property
    def until_start(self) -> dict[str, Formula]:
        """What holds up to and at the start: the definitions, and the initial values."""
        return {id: x.initial for id, x in self.quantities.items() if x.initial} | self.definitions

    @cached_property
    def with_history(self) -> set[str]:
        """Those whose initial assignment changes before the start, where a delay can see it."""
        if not any(contains(formula, Delay) for formula in self.formulas):
            return set()
        return dependants(_timed(self.until_start), self.until_start) - self.definitions.keys()

    @cached_property
    def integrated(self) -> set[str]:
        reacting = {id for reaction in self.reactions for _, id in reaction.reactants + reaction.products}
        return reacting | {id for id, quantity in self.quantities.items() if quantity.rate}

    @cached_property
    def states(self) -> set[str]:
        states = self.integrated.union(self.with_history, *(event.targets for event in self.events))
        if self.starts_at_equilibrium:  # even a species that nothing changes carries its value over
            states |= {id for id, x in self.quantities.items() if x.kind is Kind.SPECIES and not x.rule}
        return states

    @cached_property
    def varying(self) -> set[str]:
        return dependants([*self.states, *_timed(self.definitions)], self.definitions)


def _timed(formulas: Mapping[str, Formula]) -> list[str]:
    return [id for id, formula in formulas.items() if contains(formula, Time)]
