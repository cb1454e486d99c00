"""This module maps the ranges of the unknowns to a unit cube, which hides scales and integers from the operators."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dsl.problems.interface import Mask, Problem, Vector

_FIRST_REACH, _WIDENING, _LONGEST_REACH = 100.0, 1e3, 1e17  # in sizes of the start; the last counts as unbounded
_EDGE = 0.02
_LARGEST_BOUND = 1e20  # from here on a bound stands in for none, as in MPS files


@dataclass(frozen=True)
class UnitCube:
    """A UnitCube maps coordinates in `[0, 1]` to a problem's unknowns, linearly in each unknown or in its logarithm.

    An unknown that lacks a bound is searched as far as its `reach`, evenly in the `asinh` of its distance from the
    start. That gives each order of magnitude the same room.
    """

    problem: Problem
    reach: Vector

    @staticmethod
    def of(problem: Problem) -> UnitCube:
        """Returns the cube of a problem, which reaches a hundred times the start's size where a bound is missing."""
        return UnitCube(problem, np.full(len(problem.names), _FIRST_REACH))

    @property
    def dimension(self) -> int:
        """Returns the number of unknowns."""
        return len(self.reach)

    def points(self, coordinates: Vector) -> Vector:
        """Returns the unknowns at these coordinates, with integers rounded. A face is exactly on its bound."""
        problem, (first, last), (low, high) = self.problem, self._limits, self._transformed_limits
        x = low + coordinates * (high - low)
        x[..., problem.logscale] = np.exp(x[..., problem.logscale])
        x[..., self._is_open] = self._centre + self._unit * np.sinh(x[..., self._is_open])
        x = np.where(coordinates <= 0, first, np.where(coordinates >= 1, last, x))
        return np.clip(np.where(problem.integer, np.rint(x), x), first, last)

    def coordinates(self, points: Vector) -> Vector:
        """Returns the coordinates of these points, clipped to the cube."""
        low, high = self._transformed_limits
        return np.asarray((self._transformed(points) - low) / np.where(high > low, high - low, np.inf)).clip(0, 1)

    def sample(self, count: int, generator: np.random.Generator) -> Vector:
        """Returns the coordinates of a Latin hypercube sample: along every axis, one in each of `count` equal parts."""
        parts = generator.permuted(np.tile(np.arange(count), (self.dimension, 1)), axis=1).T
        return np.asarray((parts + generator.random(parts.shape)) / count)

    @cached_property
    def integer_spacing(self) -> Vector:
        """Returns the mean distance between the coordinates of neighbouring integers, or 0 for a continuous unknown."""
        first, last = self._limits
        return np.where(self.problem.integer, 1 / np.maximum(last - first + 1, 1), 0)

    def away_from_open_edges(self, x: Vector) -> Vector:
        """Returns the point with each unknown moved inwards that is near the end of its reach, and not of a bound."""
        coordinates, (open_below, open_above) = self.coordinates(x), self._open_sides
        inner = np.clip(coordinates, _EDGE * open_below, 1 - _EDGE * open_above)
        return np.where(inner != coordinates, self.points(inner), x)

    def widened(self, unknowns: Mask) -> UnitCube | None:
        """Returns the cube with a longer reach for these unknowns, or `None` if all are at the longest."""
        grows = unknowns & (self.reach < _LONGEST_REACH)
        return UnitCube(self.problem, self.reach * np.where(grows, _WIDENING, 1)) if grows.any() else None

    @cached_property
    def _open_sides(self) -> tuple[Mask, Mask]:
        problem = self.problem
        is_vast = ~problem.logscale & (problem.start_sizes * _LONGEST_REACH < _LARGEST_BOUND)
        return (
            np.isinf(problem.lower) | (is_vast & (problem.lower <= -_LARGEST_BOUND)),
            np.isinf(problem.upper) | (is_vast & (problem.upper >= _LARGEST_BOUND)),
        )

    @cached_property
    def _is_open(self) -> Mask:
        return np.logical_or(*self._open_sides) & ~self.problem.logscale

    @cached_property
    def _centre(self) -> Vector:
        return self.problem.x0[self._is_open]

    @cached_property
    def _unit(self) -> Vector:
        return self.problem.start_sizes[self._is_open]

    @cached_property
    def _limits(self) -> tuple[Vector, Vector]:
        """Returns the least and the greatest value that is searched, for each unknown."""
        problem, (open_below, open_above) = self.problem, self._open_sides
        distance = self.reach * problem.start_sizes
        first = np.where(open_below, problem.x0 - distance, problem.lower)
        last = np.where(open_above, problem.x0 + distance, problem.upper)
        return np.where(problem.integer, np.ceil(first), first), np.where(problem.integer, np.floor(last), last)

    @cached_property
    def _transformed_limits(self) -> tuple[Vector, Vector]:
        """Returns the transformed limits, widened so that the outermost integers get as much room as the others."""
        (first, last), margin = self._limits, self.problem.integer / 2
        return self._transformed(first - margin), self._transformed(last + margin)

    def _transformed(self, points: Vector) -> Vector:
        transformed, is_log = points.copy(), self.problem.logscale
        transformed[..., is_log] = np.log(points[..., is_log])
        transformed[..., self._is_open] = np.arcsinh((points[..., self._is_open] - self._centre) / self._unit)
        return transformed
