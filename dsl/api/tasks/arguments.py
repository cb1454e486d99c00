"""This module checks and converts the arguments that tasks share: output times, outputs, threads and executors."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache, partial
from numbers import Integral
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dsl.api.results.outputs import split_by_key
from dsl.api.tasks.instants import dates_from
from dsl.diagnostics import Code, Collector, error, limits
from dsl.ir.indices import Array, Reals
from dsl.ir.methods import Integration
from dsl.ir.settings import Setting, bad_setting, locate, named_symbol, read_numbers, settable
from dsl.ir.system import Symbol, System, TimeSpan
from dsl.runtime.instance import Instance
from dsl.runtime.simulation import Timing
from dsl.runtime.threads.teams import available_threads

if TYPE_CHECKING:
    from dsl.runtime.workers.interface import Held, Loader, Workers

_FEWER_MEMBERS = "ask for fewer instants or members, or stream it to disk with `-o runs.npz` (in Python, `out=`)"


def timing(system: System, t: ArrayLike | None, span: Sequence[float] | None, integration: Integration) -> Timing:
    """Returns the time span, the output times and the integrator of a run, from the arguments `t` and `span`."""
    time = system.time
    if time is None:
        hint = "use `fit`" if system.equations.fit else "add states and a span, as in `time 0..100`"
        raise error(Code.NO_TIME, "this model has no `time`, so there is nothing to simulate", hint=hint)
    if span is not None:
        numbers = read_numbers(span, "`span`", dates_from(system.origin))
        if numbers.shape not in ((2,), (3,)):
            raise bad_setting("`span` must be `(start, end)` or `(start, end, step)`")
        time = TimeSpan(*numbers.tolist()).checked()
    if t is None:
        return Timing(time.start, time.end, _default_instants(time).copy(), integration)
    instants = np.atleast_1d(read_numbers(t, "`t`", dates_from(system.origin)))
    first, last = (float(instants.min()), float(instants.max())) if instants.size else (math.nan, math.nan)
    if instants.ndim > 1 or not (math.isfinite(first) and math.isfinite(last)):
        raise bad_setting("`t` must be a list of finite numbers")
    if first < time.start:
        if first < time.start - time.resolution:
            message = f"t = {first:g} is before the start of the run, {time.start:g}"
            raise error(Code.BAD_TIME, message, hint="`t` only picks outputs; to move the start, pass `span`")
        instants = np.maximum(instants, time.start)
    return Timing(time.start, max(time.end, last), instants, integration)


@lru_cache(maxsize=1)
def _default_instants(time: TimeSpan) -> Reals:
    """Returns the output times of a span, from a cache, since rounding them takes longer than a short run."""
    return time.outputs()


def until(system: System, value: object) -> float:
    """Returns the last instant whose rows a fit is to use, from the argument `until`."""
    if system.time is None:
        hint = "end the `observe` line in an `if`, or the `data` line in a `where`"
        raise error(Code.NO_TIME, "`until` holds out later rows, and this model has no `time`", hint=hint)
    if all(line.along_name != "t" for line in system.observations):
        hint = "say when each row was measured, as in `at d.day`"
        raise bad_setting("`until` holds out later rows, and no `observe` line has an `at`", hint)
    instant = read_numbers(value, "`until`", dates_from(system.origin))
    if instant.ndim or not np.isfinite(instant):
        raise bad_setting("`until` must be one date or one finite number")
    return float(instant)


def controls(system: System) -> list[Symbol]:
    """Returns the symbols of a model's controls."""
    return [symbol for unknown in system.unknowns if (symbol := system.symbols[unknown.name]).pieces]


def output(system: System, key: str) -> Symbol:
    """Returns the symbol that a key belongs to, as a run records it."""
    return named_symbol(system.symbols, key).running()


def outputs(system: System, names: Iterable[str] | str) -> list[Symbol]:
    """Returns the symbols to record: the states, and then those that are named."""
    symbols = list(system.shown_states)
    if keys := list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]:
        asked = Collector.map(partial(output, system), keys)
        symbols = list({symbol.name: symbol for symbol in (*symbols, *asked)}.values())
    if not symbols:
        raise error(Code.WRONG_TASK, "this model has no state to show", hint="name what to show with `--output`")
    return symbols


def output_size(members: int, timing: Timing, symbols: Sequence[Symbol]) -> int:
    """Returns how many numbers the outputs of that many members hold."""
    return members * len(timing.instants) * max(sum(symbol.array.size for symbol in symbols), 1)


