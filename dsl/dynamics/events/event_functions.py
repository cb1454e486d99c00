"""What makes a run stop: the edge of a switch's mode, or an instant at which an event is due."""

import math
import sys
from dataclasses import dataclass

from dsl.diagnostics import Span
from dsl.dynamics.events.switches import Switch
from dsl.dynamics.lie_derivative import pace_of
from dsl.dynamics.program_builder import RESOLUTION, Draft
from dsl.ir.expressions import Const, Expr, Read, apply, chain, is_number, scalar, select
from dsl.ir.programs import Domain, Statement
from dsl.ir.system import TIME

_NOW, _RESOLUTION = scalar(TIME), scalar(RESOLUTION)


@dataclass(frozen=True)
class Cause:
    domain: Domain
    gap: Read
    is_due: Read
    instant: Expr | None
    """When it will be due, unless it has to be located."""
    span: Span | None
    switch: Switch | None = None
    direction: int = 0


def at_instant(instant: Expr, is_left: Expr, domain: Domain, span: Span | None, draft: Draft) -> Cause:
    remaining = select(is_left, instant, math.inf)
    is_due = apply("less_equal", remaining, _NOW + _RESOLUTION)
    gap, due = (draft.store(x, domain, span) for x in (_NOW - instant, is_due))
    return Cause(domain, gap, due, remaining, span)


def settled_mode(switch: Switch, draft: Draft) -> Read:
    """A timed switch looks just past the present instant, which rounding may have left short of its edge."""
    argument, *rest = switch.live.operands
    if switch.is_timed:
        argument += chain(pace_of(switch.argument), _RESOLUTION)
    return draft.store(switch.live.rebuilt([argument, *rest]), switch.domain, switch.span)


def edges(switch: Switch, settled: Read, draft: Draft) -> list[Cause]:
    rises, falls = apply("less", switch.held, settled), apply("less", settled, switch.held)
    is_due = {1: rises, -1: falls, 0: apply("or", rises, falls)}
    causes = []
    for direction, distance in switch.gaps().items():
        gap, due = (draft.store(x, switch.domain, switch.span) for x in (distance, is_due[direction]))
        instant = None
        if switch.is_timed:
            wait = apply("max", -gap, sys.float_info.epsilon * switch.size) / pace_of(gap)
            instant = select(apply("and", apply("less", 0, pace_of(gap)), is_number(wait)), _NOW + wait, math.inf)
        causes.append(Cause(switch.domain, gap, due, instant, switch.span, switch, direction))
    return causes


def signed_gap(cause: Cause) -> Expr:
    gap = cause.gap
    return select(cause.is_due, apply("max", gap, sys.float_info.min), select(apply("less", gap, 0), gap, 0))


def failed_rebound(cause: Cause, begin: list[Statement], survey: list[Statement], draft: Draft) -> Expr:
    """A gap that is above 0 if an event has turned a state round at its threshold, and yet it goes deeper.

    An event fires just past its threshold. A bounce that is too low to make up for that would never come back to
    fire again, and the ball would fall through the floor.
    """
    assert cause.switch is not None
    domain, argument, is_rising = cause.domain, cause.switch.argument, apply("less", 0, pace_of(cause.gap))
    impact, deepest = draft.hold("impact", domain), draft.hold("deepest", domain)
    has_turned = apply("and", apply("equal", argument, impact), is_rising)
    begin.append(draft.write(impact, Const(math.nan), domain))
    survey += [
        draft.write(impact, select(cause.is_due, select(is_rising, argument, math.nan), impact), domain),
        draft.write(deepest, select(has_turned, cause.gap, -math.inf), domain),
    ]
    return deepest - cause.gap
