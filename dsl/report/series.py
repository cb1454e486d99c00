"""This module defines the series that fits and optimal control problems hand to their plots."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from dsl.ir.indices import Integers, Reals

if TYPE_CHECKING:
    from dsl.estimation.bands import Predictions


class FittedSeries(NamedTuple):
    """A FittedSeries holds the data of one `observe` line, with the fitted model's predictions for them."""

    name: str
    along_name: str
    residual_name: str
    observed: Reals
    predictions: Predictions
    groups: Sequence[str]
    """The names of the groups of rows, such as `patient = ann`; empty if the rows are of one kind."""
    group_of: Integers


class Limited(NamedTuple):
    """A Limited holds the values and bounds of a path constraint, as arrays of instants x elements."""

    name: str
    t: Reals
    lower: Reals
    values: Reals
    upper: Reals
