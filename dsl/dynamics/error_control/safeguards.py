"""This module gathers what error control has to know of a model: small states, rounding noise and narrow features."""

from dataclasses import dataclass, replace
from enum import IntFlag

import numpy as np

from dsl.dynamics.error_control.narrow_features import Features, find_features
from dsl.dynamics.error_control.tolerant_roots import with_tolerant_roots
from dsl.dynamics.run_spec import RunSpec, tolerance_of
from dsl.ir.indices import Array, Integers
from dsl.ir.programs import Program, backward_slice
from dsl.ir.small_states import SmallStates
from dsl.ir.system import TIME, Equations
from dsl.symbolic.error_bounds import ErrorBounds

_LONG_ARRAY = 64  # elements


class Trait(IntFlag):
    """A Trait is something that is known of a state from the form of the model; see `dsl.ir.small_states`."""

    REGROWS = 1
    MAGNIFIED = 2
    IN_BULK = 4
    """It is one of many in an array. A front that moves through those always has some that are tiny and rise fast."""


@dataclass(frozen=True)
class Safeguards:
    """A Safeguards holds the programs and the table that adaptive steps read besides the rates."""

    program: Program
    noise: tuple[Array, ...]
    """Bounds on the rounding errors of the rates."""
    features: Features | None
    traits: Array
    """A table with a `Trait` for each of the model's own states."""
    table: Integers

    def has(self, trait: Trait) -> bool:
        """Tells whether any state has a trait."""
        return bool((self.table & trait).any())


def with_safeguards(equations: Equations, program: Program, run: RunSpec) -> tuple[Program, RunSpec, Safeguards]:
    """Prepares a run for adaptive steps, before any derivative is taken."""
    program, states = with_tolerant_roots(program, run), [state.value for state in run.states]
    rates = [state.rate for state in run.states]
    signals = [signal.values for signal in run.history.signals] if run.history else []
    features = find_features(
        program, run, [*rates, *signals, *([run.event_iteration.crossings] if run.event_iteration else [])]
    )

    bounds = ErrorBounds("rounding", dict.fromkeys([TIME, *states, *run.history_polynomials]))
    bounded = tuple(x for rate in backward_slice(program, rates, run.modes) for x in (rate, *bounds.statement(rate)))

    read = {source for statement in (*program, *(features.program if features else ())) for source in statement.sources}
    held = (array for array in map(tolerance_of, states) if array in read)
    table = np.repeat(np.array(_traits(equations, states), np.int64), [state.size for state in states])
    found = Safeguards(bounded, tuple(map(bounds.array, rates)), features, Array("(traits)", table.shape), table)
    return program, replace(run, discrete=(*run.discrete, *held)), found


def _traits(equations: Equations, states: list[Array]) -> list[int]:
    small = SmallStates.of(equations)
    return [
        Trait.REGROWS * (state in small.regrowing)
        | Trait.MAGNIFIED * (state in small.magnified)
        | Trait.IN_BULK * (state.size > _LONG_ARRAY)
        for state in states
    ]
