"""This module describes a model as `dslc check` does: its sizes, its problem class and its default solver."""

from typing import Any

from dsl.api.tasks.solve import solver_in_file, unchecked_problem
from dsl.ir.system import Kind, SolverChoice
from dsl.problems.interface import LeastSquares, Problem
from dsl.runtime.instance import Instance
from dsl.solvers.defaults import default_solvers
from dsl.solvers.registry import check_can_take, make_solver


def describe_model(instance: Instance) -> dict[str, Any]:
    """Returns a model's sizes, problem class, solver and integration method, under the keys of `dslc check`."""
    system = instance.system
    kinds = {"states": Kind.STATE, "params": Kind.PARAM, "unknowns": Kind.VAR}
    facts = {
        **{name: sum(symbol.array.size for symbol in system.of_kind(kind)) for name, kind in kinds.items()},
        "constraints": len(system.constraints.names),
        "observations": sum(len(observation.observed) for observation in system.observations),
        "class": "simulation" if system.time else "none",
        "solver": None,
        "method": system.integration.method if system.time else None,
    }
    if facts["unknowns"] and (system.goal or system.constraints.names):
        return facts | describe_problem(unchecked_problem(instance, system.integration), solver_in_file(system))
    return facts


def describe_problem(problem: Problem, in_file: SolverChoice | None) -> dict[str, Any]:
    """Returns a problem's sizes, its class and its solver, and checks that the file's solver can take it."""
    kind = problem.structure.name
    if isinstance(problem, LeastSquares):
        kind = "likelihood" if problem.is_likelihood else "least squares"
    if problem.structure.has_controls:
        kind = "optimal control"
    if in_file:
        check_can_take(make_solver(in_file.name, in_file.options, in_file.span), problem)
    return {
        "unknowns": len(problem.names),
        "constraints": len(problem.written_names),
        "class": f"mixed-integer {kind}" if problem.has_integers else kind,
        "solver": in_file.name if in_file else default_solvers(problem)[0],
    }
