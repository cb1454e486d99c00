"""This module serialises a `System` as JSON and plain arrays, so that it loads without the parser or pickle.

Every object becomes one row `[kind, *fields]` of a table; a field is a JSON scalar, or `[n]` for row n.
"""

import dataclasses
import hashlib
import json
from collections.abc import Callable, Sequence
from enum import Enum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsl import diagnostics
from dsl.ir import expressions, flows, grids, indices, methods, programs, sets, system

_CLASSES: dict[str, Callable[..., Any]] = {
    name: member
    for module in (diagnostics, expressions, flows, grids, indices, methods, programs, sets, system)
    for name, member in vars(module).items()
    if isinstance(member, type) and (dataclasses.is_dataclass(member) or issubclass(member, Enum))
}

_SCALARS = {type(None), bool, int, float, str}
_REPEATED = (indices.Array, indices.Affine, programs.Domain, diagnostics.Source)


class _Encoder:
    """An _Encoder flattens a graph of IR objects into rows, in which a shared object stands once."""

    def __init__(self, keep_spans: bool) -> None:
        self.rows: list[list[Any]] = []
        self.arrays: list[NDArray[Any]] = []
        self._keep_spans = keep_spans
        self._known: dict[Any, list[int]] = {}

    def field(self, item: Any) -> Any:
        """Encodes an object, and returns the scalar or the reference to its row that stands for it."""
        if type(item) in _SCALARS:
            return item
        if isinstance(item, Enum):
            return self._row(type(item).__name__, item.value)
        if isinstance(item, float):  # NumPy's
            return item
        if isinstance(item, expressions.Expr):
            for node in expressions.postorder([item], self._known):
                self._known[node] = self._record(node)
            return self._known[item]
        if isinstance(item, _REPEATED):
            if item not in self._known:
                self._known[item] = self._record(item)
            return self._known[item]
        match item:
            case diagnostics.Span() if not self._keep_spans:
                return None
            case range():
                return self._row("range", item.start, item.stop, item.step)
            case tuple():
                return self._row("tuple", *map(self.field, item))
            case dict():
                return self._row("dict", *map(self.field, item.items()))
            case np.ndarray():
                self.arrays.append(item)
                return self._row("array", len(self.arrays) - 1)
        return self._record(item)

    def _record(self, item: Any) -> list[int]:
        return self._row(type(item).__name__, *(self.field(getattr(item, name)) for name in item.__match_args__))

    def _row(self, *row: Any) -> list[int]:
        self.rows.append(list(row))
        return [len(self.rows) - 1]


def encode(checked: system.System) -> tuple[list[list[Any]], list[NDArray[Any]]]:
    """Serialises a system to rows for JSON, and the NumPy arrays that they refer to."""
    encoder = _Encoder(keep_spans=True)
    encoder.field(checked)
    return encoder.rows, encoder.arrays


def decode(rows: Sequence[Sequence[Any]], arrays: Sequence[NDArray[Any]]) -> system.System:
    """Rebuilds the system that `encode` has serialised."""
    makers: dict[str, Callable[..., Any]] = {
        **_CLASSES,
        "range": range,
        "tuple": lambda *items: items,
        "dict": lambda *items: dict(items),
        "array": arrays.__getitem__,
    }
    made: list[Any] = []
    for kind, *fields in rows:
        made.append(makers[kind](*(made[field[0]] if isinstance(field, list) else field for field in fields)))
    checked: system.System = made[-1]
    return checked


def digest(equations: system.Equations) -> str:
    """Returns a hash of the equations, which layout, comments, and the values of params and data do not change."""
    encoder = _Encoder(keep_spans=False)
    encoder.field(equations)
    hashed = hashlib.sha256(json.dumps(encoder.rows).encode())
    for table in encoder.arrays:
        hashed.update(table.tobytes())
    return hashed.hexdigest()
