"""This module implements golden-section search."""

from dataclasses import dataclass

from dsl.solvers.univariate.bracket import GOLDEN_FRACTION, Bracket, BracketMethod


@dataclass(frozen=True, kw_only=True)
class Golden(BracketMethod):
    """The Golden solver shrinks the bracket by 0.618 at each step, whether or not the objective is smooth.

    Of several minima it finds any one.
    """

    name = "golden"

    def next_offset(self, bracket: Bracket) -> float:
        return GOLDEN_FRACTION * bracket.longer_side
