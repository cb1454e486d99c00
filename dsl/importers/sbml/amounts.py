"""This module converts between concentrations and amounts: reactions move amounts, but a species' id may stand for its
concentration.

In a compartment of fixed size the concentration is the state, and a reaction's effect is divided by the size. Where
the size changes, it is the amount that carries on: that becomes the state, and the concentration follows from it.
In a compartment of no dimensions the id reports the amount, and formulas read the concentration under another name.
"""

from dataclasses import replace

from dsl.diagnostics import Collector
from dsl.grammar import tree
from dsl.grammar.tree import NOWHERE
from dsl.importers.formulas import Formula, Id, dependants, divide, multiply, rate_of, reference, rewritten, subtract
from dsl.importers.sbml.events import takes_values_early
from dsl.importers.sbml.network import Event, Network, Quantity, Reaction
from dsl.importers.sbml.parsing import unsupported


def with_amounts(network: Network) -> Network:
    """Returns a network in which each species of a compartment that changes in size has its amount as the state."""
    reported = {
        network.ids.fresh(f"{x.id}_concentration"): x.id for x in network.quantities.values() if x.is_reported_as_amount
    }
    network = _renamed(network, {id: concentration for concentration, id in reported.items()})
    diluted = [x for x in network.quantities.values() if not x.rule and _is_diluted(x, network)]
    amounts = {x.id: reported.get(x.id) or network.ids.fresh(f"{x.id}_amount") for x in diluted if not x.rate}

    quantities: dict[str, Quantity] = {}
    for id, quantity in network.quantities.items():
        quantities |= _split(quantity, amounts[id]) if id in amounts else {id: quantity}
        if id in reported and id not in amounts and (quantity.initial or quantity.rule):
            amount = multiply(reference(id), _size(quantity))
            quantities[reported[id]] = Quantity(reported[id], quantity.kind, span=quantity.span, rule=amount)

    def rate_of_concentration(part: Formula) -> Formula:
        if isinstance(part, tree.Rate) and (id := part.state.text) in amounts:
            size = _size(network.quantities[id])
            return divide(subtract(rate_of(amounts[id]), multiply(part.state, rate_of(size.text))), size)
        return part

    reactions = tuple(_with_species_renamed(reaction, amounts) for reaction in network.reactions)
    events = tuple(Collector.map(lambda event: _assigning_amounts(event, diluted, amounts, network), network.events))
    converted = replace(network, quantities=quantities, reactions=reactions, events=events)
    return converted.map_formulas(lambda formula: rewritten(formula, rate_of_concentration))


def _is_diluted(species: Quantity, network: Network) -> bool:
    """Returns whether a species' concentration has to follow from its amount."""
    is_counted = species.is_reported_as_amount and species.initial is not None and not species.reset_in
    return species.compartment in network.varying or is_counted


def _with_species_renamed(reaction: Reaction, names: dict[str, str]) -> Reaction:
    """Returns the reaction with some of the species that it changes replaced."""
    reactants, products = (
        tuple((n, names.get(id, id)) for n, id in x) for x in (reaction.reactants, reaction.products)
    )
    return replace(reaction, reactants=reactants, products=products)


def _renamed(network: Network, names: dict[str, str]) -> Network:
    def change(part: Formula) -> Formula:
        return reference(names[part.text]) if isinstance(part, Id) and part.text in names else part

    if not names:
        return network
    return replace(
        network,
        quantities={names.get(id, id): replace(x, id=names.get(id, id)) for id, x in network.quantities.items()},
        reactions=tuple(_with_species_renamed(reaction, names) for reaction in network.reactions),
        events=tuple(
            replace(event, assignments=tuple((names.get(id, id), value) for id, value in event.assignments))
            for event in network.events
        ),
    ).map_formulas(lambda formula: rewritten(formula, change))


def _size(species: Quantity) -> Id:
    assert species.compartment is not None
    return reference(species.compartment)


def _amount(concentration: Formula, size: Id) -> Formula:
    match concentration:
        case tree.Chain(operands=(*dividend, Id(text=size.text)), operators=(*operators, "/")):
            return tree.Chain(NOWHERE, tuple(dividend), tuple(operators)) if operators else dividend[0]
    return multiply(concentration, size)


def _split(species: Quantity, id: str) -> dict[str, Quantity]:
    """Returns a state for a species' amount, and an assignment rule for its concentration."""
    size = _size(species)
    if species.reset_in:
        feature = f"a new concentration of `{species.id}` after pre-equilibration, as `{size.text}` changes in size"
        raise unsupported(feature, species.span, "declare the species with `hasOnlySubstanceUnits`")
    amount = replace(species.map_formulas(lambda formula: _amount(formula, size)), id=id, compartment=None)
    return {
        id: amount,
        species.id: Quantity(species.id, species.kind, span=species.span, rule=divide(reference(id), size)),
    }


def _assigning_amounts(event: Event, diluted: list[Quantity], amounts: dict[str, str], network: Network) -> Event:
    """Returns an event that assigns amounts in place of concentrations.

    A concentration is assigned in the compartment as it is before the event, and is then diluted by any new size.
    """
    assigned = dict(event.assignments)
    affected = dependants(event.targets, network.definitions) if any(x.rate for x in diluted) else set()
    values, is_early = dict(assigned), takes_values_early(event, assigned.values(), network)
    for species in diluted:
        id, size = species.id, _size(species)
        if id in amounts and id in assigned:
            values[amounts[id]] = _amount(values.pop(id), size)
        elif species.rate and size.text in assigned:
            values[id] = divide(multiply(assigned.get(id, reference(id)), size), assigned[size.text])
        elif species.rate and size.text in affected:
            feature = f"{event.label}, which resizes `{size.text}` through a rule while `{id}` has a rate rule"
            raise unsupported(feature, event.span, f"let the event assign `{size.text}` itself")
        else:
            continue
        if is_early and takes_values_early(event, [size, reference(id)] if species.rate else [size], network):
            feature = f"{event.label}, which needs values from its trigger but the later size of `{size.text}`"
            hint = f'declare `{id}` with `hasOnlySubstanceUnits`, or set `useValuesFromTriggerTime="false"`'
            raise unsupported(feature, event.span, hint)
    return replace(event, assignments=tuple(values.items()), uses_values_from_trigger=is_early)
