"""A `Network` as the sections of a model file."""

import math
from dataclasses import replace

from dsl.diagnostics import Code, Collector, error
from dsl.importers.mdl.formulas import (
    TIME,
    ZERO,
    Delay,
    Formula,
    Name,
    Number,
    Rate,
    Time,
    contains,
    delay,
    ids_in,
    operation,
    rewritten,
    walk,
)
from dsl.importers.mdl.statements import Definition, Derivative, Restart, Section, Statement, Verbatim
from dsl.importers.sbml.amounts import with_amounts
from dsl.importers.sbml.events import event_statements
from dsl.importers.sbml.network import Kind, Network, Quantity
from dsl.importers.sbml.parsing import refusal
from dsl.importers.sbml.reactions import reaction_statements
from dsl.importers.sbml.starts import Starts

_HEADINGS = {Kind.COMPARTMENT: "Compartments", Kind.PARAMETER: "Parameters", Kind.SPECIES: "Species"}


def translate(network: Network) -> list[Section]:
    _check_values_are_given(network)
    network = _with_named_delays(_with_rates_of_states(with_amounts(network)))
    starts, quantities = Starts(network), network.quantities.values()

    # A first pass finds which initial values are shared, so that the second can refer to them.
    _declarations(network, starts)
    restarts, shared = _restarts(network, starts), starts.new_params()
    declarations = _declarations(network, starts)

    rules: list[Statement] = [declarations[x.id] for x in quantities if x.rule and x.kind is not Kind.OBSERVABLE]
    rules += [Derivative(x.id, "=", x.rate) for x in quantities if x.rate]
    return [
        Section("Functions", list(network.functions)),
        *(
            Section(heading, [declarations[x.id] for x in quantities if x.kind is kind and not x.rule])
            for kind, heading in _HEADINGS.items()
        ),
        Section("Values at the start", shared + starts.histories()),
        Section("Rules", rules),
        Section("Reactions", [x for reaction in network.reactions for x in reaction_statements(reaction, network)]),
        Section("Events", event_statements(network)),
        Section("Pre-equilibration", restarts),
        Section("Observables", [declarations[x.id] for x in quantities if x.kind is Kind.OBSERVABLE]),
    ]


def _has_value(quantity: Quantity) -> bool:
    return bool(quantity.initial or quantity.rule or quantity.estimate)


def _check_values_are_given(network: Network) -> None:
    """SBML has no default values. One that nothing needs may be missing."""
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
    """Only a state has a rate in the language."""

    def change(part: Formula) -> Formula:
        if not isinstance(part, Rate) or part.id in network.integrated:
            return part
        if part.id in network.definitions and part.id in network.varying:
            span = network.quantities[part.id].span if part.id in network.quantities else None
            raise refusal(f"the rate of `{part.id}`, which a formula defines", span, "write out its derivative")
        return ZERO

    return network.changed(lambda formula: rewritten(formula, change))


def _with_named_delays(network: Network) -> Network:
    """Only a named value that changes has a past in the language."""
    names: dict[Formula, str] = {}

    def change(part: Formula) -> Formula:
        if not isinstance(part, Delay):
            return part
        value, lag = part.operands
        if value == TIME:
            return TIME - lag
        if not (contains(value, Time) or ids_in(value) & network.varying):
            return value
        if isinstance(value, Name):
            return part
        if value not in names:
            names[value] = network.ids.fresh("lagged")
        return delay(Name(names[value]), lag)

    changed = network.changed(lambda formula: rewritten(formula, change))
    added = {id: Quantity(id, Kind.PARAMETER, rule=value) for value, id in names.items()}
    return replace(changed, quantities={**changed.quantities, **added})


def _declarations(network: Network, starts: Starts) -> dict[str, Statement]:
    return {id: replace(_declaration(x, network, starts), remark=_remark(x)) for id, x in network.quantities.items()}


def _remark(quantity: Quantity) -> str:
    return quantity.remark if _has_value(quantity) else f"{quantity.id} has no value, and nothing needs one"


def _declaration(quantity: Quantity, network: Network, starts: Starts) -> Statement:
    id = quantity.id
    if quantity.estimate:
        return quantity.estimate
    if quantity.rule:
        return Definition(id, "let", quantity.rule)
    if not quantity.initial:
        return Verbatim()
    if id in network.states:
        return Definition(id, "state", starts.value(id, resting=True))
    if id in starts.switched:
        before, after = starts.reference(id, resting=True), starts.reference(id, resting=False)
        return Definition(id, "let", operation("if", operation("<", TIME, ZERO), before, after))
    value = starts.value(id)
    may_be_nan = any(isinstance(part, Number) and math.isnan(part.value) for part in walk(value))
    return Definition(id, "let" if may_be_nan else "param", value)


def _restarts(network: Network, starts: Starts) -> list[Statement]:
    if not network.starts_at_equilibrium:
        return []
    states = [quantity for id, quantity in network.quantities.items() if id in network.states]
    restarts = [
        Restart(copy, tuple((x.id, starts.value(x.id)) for x in states if copy in x.restarts))
        for copy in sorted(set[int]().union(*(state.restarts for state in states)))
    ]
    return [Verbatim("start at equilibrium"), *restarts]
