"""This module adapts IPOPT, through the optional package ipyopt."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec

import numpy as np
from scipy import sparse

from dsl.diagnostics import Code, error
from dsl.interruptible import in_process
from dsl.problems.interface import Indices, LeastSquares, Problem, Vector
from dsl.solvers.adapters.foreign import ForeignSolver, Pause, Report
from dsl.solvers.optimality import TOLERANCE, Point, magnitudes
from dsl.solvers.solver import Status, Stop, integer_unknown

Entries = tuple[Indices, Indices]

_LARGEST_QUICK = 3000  # unknowns and constraints; it holds the GIL while it factorises
_ORDINARY = 1e6  # sizes within this factor of 1 suit its tolerances
_OPTIONS: dict[str, int | float | str] = {
    "print_level": 0,
    "sb": "yes",  # no banner
    "option_file_name": "",  # a stray ipopt.opt could make it print
    "max_iter": 10**9,  # the shared loop keeps the budget
    "nlp_lower_bound_inf": -1e300,  # by default it takes a bound beyond 1e19 for none
    "nlp_upper_bound_inf": 1e300,
    "bound_relax_factor": 0.0,  # a model may have no value just outside its bounds
    "check_derivatives_for_naninf": "yes",  # its linear solver can crash on them
}

# From IPOPT's ApplicationReturnStatus.
_INFEASIBLE = 2
_FAILURES = {
    -2: "it could not get back to the constraints",
    -3: "it could not compute a step",
    -10: "there are more equalities than free unknowns",
    -13: "a value or a derivative is not a finite number",
}


@dataclass(frozen=True, kw_only=True)
class Ipopt(ForeignSolver):
    """The Ipopt solver runs IPOPT's interior-point method with exact sparse Hessians, and suits large smooth problems.

    It is local, and is slow or fails at kinks and with redundant equalities.
    """

    name = "ipopt"

    def __post_init__(self) -> None:
        if find_spec("ipyopt") is None:
            hint = 'run `pip install "dslc[ipopt]"`'
            raise error(Code.BAD_METHOD, "the solver `ipopt` needs the package ipyopt", hint=hint)
        super().__post_init__()

    def obstacle(self, problem: Problem) -> str:
        return integer_unknown(problem)

    def minimise(self, problem: Problem, x: Vector, pause: Pause) -> Report:
        scaled = _ScaledProblem(problem, x)
        units, row_units = scaled.units, scaled.row_units
        lower, upper = problem.lower / units, problem.upper / units
        bounds = lower, upper, problem.constraint_lower / row_units, problem.constraint_upper / row_units
        solve = partial(_solve, x / units, bounds, scaled.jacobian_entries, scaled.hessian_entries, self.tol)
        callbacks = (
            lambda: pause(scaled.iterate),
            scaled.objective,
            scaled.gradient,
            scaled.constraints,
            scaled.jacobian,
            scaled.hessian,
        )
        is_quick = len(x) + len(problem.constraint_names) <= _LARGEST_QUICK
        x, multipliers, code = solve(*callbacks) if is_quick else in_process(solve, *callbacks)
        # Its Lagrangian is f + λ·c, as ours is.
        x, multipliers = x * units, multipliers * scaled.objective_unit / row_units
        return Report(x, _stop(code, Point(problem, x), multipliers), multipliers)


def _solve(
    x: Vector,
    bounds: tuple[Vector, ...],
    jacobian_entries: Entries,
    hessian_entries: Entries,
    tol: float,
    goes_on: Callable[[], bool],
    objective: Callable[[Vector], float],
    *of_vectors: Callable[..., Vector],
) -> tuple[Vector, Vector, int]:
    """Runs IPOPT, and returns its point, its multipliers and its return code."""
    import ipyopt

    def into_buffer(function: Callable[..., Vector]) -> Callable[..., None]:
        return lambda *arguments: np.copyto(arguments[-1], function(*arguments[:-1]))

    lower, upper, constraint_lower, constraint_upper = map(np.copy, bounds)
    multipliers = np.zeros(len(constraint_lower))
    x, _, code = ipyopt.Problem(
        *(len(x), lower, upper),
        *(len(multipliers), constraint_lower, constraint_upper),
        *(jacobian_entries, hessian_entries),
        *(objective, *map(into_buffer, of_vectors)),
        lambda _mode, iteration, *_: iteration == 0 or goes_on(),
        ipopt_options=_OPTIONS | {"tol": tol},
    ).solve(x, mult_g=multipliers)
    return x, multipliers, code


def _stop(code: int, point: Point, multipliers: Vector) -> Stop:
    if code == _INFEASIBLE and not point.is_feasible:
        in_conflict = (abs(multipliers) > 1e-6 * abs(multipliers).max()) | (point.scaled_violations > TOLERANCE)
        return Stop(Status.INFEASIBLE, conflict=tuple(np.flatnonzero(in_conflict).tolist()))
    # It also gives up at an optimum that it cannot refine to the last digit.
    if code >= 0 or point.has_converged(multipliers, TOLERANCE):
        return Stop()
    return Stop(Status.FAILED, f"`ipopt` gave up: {_FAILURES.get(code, f'its return code is {code}')}")


class _ScaledProblem:
    """A _ScaledProblem presents a problem as IPOPT calls it, with a fixed list of entries for each matrix.

    IPOPT's tolerances are absolute, so whatever is extremely large or small gets a unit of its own.
    """

    def __init__(self, problem: Problem, x: Vector) -> None:
        self._problem = problem
        self.iterate = x.copy()
        """The last point at which derivatives were asked for, which IPOPT has accepted. ipyopt passes none itself."""
        point, self.units = Point(problem, x), _units(magnitudes(problem, x))
        self.objective_unit = min(float(_units(abs(point.gradient * self.units).max())), 1)  # it scales down by itself
        self.row_units = _units(point.absolute_jacobian @ self.units)
        self.jacobian_entries = _entries(point.jacobian)
        if isinstance(problem, LeastSquares):  # its Hessian is dense, and does not store its zeros
            self.hessian_entries = _entries(np.tri(len(x)))
        else:
            self.hessian_entries = _entries(sparse.tril(problem.hessian(x, np.ones(len(problem.constraint_names)))))

    def objective(self, scaled: Vector) -> float:
        """Returns the scaled objective."""
        return self._problem.objective(scaled * self.units) / self.objective_unit

    def gradient(self, scaled: Vector) -> Vector:
        """Returns the gradient of the scaled objective, and notes the point as the current iterate."""
        self.iterate = scaled * self.units
        return self._problem.value_and_gradient(self.iterate)[1] * self.units / self.objective_unit

    def constraints(self, scaled: Vector) -> Vector:
        """Returns the scaled constraints."""
        return Point(self._problem, scaled * self.units).constraints / self.row_units

    def jacobian(self, scaled: Vector) -> Vector:
        """Returns the scaled Jacobian at `jacobian_entries`, and notes the point as the current iterate."""
        self.iterate, (rows, columns) = scaled * self.units, self.jacobian_entries
        entries = _values_at(Point(self._problem, self.iterate).jacobian, self.jacobian_entries)
        return entries * self.units[columns] / self.row_units[rows]

    def hessian(self, scaled: Vector, multipliers: Vector, objective_weight: float) -> Vector:
        """Returns the scaled Hessian of the Lagrangian at `hessian_entries`."""
        problem, x, (rows, columns) = self._problem, scaled * self.units, self.hessian_entries
        multipliers, objective_weight = multipliers / self.row_units, objective_weight / self.objective_unit
        if objective_weight:
            matrix = objective_weight * problem.hessian(x, multipliers / objective_weight)
        else:
            matrix = problem.hessian(x, multipliers) - problem.hessian(x)
        return _values_at(matrix, self.hessian_entries) * self.units[rows] * self.units[columns]


def _units(sizes: Vector) -> Vector:
    """Returns 1 for each ordinary size, and for an extreme one the nearest power of two, which loses no digits."""
    is_extreme = (sizes > 0) & ((sizes < 1 / _ORDINARY) | (sizes > _ORDINARY))
    return np.exp2(np.rint(np.log2(np.where(is_extreme, sizes, 1))))


def _values_at(matrix: sparse.csr_array, entries: Entries) -> Vector:
    return np.asarray(matrix[entries]) if len(entries[0]) else np.empty(0)


def _entries(matrix: sparse.sparray | Vector) -> Entries:
    """Returns the rows and columns of a matrix's stored entries, even of those that are 0 at this point."""
    stored = sparse.coo_array(matrix)
    return stored.row.astype(np.int64), stored.col.astype(np.int64)
