"""Reactions as flows."""

from collections.abc import Iterator

from dsl.importers.mdl.formulas import ONE, Formula, Name, Time, contains, ids_in
from dsl.importers.mdl.statements import Definition, Derivative, Flow, Statement, Terms
from dsl.importers.sbml.network import Network, Reaction


def reaction_statements(reaction: Reaction, network: Network) -> list[Statement]:
    """The id of a reaction is its rate in amounts, so it can name the flow only if that is not divided by a size."""
    id, sides, rate = reaction.id, (reaction.reactants, reaction.products), Name(reaction.id)
    named = Definition(id, "let", reaction.rate, remark=reaction.remark)
    terms = reaction.reactants + reaction.products
    if not terms or any(contains(n, Time) or ids_in(n) & network.varying for n, _ in terms):
        # The coefficients of a flow are fixed.
        losses, gains = (_per_size(side, network) for side in sides)
        return [
            named,
            *(Derivative(species, "-=", coefficient * rate) for coefficient, species in losses),
            *(Derivative(species, "+=", coefficient * rate) for coefficient, species in gains),
        ]
    size, *other_sizes = {_size(species, network) for _, species in terms}
    if size != ONE and not other_sizes:
        return [named, Flow(None, *sides, rate / size)]
    sources, sinks = (_per_size(side, network) for side in sides)
    return [Flow(id, sources, sinks, reaction.rate, remark=reaction.remark)]


def contributions(species: str, network: Network) -> Iterator[Formula]:
    """The terms that reactions add to its rate."""
    for reaction in network.reactions:
        rate = Name(reaction.id)
        yield from (-(n * rate) for n, id in _per_size(reaction.reactants, network) if id == species)
        yield from (n * rate for n, id in _per_size(reaction.products, network) if id == species)


def _size(species: str, network: Network) -> Formula:
    compartment = network.quantities[species].compartment
    return Name(compartment) if compartment else ONE


def _per_size(terms: Terms, network: Network) -> Terms:
    return tuple((coefficient / _size(species, network), species) for coefficient, species in terms)
