"""This module applies PEtab's parameter table: what is estimated becomes a var, and the rest a param."""

from collections.abc import Sequence
from dataclasses import replace

import petab.v1 as petab

from dsl.diagnostics import Collector, listing
from dsl.importers.formulas import number
from dsl.importers.petab.tables import Row
from dsl.importers.sbml.network import Kind, Network, Quantity
from dsl.importers.sbml.parsing import unsupported
from dsl.importers.statements import var


def with_parameters(network: Network, rows: Sequence[Row]) -> tuple[Network, list[str]]:
    """Returns the network with the values and the unknowns of the parameter table, and any warnings."""
    parameters = {x.id: x for x in Collector.map(lambda row: _parameter(row, network), rows)}
    guided = [row[petab.PARAMETER_ID] for row in rows if _has_prior(row, "initialization") and _is_estimated(row)]
    warning = f"`--starts` draws from the bounds, and not from the initialization priors of {listing(guided)}"
    return replace(network, quantities={**network.quantities, **parameters}), [warning] if guided else []


def _parameter(row: Row, network: Network) -> Quantity:
    id = row[petab.PARAMETER_ID]
    quantity = network.quantities.get(id) or Quantity(id, Kind.PARAMETER, span=row.span)
    if (name := row.get(petab.PARAMETER_NAME, id)) != id:
        quantity = replace(quantity, comment=name)
    if not _is_estimated(row):
        return replace(quantity, initial=number(row.number(petab.NOMINAL_VALUE)))
    if _has_prior(row, "objective"):
        hint = "clear it, and add the prior to the imported model as an `observe` line"
        raise unsupported(f"the objective prior of `{id}`", row.span, hint)
    if id in network.states:
        hint = "estimate another parameter, and give that as its initial assignment"
        raise unsupported(f"an estimate of `{id}`, which changes in time", row.span, hint)
    estimate = var(
        id,
        row.number(petab.LOWER_BOUND),
        row.number(petab.UPPER_BOUND),
        start=row.number(petab.NOMINAL_VALUE) if row.get(petab.NOMINAL_VALUE) else None,
        is_logscale=row[petab.PARAMETER_SCALE] != petab.LIN,
    )
    return replace(quantity, initial=None, estimate=estimate)


def _is_estimated(row: Row) -> bool:
    return row.number(petab.ESTIMATE) == 1


def _has_prior(row: Row, purpose: str) -> bool:
    """Returns whether a row has a prior other than the default, which is uniform between the bounds."""
    kind = row.get(f"{purpose}PriorType", petab.PARAMETER_SCALE_UNIFORM)
    return kind != petab.PARAMETER_SCALE_UNIFORM or bool(row.get(f"{purpose}PriorParameters"))
