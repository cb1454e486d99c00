"""This module defines the nodes of a branch and bound, which differ in the bounds of their integer unknowns."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dsl.problems.interface import Problem, Vector


@dataclass(frozen=True)
class Node:
    """A Node of a branch and bound holds bounds on the unknowns, and a lower bound on the objective between them."""

    lower: Vector
    upper: Vector
    bound: float = -np.inf
    """No point of the node has a lower objective."""
    depth: int = 0
    failures: int = 0
    """How many relaxations in a row gave no bound, on the way down to this node."""

    @staticmethod
    def root(problem: Problem) -> Node:
        """Returns the node of the whole problem, with the bounds of integer unknowns rounded inwards."""
        return Node(*problem.attainable_bounds)

    def branch(self, index: int, value: float) -> tuple[Node, Node]:
        """Returns the two children with an integer unknown below and above a value, the nearer side first."""
        below = np.clip(np.floor(value), self.lower[index], self.upper[index] - 1)
        lower, upper = self.lower.copy(), self.upper.copy()
        upper[index], lower[index] = below, below + 1
        down, up = replace(self, upper=upper, depth=self.depth + 1), replace(self, lower=lower, depth=self.depth + 1)
        return (down, up) if value - below < 0.5 else (up, down)
