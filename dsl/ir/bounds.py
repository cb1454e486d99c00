"""This module evaluates and checks a var's bounds and starting point, under given values of the params."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dsl.diagnostics import Code, Diagnostic, error
from dsl.ir.evaluator import Evaluator
from dsl.ir.indices import Reals
from dsl.ir.system import Symbol, Unknown


@dataclass(frozen=True)
class Bounds:
    """A Bounds holds the lower bound, the upper bound and the start of each element of a var."""

    lower: Reals
    upper: Reals
    start: Reals
    warnings: tuple[Diagnostic, ...]
    wanted: Reals
    """The start before it was moved inside."""

    def started_at(self, given: Reals, symbol: Symbol) -> Bounds:
        """Returns these bounds with another start, which replaces the old one wherever it is not NaN."""
        return _started(self.lower, self.upper, np.where(np.isnan(given), self.wanted, given), symbol)


def bounds_of(unknown: Unknown, symbol: Symbol, evaluator: Evaluator, given: Reals | None = None) -> Bounds:
    """Evaluates and checks a var's bounds, and moves its start inside them.

    `given` replaces the file's start wherever it is not NaN.
    """
    lower, upper, start = map(evaluator.array, (unknown.lower, unknown.upper, unknown.start))
    if unknown.integer:  # so that a bound of 0.3 / 0.1 admits 3
        lower, upper = (np.where(np.isclose(x, np.rint(x), 1e-12, 0), np.rint(x), x) for x in (lower, upper))
    lower, upper, start = (np.broadcast_to(x, symbol.array.size) for x in (lower, upper, start))
    if given is not None:
        start = np.where(np.isnan(given), start, given)
    faults = (
        (
            ~(lower <= upper) | (lower == np.inf) | (upper == -np.inf),
            "leave no room",
            "put the lower one first",
        ),
        (unknown.logscale & (lower <= 0), "do not suit `logscale`", "give a lower bound above 0"),
    )
    for faulty, fault, hint in faults:
        for i in np.flatnonzero(faulty)[:1]:
            message = f"the bounds [{lower[i]:g}, {upper[i]:g}] of `{symbol.element_name(i)}` {fault}"
            raise error(Code.BAD_BOUNDS, message, symbol.span, hint)
    return _started(lower, upper, start, symbol)


def _started(lower: Reals, upper: Reals, start: Reals, symbol: Symbol) -> Bounds:
    inside = np.minimum(np.maximum(start, lower), upper)
    for i in (~np.isfinite(inside)).nonzero()[0][:1]:
        message = f"the start of `{symbol.element_name(i)}` is {start[i]:g}"
        raise error(Code.NOT_A_NUMBER, message, symbol.span, "give a finite `start`")
    is_moved = abs((symbol.grid.with_gaps(start) if symbol.grid else start) - inside) > 0
    warnings = tuple(
        Diagnostic(
            Code.START_MOVED,
            f"the start {start[i]:g} of `{symbol.element_name(i)}` is outside its bounds",
            symbol.span,
            f"it was moved to {inside[i]:g}",
        )
        for i in is_moved.nonzero()[0][:1]
    )
    return Bounds(lower, upper, inside, warnings, start)
