"""This module represents an SBML model as a reaction network, independently of SBML's levels and of libSBML."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property

from dsl.diagnostics import Span
from dsl.grammar import tree
from dsl.importers.formulas import CurrentTime, Delay, Formula, contains, dependants
from dsl.importers.names import Namespace
from dsl.importers.statements import Assignments, Terms

Change = Callable[[Formula], Formula]


class Kind(StrEnum):
    """A Kind tells which sort of SBML element, or a PEtab observable, a quantity comes from."""

    COMPARTMENT = "compartment"
    PARAMETER = "parameter"
    SPECIES = "species"
    OBSERVABLE = "observable"


@dataclass(frozen=True)
class Function:
    """A Function is one of SBML's function definitions, or a mathematical function that the language lacks."""

    id: str
    formals: tuple[str, ...]
    body: Formula
    comment: str = ""


@dataclass(frozen=True)
class Quantity:
    """A Quantity is an id that has a value in SBML's maths, with the initial value and the rules that give
    that value.
    """

    id: str
    kind: Kind
    comment: str = ""
    span: Span | None = None
    initial: Formula | None = None
    rule: Formula | None = None
    """The assignment rule, which gives its value at all times."""
    rate: Formula | None = None
    """The rate rule, which gives its time derivative."""
    compartment: str | None = None
    """The compartment by whose size its amount is divided, if it is a concentration."""
    is_reported_as_amount: bool = False
    """Whether it is a concentration in a compartment of no dimensions."""
    estimate: tree.Var | None = None
    """Its declaration as an unknown, if PEtab estimates it."""
    resting: Formula | None = None
    """What replaces `initial` during pre-equilibration."""
    reset_in: frozenset[int] = frozenset()
    """The experiments in which it takes `initial` after pre-equilibration."""

    def map_formulas(self, change: Change) -> "Quantity":
        """Returns the quantity with each of its formulas passed through a function."""
        initial, rule, rate, resting = (x and change(x) for x in (self.initial, self.rule, self.rate, self.resting))
        return replace(self, initial=initial, rule=rule, rate=rate, resting=resting)


@dataclass(frozen=True)
class Reaction:
    """A Reaction has a rate in amounts, and lists the species that it changes, with any conversion factor in their
    coefficients.
    """

    id: str
    comment: str
    rate: Formula
    reactants: Terms
    products: Terms

    def map_formulas(self, change: Change) -> "Reaction":
        """Returns the reaction with its rate and its coefficients passed through a function."""
        reactants, products = (tuple((change(n), id) for n, id in side) for side in (self.reactants, self.products))
        return replace(self, rate=change(self.rate), reactants=reactants, products=products)


@dataclass(frozen=True)
class Event:
    """An Event assigns values to quantities when its trigger turns true, perhaps after a delay."""

    label: str
    """The words by which a message refers to the event."""
    comment: str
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
        """Returns the ids that the event assigns."""
        return {target for target, _ in self.assignments}

    def map_formulas(self, change: Change) -> "Event":
        """Returns the event with each of its formulas passed through a function."""
        delay, priority = (x and change(x) for x in (self.delay, self.priority))
        assignments = tuple((target, change(value)) for target, value in self.assignments)
        return replace(self, trigger=change(self.trigger), assignments=assignments, delay=delay, priority=priority)


Assigners = Mapping[str, list[Event]]
"""For each id, the events that set it."""


def assigners_among(events: Iterable[Event]) -> Assigners:
    """Returns for each id the events that assign it."""
    found: dict[str, list[Event]] = {}
    for event in events:
        for target in event.targets:
            found.setdefault(target, []).append(event)
    return found


@dataclass(frozen=True)
class Network:
    """A Network holds the functions, quantities, reactions and events of a model, and the ids that are taken."""

    title: str
    functions: tuple[Function, ...]
    quantities: Mapping[str, Quantity]
    reactions: tuple[Reaction, ...]
    events: tuple[Event, ...]
    ids: Namespace
    starts_at_equilibrium: bool = False

    def map_formulas(self, change: Change) -> "Network":
        """Returns the network with each formula outside its functions passed through a function."""
        return replace(
            self,
            quantities={id: quantity.map_formulas(change) for id, quantity in self.quantities.items()},
            reactions=tuple(reaction.map_formulas(change) for reaction in self.reactions),
            events=tuple(event.map_formulas(change) for event in self.events),
        )

    @property
    def formulas(self) -> Iterator[Formula]:
        """Yields every formula outside the function definitions."""
        for quantity in self.quantities.values():
            yield from filter(None, (quantity.initial, quantity.rule, quantity.rate, quantity.resting))
        for reaction in self.reactions:
            yield from (reaction.rate, *(n for n, _ in reaction.reactants + reaction.products))
        for event in self.events:
            yield from filter(None, (event.trigger, event.delay, event.priority, *(x for _, x in event.assignments)))

    @cached_property
    def definitions(self) -> dict[str, Formula]:
        """Returns the formulas that hold at all times, by id: assignment rules, and the rates of reactions."""
        rules = {id: quantity.rule for id, quantity in self.quantities.items() if quantity.rule}
        return rules | {reaction.id: reaction.rate for reaction in self.reactions}

    @cached_property
    def assigners(self) -> Assigners:
        """Returns for each id the events that assign it."""
        return assigners_among(self.events)

    @cached_property
    def has_priorities(self) -> bool:
        """Returns whether any event has a priority."""
        return any(event.priority for event in self.events)

    @cached_property
    def formulas_until_start(self) -> dict[str, Formula]:
        """Returns the formulas that hold up to and at the start, by id: the definitions and the initial values."""
        return {id: x.initial for id, x in self.quantities.items() if x.initial} | self.definitions

    @cached_property
    def with_history(self) -> set[str]:
        """Returns the ids whose initial assignment varies before the start, where a delay can read it."""
        if not any(contains(formula, Delay) for formula in self.formulas):
            return set()
        return dependants(_timed(self.formulas_until_start), self.formulas_until_start) - self.definitions.keys()

    @cached_property
    def integrated(self) -> set[str]:
        """Returns the ids that reactions or rate rules change."""
        reacting = {id for reaction in self.reactions for _, id in reaction.reactants + reaction.products}
        return reacting | {id for id, quantity in self.quantities.items() if quantity.rate}

    @cached_property
    def states(self) -> set[str]:
        """Returns the ids that become states: those that are integrated, are assigned by events, or have a history."""
        states = self.integrated.union(self.with_history, *(event.targets for event in self.events))
        if self.starts_at_equilibrium:  # even a species that nothing changes carries its value over
            states |= {id for id, x in self.quantities.items() if x.kind is Kind.SPECIES and not x.rule}
        return states

    @cached_property
    def varying(self) -> set[str]:
        """Returns the ids whose values can change in time."""
        return dependants([*self.states, *_timed(self.definitions)], self.definitions)


def _timed(formulas: Mapping[str, Formula]) -> list[str]:
    return [id for id, formula in formulas.items() if contains(formula, CurrentTime)]
