"""This module checks finished runs for NaN, negative amounts, underflow, too coarse an `atol` and unstable steps."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dsl.api.tasks.recording import record
from dsl.diagnostics import ModelError, Span
from dsl.ir.indices import Array, Integers, Reals
from dsl.ir.methods import Integration
from dsl.ir.small_states import SMALLEST, magnified_by
from dsl.ir.system import Symbol
from dsl.runtime.instance import Instance
from dsl.runtime.simulation import Timing, Trace, simulate

_MOST_EXTRA_STEPS = 50  # as a factor, for the check of a given `atol`
# A check run with this `rtol` is quick, and mostly enough. Radau overestimates its error, so it can be coarser.
_QUICK_RTOL, _QUICK_STIFF_RTOL = 1e-4, 2e-3
_FEWEST_CHECKED, _CHECKED_SHARE = 8, 1 / 32  # of the members
_NEGATIVE_TOLERANCE = {True: 1e-6, False: 1e-3}  # of the state's largest magnitude, by whether the steps are adaptive
_SUSPECT_GROWTH = 1e6
_UNSTABLE_CHANGE = 10  # as a factor, when the step is halved

_UNSTABLE = "the states grow hugely, and end quite elsewhere with half the step; lower `dt`, or use `auto`"


@dataclass(frozen=True, order=True)
class _Finding:
    """A _Finding is the text of a warning, with the instant at which its cause first appears."""

    instant: float
    text: str


@dataclass(frozen=True)
class RunWarnings:
    """RunWarnings holds the warnings about a batch of runs.

    Joining those of several batches with `|` gives what all their members would give at once.
    """

    findings: Mapping[tuple[str, str], _Finding]
    """The earliest finding for each kind of warning and symbol name."""

    @staticmethod
    def of(
        instance: Instance, symbols: Sequence[Symbol], trace: Trace, timing: Timing, varied: Mapping[Array, Reals]
    ) -> RunWarnings:
        """Returns the warnings of all checks on a trace. Some checks run the model again."""
        return RunWarnings(dict(_RunChecks(instance, symbols, trace, timing, varied).findings()))

    @staticmethod
    def of_conditions(trace: Trace) -> RunWarnings:
        """Returns only the warning that a NaN decided a condition, if one did."""
        if not trace.undecided:
            return RunWarnings({})
        instant, span = trace.undecided
        return RunWarnings({("undecided", ""): _Finding(instant, nan_condition_warning(span, f" at t = {instant:g}"))})

    def without(self, *kinds: str) -> RunWarnings:
        """Returns these warnings without those of the given kinds."""
        return RunWarnings({key: finding for key, finding in self.findings.items() if key[0] not in kinds})

    def __or__(self, other: RunWarnings) -> RunWarnings:
        earlier = {key: min(finding, self.findings.get(key, finding)) for key, finding in other.findings.items()}
        return RunWarnings({**self.findings, **earlier})

    @property
    def texts(self) -> list[str]:
        """Returns the warnings as text. Negative states go unmentioned if unstable steps explain them."""
        is_unstable = ("unstable", "") in self.findings
        return [x.text for (kind, _), x in sorted(self.findings.items()) if not (is_unstable and kind == "negative")]


_Findings = Iterator[tuple[tuple[str, str], _Finding]]


@dataclass(frozen=True)
class _RunChecks:
    """_RunChecks runs each check on a trace. Each begins with one pass over all members, as most find nothing."""

    instance: Instance
    symbols: Sequence[Symbol]
    """The recorded symbols, with the states first."""
    trace: Trace
    timing: Timing
    varied: Mapping[Array, Reals]

    def findings(self) -> _Findings:
        """Yields each finding under its kind and its symbol's name."""
        trace, integration = self.trace, self.timing.integration
        if not trace.table.size:
            return
        yield from RunWarnings.of_conditions(trace).findings.items()
        start, missed = self.timing.start, self.instance.system.first_event
        if missed < start - 1e-9 * (self.timing.end - start):
            text = f"the run starts at t = {start:g}, so the events from t = {missed:g} until then never fire"
            yield ("late start", ""), _Finding(start, text)
        yield from self._not_finite()
        if trace.was_negative:
            yield from self._negative()
        if not integration.is_adaptive:
            yield from self._unstable()
        elif integration.atol:
            yield from self._coarse_atol(integration.atol)
        elif len(self.symbols) > len(self._states) and trace.lowest.min() < SMALLEST:
            yield from self._underflow()

    @cached_property
    def _states(self) -> Sequence[Symbol]:
        return self.symbols[: len(self.instance.system.equations.states)]

    def _earliest(self, is_marked: np.ndarray) -> float | None:
        """Returns the earliest instant that is marked in members x instants x elements."""
        instants = self.timing.instants[is_marked.any(axis=(0, 2))]
        return float(instants.min()) if len(instants) else None

    def _not_finite(self) -> _Findings:
        """Finds outputs that are not finite. The integrator checks the states, but a `let` can be NaN by itself."""
        for symbol in self.symbols[len(self._states) :]:
            if (t := self._earliest(~np.isfinite(self.trace.values[symbol.array][self.trace.finished]))) is not None:
                yield ("not finite", symbol.name), _Finding(t, f"`{symbol.name}` is not a finite number at t = {t:g}")

    def _negative(self) -> _Findings:
        system, integration = self.instance.system, self.timing.integration
        is_negative = (self.trace.table[..., : system.equations.state_layout.size] < 0).any(axis=(0, 1))
        for number in system.equations.state_layout.owners(is_negative):
            if not (state := self._states[number]).is_stock:
                continue
            values = self.trace.values[state.array]
            noise = _NEGATIVE_TOLERANCE[integration.is_adaptive] * np.fmax.reduce(
                abs(values), axis=(1, 2), keepdims=True
            )
            is_below_zero = (values < -np.fmax(noise, 10 * (integration.atol or 0))) & self._starts_as_amount(number)
            if (t := self._earliest(is_below_zero)) is not None:
                yield ("negative", state.name), _Finding(t, _negative_warning(state, t))

    def _starts_as_amount(self, number: int) -> np.ndarray:
        """Marks the elements of a state that start at or above 0. One with a negative start is not meant as
        an amount.
        """
        first, system = self.timing.instants.argmin(), self.instance.system
        if self.timing.instants[first] == self.timing.start:
            initial = self.trace.values[self._states[number].array][:, [first]]
        else:
            initial = system.evaluator(self.instance.inputs).array(system.equations.states[number].initial)
        return np.asarray((initial >= 0).all(axis=-1, keepdims=True) if self._states[number].grid else initial >= 0)

    def _underflow(self) -> _Findings:
        tiny = {state.array: abs(self.trace.values[state.array]) for state in self._states}
        for symbol in self.symbols[len(self._states) :]:
            for state in magnified_by(self.instance.system.equations, symbol.array):
                if (t := self._earliest((tiny[state] < SMALLEST) & (tiny[state] > 0))) is not None:
                    text = (
                        f"`{state.name}` is below {SMALLEST:g} at t = {t:g}, where numbers end, so `{symbol.name}` "
                        "may be wrong from there on; write the model in logarithms or shares"
                    )
                    yield ("underflow", symbol.name), _Finding(t, text)

    def _coarse_atol(self, atol: float) -> _Findings:
        """Finds outputs that a given `atol` makes wrong, by running some members again with the default tolerance."""
        rtol, allowed = self.timing.integration.rtol, atol_error_threshold(self.timing.integration)
        if not len(members := self._members_near_atol(atol / allowed)):
            return
        quick = _QUICK_STIFF_RTOL if self.timing.integration.method == "stiff" or self.trace.is_stiff else _QUICK_RTOL
        if rtol < quick / 10 and not self._first_change(members, quick, allowed):
            return
        if change := self._first_change(members, rtol, allowed):
            name, t = change
            text = f"`atol` = {atol:g} is too coarse: `{name}` is wrong at t = {t:g}; leave `atol` out"
            yield ("coarse atol", ""), _Finding(t, text)

    def _first_change(self, members: Integers, rtol: float, allowed: float) -> tuple[str, float] | None:
        integration = self.timing.integration
        budget = min(integration.max_steps, _MOST_EXTRA_STEPS * max(self.trace.steps[members].max(), 1000))
        timing = replace(self.timing, integration=replace(integration, rtol=rtol, atol=None, max_steps=budget))
        again = record(self.instance, self.symbols, timing, self._inputs_of(members), explains=False)
        are_alike = (abs(again.table - self.trace.table[members]) <= allowed * abs(again.table)).all()
        for symbol in (symbol for symbol in self.symbols if symbol.after_run or not are_alike):
            reference, given = again.values[symbol.array], self.trace.values[symbol.array][members]
            scale = np.fmax.reduce(abs(reference), axis=(1, 2) if symbol.grid else 1, keepdims=True)
            with np.errstate(invalid="ignore"):
                t = self._earliest(abs(given - reference) > allowed * scale)
            if t is not None:
                return symbol.name, t
        return None

    def _members_near_atol(self, least: float) -> Integers:
        """Returns members in which a state sinks below `least` or never rises above it, spread evenly by that
        minimum.
        """
        table, smallest = self.trace.table[..., : self.instance.system.equations.state_layout.size], self.trace.lowest
        # Two instants rule out most members, at a fraction of the cost of all.
        is_low = abs(table[:, min(1, table.shape[1] - 1)]) < least
        if np.count_nonzero(is_low) and len(low := np.flatnonzero((is_low & (abs(table[:, -1]) < least)).any(axis=1))):
            peaks = np.stack([abs(self.trace.values[x.array][low]).max(axis=(1, 2)) for x in self._states])
            smallest = smallest.copy()
            smallest[low] = np.fmin(smallest[low], np.where(peaks > 0, peaks, np.inf).min(axis=0))
        members = np.flatnonzero(smallest < least)
        most = max(_FEWEST_CHECKED, int(_CHECKED_SHARE * len(smallest)))
        if len(members) <= most:
            return members
        return members[smallest[members].argsort()[np.linspace(0, len(members) - 1, most).astype(np.int64)]]

    def _inputs_of(self, members: Integers) -> dict[Array, Reals]:
        return {array: values[members] for array, values in self.varied.items()}

    def _unstable(self) -> _Findings:
        """Finds unstable fixed steps by halving them: true growth survives that, and numerical growth does not."""
        states, timing = self._states, self.timing
        if not states or len(timing.instants) < 2 or timing.integration.dt is None:
            return

        def largest(of: Trace, instant: int) -> Reals:
            return np.asarray(abs(of.table[:, instant, : sum(x.array.size for x in states)]).max(axis=1, initial=0))

        first, last = (largest(self.trace, int(x)) for x in (timing.instants.argmin(), timing.instants.argmax()))
        suspects = np.flatnonzero(self.trace.finished & (last / _SUSPECT_GROWTH > np.where(first > 0, first, 1)))
        if not len(suspects):
            return
        finer = replace(timing.integration, dt=timing.integration.dt / 2)
        check = replace(timing, instants=timing.instants.max(keepdims=True), integration=finer)
        with suppress(ModelError):  # it would take too many steps
            arrays, last = [x.array for x in states], last[suspects]
            again = largest(simulate(self.instance, arrays, check, self._inputs_of(suspects), explains=False), 0)
            if not ((again / _UNSTABLE_CHANGE < last) & (last / _UNSTABLE_CHANGE < again)).all():
                yield ("unstable", ""), _Finding(timing.end, _UNSTABLE)


def atol_error_threshold(integration: Integration) -> float:
    """Returns the relative change in a result that a given `atol` may cause without a warning."""
    return max(1e-3, 100 * integration.rtol)


def nan_condition_warning(span: Span | None, when: str = "") -> str:
    """Returns the warning that a NaN decides the condition at `span`."""
    from dsl.runtime.diagnosis.non_finite import quote

    return (
        f"a value that is not a number decides a condition{when}{quote(span)}; guard against 0/0 or `log` of 0 or less"
    )


def _negative_warning(state: Symbol, instant: float) -> str:
    if state.grid:
        cause = "where a drift outweighs diffusion within a cell, use `upwind` or more cells"
        return f"`{state.name}` is below 0 in some cells at t = {instant:g}; {cause}"
    cause = "a flow's rate is an amount per unit of time, not per head"
    return f"flows take `{state.name}` below 0 by t = {instant:g}; {cause}"
