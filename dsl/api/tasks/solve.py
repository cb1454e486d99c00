"""From a request to a `Problem`, or to the `Result` of solving or fitting it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from dsl.api.results.solution import Result
from dsl.api.tasks.fit import data_locations, fit_statistics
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
    return (CompiledFit if instance.system.equations.fit else CompiledProblem)(instance, integration)


def problem_of(instance: Instance, integration: Integration) -> CompiledProblem:
    system = instance.system
    if not any(array.size for array in system.equations.unknowns):
        hint = "declare what is to be found with `var` instead of `param`, as in `var beta in [0, 5]`"
        raise error(Code.WRONG_TASK, "this model has no unknowns", hint=hint)
    return unchecked_problem(instance, integration)


def require_objective(system: System) -> None:
    """Raises `ModelError` if the model has neither an objective nor a constraint."""
    if not (system.sense or system.constraints.names):
        message = "this model has no objective and no constraint, so there is nothing to solve"
        raise error(Code.WRONG_TASK, message, hint="add `minimize`, `maximize` or `subject to`")


def optimise(
    instance: Instance,
    request: SolverRequest,
    integration: Integration,
    workers: Workers[CompiledProblem, Any] | None,
) -> Result:
    system, problem = instance.system, problem_of(instance, integration)
    problem, warnings = _started(instance, problem, request)
    if request.options:
        request = replace(request, options=_without_init(request.options))
    result = request.run(problem.with_workers(workers), written_solver(system), partial(data_locations, system))
    if result.path_instants is not None:
        problem = problem.with_path_instants(result.path_instants)
    warnings = [*(note.summary for note in instance.warnings), *warnings, *result.notes]
    statistics = None
    if isinstance(problem, CompiledFit):
        statistics, fit_warnings = fit_statistics(instance, problem, result)
        warnings += fit_warnings
    summary, unknowns = summarise_solution(problem, result), [unknown.name for unknown in system.unknowns]
    solved = SolvedModel(result.x, instance, integration, problem)
    outputs = solved.outputs()
    warnings += solution_warnings(solved, has_value=bool(np.isfinite(result.objective)))
    return Result.of(summary, warnings, system.name, outputs, unknowns, statistics, outputs.blocks(), solved)


def written_solver(system: System) -> SolverChoice | None:
    """The file's `solve with`, as far as it is meant for the solver."""
    return system.solver and replace(system.solver, options=_without_init(system.solver.options))


def _without_init(options: Mapping[str, Option]) -> dict[str, Option]:
    return {name: value for name, value in options.items() if name != _INIT}


def _started(instance: Instance, problem: CompiledProblem, request: SolverRequest) -> tuple[CompiledProblem, list[str]]:
    """The problem with the start that `init` asks for, and any warnings."""
    written = instance.system.solver
    if request.options and _INIT in request.options:
        way, span = request.options[_INIT], None
    elif written and _INIT in written.options:
        way, span = written.options[_INIT], written.span
    else:
        return problem, []
    if not isinstance(problem, CompiledFit):
        raise error(Code.WRONG_TASK, "`init` needs a model with `observe` lines", span, "give each var a `start`")
    from dsl.estimation.first_guess import with_first_guess

    return with_first_guess(instance, problem, way, span)
