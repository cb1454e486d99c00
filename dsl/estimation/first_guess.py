"""This module finds a start for a fit by gradient or integral matching, which needs no integration of the model."""

import math
from enum import StrEnum

import numpy as np

from dsl.diagnostics import Code, ModelError, Span, error, listing, suggestion
from dsl.ir.indices import Reals
from dsl.ir.system import Kind, System
from dsl.problems.least_squares import CompiledFit
from dsl.problems.rate_matching import RateMatching, Trajectory
from dsl.runtime.instance import Instance
from dsl.solvers import loop
from dsl.solvers.least_squares.levenberg_marquardt import LevenbergMarquardt


class Init(StrEnum):
    """An Init is a value of the option `init`: keep the start, or match the rates to the data's slopes or integrals."""

    START = "start"
    SLOPES = "slopes"
    INTEGRALS = "integrals"


_LEAST_INSTANTS = {Init.SLOPES: 3, Init.INTEGRALS: 2}
_MOST_ITERATIONS = 100  # rates that are linear in the unknowns take a few, and a guess needs no more than this


def with_first_guess(
    instance: Instance, problem: CompiledFit, option: object, span: Span | None
) -> tuple[CompiledFit, list[str]]:
    """Returns the fit with the start that the option `init` asks for, and a warning if that guess was of no use."""
    if (init := _parsed(option, span)) is Init.START:
        return problem, []
    matching = RateMatching(instance, problem, _measured(instance.system, init, span), init is Init.INTEGRALS)
    with np.errstate(all="ignore"):
        found = loop.descend(LevenbergMarquardt(max_iterations=_MOST_ITERATIONS), matching, problem.x0)
    if found and math.isfinite(problem.objective(found[0].x)):
        return problem.with_start(found[0].x), []
    reason = f"at its guess, {problem.explain(found[0].x)}" if found else matching.explain(problem.x0)
    return problem, [f"`init={init}` was of no use, so the fit began at the vars' own starts: {reason}"]


def _parsed(option: object, span: Span | None) -> Init:
    known = [init.value for init in Init]
    if isinstance(option, str) and option in known:
        return Init(option)
    hint = suggestion(str(option), known) or f"it must be {listing(known, 'or')}"
    raise error(Code.BAD_METHOD, f"`init` cannot be {option}", span, hint)


def _measured(system: System, init: Init, span: Span | None) -> Trajectory:
    """Returns the states as the data give them, with repeated rows averaged, and interpolated to common instants."""

    def refusal(need: str, hint: str) -> ModelError:
        return error(Code.WRONG_TASK, f"`init={init}` needs {need}", span, f"{hint}, or remove `init` and give starts")

    if not system.equations.states:
        raise error(Code.WRONG_TASK, f"`init={init}` needs a model with states", span, "remove `init`")
    if system.equations.events or system.equations.has_delays:
        raise refusal("a model without events and delays", "fit a simpler model first")
    names = {symbol.array: symbol.element_names for symbol in system.of_kind(Kind.STATE)}
    series, unobserved = [], []
    for state in (state.value for state in system.equations.states):
        lines = [line for line in system.observations if line.state == state]
        for element, name in enumerate(names.get(state, [state.name])):
            t = np.concatenate([[], *(line.along[line.elements == element] for line in lines)])
            y = np.concatenate([[], *(line.observed[line.elements == element] for line in lines)])
            if len(t):
                series.append(_averaged(t, y))
            else:
                unobserved.append(name)
    if unobserved:
        need = f"data for every state, and has none for {listing(unobserved)}"
        raise refusal(need, f"observe each state by itself, as in `normal({unobserved[0]})`")
    instants = np.unique(np.concatenate([t for t, _ in series]))
    instants = instants[(instants >= max(t[0] for t, _ in series)) & (instants <= min(t[-1] for t, _ in series))]
    if len(instants) < _LEAST_INSTANTS[init]:
        need = (
            f"{_LEAST_INSTANTS[init]} instants in the time that the data of all states cover, and has {len(instants)}"
        )
        raise refusal(need, "add rows")
    return Trajectory(instants, np.column_stack([np.interp(instants, t, y) for t, y in series]))


def _averaged(t: Reals, y: Reals) -> tuple[Reals, Reals]:
    instants, which = np.unique(t, return_inverse=True)
    return instants, np.bincount(which, y) / np.bincount(which)
