"""This module holds the pricing rules, which choose the entering variable of the primal simplex method."""

from abc import ABC, abstractmethod

import numpy as np

from dsl.linalg.basis_factorisation import BasisFactorisation
from dsl.problems.interface import Indices, Vector
from dsl.solvers.linear.simplex.standard_form import StandardForm

_LEAST_WEIGHT = 1e-4  # cancellation in the recurrence must not make an edge look infinitely steep


class Pricing(ABC):
    """A Pricing rule scores the variables that could enter the basis."""

    def __init__(self, form: StandardForm, basic: Indices) -> None:
        self._form = form

    @abstractmethod
    def scores(self, candidates: Indices, reduced_costs: Vector) -> Vector:
        """Returns a score for each candidate, given their reduced costs. The candidate with the highest enters."""

    def update(self, basis: BasisFactorisation, position: int, entering: int, column: Vector, row: Vector) -> None:  # noqa: B027
        """Updates the rule's weights before an exchange, from the pivot column and the normalised pivot row."""


class LowestIndex(Pricing):
    """The LowestIndex rule chooses the leftmost column that lowers the objective."""

    def scores(self, candidates: Indices, reduced_costs: Vector) -> Vector:
        return -candidates.astype(float)


class Dantzig(Pricing):
    """The Dantzig rule chooses the reduced cost of largest magnitude, in the user's units."""

    def scores(self, candidates: Indices, reduced_costs: Vector) -> Vector:
        return abs(reduced_costs) / self._form.units[candidates]


class SteepestEdge(Pricing):
    """The SteepestEdge rule chooses the greatest decrease for the distance moved (Forrest and Goldfarb, 1992).

    Distance is measured in the variables that were nonbasic at the start, so each edge begins with length 1.
    """

    def __init__(self, form: StandardForm, basic: Indices) -> None:
        super().__init__(form, basic)
        self._squared_lengths = np.ones(len(form.cost))
        self._in_reference = np.ones(len(form.cost))
        self._in_reference[basic] = 0

    def scores(self, candidates: Indices, reduced_costs: Vector) -> Vector:
        return reduced_costs**2 / self._squared_lengths[candidates]

    def update(self, basis: BasisFactorisation, position: int, entering: int, column: Vector, row: Vector) -> None:
        lengths, in_reference = self._squared_lengths, self._in_reference
        edge = column * in_reference[basis.variables]
        length = in_reference[entering] + edge.dot(edge)
        (changed,) = (row != 0).nonzero()
        ratios, overlaps = row[changed], (self._form.transposed @ basis.solve_transposed(edge))[changed]
        least = np.maximum(in_reference[changed] + in_reference[entering] * ratios**2, _LEAST_WEIGHT)
        lengths[changed] = np.fmax(lengths[changed] + ratios * (ratios * length - 2 * overlaps), least)
        lengths[basis.variables[position]] = max(length / column[position] ** 2, _LEAST_WEIGHT)


PRICINGS: dict[str, type[Pricing]] = {"steepest_edge": SteepestEdge, "most_negative": Dantzig, "first": LowestIndex}
