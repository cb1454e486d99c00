"""Brent's method: parabolic steps where they are safe, and golden sections elsewhere."""

from dataclasses import dataclass

from dsl.solvers.univariate.bracket import GOLDEN_SHARE, Bracket, IntervalMethod


@dataclass(frozen=True, kw_only=True)
class Brent(IntervalMethod):
    """The best choice for one unknown in an interval. Of several minima it finds any one."""

    name = "brent"

    def stride(self, bracket: Bracket) -> float:
        left, best, right = bracket.points
        if len(bracket.runners_up) == 2:
            stride = bracket.to_vertex(*bracket.runners_up)
            # Strides that do not halve in two steps are converging no faster than golden sections would.
            if left < best + stride < right and abs(stride) < bracket.strides[0] / 2:
                return stride
        return GOLDEN_SHARE * bracket.longer_side
