"""Mixed-integer programs solved by enumeration in rational numbers, so that the reference has no tolerances."""

import itertools
import math
from dataclasses import dataclass, field
from fractions import Fraction


@dataclass(frozen=True)
class Unknown:
    index: int
    is_integer: bool = False
    is_complement: bool = False
    """Whether it stands for one minus the unknown, as in `M * (1 - b)`."""

    def __invert__(self):
        return Unknown(self.index, self.is_integer, not self.is_complement)


@dataclass
class Program:
    """The objective is minimised over unknowns that are 0 or more. Each row is some terms, and their upper bound."""

    costs: list = field(default_factory=list)
    integer_costs: list = field(default_factory=list)
    integer_bounds: list = field(default_factory=list)
    rows: list = field(default_factory=list)

    def amount(self, cost=0):
        self.costs.append(cost)
        return Unknown(len(self.costs) - 1)

    def integer(self, cost=0, most=1):
        self.integer_costs.append(cost)
        self.integer_bounds.append(most)
        return Unknown(len(self.integer_costs) - 1, is_integer=True)

    def at_most(self, terms, bound):
        self.rows.append((terms, bound))

    def at_least(self, terms, bound):
        self.at_most({unknown: -weight for unknown, weight in terms.items()}, -bound)

    def equal(self, terms, bound):
        self.at_most(terms, bound)
        self.at_least(terms, bound)


def optimum(program):
    """The least objective is `inf` for an infeasible program, and `-inf` for an unbounded one."""
    matrix = [[terms.get(Unknown(j), 0) for j in range(len(program.costs))] for terms, _ in program.rows]
    best = math.inf
    for whole in itertools.product(*(range(most + 1) for most in program.integer_bounds)):
        charge = sum(cost * n for cost, n in zip(program.integer_costs, whole, strict=True))
        if charge < best or min(program.costs, default=0) < 0:
            bounds = [bound - _integer_part(terms, whole) for terms, bound in program.rows]
            best = min(best, charge + _linear_optimum(program.costs, matrix, bounds))
    return best


def _integer_part(terms, whole):
    return sum(
        weight * (1 - whole[x.index] if x.is_complement else whole[x.index])
        for x, weight in terms.items()
        if x.is_integer
    )


def _linear_optimum(costs, matrix, bounds):
    """The dual simplex method, without costs, finds a vertex; the primal one goes on. Bland's rule ends both."""
    width = len(costs)
    rows = [[*row, bound] for row, bound in zip(matrix, bounds, strict=True)]
    objective, outside, basic = [*costs, 0], list(range(width)), list(range(width, width + len(rows)))

    def pivot(i, j):
        inverse = 1 / Fraction(rows[i][j])
        rows[i][j] = 1
        rows[i] = [entry and entry * inverse for entry in rows[i]]
        for row in (*rows[:i], *rows[i + 1 :], objective):
            if factor := row[j]:
                row[j] = 0
                row[:] = [entry - factor * x if x else entry for entry, x in zip(row, rows[i], strict=True)]
        basic[i], outside[j] = outside[j], basic[i]

    while broken := [i for i, row in enumerate(rows) if row[-1] < 0]:
        i = min(broken, key=basic.__getitem__)
        if not (helping := [j for j in range(width) if rows[i][j] < 0]):
            return math.inf
        pivot(i, min(helping, key=outside.__getitem__))
    while gaining := [j for j in range(width) if objective[j] < 0]:
        j = min(gaining, key=outside.__getitem__)
        if not (ratios := [(Fraction(row[-1]) / row[j], basic[i], i) for i, row in enumerate(rows) if row[j] > 0]):
            return -math.inf
        pivot(min(ratios)[-1], j)
    return -objective[-1]
