"""This module implements Brent's method for minimising in one unknown."""

from dataclasses import dataclass

from dsl.solvers.univariate.bracket import GOLDEN_FRACTION, Bracket, BracketMethod


@dataclass(frozen=True, kw_only=True)
class Brent(BracketMethod):
    """The Brent solver takes parabolic steps where they are safe, and golden sections elsewhere.

    It is the best choice for one unknown in an interval. Of several minima it finds any one.
    """

    name = "brent"

    def next_offset(self, bracket: Bracket) -> float:
        left, best, right = bracket.points
        if len(bracket.runners_up) == 2:
            offset = bracket.to_vertex(*bracket.runners_up)
            # Offsets that do not halve in two steps are converging no faster than golden sections would.
            if left < best + offset < right and abs(offset) < bracket.offsets[0] / 2:
                return offset
        return GOLDEN_FRACTION * bracket.longer_side
