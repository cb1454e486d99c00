"""This module builds a model's optimisation problem, solves or fits it, and builds the `Result`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np

from dsl.api.results.solution import Result
from dsl.api.tasks.fit import AllRows, data_locations, fit_statistics
from dsl.api.tasks.simulate import time_label
from dsl.api.tasks.solution_summary import summarise_solution
from dsl.api.tasks.solution_warnings import solution_warnings
from dsl.api.tasks.solved_model import SolvedModel
from dsl.api.tasks.solver_request import SolverRequest
from dsl.diagnostics import Code, error
from dsl.ir.methods import Integration
from dsl.ir.system import SolverChoice, System
from dsl.problems.compiled import CompiledProblem
from dsl.problems.least_squares import CompiledFit
from dsl.runtime.instance import Instance

if TYPE_CHECKING:
    from dsl.runtime.workers.interface import Workers

Option = TypeVar("Option")

_INIT = "init"


def unchecked_problem(instance: Instance, integration: Integration) -> CompiledProblem:
    """Returns the problem of the class that suits the model, even if it has no unknowns."""
    return (CompiledFit if instance.system.equations.fit else CompiledProblem)(instance, integration)


def problem_of(instance: Instance, integration: Integration) -> CompiledProblem:
    """Returns a model's optimisation problem, or raises `ModelError` if it has no unknowns."""
    system = instance.system
    if not any(array.size for array in system.equations.unknowns):
        hint = "declare what is to be found with `var` instead of `param`, as in `var beta in [0, 5]`"
        raise error(Code.WRONG_TASK, "this model has no unknowns", hint=hint)
    return unchecked_problem(instance, integration)


def require_objective(system: System) -> None:
    """Raises `ModelError` if the model has neither an objective nor a constraint."""
    if not (system.goal or system.constraints.names):
        message = "this model has no objective and no constraint, so there is nothing to solve"
        raise error(Code.WRONG_TASK, message, hint="add `minimize`, `maximize` or `subject to`")


def optimise(
    instance: Instance,
    request: SolverRequest,
    integration: Integration,
    workers: Workers[CompiledProblem, Any] | None,
    whole: Instance | None = None,
) -> Result:
    """Solves a model's problem, and returns the result with its warnings, and for a fit its statistics.

    If rows are held out of a fit, `whole` is the same model with all rows.
    """
    system, problem = instance.system, problem_of(instance, integration)
    problem, warnings = _with_initial_guess(instance, problem, request)
    if request.options:
        request = replace(request, options=_without_init(request.options))
    result = request.run(problem.with_workers(workers), solver_in_file(system), partial(data_locations, system))
    if result.path_instants is not None:
        problem = problem.with_path_instants(result.path_instants)
    warnings = [*(note.summary for note in instance.warnings), *warnings, *result.notes]
    statistics = None
    if isinstance(problem, CompiledFit):
        all_rows = AllRows(whole, cast(CompiledFit, problem_of(whole, integration))) if whole else None
        statistics, fit_warnings = fit_statistics(instance, problem, result, all_rows)
        warnings += fit_warnings
    summary, unknowns = summarise_solution(problem, result), [unknown.name for unknown in system.unknowns]
    solved = SolvedModel(result.x, instance, integration, problem)
    outputs = solved.outputs()
    warnings += solution_warnings(solved, has_value=bool(np.isfinite(result.objective)))
    return Result.of(
        summary, warnings, system.name, outputs, unknowns, statistics, outputs.blocks(), solved, time_label(system)
    )


def solver_in_file(system: System) -> SolverChoice | None:
    """Returns the file's `solve with`, without the option `init`, which no solver takes."""
    return system.solver and replace(system.solver, options=_without_init(system.solver.options))


def _without_init(options: Mapping[str, Option]) -> dict[str, Option]:
    return {name: value for name, value in options.items() if name != _INIT}


def _with_initial_guess(
    instance: Instance, problem: CompiledProblem, request: SolverRequest
) -> tuple[CompiledProblem, list[str]]:
    """Returns the problem with the starting point that the option `init` asks for, and any warnings."""
    in_file = instance.system.solver
    if request.options and _INIT in request.options:
        strategy, span = request.options[_INIT], None
    elif in_file and _INIT in in_file.options:
        strategy, span = in_file.options[_INIT], in_file.span
    else:
        return problem, []
    if not isinstance(problem, CompiledFit):
        raise error(Code.WRONG_TASK, "`init` needs a model with `observe` lines", span, "give each var a `start`")
    from dsl.estimation.first_guess import with_first_guess

    return with_first_guess(instance, problem, strategy, span)
