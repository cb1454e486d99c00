"""This module reads and checks the values that a user gives for params and vars from outside the file."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dsl.diagnostics import Code, Collector, ModelError, count, error, listing, suggestion
from dsl.ir.indices import Reals
from dsl.ir.system import Kind, Symbol

_ELEMENT = re.compile(r"\s*([^\[]*?)\s*(?:\[(.*)\])?\s*", re.DOTALL)

DateReader = Callable[[object, str], object]
"""Takes a value and the words for it, and returns it with instants in place of dates, or `None` if it holds none."""


@dataclass(frozen=True)
class Setting:
    """A Setting is a value that is given from outside for a param or a var, or for one of its elements."""

    key: str
    """A name, or one element: `x[2]`."""
    value: Reals

    @property
    def name(self) -> str:
        """Returns the name of the param or var, without any subscripts."""
        return split_key(self.key)[0]

    def write(self, symbol: Symbol, values: Reals) -> None:
        """Checks the value's shape, and writes it into a symbol's flat `values`."""
        place, shape = locate(self.key, symbol)
        if self.value.shape not in ((), shape):
            wanted = f"one number or the shape {shape}" if shape else "one number"
            hint = _axis_order(symbol)
            if not hint and self.value.shape[1:] == shape:
                hint = "to run the model for each of them, use `ensemble`, or `dslc sweep` with `--vary`"
            raise bad_setting(f"`{self.key}` takes {wanted}, and was given the shape {self.value.shape}", hint)
        value = symbol.grid.filled(self.value) if symbol.grid and self.value.ndim else self.value
        if value.ndim and np.isnan(value).any():
            raise _holds_nan(self.key)
        values[place] = value.reshape(-1)


def _holds_nan(key: object) -> ModelError:
    return bad_setting(f"the value of `{key}` holds a NaN", "give a number")


def _axis_order(symbol: Symbol) -> str:
    """Describes the order of a field's or a control's axes. A plain array's declaration shows its own."""
    axes = ["its sets"] * bool(symbol.axes) + ["its pieces"] * bool(symbol.pieces)
    axes += [f"`{axis.name}`" for axis in reversed(symbol.grid.axes)] if symbol.grid else []
    return f"the whole of `{symbol.name}` runs over {', then '.join(axes)}" if symbol.block else ""


def bad_setting(message: str, hint: str = "") -> ModelError:
    """Returns the error for a bad value or option that was given from outside the file."""
    return error(Code.BAD_SETTING, message, hint=hint)


def read_settings(values: Mapping[str, object] | None, dates: DateReader | None = None) -> tuple[Setting, ...]:
    """Converts a user's mapping from names to values into settings, and raises all of its mistakes."""
    if values is None:
        return ()
    if not hasattr(values, "items"):
        raise bad_setting("values must be a mapping from names to numbers", 'write `{"beta": 0.4}`')
    return tuple(
        Collector.map(
            lambda item: _read_setting(*item, dates), (x for item in values.items() for x in _by_label(*item))
        )
    )


def _by_label(key: str, value: Any) -> Iterable[tuple[str, object]]:
    """Splits a pandas object whose index holds labels into its elements, so that their order does not matter."""
    if getattr(getattr(value, "index", None), "inferred_type", "") != "string":
        return [(key, value)]
    if value.ndim == 1:
        return [(f"{key}[{label}]", x) for label, x in value.items()]
    return [(f'{key}["{row}","{column}"]', x) for column in value.columns for row, x in value[column].items()]


def _read_setting(key: object, value: object, dates: DateReader | None) -> Setting:
    numbers = read_numbers(value, f"the value of `{key}`", dates)
    if not numbers.ndim and math.isnan(numbers):  # a field may have gaps, outside its mask
        raise _holds_nan(key)
    return Setting(str(key), numbers)


