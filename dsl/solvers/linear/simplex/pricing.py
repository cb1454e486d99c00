"""Rules for choosing the variable that enters the basis."""

from abc import ABC, abstractmethod

import numpy as np

from dsl.linalg.basis_factorisation import Basis
from dsl.problems.interface import Indices, Vector
from dsl.solvers.linear.simplex.standard_form import StandardForm

_LEAST_WEIGHT = 1e-4  # cancellation in the recurrence must not make an edge look infinitely steep


class Pricing(ABC):
    def __init__(self, form: StandardForm, basic: Indices) -> None:
        self._form = form

    @abstractmethod
    def merits(self, candidates: Indices, reduced_costs: Vector) -> Vector:
        """Of variables that would lower the objective, given their reduced costs. The highest enters."""

    def update(self, basis: Basis, position: int, entering: int, column: Vector, row: Vector) -> None:  # noqa: B027
        """Called just before an exchange, with the tableau's pivot column, and its pivot row over the pivot."""


class First(Pricing):
    """The leftmost column that gains."""

    def merits(self, candidates: Indices, reduced_costs: Vector) -> Vector:
        return -candidates.astype(float)


class MostNegative(Pricing):
    """Dantzig's rule: the greatest gain for each of the user's units."""

    def merits(self, candidates: Indices, reduced_costs: Vector) -> Vector:
        return abs(reduced_costs) / self._form.units[candidates]


class SteepestEdge(Pricing):
    """The greatest gain for the distance moved: the projected steepest edge of Forrest and Goldfarb (1992).

    Distance is measured in the variables that were nonbasic at the start, so each edge begins with length 1.
    """

    def __init__(self, form: StandardForm, basic: Indices) -> None:
        super().__init__(form, basic)
        self._squared_lengths = np.ones(len(form.cost))
        self._is_measured = np.ones(len(form.cost))
        self._is_measured[basic] = 0

    def merits(self, candidates: Indices, reduced_costs: Vector) -> Vector:
        return reduced_costs**2 / self._squared_lengths[candidates]

    def update(self, basis: Basis, position: int, entering: int, column: Vector, row: Vector) -> None:
        lengths, is_measured = self._squared_lengths, self._is_measured
        edge = column * is_measured[basis.variables]
        length = is_measured[entering] + edge.dot(edge)
        (changed,) = (row != 0).nonzero()
        ratios, overlaps = row[changed], (self._form.transposed @ basis.solve_transposed(edge))[changed]
        least = np.maximum(is_measured[changed] + is_measured[entering] * ratios**2, _LEAST_WEIGHT)
        lengths[changed] = np.fmax(lengths[changed] + ratios * (ratios * length - 2 * overlaps), least)
        lengths[basis.variables[position]] = max(length / column[position] ** 2, _LEAST_WEIGHT)


PRICINGS: dict[str, type[Pricing]] = {"steepest_edge": SteepestEdge, "most_negative": MostNegative, "first": First}
