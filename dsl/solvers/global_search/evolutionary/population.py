"""The members of a search, and their order."""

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
    """A member with no value has an infinite objective and an infinite violation."""

    genes: Genes
    points: Vector
    objectives: Vector
    violations: Vector
    """Summed over the constraints, each in a unit of its own."""

    @staticmethod
    def joined(parts: Sequence[Population]) -> Population:
        return Population(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def __len__(self) -> int:
        return len(self.objectives)

    def __getitem__(self, members: Indices | slice) -> Population:
        return Population(*(column[members] for column in vars(self).values()))

    def order(self, slack: float = 0.0) -> Indices:
        """Best first: by objective those that are feasible but for `slack`, and then the others by violation."""
        return np.lexsort((self.objectives, np.maximum(self.violations, slack)))

    def ranked(self, slack: float = 0.0) -> Population:
        return self[self.order(slack)]

    def costs(self, slack: float) -> Vector:
        """One number for each member that puts them in the same order."""
        is_feasible = self.violations <= slack
        worst = self.objectives[is_feasible].max(initial=0)
        return np.where(is_feasible, self.objectives, worst + self.violations)
