"""One move of the simplex method, and how far its numbers can be trusted."""

from dataclasses import dataclass
from functools import cached_property

from dsl.problems.interface import Vector

_SOUND_PIVOT = 1e-9  # relative to its column; a smaller one is the last resort
_PIVOT_AGREEMENT = 1e-8


@dataclass(frozen=True)
class Move:
    """Along the edge on which one nonbasic variable changes, until `leaving` reaches `bound`."""

    entering: int
    leaving: int
    bound: float
    change: float
    """Of the entering variable."""
    column: Vector
    """The tableau's."""
    position: int = -1
    row: Vector | None = None
    """The tableau's, over the pivot. There is none if the entering variable reaches its own other bound."""

    @cached_property
    def relative_pivot(self) -> float:
        return 1.0 if self.row is None else float(abs(self.column[self.position]) / abs(self.column).max())

    @property
    def is_sound(self) -> bool:
        return self.relative_pivot >= _SOUND_PIVOT

    @property
    def is_accurate(self) -> bool:
        """Whether the row and the column, which come from different solves, agree on the pivot."""
        return self.row is None or abs(self.row[self.entering] - 1) <= _PIVOT_AGREEMENT
