"""This module emits the checks of the times and options that C passes, and packs them as a kernel's ports expect."""

import math

from dsl.codegen.abi import Option
from dsl.codegen.export.interface import Simulation, Status
from dsl.codegen.export.library_builder import LibraryBuilder
from dsl.codegen.limits import MOST_FIXED_STEPS
from dsl.ir.methods import SMALLEST_RTOL
from dsl.native.values import Buffer, Value


def checked_options(builder: LibraryBuilder, simulation: Simulation, chosen: Buffer, times: Buffer, n: Value) -> Buffer:
    """Returns the port `options` for the caller's struct. Bad input leaves the function, as a kernel trusts it."""
    options = builder.local(len(Option))
    for option in Option:
        is_chosen = option in simulation.fields
        options[option] = chosen[simulation.fields.index(option)] if is_chosen else simulation.options[option]
    for option in simulation.fields:
        builder.require(_is_valid(option, options), Status.BAD_OPTIONS)

    start, end = options[Option.START], options[Option.END]
    end = end.at_least(_last_time(builder, times, n, start - _resolution(start, end)))
    options[Option.END], options[Option.RESOLUTION] = end, _resolution(start, end)
    if Option.DT in simulation.fields:
        builder.require((end - start) / options[Option.DT] <= MOST_FIXED_STEPS, Status.BAD_OPTIONS)
    return options


def write_instants(builder: LibraryBuilder, instants: Buffer, times: Buffer, n: Value, start: Value) -> None:
    """Emits the port `instants`: the caller's times, none before the start, and then infinity."""
    with builder.loop(0, n) as number:
        instants[number] = times[number].at_least(start)
    instants[n] = math.inf


def _is_valid(option: Option, options: Buffer) -> Value:
    value, start = options[option], options[Option.START]
    match option:
        case Option.START:
            return abs(value) < math.inf
        case Option.END:
            return (value - start > _resolution(start, value)) & (value - start < math.inf)
        case Option.RTOL:
            return (value >= SMALLEST_RTOL) & (value < 1)
        case Option.ATOL:
            return value.is_nan() | ((value >= 0) & (value < math.inf))
        case Option.LONGEST_STEP:
            return value.is_nan() | (value > 0)
        case _:
            return (value > 0) & (value < math.inf)


def _last_time(builder: LibraryBuilder, times: Buffer, n: Value, earliest: Value) -> Value:
    builder.require(n >= 0, Status.BAD_TIMES)  # a negative `int` that became a `size_t`
    latest = builder.variable(earliest)
    with builder.loop(0, n) as number:
        time = times[number]
        builder.require((time >= latest.value) & (time - earliest < math.inf), Status.BAD_TIMES)
        latest.set(time)
    return latest.value


def _resolution(start: Value, end: Value) -> Value:
    """Emits what `TimeSpan.resolution` computes."""
    largest = abs(start).at_least(abs(end))
    return 8 * ((largest.bits() + 1).from_bits() - largest)
