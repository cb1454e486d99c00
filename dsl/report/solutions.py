"""This module formats the parts of a solved problem's text summary, and the lines of a solver's trace."""

import itertools
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from dsl.diagnostics import count
from dsl.ir.grids import Pieces
from dsl.ir.indices import Reals
from dsl.ir.system import Symbol
from dsl.report import arrays
from dsl.report.text import MOST_IN_A_LINE, extremes, number, table
from dsl.report.timeline import Timeline
from dsl.report.values import Block

Ranges = Mapping[str, Sequence[float]]

_MOST_OPTIMA = 10
_MOST_PIECES = 13  # the knots of a year in months
_ROUNDING = 1e-12


def heading(title: str, status: str, solver: str, iterations: int) -> str:
    """Returns the first line of a solution's summary, with its status, solver and iterations."""
    return f"{title}: {status}, {count(iterations, 'iteration')} of {solver}"


def objective_line(objective: float) -> str:
    """Returns the line that gives the objective's value."""
    return f"objective {number(objective, 10)}"


def values(
    scalars: Mapping[str, float],
    indexed: Sequence[tuple[Symbol, Reals]],
    details: arrays.Details,
    value_heading: str,
    digits: int,
) -> list[str]:
    """Returns a table of the scalars and those of the arrays, with the details of each number beside it."""

    def cells(key: str, value: float) -> Iterable[str]:
        return [number(value, digits), *(cell(key) for cell in shown.values())]

    shown = {heading: cell for heading, cell in details.items() if any(map(cell, scalars))}
    tables = [table([value_heading, *shown], scalars, cells)] if scalars else []
    return tables + arrays.tables(
        (
            arrays.IndexedValues(x.name, x.name, arrays.Indices.of_axes(x.axes), numbers, details)
            for x, numbers in indexed
        ),
        digits,
    )


def cost_details(reduced_costs: Mapping[str, float], cost_ranges: Ranges) -> arrays.Details:
    """Returns the reduced costs and the ranges of the costs, as details to show beside a linear program's unknowns."""
    has_costs = any(reduced_costs.values())
    return {
        "reduced cost": lambda key: number(reduced_costs[key]) if has_costs and key in reduced_costs else "",
        "range of its cost": lambda key: range_text(cost_ranges.get(key)),
    }


def blocks(named: Mapping[str, Block], std_errors: Mapping[str, Reals], time_label: str) -> str:
    """Returns a table for the controls that have few pieces, and a line for each other control or field.

    Only a fit has `std_errors`.
    """
    short: dict[Pieces, dict[str, Reals]] = {}
    for key, block in named.items():
        if block.pieces and not block.grid and len(block.values) <= _MOST_PIECES:
            short.setdefault(block.pieces, {})[key] = block.values
    short = {pieces: controls for pieces, controls in short.items() if len(controls) <= MOST_IN_A_LINE}
    others = {key: block for key, block in named.items() if block.grid or block.pieces not in short}
    tables = [_pieces(pieces, controls, std_errors, time_label) for pieces, controls in short.items()]
    return "\n\n".join([*tables, *([_overview(others, std_errors, time_label)] if others else [])])


def _pieces(pieces: Pieces, controls: Mapping[str, Reals], std_errors: Mapping[str, Reals], time_label: str) -> str:
    edges = [number(edge, 10 if abs(edge) > 1000 * np.ptp(pieces.edges) else 6) for edge in pieces.edges]
    labels = edges if pieces.is_linear else map("..".join, itertools.pairwise(edges))
    header, columns = [], []
    if timeline := Timeline.of(time_label, pieces.edges):
        header.append("on" if pieces.is_linear else "from")
        columns.append(list(map(timeline.text, pieces.instants)))
    for key, control in controls.items():
        header.append(key)
        columns.append([number(value) for value in _without_noise(control, control)])
        if std_errors:
            header.append("std error")
            columns.append([number(error, 3) for error in std_errors[key]])
    return table(header, dict(zip(labels, zip(*columns, strict=True), strict=True)), lambda _, row: row, "t")


def _overview(named: Mapping[str, Block], std_errors: Mapping[str, Reals], time_label: str) -> str:
    def cells(key: str, block: Block) -> Iterable[str]:
        sizes = [count(len(block.pieces.edges) - 1, "piece")] if block.pieces else []
        sizes += [" x ".join(map(str, block.grid.shape)) + " cells"] if block.grid else []
        instants = block.pieces.instants if block.pieces else None
        timeline = Timeline.of(time_label, block.pieces.edges) if block.pieces else None
        mean = float(_without_noise(block.means.mean(), block.values))
        return [" of ".join(sizes), number(mean), *extremes(block, instants, timeline), *error_cells(key)]

    def error_cells(key: str) -> list[str]:
        if not std_errors:
            return []
        errors = std_errors.get(key, np.array(np.nan))
        least, most = (number(ufunc.reduce(errors, axis=None), 3) for ufunc in (np.fmin, np.fmax))
        return [least if least == most else f"{least} to {most}"]

    header = ["size", "mean", "lowest", "highest", "highest at", *["std errors"] * bool(std_errors)]
    return table(header, named, cells) + "\n  … `-o FILE.csv` writes each value" + " and its error" * bool(std_errors)


def _without_noise(numbers: Reals, among: Reals) -> Reals:
    return np.where(abs(numbers) < _ROUNDING * np.nanmax(abs(among), initial=0), 0, numbers)


def optima(found: Sequence[tuple[float, int, Mapping[str, float]]]) -> str:
    """Returns the table of local optima, from the objective, the number of starts that ended there, and the unknowns of
    each.
    """
    names = list(found[0][2])[:MOST_IN_A_LINE]

    def cells(_: str, optimum: tuple[float, int, Mapping[str, float]]) -> Iterable[str]:
        objective, starts, point = optimum
        return [number(objective, 7), f"{starts:,}", *(number(point[name], 4) for name in names)]

    ranked = {f"optimum {rank}": optimum for rank, optimum in enumerate(found[:_MOST_OPTIMA], 1)}
    rest = f"\n  … and {len(found) - len(ranked):,} more" if len(found) > len(ranked) else ""
    return table(["objective", "starts", *names], ranked, cells) + rest


def range_text(ends: Sequence[float] | None) -> str:
    """Formats a range as `1..6`, and None as an empty cell."""
    return "..".join(map(number, ends)) if ends else ""


def trace_line(iteration: str, leading: Sequence[str], values: Iterable[str], total: int) -> str:
    """Returns one line of a solver's trace. `values` may be lazy, since only the first few of the `total` are shown."""
    shown = (value for value, _ in zip(values, range(MOST_IN_A_LINE), strict=False))
    return f"{iteration:>5}" + "".join(f" {cell:>16}" for cell in (*leading, *shown)) + " …" * (total > MOST_IN_A_LINE)
