"""The ranges of the unknowns as a unit cube, so that no operator needs to know of units, scales or integers."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dsl.problems.interface import Mask, Problem, Vector

_FIRST_REACH, _WIDENING, _LONGEST_REACH = 100.0, 1e3, 1e17  # in sizes of the start; the last counts as running away
_EDGE = 0.02
_LARGEST_BOUND = 1e20  # from here on a bound stands in for none, as in MPS files


@dataclass(frozen=True)
class Space:
    """A *place* is a point of the cube. Along each axis it is even in the unknown, or in its logarithm.

    An unknown that lacks a bound is searched as far as its `reach`, evenly in the `asinh` of its distance from the
    start. That gives each order of magnitude the same room.
    """

    problem: Problem
    reach: Vector

    @staticmethod
    def of(problem: Problem) -> Space:
        return Space(problem, np.full(len(problem.names), _FIRST_REACH))

    @property
    def dimension(self) -> int:
        return len(self.reach)

    def points(self, places: Vector) -> Vector:
        """A face of the cube is exactly on its bound."""
        problem, (first, last), (low, high) = self.problem, self._limits, self._warped_limits
        x = low + places * (high - low)
        x[..., problem.logscale] = np.exp(x[..., problem.logscale])
        x[..., self._is_open] = self._centre + self._unit * np.sinh(x[..., self._is_open])
        x = np.where(places <= 0, first, np.where(places >= 1, last, x))
        return np.clip(np.where(problem.integer, np.rint(x), x), first, last)

    def places(self, points: Vector) -> Vector:
        low, high = self._warped_limits
        return np.asarray((self._warped(points) - low) / np.where(high > low, high - low, np.inf)).clip(0, 1)

    def sample(self, count: int, generator: np.random.Generator) -> Vector:
        """A Latin hypercube: along every axis, one place in each of `count` equal parts."""
        parts = generator.permuted(np.tile(np.arange(count), (self.dimension, 1)), axis=1).T
        return np.asarray((parts + generator.random(parts.shape)) / count)

    @cached_property
    def integer_spacing(self) -> Vector:
        """The mean distance between the places of neighbouring whole numbers; 0 for a continuous unknown."""
        first, last = self._limits
        return np.where(self.problem.integer, 1 / np.maximum(last - first + 1, 1), 0)

    def off_open_edges(self, x: Vector) -> Vector:
        """The point with each unknown moved inwards that is near the end of its reach, and not of a bound."""
        place, (open_below, open_above) = self.places(x), self._open_sides
        inner = np.clip(place, _EDGE * open_below, 1 - _EDGE * open_above)
        return np.where(inner != place, self.points(inner), x)

    def widened(self, unknowns: Mask) -> Space | None:
        """With more room for these unknowns, if any can be given."""
        grows = unknowns & (self.reach < _LONGEST_REACH)
        return Space(self.problem, self.reach * np.where(grows, _WIDENING, 1)) if grows.any() else None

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
        """The least and the greatest value that is searched."""
        problem, (open_below, open_above) = self.problem, self._open_sides
        distance = self.reach * problem.start_sizes
        first = np.where(open_below, problem.x0 - distance, problem.lower)
        last = np.where(open_above, problem.x0 + distance, problem.upper)
        return np.where(problem.integer, np.ceil(first), first), np.where(problem.integer, np.floor(last), last)

    @cached_property
    def _warped_limits(self) -> tuple[Vector, Vector]:
        """The outermost whole numbers get as much room as the others."""
        (first, last), margin = self._limits, self.problem.integer / 2
        return self._warped(first - margin), self._warped(last + margin)

    def _warped(self, points: Vector) -> Vector:
        warped, is_log = points.copy(), self.problem.logscale
        warped[..., is_log] = np.log(points[..., is_log])
        warped[..., self._is_open] = np.arcsinh((points[..., self._is_open] - self._centre) / self._unit)
        return warped
