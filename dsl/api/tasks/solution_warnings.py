"""Finds what deserves a warning in the model at a solution: a coarse `atol`, a NaN in a condition, a negative amount.

A small fit takes a millisecond, so each check runs only on a model in which it could find something.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dsl.api.tasks import arguments
from dsl.api.tasks.run_warnings import RunWarnings, allowed_change, undecided_warning
from dsl.api.tasks.solved_model import SolvedModel
from dsl.codegen.recipes import Recipe
from dsl.ir.conditions import Conditions
from dsl.ir.indices import Reals
from dsl.ir.methods import Integration
from dsl.ir.small_states import signed_states
from dsl.ir.system import Equations, Kind, System
from dsl.problems.compiled import CompiledProblem
from dsl.runtime.simulation import simulate

_LOG_LIKELIHOOD = 0.05  # a change of this much moves an estimate by up to a third of its standard error
_MOST_NUMBERS = 10**6  # in the run that is reviewed
_FEWEST_INSTANTS = 20


@dataclass(frozen=True)
class _Hazards:
    has_conditions: bool
    """Whether a NaN could decide one."""
    has_conditions_in_run: bool
    can_overdraw: bool

    @staticmethod
    def of(system: System) -> "_Hazards":
        equations, stocks = system.equations, [state for state in system.of_kind(Kind.STATE) if state.is_stock]
        signed = signed_states(equations) if stocks else frozenset()
        can_overdraw = any(state.grid or state.array in signed for state in stocks)
        has_conditions = bool(Conditions.of((*equations.program, *equations.event_tests)).spans)
        return _Hazards(has_conditions, has_conditions and _has_conditions_in_run(equations), can_overdraw)


def _has_conditions_in_run(equations: Equations) -> bool:
    from dsl.codegen.plan import conditions_of

    records = (*(state.value for state in equations.states), *(sample.source for sample in equations.samples))
    return bool(conditions_of(equations, Recipe(records=records)).spans)


def solution_warnings(solved: SolvedModel, has_value: bool) -> Iterator[str]:
    """Where the objective has no value, the only question is whether a given `atol` is to blame."""
    system, problem, x, integration = solved.initial.system, solved.problem, solved.x, solved.integration
    has_atol = bool(system.equations.samples and integration.atol and integration.is_adaptive)
    if has_atol and _is_objective_spoilt(system, problem, x, integration):
        yield f"`atol` = {integration.atol:g} is too coarse: the objective at these values is wrong; leave `atol` out"
        has_atol = False
    if not has_value:
        return
    hazards = solved.initial.kernels.memoised(_Hazards, lambda: _Hazards.of(system))
    if hazards.has_conditions:
        yield from map(undecided_warning, problem.undecided(x))
    if not system.equations.samples:
        return
    is_plan = not system.equations.fit
    can_overdraw = hazards.can_overdraw or not integration.is_adaptive or x.min() < 0
    if hazards.has_conditions_in_run or can_overdraw or (has_atol and is_plan):
        yield from _of_run(solved, hazards.has_conditions_in_run, has_atol and is_plan)


def _is_objective_spoilt(system: System, problem: CompiledProblem, x: Reals, integration: Integration) -> bool:
    """An objective near 0 has no digits to lose, so the change must also outweigh a small move of the unknowns."""
    exact, allowed = problem.with_default_atol(), allowed_change(integration)
    right = exact.objective(x)
    change = abs(problem.objective(x) - right)
    if not np.isfinite(change):
        return bool(np.isfinite(right))
    if not change > (_LOG_LIKELIHOOD if system.sense == "likelihood" else allowed * abs(right)):
        return False
    return not change <= abs(exact.objective(x * (1 - allowed)) - right)


def _of_run(solved: SolvedModel, checks_samples: bool, checks_atol: bool) -> list[str]:
    instance = solved.instance
    system, states = instance.system, instance.system.of_kind(Kind.STATE)
    instants = np.union1d(solved.instants, system.instants)
    most = max(_MOST_NUMBERS // max(system.equations.state_layout.size, 1), _FEWEST_INSTANTS)
    timing = arguments.timing(system, instants[:: -(len(instants) // -most)], None, solved.integration)
    found = RunWarnings({})
    if states:
        trace = simulate(instance, [state.array for state in states], timing, explains=False)
        found = RunWarnings.of(instance, states, trace, timing, {})
    if checks_samples:
        sources = list(dict.fromkeys(sample.source for sample in system.equations.samples))
        timing = arguments.timing(system, system.instants, None, solved.integration)
        found |= RunWarnings.of_conditions(simulate(instance, sources, timing, explains=False))
    return found.without("late start", *(() if checks_atol else ["spoilt"])).texts
