"""This module holds the members of an evolutionary search, and ranks them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsl.problems.interface import Indices, Vector

Genes = NDArray[Any]
"""A row for each member. Only the method that breeds them knows what the columns mean."""


@dataclass(frozen=True)
class Population:
    """A Population holds the genes, points, objectives and violations of its members, with a row for each.

    A member with no value has an infinite objective and an infinite violation.
    """

    genes: Genes
    points: Vector
    objectives: Vector
    violations: Vector
    """Summed over the constraints, each in a unit of its own."""

    @staticmethod
    def joined(parts: Sequence[Population]) -> Population:
        """Returns the members of several populations as one."""
        return Population(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def __len__(self) -> int:
        return len(self.objectives)

    def __getitem__(self, members: Indices | slice) -> Population:
        return Population(*(column[members] for column in vars(self).values()))

    def order(self, epsilon: float = 0.0) -> Indices:
        """Returns the members' indices, best first: by their violation above `epsilon`, and then by objective."""
        return np.lexsort((self.objectives, np.maximum(self.violations, epsilon)))

    def ranked(self, epsilon: float = 0.0) -> Population:
        """Returns the population sorted best first."""
        return self[self.order(epsilon)]

    def costs(self, epsilon: float) -> Vector:
        """Returns one number for each member, which ranks the members as `order` does."""
        is_feasible = self.violations <= epsilon
        worst = self.objectives[is_feasible].max(initial=0)
        return np.where(is_feasible, self.objectives, worst + self.violations)
