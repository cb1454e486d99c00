"""A branch and bound splits the ranges of the integer unknowns into boxes."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dsl.problems.interface import Problem, Vector


@dataclass(frozen=True)
class Node:
    lower: Vector
    upper: Vector
    bound: float = -np.inf
    """No point in the box has a lower objective."""
    depth: int = 0
    failures: int = 0
    """How many of the boxes around it in a row gave no bound."""

    @staticmethod
    def root(problem: Problem) -> Node:
        return Node(*problem.attainable_bounds)

    def split(self, index: int, value: float) -> tuple[Node, Node]:
        """Into the whole numbers below a value and those above it. The side that is nearer comes first."""
        below = np.clip(np.floor(value), self.lower[index], self.upper[index] - 1)
        lower, upper = self.lower.copy(), self.upper.copy()
        upper[index], lower[index] = below, below + 1
        down, up = replace(self, upper=upper, depth=self.depth + 1), replace(self, lower=lower, depth=self.depth + 1)
        return (down, up) if value - below < 0.5 else (up, down)
