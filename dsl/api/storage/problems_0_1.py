"""This module converts the problems and kernels that dslc 0.1.0 pickled. `dsl/moved.py` leads their old names here.

Those pickles hold no source, but the analysed `System` or its `Equations`. So the IR is brought up to date, and
compiled afresh. Without a source, what is converted cannot be pickled again.
"""

import math
from collections.abc import Mapping
from typing import Any

from dsl.ir import codec
from dsl.ir.expressions import postorder
from dsl.ir.indices import Reals
from dsl.ir.system import Equations, Goal
from dsl.problems.compiled import CompiledProblem
from dsl.problems.least_squares import CompiledFit
from dsl.runtime.instance import Instance
from dsl.runtime.kernels.kernel_cache import KernelCache

_GOALS = {
    "minimize": Goal.MINIMIZE,
    "maximize": Goal.MAXIMIZE,
    "observe": Goal.LEAST_SQUARES,
    "likelihood": Goal.LIKELIHOOD,
}


class Unused:
    """Unused stands in for an object that the conversion makes anew."""

    def __new__(cls, *_: object) -> "Unused":
        return super().__new__(cls)


class OldKernelCache(KernelCache):
    """An OldKernelCache turns into an empty `KernelCache` as it is unpickled."""

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        _become(self, _empty_cache(_interned(_upgraded(state["equations"])), state["_constants"]))


class OldProblem(CompiledProblem):
    """An OldProblem turns into a `CompiledProblem` as it is unpickled, with the same start and bounds."""

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        old = state["_instance"]
        _upgraded(old.system.equations)
        vars(old.system).update(first_event=math.inf, goal=_GOALS.get(old.system.sense))
        system = _interned(old.system)
        kernels = _empty_cache(system.equations, system.constants)
        instance = Instance(system, kernels, old.settings, old.inputs, old.bounds)
        problem = (CompiledFit if system.equations.fit else CompiledProblem)(instance, state["_run_settings"])
        vars(problem).update({name: state[name] for name in ("x0", "lower", "upper", "integer")})
        _become(self, problem)


def _upgraded(equations: Any) -> Any:
    """Gives equations of 0.1.0 the fields and the names of operations that they have today, in place."""
    vars(equations).update(is_sampled_before_start=False, flows=(), quadratures=equations.totals)
    for event in equations.events:
        vars(event)["trigger"] = event.cause
    for node in postorder(statement.value for statement in equations.program):
        if vars(node).get("operation") == "frozen":
            vars(node)["operation"] = "stop_gradient"
    return equations


def _interned(record: Any) -> Any:
    """Returns a copy of a record of the IR, with interned expressions and no stale caches."""
    return codec.decode(*codec.encode(record))


def _empty_cache(equations: Equations, constants: Reals) -> KernelCache:
    return KernelCache(equations, codec.digest(equations), constants, {})


def _become(stand_in: object, converted: object) -> None:
    """Turns one object into another in place, since the unpickler has handed out references to it already."""
    vars(stand_in).update(vars(converted))
    stand_in.__class__ = type(converted)
