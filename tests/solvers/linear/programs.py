"""Linear programs for the tests, and an independent answer to each."""

from dataclasses import replace

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import csr_array

from dsl.problems.linear import LinearProblem

GAS_PLANT = """
    var x >= 0
    var y >= 0
    maximize 150*x + 175*y
    subject to gas: 7*x + 11*y <= 77
    subject to hours: 10*x + 8*y <= 80
    subject to store_x: x <= 9
    subject to store_y: y <= 6
"""


def program(cost, matrix, row_lower=-np.inf, row_upper=np.inf, lower=0, upper=np.inf, integer=False):
    matrix = csr_array(np.array(matrix, float).reshape(-1, len(cost)))
    rows, columns = matrix.shape
    return LinearProblem(
        cost=np.array(cost, float),
        offset=0.0,
        matrix=matrix,
        names=[f"x{j}" for j in range(columns)],
        lower=np.full(columns, lower, float),
        upper=np.full(columns, upper, float),
        integer=np.full(columns, integer),
        constraint_names=[f"r{i}" for i in range(rows)],
        constraint_lower=np.full(rows, row_lower, float),
        constraint_upper=np.full(rows, row_upper, float),
    )


def random_program(seed, largest=25):
    """With every kind of bound. Small whole numbers make many ties; some are infeasible, and some unbounded."""
    random = np.random.default_rng(seed)
    rows, columns = random.integers(1, largest, 2)
    matrix = random.integers(-4, 5, (rows, columns)) * (random.random((rows, columns)) < random.uniform(0.2, 0.8))
    x = random.integers(-2, 3, columns)
    values = matrix @ x + (random.random() < 0.3) * random.integers(-4, 5, rows)

    def around(centres):
        widths = random.choice([0, 1, 3, np.inf], (2, len(centres)), p=[0.3, 0.15, 0.15, 0.4])
        return centres - widths[0], centres + widths[1]

    return program(random.integers(-5, 6, columns), matrix, *around(values), *around(x))


def in_other_units(problem, seed, decades):
    """The same optimal value, with each row and each unknown in a unit of its own."""
    random = np.random.default_rng(seed)
    rows, columns = (10 ** random.uniform(-decades, decades, size) for size in problem.matrix.shape)
    return replace(
        problem,
        cost=problem.cost * columns,
        matrix=csr_array(problem.matrix.toarray() * columns * rows[:, None]),
        lower=problem.lower / columns,
        upper=problem.upper / columns,
        constraint_lower=problem.constraint_lower * rows,
        constraint_upper=problem.constraint_upper * rows,
    )


def reference(problem, rows=slice(None)):
    """SciPy's status and optimum, with only some of the rows if they are given."""
    matrix = problem.matrix.toarray()[rows]
    sides = np.r_[problem.constraint_upper[rows], -problem.constraint_lower[rows]]
    limits = np.r_[matrix, -matrix][np.isfinite(sides)], sides[np.isfinite(sides)]
    others = {"bounds": np.c_[problem.lower, problem.upper], "integrality": problem.integer}
    if linprog(0 * problem.cost, *limits, **others).status == 2:
        return "infeasible", None
    result = linprog(problem.cost, *limits, **others)
    return ("optimal", result.fun) if result.status == 0 else ("unbounded", None)
