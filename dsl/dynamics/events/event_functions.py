"""This module builds event functions, whose roots are the instants at which a run has to stop."""

import math
import sys
from dataclasses import dataclass

from dsl.diagnostics import Span
from dsl.dynamics.events.switches import Switch
from dsl.dynamics.lie_derivative import lie_derivative
from dsl.dynamics.program_builder import RESOLUTION, ProgramBuilder
from dsl.ir.expressions import Const, Expr, Read, apply, chain, is_number, scalar, select
from dsl.ir.programs import Domain, Statement
from dsl.ir.system import TIME

_NOW, _RESOLUTION = scalar(TIME), scalar(RESOLUTION)


@dataclass(frozen=True)
class EventFunction:
    """An EventFunction is a smooth `value` that rises through 0 when a switch flips or an event falls due."""

    domain: Domain
    value: Read
    is_due: Read
    instant: Expr | None
    """When it will be due, unless that has to be found by root finding."""
    span: Span | None
    switch: Switch | None = None
    direction: int = 0


def _stored(value: Expr, is_due: Expr, domain: Domain, span: Span | None, builder: ProgramBuilder) -> tuple[Read, Read]:
    return builder.store(value, domain, span, "g"), builder.store(is_due, domain, span, "is due")


def at_instant(
    instant: Expr, is_left: Expr, domain: Domain, span: Span | None, builder: ProgramBuilder
) -> EventFunction:
    """Builds the event function `t - instant`, which is due only while `is_left` holds."""
    remaining = select(is_left, instant, math.inf)
    is_due = apply("less_equal", remaining, _NOW + _RESOLUTION)
    return EventFunction(domain, *_stored(_NOW - instant, is_due, domain, span, builder), remaining, span)


def next_mode(switch: Switch, builder: ProgramBuilder) -> Read:
    """Returns the mode that a switch has from now on.

    A timed switch looks just past the present instant, which rounding may have left short of its edge.
    """
    argument, *rest = switch.live.operands
    if switch.is_timed:
        argument += chain(lie_derivative(switch.argument), _RESOLUTION)
    return builder.store(switch.live.rebuilt([argument, *rest]), switch.domain, switch.span, "next mode")


def edge_functions(switch: Switch, mode: Read, builder: ProgramBuilder) -> list[EventFunction]:
    """Builds an event function for each edge at which a switch can leave its locked mode."""
    rises, falls = apply("less", switch.locked, mode), apply("less", mode, switch.locked)
    is_due = {1: rises, -1: falls, 0: apply("or", rises, falls)}
    functions = []
    for direction, distance in switch.edge_distances().items():
        value, due = _stored(distance, is_due[direction], switch.domain, switch.span, builder)
        instant = None
        if switch.is_timed:
            wait = apply("max", -value, sys.float_info.epsilon * switch.size) / lie_derivative(value)
            instant = select(
                apply("and", apply("less", 0, lie_derivative(value)), is_number(wait)), _NOW + wait, math.inf
            )
        functions.append(EventFunction(switch.domain, value, due, instant, switch.span, switch, direction))
    return functions


def crossing_value(function: EventFunction) -> Expr:
    """Returns the value for the root finder, which is above 0 exactly where the function is due."""
    value = function.value
    return select(function.is_due, apply("max", value, sys.float_info.min), select(apply("less", value, 0), value, 0))


def zeno_check(
    function: EventFunction, begin: list[Statement], detect: list[Statement], builder: ProgramBuilder
) -> Expr:
    """Builds a root function that detects Zeno behaviour: an event has turned a state round at its threshold, and yet
    it goes deeper.

    An event fires just past its threshold. A bounce that is too low to make up for that would never come back to
    fire again, and the ball would fall through the floor.
    """
    assert function.switch is not None
    domain, argument, is_rising = (
        function.domain,
        function.switch.argument,
        apply("less", 0, lie_derivative(function.value)),
    )
    impact, deepest = builder.discrete_variable("impact", domain), builder.discrete_variable("deepest", domain)
    has_turned = apply("and", apply("equal", argument, impact), is_rising)
    begin.append(builder.write(impact, Const(math.nan), domain))
    detect += [
        builder.write(impact, select(function.is_due, select(is_rising, argument, math.nan), impact), domain),
        builder.write(deepest, select(has_turned, function.value, -math.inf), domain),
    ]
    return deepest - function.value
