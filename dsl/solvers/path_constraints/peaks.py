"""This module finds the instants at which path constraints come closest to their bounds, or go furthest past them."""

from dataclasses import dataclass

import numpy as np

from dsl.problems.interface import Indices, Path, Vector
from dsl.solvers.optimality import TOLERANCE, Point

_HALVINGS = 24  # of the grid's spacing, which leaves about 1e-11 of the span: a peak may be a kink or a jump
_MOST_HARMLESS = 64  # peaks that look far from their bound, and are located all the same


@dataclass(frozen=True)
class Peaks:
    """A Peaks record lists the local maxima of the path constraints' violations, the worst first.

    Each constraint has at least one.
    """

    constraints: Indices
    """For each peak, the index of its constraint in the path's `rows`."""
    instants: Vector
    values: Vector
    signed_violations: Vector
    """The scaled violation at each peak, which is negative inside the bounds."""

    @property
    def hold(self) -> bool:
        """Returns whether even the worst peak is within the tolerance."""
        return bool(self.signed_violations[0] <= TOLERANCE)

    @property
    def worst(self) -> Indices:
        """Returns the index of each constraint's worst peak."""
        return np.unique(self.constraints, return_index=True)[1]


def signed_violations(point: Point, rows: Indices, values: Vector) -> Vector:
    """Returns how far these rows' values lie past their nearer bound, scaled; infinite where there is no value."""
    lower, upper = point.problem.constraint_lower[rows], point.problem.constraint_upper[rows]
    beyond = np.maximum(lower - values, values - upper) / point.constraint_scales[rows]
    return np.where(np.isfinite(values), beyond, np.inf)


def find_peaks(point: Point, path: Path) -> Peaks:
    """Returns the peaks of a run, by scanning a fine grid and halving around its maxima, smooth or not."""
    grid, first_rows = path.grid(point.x), path.rows[:, 0]
    scanned = path.values(point.x, grid)
    constraints, indices = _local_maxima(signed_violations(point, first_rows[:, np.newaxis], scanned))
    instants, values, rows = grid[indices], scanned[constraints, indices], first_rows[constraints]
    reach, each = np.diff(grid).max(), np.arange(len(indices))
    for _ in range(_HALVINGS):
        reach /= 2
        trials = np.clip(instants + reach * np.array([[-1], [1]]), grid[0], grid[-1])
        distinct, columns = np.unique(trials, return_inverse=True)
        found = path.values(point.x, distinct)[constraints, columns.reshape(trials.shape)]
        trials, found = np.vstack([instants, trials]), np.vstack([values, found])
        best = signed_violations(point, rows, found).argmax(axis=0)
        instants, values = trials[best, each], found[best, each]
    heights = signed_violations(point, rows, values)
    order = np.argsort(-heights, kind="stable")
    return Peaks(constraints[order], instants[order], values[order], heights[order])


def _local_maxima(heights: Vector) -> tuple[Indices, Indices]:
    """Returns the indices of each row's highest peak, of all that could hide a violation, and of the next highest."""
    padded = np.pad(heights, ((0, 0), (1, 1)), "edge")
    before, after = padded[:, :-2], padded[:, 2:]
    is_peak = (heights >= before) & (heights >= after) & (heights > np.minimum(before, after))
    # Between two instants a peak rises by less than it falls to a neighbour, unless the grid misses its shape.
    ceilings = np.where(is_peak, heights + 2 * (heights - np.minimum(before, after)), -np.inf)
    is_chosen = ceilings > TOLERANCE / 10
    harmless = np.flatnonzero(is_peak & ~is_chosen)
    is_chosen.flat[harmless[np.argsort(-ceilings.flat[harmless])[:_MOST_HARMLESS]]] = True
    is_chosen[np.arange(len(heights)), heights.argmax(axis=1)] = True
    rows, columns = np.nonzero(is_chosen)
    return rows, columns
