"""This module implements successive parabolic interpolation."""

import math
from dataclasses import dataclass

from dsl.solvers.univariate.bracket import Bracket, BracketMethod


@dataclass(frozen=True, kw_only=True)
class Parabolic(BracketMethod):
    """The Parabolic solver probes the vertex of the parabola through the bracket's ends and its best point.

    It is quick on an objective that is nearly a parabola. On a lopsided one, an end stays put and it creeps.
    """

    name = "parabolic"

    def first_probe(self, lower: float, start: float, upper: float) -> float:
        return start if lower < start < upper else lower / 2 + upper / 2

    def next_offset(self, bracket: Bracket) -> float:
        lower_end = min(bracket.left, bracket.right, key=bracket.best.objective_change_to)
        if bracket.best.objective_change_to(lower_end) < 0:  # the three points do not yet enclose a minimum
            return float(lower_end.x[0] - bracket.x[0]) / 2
        offset = bracket.to_vertex(bracket.left, bracket.right)
        return bracket.longer_side / 2 if math.isnan(offset) else offset
