"""Solvers by name, and their options."""

import dataclasses
from collections.abc import Mapping
from numbers import Real
from typing import Any

from dsl.diagnostics import Code, Span, error, listing, not_available, suggestion
from dsl.runtime.problem import Problem
from dsl.solvers.gauss_newton import GaussNewton
from dsl.solvers.levenberg_marquardt import LevenbergMarquardt
from dsl.solvers.solver import Solver

SOLVERS: dict[str, type[Solver[Any, Any]]] = {solver.name: solver for solver in (LevenbergMarquardt, GaussNewton)}
DEFAULT_FOR_FITS = LevenbergMarquardt.name

_NOT_AVAILABLE = """
    simplex highs branch_and_bound sqp auglag penalty grg projected_gradient proximal proximal_gradient ga es
    hybrid newton marquardt bfgs dfp lbfgs conjugate_gradient steepest_descent powell coordinate random_search
    golden parabolic brent ipopt scipy
"""


def make_solver(name: str, options: Mapping[str, object], span: Span | None = None) -> Solver[Any, Any]:
    choices = f"choose {listing(SOLVERS, 'or')}"
    if str(name).partition(":")[0] in _NOT_AVAILABLE.split():
        raise not_available(f"the solver `{name}`", span, choices)
    if name not in SOLVERS:
        raise error(Code.BAD_METHOD, f"unknown solver `{name}`", span, suggestion(str(name), SOLVERS) or choices)
    defaults = {field.name: field.default for field in dataclasses.fields(SOLVERS[name])}
    for option, value in options.items():
        if option not in defaults:
            hint = suggestion(option, defaults) or f"it takes {listing(defaults)}"
            raise error(Code.BAD_METHOD, f"`{name}` has no option `{option}`", span, hint)
        is_count = isinstance(defaults[option], int)
        if not (isinstance(value, Real) and float(value) >= 0 and (float(value).is_integer() or not is_count)):
            hint = f"it must be a {'whole ' if is_count else ''}number, 0 or more"
            raise error(Code.BAD_METHOD, f"`{option}` cannot be {value}", span, hint)
    return SOLVERS[name](**options)  # type: ignore[arg-type]


def check_can_take(solver: Solver[Any, Any], problem: Problem) -> None:
    if obstacle := solver.obstacle(problem):
        able = [name for name, other in SOLVERS.items() if not other().obstacle(problem)]
        hint = f"choose {listing(able, 'or')}" if able else "no solver in this version of dslc can"
        raise error(Code.WRONG_TASK, f"`{solver.name}` cannot take {obstacle}", hint=hint)
