"""This module translates a `Network` into the sections of a model file."""

import math
from collections.abc import Hashable
from dataclasses import replace

from dsl.diagnostics import Code, Collector, error
from dsl.grammar import tree
from dsl.grammar.tree import NOWHERE
from dsl.importers.formulas import (
    TIME,
    ZERO,
    CurrentTime,
    Delay,
    Formula,
    Id,
    compare,
    contains,
    delay,
    ids_in,
    if_else,
    name,
    parts_of,
    reference,
    rewritten,
    structure,
    subtract,
)
from dsl.importers.sbml.amounts import with_amounts
from dsl.importers.sbml.events import event_statements
from dsl.importers.sbml.initial_values import InitialValues
from dsl.importers.sbml.network import Function, Kind, Network, Quantity
from dsl.importers.sbml.parsing import unsupported
from dsl.importers.sbml.reactions import reaction_statements
from dsl.importers.statements import Reset, Section, actions, definition, derivative, entry

_HEADINGS = {Kind.COMPARTMENT: "Compartments", Kind.PARAMETER: "Parameters", Kind.SPECIES: "Species"}


def translate(network: Network) -> list[Section]:
    """Returns the statements that simulate a network, in sections from its functions to its observables."""
    _check_values_are_given(network)
    network = _with_named_delays(_with_rates_of_states(with_amounts(network)))
    initial_values, quantities = InitialValues(network), network.quantities.values()

    # A first pass finds which initial values are shared, so that the second can refer to them.
    _declarations(network, initial_values)
    resets, shared = _resets(network, initial_values), initial_values.new_params()
    declarations = _declarations(network, initial_values)

    rules = [declarations[x.id] for x in quantities if x.rule and x.kind is not Kind.OBSERVABLE]
    rules += [entry(derivative(x.id, "=", x.rate)) for x in quantities if x.rate]
    return [
        Section("Functions", list(map(_function, network.functions))),
        *(
            Section(heading, [declarations[x.id] for x in quantities if x.kind is kind and not x.rule])
            for kind, heading in _HEADINGS.items()
        ),
        Section("Values at the start", shared + initial_values.histories()),
        Section("Rules", rules),
        Section("Reactions", [x for reaction in network.reactions for x in reaction_statements(reaction, network)]),
        Section("Events", event_statements(network)),
        Section("Pre-equilibration", resets),
        Section("Observables", [declarations[x.id] for x in quantities if x.kind is Kind.OBSERVABLE]),
    ]


def _has_value(quantity: Quantity) -> bool:
    return bool(quantity.initial or quantity.rule or quantity.estimate)


def _check_values_are_given(network: Network) -> None:
    """Refuses a quantity that is needed but has no value, since SBML has no defaults."""
    needed = ids_in(*network.formulas) | network.states
    for species in network.quantities.values():
        if species.compartment and (species.id in network.states or species.compartment in network.varying):
            needed |= {species.id, species.compartment}
    mistakes = Collector()
    for quantity in network.quantities.values():
        if quantity.id in needed and not _has_value(quantity):
            message = f"the {quantity.kind} `{quantity.id}` has no value"
            mistakes.add(error(Code.CANNOT_IMPORT, message, quantity.span, "give it one, or an initial assignment"))
    mistakes.finish()


def _with_rates_of_states(network: Network) -> Network:
    """Replaces the rate of anything that is not integrated by 0, since in the language only a state has a rate."""

    def change(part: Formula) -> Formula:
        if not isinstance(part, tree.Rate) or (id := part.state.text) in network.integrated:
            return part
        if id in network.definitions and id in network.varying:
            span = network.quantities[id].span if id in network.quantities else None
            raise unsupported(f"the rate of `{id}`, which a formula defines", span, "write out its derivative")
        return ZERO

    return network.map_formulas(lambda formula: rewritten(formula, change))


def _with_named_delays(network: Network) -> Network:
    """Gives each delayed formula a name, since in the language only a named value that varies has a past."""
    added: dict[Hashable, Quantity] = {}

    def change(part: Formula) -> Formula:
        if not isinstance(part, Delay):
            return part
        value, lag = part.value, part.lag
        if isinstance(value, CurrentTime):
            return subtract(TIME, lag)
        if not (contains(value, CurrentTime) or ids_in(value) & network.varying):
            return value
        if isinstance(value, Id):
            return part
        if (key := structure(value)) not in added:
            added[key] = Quantity(network.ids.fresh("lagged"), Kind.PARAMETER, rule=value)
        return delay(reference(added[key].id), lag)

    changed = network.map_formulas(lambda formula: rewritten(formula, change))
    return replace(changed, quantities={**changed.quantities, **{x.id: x for x in added.values()}})


def _function(function: Function) -> tree.Entry:
    formals = tuple(map(name, function.formals))
    return entry(tree.Function(NOWHERE, name(function.id), formals, function.body), function.comment)


def _declarations(network: Network, initial_values: InitialValues) -> dict[str, tree.Entry]:
    return {id: entry(_declaration(x, network, initial_values), _comment(x)) for id, x in network.quantities.items()}


def _comment(quantity: Quantity) -> str:
    return quantity.comment if _has_value(quantity) else f"{quantity.id} has no value, and nothing needs one"


def _declaration(quantity: Quantity, network: Network, initial_values: InitialValues) -> tree.Node | None:
    id = quantity.id
    if quantity.estimate:
        return quantity.estimate
    if quantity.rule:
        return definition(tree.Let, id, quantity.rule)
    if not quantity.initial:
        return None
    if id in network.states:
        return definition(tree.State, id, initial_values.value(id, resting=True))
    if id in initial_values.switched:
        before, after = initial_values.param(id, resting=True), initial_values.param(id, resting=False)
        return definition(tree.Let, id, if_else(compare("<", TIME, ZERO), before, after))
    value = initial_values.value(id)
    may_be_nan = any(isinstance(part, tree.Number) and math.isnan(part.value) for part in parts_of(value))
    return definition(tree.Let if may_be_nan else tree.Param, id, value)


def _resets(network: Network, initial_values: InitialValues) -> list[tree.Entry]:
    if not network.starts_at_equilibrium:
        return []
    states = [quantity for id, quantity in network.quantities.items() if id in network.states]
    entries = [entry(tree.Equilibrium(NOWHERE))]
    for experiment in sorted(set[int]().union(*(state.reset_in for state in states))):
        assignments = ((x.id, initial_values.value(x.id)) for x in states if experiment in x.reset_in)
        entries.append(entry(Reset(NOWHERE, (ZERO,), actions(assignments), None, experiment)))
    return entries
