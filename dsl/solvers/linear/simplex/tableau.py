"""The simplex tableau of a small problem, as a textbook prints it."""

from dataclasses import dataclass

import numpy as np

from dsl.problems.interface import Vector
from dsl.solvers.linear.simplex.primal import Primal
from dsl.solvers.linear.simplex.ratio_test import Move

_ROUNDING = 1e-11  # in scaled units


@dataclass(frozen=True)
class Tableau:
    """In the user's units. Its columns are the unknowns, each constraint's slack, and the value.

    A slack is the distance from a constraint's value up to its upper bound, or else down to its lower one.
    """

    columns: list[str]
    rows: list[str]
    entries: Vector
    away_from_zero: dict[str, float]
    """The nonbasic variables that rest on a bound other than 0."""
    next_move: str

    def __str__(self) -> str:
        cells = [["basis", *self.columns, "value"]]
        cells += [[name, *(f"{x + 0.0:.7g}" for x in row)] for name, row in zip(self.rows, self.entries, strict=True)]
        first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
        lines = ["  ".join([name.ljust(first), *map(str.rjust, numbers, widths)]) for name, *numbers in cells]
        if resting := ", ".join(f"{name} = {value:.7g}" for name, value in self.away_from_zero.items()):
            lines.append(f"nonbasic at a bound: {resting}")
        return "\n".join(filter(None, [*lines, self.next_move]))


def tableau(primal: Primal) -> Tableau:
    """The row `Z` is the user's objective. In the first phase, `W` is the weighted sum of breaches that is lowered."""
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
        breach = abs(vertex - np.clip(vertex, form.lower, form.upper)).sum()
        objectives["W"] = np.r_[_cleaned(-primal.reduced_costs) / units, breach]
    names = [*program.names, *(f"s({name})" for name in program.constraint_names)]
    return Tableau(
        columns=names,
        rows=[*objectives, *(names[j] for j in basic)],
        entries=np.vstack([*objectives.values(), np.c_[units[basic, np.newaxis] * body / units, values[basic]]]),
        away_from_zero={names[j]: values[j] for j in np.setdiff1d(np.flatnonzero(values), basic)},
        next_move=_in_words(primal.next_move, names) if primal.next_move else "",
    )


def _in_words(move: Move, names: list[str]) -> str:
    if move.entering == move.leaving:
        return f"{names[move.entering]} goes to its other bound"
    return f"{names[move.entering]} enters, {names[move.leaving]} leaves"


def _cleaned(numbers: Vector) -> Vector:
    return np.where(abs(numbers) > _ROUNDING, numbers, 0)
