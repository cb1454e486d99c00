"""Cauchy's method."""

from dataclasses import dataclass

from dsl.solvers.unconstrained.descent import Descent, DescentState
from dsl.solvers.unconstrained.line_search import line_search_option


@dataclass(frozen=True, kw_only=True)
class SteepestDescent(Descent[None]):
    """Searches along `-g`. It suits round valleys; in a narrow one it zigzags for thousands of steps."""

    name = "steepest_descent"

    line_search: str = line_search_option("exact")

    def direction(self, state: DescentState[None]) -> None:
        return None
