"""This module finds solvers by name: the built-in ones, and plug-ins under the entry point group `dslc.solvers`."""

import dataclasses
import math
import pkgutil
from collections.abc import Mapping, Set
from functools import cache
from numbers import Real
from typing import Any

from dsl.diagnostics import Code, ModelError, Span, error, listing, suggestion
from dsl.problems.interface import Problem
from dsl.solvers.solver import Solver

AnySolver = Solver[Any, Any]

ENTRY_POINT_GROUP = "dslc.solvers"

# Each is imported when it is chosen, so that a fit does not wait for SciPy.
_BUILT_IN = {
    "levenberg_marquardt": "least_squares.levenberg_marquardt:LevenbergMarquardt",
    "gauss_newton": "least_squares.gauss_newton:GaussNewton",
    "highs": "linear.highs.method:Highs",
    "simplex": "linear.simplex.method:Simplex",
    "sqp": "constrained.sqp.method:Sqp",
    "interior_point": "constrained.interior_point.method:InteriorPoint",
    "auglag": "constrained.penalty.augmented_lagrangian:AugmentedLagrangian",
    "branch_and_bound": "integer.branch_and_bound:BranchAndBound",
    "grg": "constrained.grg.method:ReducedGradient",
    "penalty": "constrained.penalty.quadratic_penalty:Penalty",
    "projected_gradient": "proximal.projected_gradient:ProjectedGradient",
    "proximal": "proximal.proximal_point:ProximalPoint",
    "proximal_gradient": "proximal.proximal_gradient:ProximalGradient",
    "lbfgs": "unconstrained.lbfgs:Lbfgs",
    "bfgs": "unconstrained.bfgs:Bfgs",
    "dfp": "unconstrained.dfp:Dfp",
    "newton": "unconstrained.newton:Newton",
    "marquardt": "unconstrained.marquardt:Marquardt",
    "conjugate_gradient": "unconstrained.conjugate_gradient:ConjugateGradient",
    "steepest_descent": "unconstrained.steepest_descent:SteepestDescent",
    "powell": "unconstrained.powell:Powell",
    "coordinate": "unconstrained.coordinate:Coordinate",
    "random_search": "global_search.random_search:RandomSearch",
    "hybrid": "global_search.hybrid:Hybrid",
    "ga": "global_search.evolutionary.genetic:GeneticAlgorithm",
    "es": "global_search.evolutionary.evolution_strategy:EvolutionStrategy",
    "brent": "univariate.brent:Brent",
    "golden": "univariate.golden:Golden",
    "parabolic": "univariate.parabolic:Parabolic",
    "ipopt": "adapters.ipopt:Ipopt",
    "scipy": "adapters.scipy_minimize:ScipyMinimize",
}
_MOST_SUGGESTED = 5


def make_solver(name: str, options: Mapping[str, object], span: Span | None = None) -> AnySolver:
    """Returns the solver of this name with these options, and refuses an unknown name, option or value.

    `scipy:SLSQP` is short for `scipy` with the option `method`.
    """
    name, _, method = str(name).partition(":")
    solver_class = _solver_class(name, span)
    given = {"method": method, **options} if method else options
    own = fields = _fields(solver_class)
    inner_options = next((field for field in dataclasses.fields(solver_class) if "options_of" in field.metadata), None)
    if inner_options:
        chooser = own[inner_options.metadata["options_of"]]
        inner = _parsed_option(chooser, given.get(chooser.name, chooser.default), span)
        fields = own | {option: x for option, x in _fields(_solver_class(inner, span)).items() if option not in own}
    for option in (option for option in given if option not in fields):
        hint = suggestion(option, fields) or f"it takes {listing(fields)}"
        raise error(Code.BAD_METHOD, f"`{name}` has no option `{option}`", span, hint)
    values = {option: _parsed_option(fields[option], value, span) for option, value in given.items()}
    if inner_options:
        values[inner_options.name] = {option: values.pop(option) for option in given if option not in own}
    return solver_class(**values)


def options_of(name: str) -> Set[str]:
    """Returns the names of the options that a solver takes."""
    return _fields(_solver_class(str(name).partition(":")[0], None)).keys()


@cache
def _fields(solver_class: type[AnySolver]) -> dict[str, dataclasses.Field[Any]]:
    return {field.name: field for field in dataclasses.fields(solver_class) if "options_of" not in field.metadata}


@cache
def _built_in_class(name: str) -> type[AnySolver]:
    solver_class: type[AnySolver] = pkgutil.resolve_name(f"dsl.solvers.{_BUILT_IN[name]}")
    return solver_class


def _solver_class(name: str, span: Span | None) -> type[AnySolver]:
    if name in _BUILT_IN:
        return _built_in_class(name)
    from importlib.metadata import entry_points

    plugins = entry_points(group=ENTRY_POINT_GROUP)
    if name not in plugins.names:
        known = [*plugins.names, *_BUILT_IN]
        raise error(
            Code.BAD_METHOD, f"unknown solver `{name}`", span, suggestion(name, known) or f"try {listing(known, 'or')}"
        )
    try:
        solver_class = plugins[name].load()
    except Exception as failure:
        message = f"the plug-in `{name}` ({plugins[name].value}) does not load: {failure}"
        raise error(Code.BAD_METHOD, message, span, "install it again, or tell its author") from failure
    if not (isinstance(solver_class, type) and issubclass(solver_class, Solver)):
        raise error(Code.BAD_METHOD, f"the plug-in `{name}` is not a subclass of `Solver`", span, "tell its author")
    return solver_class


def _parsed_option(field: dataclasses.Field[Any], value: object, span: Span | None) -> Any:
    """Returns an option's value in the type of its default, and refuses a value that does not suit that type."""
    if isinstance(field.default, bool):
        truths: dict[object, bool] = {"true": True, "false": False, 1: True, 0: False}
        if (truth := truths.get(value.lower() if isinstance(value, str) else value)) is not None:
            return truth
        wanted = "`true` or `false`"
    elif isinstance(field.default, str):
        choices = field.metadata.get("choices")
        if isinstance(value, str) and (choices is None or value in choices):
            return value
        wanted = listing(choices, "or") if choices else "a word"
    else:
        is_count, least = isinstance(field.default, int), -math.inf if field.metadata.get("signed") else 0
        if isinstance(value, Real) and float(value) >= least and (float(value).is_integer() or not is_count):
            return int(float(value)) if is_count else float(value)
        wanted = f"a {'whole ' if is_count else ''}number{'' if least else ', 0 or more'}"
    raise error(Code.BAD_METHOD, f"`{field.name}` cannot be {value}", span, f"it must be {wanted}")


def check_can_take(solver: AnySolver, problem: Problem) -> None:
    """Refuses a problem that the solver cannot take, with a hint that lists solvers that can."""
    if obstacle := solver.obstacle(problem):
        applicable = [name for name in _BUILT_IN if _can_take(name, problem)][:_MOST_SUGGESTED]
        hint = f"choose {listing(applicable, 'or')}" if applicable else "no solver of dslc can"
        raise error(Code.WRONG_TASK, f"`{solver.name}` cannot take {obstacle}", hint=hint)


def _can_take(name: str, problem: Problem) -> bool:
    try:
        return not make_solver(name, {}).obstacle(problem)
    except (ModelError, ImportError):  # it needs an extra that is not installed
        return False
