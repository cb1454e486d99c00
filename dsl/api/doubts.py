"""What deserves a warning in runs that finished."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from dsl.diagnostics import ModelError
from dsl.ir.indices import Array, Layout, Reals
from dsl.ir.system import Symbol
from dsl.runtime.instance import Instance
from dsl.runtime.simulation import Timing, Trace, simulate

_SIGNIFICANT = 1e3  # times `atol`
_RECOVERED = 1e6  # times `atol`
_CHANGED = 1e-3  # of the state's largest magnitude
_MOST_EXTRA_STEPS = 50  # as a factor, for a check without `atol`
_OVERDRAFT = 1e-3  # of the state's largest magnitude
_SUSPECT_GROWTH = 1e6
_UNSTABLE_CHANGE = 10  # as a factor, when the step is halved

_UNSTABLE = "the states grow hugely, and end quite elsewhere with half the step; lower `dt`, or use `auto`"


@dataclass(frozen=True)
class Doubts:
    """Those of several batches join to what all their members would give at once."""

    faint: frozenset[str]
    """The states that stay near the absolute tolerance."""
    overdrawn: frozenset[str]
    """Those that only flows change, and that end well below 0."""
    not_finite: Mapping[str, float]
    """For other outputs, the first instant at which they are so."""
    is_unstable: bool

    @staticmethod
    def of(
        instance: Instance, symbols: Sequence[Symbol], trace: Trace, timing: Timing, varied: Mapping[Array, Reals]
    ) -> Doubts:
        equations, integration = instance.system.equations, timing.integration
        count, layout = len(equations.states), equations.state_layout
        states = symbols[:count] if len(timing.instants) > 1 else ()
        low = [states[number] for number in _ending_low(layout, trace, timing)] if states else []
        faint = frozenset(state.name for state in low if integration.atol is None and _is_faint(state, trace))
        overdrawn = frozenset(state.name for state in low if state.is_stock and _is_overdrawn(state, trace, timing))
        not_finite = {}
        # The integrator vouches for the states. A `let` such as 0/0 can be NaN without harming them.
        for symbol in symbols[count:]:
            is_faulty = ~np.isfinite(trace.values[symbol.array][trace.finished]).all(axis=(0, 2))
            if is_faulty.any():
                not_finite[symbol.name] = float(timing.instants[is_faulty].min())
        is_fixed = bool(states) and not integration.is_adaptive
        return Doubts(faint, overdrawn, not_finite, is_fixed and _is_unstable(instance, states, trace, timing, varied))

    def __or__(self, other: Doubts) -> Doubts:
        earliest = {name: min(t, self.not_finite.get(name, t)) for name, t in other.not_finite.items()}
        not_finite, is_unstable = {**self.not_finite, **earliest}, self.is_unstable or other.is_unstable
        return Doubts(self.faint | other.faint, self.overdrawn | other.overdrawn, not_finite, is_unstable)

    def warnings(self, symbols: Sequence[Symbol]) -> list[str]:
        found = [_UNSTABLE] if self.is_unstable else []
        for name in (symbol.name for symbol in symbols):
            if name in self.faint:
                found.append(f"`{name}` stays near the absolute tolerance, so it has few right digits; lower `atol`")
            if name in self.overdrawn and not self.is_unstable:
                found.append(f"flows take `{name}` below 0; a flow's rate is an amount per unit of time, not per head")
            if name in self.not_finite:
                found.append(f"`{name}` is not a finite number at t = {self.not_finite[name]:g}")
        return found


def regrowth_warnings(instance: Instance, symbols: Sequence[Symbol], trace: Trace, timing: Timing) -> list[str]:
    """For a single run. Under `atol` a state has no right digits, which matters if it grows from there again."""
    equations, integration = instance.system.equations, timing.integration
    states = symbols[: len(equations.states)]
    # Where events or switches bring a state back, as doses do, its depth is of no account.
    if not (states and integration.is_adaptive and integration.atol is None) or equations.explicit_method == "dopri5":
        return []
    values = trace.table[0, :, : equations.state_layout.size]
    magnitudes = abs(values[timing.instants.argsort()]) / trace.atol[0]
    is_high = magnitudes > _RECOVERED
    has_fallen = np.logical_or.accumulate(np.logical_or.accumulate(is_high) & (magnitudes < _SIGNIFICANT))
    if not np.count_nonzero(has_returned := has_fallen & is_high):
        return []
    strict = replace(integration, atol=0, max_steps=_MOST_EXTRA_STEPS * trace.steps[0])
    again = simulate(instance, [state.array for state in states], replace(timing, integration=strict)).table[0]
    is_wrong = has_returned.any(axis=0) & (abs(again - values) > _CHANGED * abs(values).max(axis=0)).any(axis=0)
    wrong = [states[number] for number in equations.state_layout.owners(is_wrong)]
    return [
        f"`{state.name}` sinks below the absolute tolerance and grows again, so what follows is wrong; set `atol` to 0"
        for state in wrong
    ]


def _ending_low(layout: Layout, trace: Trace, timing: Timing) -> list[int]:
    """The numbers of the states that can be faint or overdrawn. One look at all spares a long model a look at each."""
    atol = timing.integration.atol
    # `fmax` passes over the NaN that fixed steps from nothing leave as `atol`.
    limit = _SIGNIFICANT * (np.fmax.reduce(trace.atol, initial=0) if atol is None else -atol)
    last = trace.table[:, timing.instants.argmax(), : layout.size].T.copy()  # NumPy is slow along a short axis
    is_low = last < limit
    return layout.owners(is_low.any(axis=1)) if np.count_nonzero(is_low) else []


def _is_faint(state: Symbol, trace: Trace) -> bool:
    values, least = trace.values[state.array], _SIGNIFICANT * trace.atol
    # Most members are far above it at the last instant already, which spares a pass over a large ensemble.
    doubtful = _magnitudes(values, -1) < least
    if not np.count_nonzero(doubtful):
        return False
    peaks = abs(values[doubtful]).max(axis=(1, 2), initial=0)
    return bool(((peaks > 0) & (peaks < least[doubtful])).any())


def _is_overdrawn(state: Symbol, trace: Trace, timing: Timing) -> bool:
    values = trace.values[state.array]
    last = values[:, timing.instants.argmax()]
    if not np.count_nonzero(is_negative := last < 0):
        return False
    members = is_negative.any(axis=1)
    values, last = values[members], last[members]
    noise = np.fmax(_SIGNIFICANT * trace.atol[members], _OVERDRAFT * abs(values).max(axis=(1, 2)))
    return bool(((values[:, timing.instants.argmin()] >= 0) & (last < -noise[:, np.newaxis])).any())


def _is_unstable(
    instance: Instance, states: Sequence[Symbol], trace: Trace, timing: Timing, varied: Mapping[Array, Reals]
) -> bool:
    """Fixed steps have no estimate of their error. True growth survives a shorter step, and that of the method not."""

    def largest(of: Trace, instant: int) -> Reals:
        return np.asarray(np.max([_magnitudes(of.values[state.array], instant) for state in states], axis=0))

    first, last = largest(trace, int(timing.instants.argmin())), largest(trace, int(timing.instants.argmax()))
    suspects = np.flatnonzero(trace.finished & (last / _SUSPECT_GROWTH > np.where(first > 0, first, 1)))
    if not len(suspects) or timing.integration.dt is None:
        return False
    finer = replace(timing.integration, dt=timing.integration.dt / 2)
    check = replace(timing, instants=timing.instants.max(keepdims=True), integration=finer)
    with suppress(ModelError):  # it would take too many steps
        members = {array: values[suspects] for array, values in varied.items()}
        again, last = largest(simulate(instance, [x.array for x in states], check, members), 0), last[suspects]
        return not ((again / _UNSTABLE_CHANGE < last) & (last / _UNSTABLE_CHANGE < again)).all()
    return False


def _magnitudes(values: Reals, instant: int) -> Reals:
    """The largest of each member's elements."""
    largest: Reals = np.maximum.reduce(abs(values[:, instant]), axis=1, initial=0)
    return largest
