"""This module prints the simplex tableau of a small program, as a textbook does."""

from dataclasses import dataclass

import numpy as np

from dsl.problems.interface import Vector
from dsl.solvers.linear.simplex.primal import PrimalSimplex
from dsl.solvers.linear.simplex.ratio_test import Pivot

_ROUNDING = 1e-11  # in scaled units


@dataclass(frozen=True)
class Tableau:
    """A Tableau is the simplex tableau in the user's units, with columns for the unknowns, the slacks and the value.

    A slack is the distance from a constraint's value up to its upper bound, or else down to its lower one.
    """

    columns: list[str]
    rows: list[str]
    entries: Vector
    away_from_zero: dict[str, float]
    """The nonbasic variables that rest on a bound other than 0."""
    next_pivot: str

    def __str__(self) -> str:
        cells = [["basis", *self.columns, "value"]]
        cells += [[name, *(f"{x + 0.0:.7g}" for x in row)] for name, row in zip(self.rows, self.entries, strict=True)]
        first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
        lines = ["  ".join([name.ljust(first), *map(str.rjust, numbers, widths)]) for name, *numbers in cells]
        if resting := ", ".join(f"{name} = {value:.7g}" for name, value in self.away_from_zero.items()):
            lines.append(f"nonbasic at a bound: {resting}")
        return "\n".join(filter(None, [*lines, self.next_pivot]))


def tableau(primal: PrimalSimplex) -> Tableau:
    """Returns the tableau at the current basis.

    The row `Z` is the user's objective. In phase one, the row `W` is the weighted sum of infeasibilities.
    """
    form, program, basic = primal.form, primal.form.program, primal.basis.variables
    has_upper = np.isfinite(program.constraint_upper)
    sides = np.nan_to_num(np.where(has_upper, program.constraint_upper, program.constraint_lower), neginf=0)
    # What is shown of each variable is `units * (variable - origins)`.
    units = form.units * np.r_[np.ones(form.unknowns), np.where(has_upper, -1, 1)]
    origins = np.r_[np.zeros(form.unknowns), sides] / form.units
    vertex = primal.vertex()
    values = units * _cleaned(vertex - origins)
    body = _cleaned(np.array([primal.basis.solve(form.column(j)) for j in range(len(units))]).T)

    sense = -1 if program.maximizes else 1
    gains = sense * form.scaling.objective * _cleaned(form.cost[basic] @ body - form.cost) / units
    objectives = {"Z": np.r_[gains, sense * program.objective(form.unscaled(vertex))]}
    if not primal.is_feasible:
        infeasibility = abs(vertex - np.clip(vertex, form.lower, form.upper)).sum()
        objectives["W"] = np.r_[_cleaned(-primal.reduced_costs) / units, infeasibility]
    names = [*program.names, *(f"s({name})" for name in program.constraint_names)]
    return Tableau(
        columns=names,
        rows=[*objectives, *(names[j] for j in basic)],
        entries=np.vstack([*objectives.values(), np.c_[units[basic, np.newaxis] * body / units, values[basic]]]),
        away_from_zero={names[j]: values[j] for j in np.setdiff1d(np.flatnonzero(values), basic)},
        next_pivot=_in_words(primal.next_pivot, names) if primal.next_pivot else "",
    )


def _in_words(pivot: Pivot, names: list[str]) -> str:
    if pivot.entering == pivot.leaving:
        return f"{names[pivot.entering]} goes to its other bound"
    return f"{names[pivot.entering]} enters, {names[pivot.leaving]} leaves"


def _cleaned(numbers: Vector) -> Vector:
    return np.where(abs(numbers) > _ROUNDING, numbers, 0)
