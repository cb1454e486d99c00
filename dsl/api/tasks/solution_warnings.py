"""This module checks the model at a solution for too coarse an `atol`, a NaN in a condition, and negative amounts.

A small fit takes a millisecond, so each check runs only on a model in which it could find something.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dsl.api.tasks import arguments
from dsl.api.tasks.run_warnings import RunWarnings, atol_error_threshold, nan_condition_warning
from dsl.api.tasks.solved_model import SolvedModel
from dsl.codegen.kernel_spec import KernelSpec
from dsl.ir.indices import Reals
from dsl.ir.methods import Integration
from dsl.ir.nan_conditions import NanConditions
from dsl.ir.small_states import signed_states
from dsl.ir.system import Equations, Goal, Kind, System
from dsl.problems.compiled import CompiledProblem
from dsl.runtime.simulation import simulate

_NOTABLE_LIKELIHOOD_CHANGE = 0.05  # a change of this much moves an estimate by up to a third of its standard error
_MOST_NUMBERS = 10**6  # in the run that is checked
_FEWEST_INSTANTS = 20


@dataclass(frozen=True)
class _PossibleWarnings:
    """_PossibleWarnings says which checks could find anything in a model."""

    has_conditions: bool
    """Whether the model has a condition that a NaN could decide."""
    has_conditions_in_run: bool
    can_go_negative: bool

    @staticmethod
    def of(system: System) -> "_PossibleWarnings":
        """Decides from the form of the equations which checks are needed."""
        equations, stocks = system.equations, [state for state in system.of_kind(Kind.STATE) if state.is_stock]
        signed = signed_states(equations) if stocks else frozenset()
        can_go_negative = any(state.grid or state.array in signed for state in stocks)
        has_conditions = bool(NanConditions.of((*equations.program, *equations.event_tests)).spans)
        return _PossibleWarnings(has_conditions, has_conditions and _has_conditions_in_run(equations), can_go_negative)


def _has_conditions_in_run(equations: Equations) -> bool:
    from dsl.codegen.plan.kernel_plan import conditions_of

    records = (*(state.value for state in equations.states), *(sample.source for sample in equations.samples))
    return bool(conditions_of(equations, KernelSpec(records=records)).spans)


def solution_warnings(solved: SolvedModel, has_value: bool) -> Iterator[str]:
    """Yields the warnings about the model at a solution.

    If the objective is not finite, the only check is whether a given `atol` is to blame.
    """
    system, problem, x, integration = solved.initial.system, solved.problem, solved.x, solved.integration
    has_atol = bool(system.equations.samples and integration.atol and integration.is_adaptive)
    if has_atol and _is_atol_too_coarse(system, problem, x, integration):
        yield f"`atol` = {integration.atol:g} is too coarse: the objective at these values is wrong; leave `atol` out"
        has_atol = False
    if not has_value:
        return
    possible = solved.initial.kernels.memoised(_PossibleWarnings, lambda: _PossibleWarnings.of(system))
    if possible.has_conditions:
        yield from map(nan_condition_warning, problem.undecided(x))
    if not system.equations.samples:
        return
    is_no_fit = not system.equations.fit
    can_go_negative = possible.can_go_negative or not integration.is_adaptive or x.min() < 0
    if possible.has_conditions_in_run or can_go_negative or (has_atol and is_no_fit):
        yield from _run_warnings(solved, possible.has_conditions_in_run, has_atol and is_no_fit)


def _is_atol_too_coarse(system: System, problem: CompiledProblem, x: Reals, integration: Integration) -> bool:
    """Returns whether the objective at `x` changes notably when the default tolerance replaces the given `atol`.

    An objective near 0 has no digits to lose, so the change must also exceed that from a small move of the unknowns.
    """
    exact, allowed = problem.with_default_atol(), atol_error_threshold(integration)
    reference = exact.objective(x)
    change = abs(problem.objective(x) - reference)
    if not np.isfinite(change):
        return bool(np.isfinite(reference))
    if not change > (_NOTABLE_LIKELIHOOD_CHANGE if system.goal is Goal.LIKELIHOOD else allowed * abs(reference)):
        return False
    return not change <= abs(exact.objective(x * (1 - allowed)) - reference)


def _run_warnings(solved: SolvedModel, checks_samples: bool, checks_atol: bool) -> list[str]:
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
    return found.without("late start", *(() if checks_atol else ["coarse atol"])).texts
