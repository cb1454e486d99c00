"""Golden-section search."""

from dataclasses import dataclass

from dsl.solvers.univariate.bracket import GOLDEN_SHARE, Bracket, IntervalMethod


@dataclass(frozen=True, kw_only=True)
class Golden(IntervalMethod):
    """Shrinks the bracket by 0.618 at each step, smooth objective or not. Of several minima it finds any one."""

    name = "golden"

    def stride(self, bracket: Bracket) -> float:
        return GOLDEN_SHARE * bracket.longer_side
