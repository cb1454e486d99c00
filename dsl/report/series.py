"""What a fit hands to its plot."""

from dataclasses import dataclass

from dsl.ir.indices import Reals


@dataclass(frozen=True)
class FittedSeries:
    """One `observe` line."""

    name: str
    along_name: str
    along: Reals
    observed: Reals
    predicted: Reals
    curve: tuple[Reals, Reals] | None
    """Instants and the prediction at them, where it exists between the rows."""