def check_output_size(members: int, timing: Timing, symbols: Sequence[Symbol]) -> None:
    """Raises `ModelError` if the outputs would exceed the limit for memory."""
    hint = _FEWER_MEMBERS if members > 1 else ""
    limits.OUTPUT_NUMBERS.check(output_size(members, timing, symbols), "the output would hold", hint=hint)


def thread_count(threads: int | None) -> int:
    """Returns the number of threads that the argument `threads` asks for, which by default is all."""
    if threads is None:
        return available_threads()
    if not isinstance(threads, Integral) or threads < 1:
        raise bad_setting(f"`threads` cannot be {threads}", "it must be a whole number, 1 or more")
    return int(threads)


def workers_of(executor: object, pack: Callable[[], Loader[Held]]) -> Workers[Held, Any]:
    """Returns the workers of a `concurrent.futures.Executor` or a Dask client. Each will hold what `pack` sends."""
    from concurrent.futures import Executor

    if isinstance(executor, Executor):
        from dsl.runtime.workers.pool import PoolWorkers

        return PoolWorkers(executor, pack)
    # Whoever has a client has imported Dask.
    if (distributed := sys.modules.get("distributed")) and isinstance(executor, distributed.Client):
        from dsl.runtime.workers.dask_cluster import DaskWorkers

        return DaskWorkers(executor, pack)
    hint = "pass a `concurrent.futures.Executor`, or a Dask `Client(address)`"
    raise bad_setting(f"`executor` cannot be of the type `{type(executor).__name__}`", hint)


def split_varying(system: System, settings: Sequence[Setting]) -> tuple[list[Setting], list[Setting]]:
    """Splits settings into those that all members of an ensemble share, and those with a first axis of members."""
    shared: list[Setting] = []
    varying: list[Setting] = []
    for setting in settings:
        symbol = settable(setting.name, system.symbols)
        shape = locate(setting.key, symbol)[1]
        varies = setting.value.shape not in ((), shape)
        fills_block = bool(symbol.block) and setting.value.ndim == 1
        if varies and setting.value.shape[1:] != shape and not fills_block:
            wanted = ", ".join(["members", *map(str, shape)])
            raise bad_setting(f"`{setting.key}` has the shape {setting.value.shape}; to vary, it needs ({wanted})")
        if varies and symbol.structural:
            message = f"an ensemble cannot vary `{symbol.name}`: a size, an index, a range or a filter depends on it"
            raise error(Code.BAD_SETTING, message, symbol.span, "simulate each of its values by itself")
        (varying if varies else shared).append(setting)
    counts = {setting.key: len(setting.value) for setting in varying}
    if len(set(counts.values())) > 1:
        raise bad_setting(
            f"the numbers of members differ: {', '.join(f'`{key}` has {n}' for key, n in counts.items())}"
        )
    if not any(counts.values()):
        raise bad_setting("nothing varies in this ensemble", "give a param one value for each member")
    return shared, varying


class MemberInputs(NamedTuple):
    """MemberInputs hold what differs between the members of an ensemble, with a first axis of members."""

    by_array: dict[Array, Reals]
    """Each input that varies, in full, as a kernel takes it."""
    by_key: dict[str, Reals]
    """Only the elements that vary, as the result shows them."""
    warnings: list[str]


def member_inputs(instance: Instance, varying: Sequence[Setting]) -> MemberInputs:
    """Returns the members' values, with those of a var moved inside its bounds. A later setting overrides."""
    system, members, bounds = instance.system, len(varying[0].value), instance.bounds_by_name
    inputs, located = MemberInputs({}, {}, []), []
    for setting in varying:
        symbol = system.symbols[setting.name]
        array = symbol.input
        assert array is not None
        place, _ = locate(setting.key, symbol)
        located.append((symbol, array, place))
        values = setting.value.reshape(members, -1)
        if limits := bounds.get(symbol.name):
            inside = np.clip(values, limits.lower[place], limits.upper[place])
            if (inside != values).any():
                inputs.warnings.append(f"values of the var `{setting.key}` outside its bounds were moved onto them")
            values = inside
        if values.shape[1] == array.size:
            inputs.by_array[array] = values
            continue
        if array not in inputs.by_array:
            inputs.by_array[array] = np.tile(instance.inputs[system.input_layout.slice(array)], (members, 1))
        inputs.by_array[array][:, place] = values
    for symbol, array, place in located:
        if not symbol.array.shape:
            inputs.by_key[symbol.name] = inputs.by_array[array][:, 0]
            continue
        for key, values in split_by_key(symbol, inputs.by_array[array][:, place], place).items():
            flat = values.reshape(members, -1)
            inputs.by_key[key] = flat[:, 0] if not symbol.block or (flat == flat[:, :1]).all() else values
    return inputs