def read_numbers(value: object, what: str, dates: DateReader | None = None) -> Reals:
    """Returns a private copy of anything array-like, as floats. What a mask hides is NaN."""
    try:
        if value is not None and np.asarray(value).dtype.kind not in "cmM":  # complex numbers, durations and dates
            numbers = np.array(value, dtype=np.float64, order="C")
            if isinstance(value, np.ndarray) and hasattr(value, "mask"):
                np.copyto(numbers, np.nan, where=value.mask)
            return numbers
    except (TypeError, ValueError, OverflowError):
        pass
    if dates and (instants := dates(value, what)) is not None:
        return read_numbers(instants, what)
    hint = 'write a date as "2020-03-31"' if dates and isinstance(value, str) and value[:1].isdigit() else ""
    raise bad_setting(f"{what} is not a number or an array of real numbers", hint)


def split_key(key: str) -> tuple[str, str | None]:
    """Splits a key such as `C[1,2]` into the name and what stands in its brackets."""
    if key.isidentifier():
        return key, None
    match = _ELEMENT.fullmatch(key)
    return (match[1], match[2]) if match else (key, None)


def locate(key: str, symbol: Symbol) -> tuple[slice, tuple[int, ...]]:
    """Returns the flat elements of a symbol that a key names, and their shape."""
    inside = split_key(key)[1]
    if inside is None:
        return slice(0, symbol.array.size), symbol.array.shape
    offset = symbol.axes[0].find(inside) if len(symbol.axes) == 1 else -1  # one label may hold commas
    if offset < 0:
        offset = _offset(key, inside, symbol)
    size = math.prod(symbol.block)
    return slice(offset * size, (offset + 1) * size), symbol.block


def _offset(key: str, inside: str, symbol: Symbol) -> int:
    """Returns which element over a symbol's sets the indices between a key's brackets pick."""
    indices = [inside]
    if len(inside) < csv.field_size_limit():
        indices = next(csv.reader([" ".join(inside.splitlines())], skipinitialspace=True), [])
    if len(indices) != symbol.index_count:
        has = count(symbol.index_count, "index", "indices")
        raise bad_setting(f"`{key}` does not fit `{symbol.name}`, which has {has}")
    offset = 0
    for axis in symbol.axes:
        own, indices = indices[: len(axis.parts)], indices[len(axis.parts) :]
        position = axis.locate([index.strip() for index in own])
        if position < 0:
            raise bad_setting(f"in `{key}`, `{','.join(own)}` is not in {axis}")
        offset = offset * len(axis) + position
    return offset


def settable(name: str, symbols: Mapping[str, Symbol]) -> Symbol:
    """Returns the param or var of this name, or raises an error that says why it cannot be set."""
    symbol = symbols.get(name)
    if symbol is not None and symbol.input is not None:
        return symbol
    if symbol is None:
        raise not_settable(name, (other.name for other in symbols.values() if other.input))
    hints = {
        Kind.STATE: f"start it from a param, as in `state {name} = {name}0`, and set that",
        Kind.DATA: f"give another file with `--data {name}=PATH`",
    }
    hint = hints.get(symbol.kind, "only params and vars can be set")
    raise error(Code.BAD_SETTING, f"`{name}` is a {symbol.kind.value}, and cannot be set", symbol.span, hint)


def not_settable(name: str, known: Iterable[str]) -> ModelError:
    """Returns the error for setting a name that the model lacks."""
    names = list(known)
    hint = suggestion(name, names) or f"it has {listing(names)}"
    return bad_setting(f"the model has no param or var `{name}`", hint)


def named_symbol(symbols: Mapping[str, Symbol], key: str) -> Symbol:
    """Returns the symbol that a key such as `I` or `I[child]` belongs to, and checks the key's subscripts."""
    name = split_key(str(key))[0]
    if name not in symbols:
        raise bad_setting(f"the model has no value `{name}`", suggestion(name, symbols) or f"it has {listing(symbols)}")
    locate(key, symbols[name])
    return symbols[name]
