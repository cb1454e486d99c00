"""This module lays results out as the columns of a table, in which a field takes a row for each cell."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsl.ir.grids import Grid
from dsl.ir.indices import Reals
from dsl.report.timeline import Timeline
from dsl.report.values import Block

Columns = dict[str, NDArray[Any]]


def axis_centres(blocks: Iterable[Block]) -> dict[str, Reals]:
    """Returns the centres of the cells along each axis of the fields' grids, by axis name."""
    return {axis.name: axis.centres for block in blocks if block.grid for axis in block.grid.axes}


def with_fields(columns: Columns, fields: Mapping[str, Block], after: str) -> Columns:
    """Repeats each row for each cell, one grid after another, and adds coordinates and fields behind column `after`."""
    rows, split = len(columns[after]), list(columns).index(after) + 1
    parts = []
    for grid in dict.fromkeys(field.grid for field in fields.values() if field.grid):
        repeated = [(name, np.repeat(column, math.prod(grid.shape))) for name, column in columns.items()]
        values = {key: field.values.reshape(-1) for key, field in fields.items() if field.grid == grid}
        parts.append(dict(repeated[:split]) | _coordinates(grid, rows) | values | dict(repeated[split:]))
    return stacked(parts) if parts else columns


def with_dates(columns: Columns, timeline: Timeline | None) -> Columns:
    """Adds the date of each row's `t`, if there is a timeline. It comes last, so that no other column moves."""
    if timeline is None or "t" not in columns:
        return columns
    return columns | {"(date)" if "date" in columns else "date": timeline.dates(columns["t"])}


def places(block: Block) -> Columns:
    """Returns the time and the coordinates of each number of one field or control, as columns."""
    instants = block.pieces.instants if block.pieces else np.zeros(1)
    columns: Columns = {"t": np.repeat(instants, block.values.size // len(instants))} if block.pieces else {}
    return columns | (_coordinates(block.grid, len(instants)) if block.grid else {})


def _coordinates(grid: Grid, repeats: int) -> Columns:
    meshes = np.meshgrid(*(axis.centres for axis in reversed(grid.axes)), indexing="ij")
    return {axis.name: np.tile(mesh.reshape(-1), repeats) for axis, mesh in zip(grid.axes, meshes[::-1], strict=True)}


def stacked(parts: Sequence[Columns]) -> Columns:
    """Joins tables one below the other, with NaN where one lacks a column."""
    gaps = [np.full(len(next(iter(part.values()))), np.nan) for part in parts]
    names = dict.fromkeys(name for part in parts for name in part)
    return {name: np.concatenate([x.get(name, gap) for x, gap in zip(parts, gaps, strict=True)]) for name in names}
