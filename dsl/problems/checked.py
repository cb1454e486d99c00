"""Problems that users call, and which therefore check what they are given."""

from numbers import Integral

from numpy.typing import ArrayLike

from dsl.ir.settings import bad_setting, read_numbers
from dsl.problems.interface import Problem, Vector
from dsl.problems.linear import LinearProblem
from dsl.runtime.vectors import vector


class CheckedProblem(Problem):
    def _point(self, x: ArrayLike, name: str = "x") -> Vector:
        return vector(x, len(self.names), name)

    def _population(self, points: ArrayLike, threads: int) -> Vector:
        if not (isinstance(threads, Integral) and threads >= 1):
            raise bad_setting(f"`threads` cannot be {threads!r}", "it must be a whole number, 1 or more")
        rows = read_numbers(points, "`points`")
        if rows.shape[1:] != self.x0.shape:
            raise bad_setting(f"`points` has the shape {rows.shape}, and needs (points, {len(self.x0)})")
        return rows


class CheckedLinearProblem(CheckedProblem, LinearProblem):
    pass
