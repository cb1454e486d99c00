"""This module implements the method of steepest descent."""

from dataclasses import dataclass

from dsl.solvers.unconstrained.descent import DescentMethod, DescentState
from dsl.solvers.unconstrained.line_search import line_search_option


@dataclass(frozen=True, kw_only=True)
class SteepestDescent(DescentMethod[None]):
    """The SteepestDescent solver searches along the negative gradient.

    It suits well-conditioned problems. In a narrow valley it zigzags for thousands of steps.
    """

    name = "steepest_descent"

    line_search: str = line_search_option("exact")

    def direction(self, state: DescentState[None]) -> None:
        return None
