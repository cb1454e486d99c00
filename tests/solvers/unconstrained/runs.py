"""Running a solver on a model's text, or on NumPy functions."""

from functools import cache

import numpy as np
from scipy import sparse

from dsl.problems.interface import Problem, Structure
from dsl.solvers import loop
from dsl.solvers.registry import make_solver
from tests.support import model


@cache
def problem_of(text):
    """Statements may be parted by semicolons."""
    return model(text.replace("; ", "\n")).problem()


def solve(problem, solver, observer=None, **options):
    problem = problem_of(problem) if isinstance(problem, str) else problem
    return loop.run(make_solver(solver, options), problem, observer)


def iterates(problem, solver, **options):
    """The points after the start."""
    steps = []
    solve(problem, solver, steps.append, **options)
    return np.array([step.x for step in steps[1:]])


def states(text, solver, count, **options):
    """The first state, and those after some steps."""
    problem, method = problem_of(text), make_solver(solver, options)
    with np.errstate(all="ignore"):
        found = [method.init(problem, problem.x0)]
        for _ in range(count):
            found.append(method.step(problem, found[-1]))
    return found


class Functions(Problem):
    """`evaluate` gives the value and the gradient, and `curvature` the Hessian. A `budget` limits the sum."""

    def __init__(self, evaluate, curvature, x0, lower=-np.inf, upper=np.inf, budget=None):
        self._evaluate, self._curvature = evaluate, curvature
        self.x0 = np.array(x0, float)
        self.names = [f"x[{i}]" for i in range(len(x0))]
        self.lower, self.upper = np.full(len(x0), lower, float), np.full(len(x0), upper, float)
        self.integer = self.logscale = np.zeros(len(x0), bool)
        self.constraint_names = [] if budget is None else ["budget"]
        self.constraint_upper = np.array([] if budget is None else [budget], float)
        self.constraint_lower = np.full_like(self.constraint_upper, -np.inf)
        self.structure = Structure(constraint_degree=1)
        self._rows = sparse.csr_array(np.ones((len(self.constraint_names), len(x0))))

    def objective(self, x):
        return self._evaluate(x)[0]

    def value_and_gradient(self, x):
        return self._evaluate(x)

    def hessian_vector(self, x, v):
        return self.hessian(x) @ v

    def hessian(self, x, multipliers=None):
        return sparse.csr_array(self._curvature(x))

    def constraints(self, x):
        return self._rows @ x

    def jacobian(self, x):
        return self._rows

    def explain(self, x):
        return "it is not finite"


def smoothed_signal(size, budget=None):
    """A noisy signal fitted by a smooth one in [0, 1]. Returns the problem, whose Hessian is tridiagonal."""
    generator = np.random.default_rng(0)
    signal, weights = generator.normal(size=size), generator.uniform(1, 30, size)
    steps = sparse.eye_array(size - 1, size, k=1) - sparse.eye_array(size - 1, size)
    hessian = sparse.csr_array(sparse.diags_array(weights) + 10 * steps.T @ steps)

    def evaluate(x):
        bent = hessian @ x
        return x @ (bent / 2 - weights * signal), bent - weights * signal

    return Functions(evaluate, lambda x: hessian, np.zeros(size), 0, 1, budget)
