"""Flows move amounts between states, and this module has the pass that turns them into terms of the rates.

A flow is a reaction in the sense of chemical kinetics: `x' = Σ coefficient · rate`, where the coefficients form the
stoichiometric matrix. Whatever needs more than that sum, such as a diagram or a jump process, reads the flows.
"""

from dataclasses import dataclass

from dsl.diagnostics import Span
from dsl.ir.expressions import Expr, Read
from dsl.ir.indices import Array
from dsl.ir.programs import Domain, Program, Statement, Update


@dataclass(frozen=True)
class Change:
    """A Change is one term on a side of a flow, such as the `2 * A[i]` in `2 * A[i] -> B`."""

    state: Read
    coefficient: Expr
    """The coefficient as it is written, without a sign for its side. It never depends on a state."""
    is_source: bool


@dataclass(frozen=True)
class Flow:
    """A Flow makes all of its changes at `rate`, at each point of its domain."""

    name: str
    """The name is empty if the model gives none."""
    domain: Domain
    rate: Read
    changes: tuple[Change, ...]
    span: Span | None


def rate_of(state: Array) -> Array:
    """Names the array that holds a state's time derivative."""
    return Array(f"{state.name}'", state.shape)


def rate_terms(flow: Flow) -> Program:
    """Returns the statements that add a flow to the rates of its states, one for each change."""
    return tuple(
        Statement(
            flow.domain,
            change.state.in_array(rate_of(change.state.array)),
            Update.ADD,
            (-1.0 if change.is_source else 1.0) * change.coefficient * flow.rate,
            flow.span,
        )
        for change in flow.changes
    )
