"""This module holds a function's body as records, and writes them out as LLVM's text form."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from dsl.native.values import LABEL, Value


class Instruction(NamedTuple):
    """An Instruction is one line of LLVM IR, or the label that opens a basic block."""

    result: Value | None
    template: str
    """The text after the `=`, for `str.format`: `{0}` is the first operand with its type, `{0.name}` without."""
    operands: Sequence[Value] = ()


class UnrolledLoop(NamedTuple):
    """An UnrolledLoop is a body that is written once for each turn, with a constant in place of its index."""

    variable: Value
    turns: range
    body: Sequence[Item]


Item = Instruction | UnrolledLoop


def defined_in(items: Iterable[Item]) -> Iterator[Value]:
    """Yields the values, labels and indices that some items define."""
    for item in items:
        if isinstance(item, UnrolledLoop):
            yield item.variable
            yield from defined_in(item.body)
        elif item.result is not None:
            yield item.result


def free_values(items: Sequence[Item]) -> list[Value]:
    """Returns the local values that some items use and do not define, in the order of their first use."""
    own = {value.name for value in defined_in(items)}
    return list({x.name: x for x in _used_in(items) if x.name[0] == "%" and x.name not in own}.values())


def _used_in(items: Iterable[Item]) -> Iterator[Value]:
    for item in items:
        yield from _used_in(item.body) if isinstance(item, UnrolledLoop) else item.operands


def text_of(items: Iterable[Item], renamed: Mapping[str, Value] | None = None) -> str:
    """Writes items as LLVM IR, with other values in place of the `renamed` ones."""
    lines: list[str] = []
    for item in items:
        if isinstance(item, UnrolledLoop):
            lines += _turns(item, renamed or {})
            continue
        result, template, operands = item
        if renamed:
            result = None if result is None else renamed.get(result.name, result)
            operands = [renamed.get(x.name, x) for x in operands]
        if result is None:
            lines.append(f"  {template.format(*operands)}")
        elif result.element is LABEL:
            lines.append(f"{result.name[1:]}:")
        else:
            lines.append(f"  {result.name} = {template.format(*operands)}")
    return "\n".join(lines)


def _turns(loop: UnrolledLoop, outer: Mapping[str, Value]) -> Iterator[str]:
    """Writes the body once, with two marks that no IR holds, and fills those in for each turn."""
    copy_mark, index_mark = f"\0{loop.variable.name}\0", f"\1{loop.variable.name}\1"
    renamed = {
        x.name: Value(x.builder, f"{outer.get(x.name, x).name}.{copy_mark}", x.element, x.lanes)
        for x in defined_in(loop.body)
    }
    text = text_of(loop.body, {**outer, **renamed, loop.variable.name: replace(loop.variable, name=index_mark)})
    return (text.replace(copy_mark, str(k)).replace(index_mark, str(turn)) for k, turn in enumerate(loop.turns))
