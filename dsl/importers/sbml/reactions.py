"""This module translates reactions into flows."""

from collections.abc import Iterator

from dsl.grammar import tree
from dsl.importers.formulas import ONE, CurrentTime, Formula, contains, divide, ids_in, multiply, negate, reference
from dsl.importers.sbml.network import Network, Reaction
from dsl.importers.statements import Terms, definition, derivative, entry, flow


def reaction_statements(reaction: Reaction, network: Network) -> list[tree.Entry]:
    """Returns a flow for a reaction, or terms of derivatives if its stoichiometry varies in time.

    The id of a reaction is its rate in amounts, so it can name the flow only if that rate is not divided by a size.
    """
    id, sides, rate = reaction.id, (reaction.reactants, reaction.products), reference(reaction.id)
    named = entry(definition(tree.Let, id, reaction.rate), reaction.comment)
    terms = reaction.reactants + reaction.products
    if not terms or any(contains(n, CurrentTime) or ids_in(n) & network.varying for n, _ in terms):
        # The coefficients of a flow are fixed.
        losses, gains = (_per_size(side, network) for side in sides)
        return [
            named,
            *(entry(derivative(species, "-=", multiply(coefficient, rate))) for coefficient, species in losses),
            *(entry(derivative(species, "+=", multiply(coefficient, rate))) for coefficient, species in gains),
        ]
    compartment, *others = {network.quantities[species].compartment for _, species in terms}
    if compartment and not others:
        return [named, entry(flow(None, *sides, divide(rate, reference(compartment))))]
    sources, sinks = (_per_size(side, network) for side in sides)
    return [entry(flow(id, sources, sinks, reaction.rate), reaction.comment)]


def contributions(species: str, network: Network) -> Iterator[Formula]:
    """Yields the terms that reactions add to the rate of a species."""
    for reaction in network.reactions:
        rate = reference(reaction.id)
        yield from (negate(multiply(n, rate)) for n, id in _per_size(reaction.reactants, network) if id == species)
        yield from (multiply(n, rate) for n, id in _per_size(reaction.products, network) if id == species)


def _size(species: str, network: Network) -> Formula:
    compartment = network.quantities[species].compartment
    return reference(compartment) if compartment else ONE


def _per_size(terms: Terms, network: Network) -> Terms:
    return tuple((divide(coefficient, _size(species, network)), species) for coefficient, species in terms)
