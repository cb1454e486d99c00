"""This module adapts the methods of `scipy.optimize.minimize`, as the solvers `scipy:METHOD`."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import optimize

from dsl.diagnostics import Code, error
from dsl.problems.interface import Problem, Vector
from dsl.solvers.adapters.foreign import ForeignSolver, Pause, Report
from dsl.solvers.solver import Status, Stop, any_constraint, integer_unknown

_LARGEST_DENSE = 3000
_NEVER = 10**9  # the shared loop keeps the budget


@dataclass(frozen=True)
class _Method:
    """A _Method says which derivatives, bounds and constraints one of SciPy's methods takes, and how to call it."""

    name: str
    derivatives: tuple[str, ...]
    """The arguments of `minimize` by which the method takes derivatives."""
    takes_bounds: bool = False
    takes_constraints: bool = False
    budgets: tuple[str, ...] = ("maxiter",)
    options: dict[str, float] = field(default_factory=dict)
    most_unknowns: float = np.inf


_METHODS = {
    method.name.lower(): method
    for method in (
        _Method("Nelder-Mead", (), True, budgets=("maxiter", "maxfev"), most_unknowns=_LARGEST_DENSE),
        _Method("Powell", (), True, budgets=("maxiter", "maxfev"), most_unknowns=_LARGEST_DENSE),
        _Method("CG", ("jac",)),
        _Method("BFGS", ("jac",), most_unknowns=_LARGEST_DENSE),
        _Method("Newton-CG", ("jac", "hessp")),
        # Its test on the objective would end it long before the slope is small.
        _Method("L-BFGS-B", ("jac",), True, budgets=("maxiter", "maxfun"), options={"ftol": 0}),
        _Method("TNC", ("jac",), True, budgets=("maxfun",), options={"ftol": 0}),
        # These two size their histories by the budget of evaluations.
        _Method("COBYLA", (), True, True, budgets=(), options={"maxiter": 100_000}, most_unknowns=_LARGEST_DENSE),
        _Method("COBYQA", (), True, True, options={"maxfev": 100_000}, most_unknowns=_LARGEST_DENSE),
        # An iteration is one call that Ctrl-C cannot end, and takes about a second at this size.
        _Method("SLSQP", ("jac",), True, True, most_unknowns=1000),
        # Its test on the slope ignores the barrier, and would end it short of the active constraints.
        _Method("trust-constr", ("jac", "hess"), True, True, options={"gtol": 0}),
        _Method("dogleg", ("jac", "hess"), most_unknowns=_LARGEST_DENSE),
        _Method("trust-ncg", ("jac", "hessp")),
        _Method("trust-exact", ("jac", "hess"), most_unknowns=_LARGEST_DENSE),
        _Method("trust-krylov", ("jac", "hessp")),
    )
}


@dataclass(frozen=True, kw_only=True)
class ScipyMinimize(ForeignSolver):
    """The ScipyMinimize solver runs a method of SciPy, with exact derivatives if that method uses any.

    It is local. Nothing is scaled, and only `trust-constr` keeps the constraints sparse.
    """

    method: str = "SLSQP"
    tol: float = 1e-14
    """Some methods apply it to the change of the objective, which is about the square of the slope."""

    def __post_init__(self) -> None:
        if self.method.lower() not in _METHODS:
            known = ", ".join(f"`{method.name}`" for method in _METHODS.values())
            raise error(Code.BAD_METHOD, f"SciPy has no method `{self.method}`", hint=f"choose one of {known}")
        super().__post_init__()
        object.__setattr__(self, "name", f"scipy:{self._method.name}")

    @property
    def _method(self) -> _Method:
        return _METHODS[self.method.lower()]

    def obstacle(self, problem: Problem) -> str:
        if len(problem.names) > self._method.most_unknowns:
            return f"more than {self._method.most_unknowns:,} unknowns, as its matrices are dense"
        found = integer_unknown(problem) or ("" if self._method.takes_constraints else any_constraint(problem))
        bounded = np.flatnonzero(np.isfinite(problem.lower) | np.isfinite(problem.upper))
        if not found and len(bounded) and not self._method.takes_bounds:
            return f"the bounds on `{problem.names[bounded[0]]}`"
        return found

    def minimise(self, problem: Problem, x: Vector, pause: Pause) -> Report:
        method, latest = self._method, x

        def callback(x: Vector, *_: object) -> None:
            nonlocal latest
            latest = x.copy()
            if not pause(x):
                raise StopIteration

        try:
            result = optimize.minimize(
                x0=x,
                method=method.name,
                tol=self.tol,
                callback=callback,
                options=dict.fromkeys(method.budgets, _NEVER) | method.options,
                **self._functions(problem),
            )
        except (ValueError, ArithmeticError) as failure:  # such as a matrix that is singular or not finite
            return Report(latest, Stop(Status.FAILED, f"`{self.name}` gave up: {failure}"))
        # SciPy often reports a loss of precision at the optimum itself, so the shared check decides.
        return Report(result.x, Stop())

    def _functions(self, problem: Problem) -> dict[str, Any]:
        method = self._method
        is_sparse = method.takes_constraints and "hess" in method.derivatives
        derivatives = {
            "jac": True,
            "hessp": problem.hessian_vector,
            "hess": problem.hessian if is_sparse else lambda x: problem.hessian(x).toarray(),
        }
        functions: dict[str, Any] = {name: derivatives[name] for name in method.derivatives}
        functions["fun"] = problem.value_and_gradient if method.derivatives else problem.objective
        if np.isfinite(problem.lower).any() or np.isfinite(problem.upper).any():
            functions["bounds"] = optimize.Bounds(problem.lower, problem.upper)
        if np.isfinite(problem.constraint_lower).any() or np.isfinite(problem.constraint_upper).any():
            functions["constraints"] = optimize.NonlinearConstraint(
                problem.constraints,
                problem.constraint_lower,
                problem.constraint_upper,
                jac=problem.jacobian,
                hess=(lambda x, weights: problem.hessian(x, weights) - problem.hessian(x)) if is_sparse else None,
            )
        return functions
