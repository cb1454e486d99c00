"""This module checks the points that a user passes to a problem. Problems that only solvers see need no checks."""

from numbers import Integral

from numpy.typing import ArrayLike

from dsl.ir.settings import bad_setting, read_numbers
from dsl.problems.interface import Vector
from dsl.problems.linear import LinearProblem
from dsl.runtime.vectors import checked_vector


def checked_points(points: ArrayLike, unknowns: int, threads: int) -> Vector:
    """Returns the argument of `evaluate_many` as a matrix, or raises a `ModelError` that says what is wrong."""
    if not (isinstance(threads, Integral) and threads >= 1):
        raise bad_setting(f"`threads` cannot be {threads!r}", "it must be a whole number, 1 or more")
    rows = read_numbers(points, "`points`")
    if rows.shape[1:] != (unknowns,):
        raise bad_setting(f"`points` has the shape {rows.shape}, and needs (points, {unknowns})")
    return rows


class CheckedLinearProblem(LinearProblem):
    """A CheckedLinearProblem is a linear program that a user calls, and which therefore checks its arguments."""

    def _point(self, x: ArrayLike, name: str = "x") -> Vector:
        return checked_vector(x, len(self.names), name)

    def _points(self, points: ArrayLike, threads: int) -> Vector:
        return checked_points(points, len(self.names), threads)
