"""This module builds the sets whose members are listed, read from columns, or collected from a `for`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dsl.analysis.arrays.columns import column_of, written_label
from dsl.analysis.arrays.subscripts import to_index
from dsl.analysis.lowering.context import Context
from dsl.analysis.lowering.entities import Label, as_number
from dsl.diagnostics import Code, ModelError, count, error
from dsl.formats.tables import read_number
from dsl.grammar import tree
from dsl.grammar.rewriting import tuple_parts
from dsl.ir.evaluator import Points
from dsl.ir.indices import Affine, Integers
from dsl.ir.sets import IndexSet, TupleSet


def varying_set(node: tree.Node) -> ModelError:
    """Returns the error for a set that differs between the points of the loops around it."""
    hint = "use a fixed set here; only the ranges of a `for` may use outer indices"
    return error(Code.BAD_SET, "this set cannot depend on an index", node.span, hint)


def whole_number(node: tree.Node, context: Context, role: str) -> Affine:
    """Lowers an expression that has to be whole and known in advance. Its `role` is for the error if it is not."""
    return to_index(context.number(node), context, node.span, role)


def listed_set(node: tree.Listed, context: Context) -> IndexSet:
    """Lowers `{a, b}` or `{(a, b), (b, c)}`."""
    rows = [tuple_parts(item) for item in node.items]
    for item in (item for item, row in zip(node.items, rows, strict=True) if len(row) != len(rows[0])):
        hint = f"give each member {count(len(rows[0]), 'part')}, as the first has"
        raise error(Code.BAD_SET, "the members of this set differ in length", item.span, hint)
    columns = [_listed_members(items, node, context) for items in zip(*rows, strict=True)]
    seen = set()
    for member, item in zip(zip(*columns, strict=True), node.items, strict=True):
        if member in seen:
            message = f"`{', '.join(map(str, member))}` is in this set twice"
            raise error(Code.BAD_SET, message, item.span, "remove one")
        seen.add(member)
    if len(columns) == 1:
        return IndexSet(columns[0])
    sets = [IndexSet(column) for column in columns]
    return _tuples([(members, np.arange(len(rows))) for members in sets])


def _listed_members(items: Sequence[tree.Node], node: tree.Node, context: Context) -> tuple[str, ...] | tuple[int, ...]:
    """Lowers items to numbers, unless every one is a word or one of them can only be a label."""
    words = [_word(item) for item in items]
    is_label = (
        word is not None and not (isinstance(item, tree.Name) and context.knows(item))
        for item, word in zip(items, words, strict=True)
    )
    if None not in words or any(is_label):
        return tuple(item.span.text if word is None else word for item, word in zip(items, words, strict=True))
    numbers = [whole_number(item, context, "a member of a set") for item in items]
    if any(number.terms for number in numbers):
        raise varying_set(node)
    return tuple(number.constant for number in numbers)


def _word(item: tree.Node) -> str | None:
    return None if isinstance(item, tree.Name) and item.subscripts else written_label(item)


def set_of_rows(node: tree.Tuple, context: Context) -> IndexSet:
    """Lowers `(arcs.tail, arcs.head)` to the distinct tuples of labels that stand in the rows of a table."""
    columns = [column_of(x, context) for x in node.items if isinstance(x, tree.Column) and not x.subscripts]
    if len(columns) < len(node.items) or any(column.table is not columns[0].table for column in columns):
        hint = "for all pairs of two sets, write `{(i, j) for i in I, j in J}`"
        raise error(Code.BAD_SET, "these must be whole columns of one table", node.span, hint)
    places = np.array([column.positions for column in columns])
    has_label = places >= 0
    for row in np.flatnonzero(has_label.any(axis=0) & ~has_label.all(axis=0))[:1]:
        lacking = columns[int(has_label[:, row].argmin())]
        message = f"column `{lacking.heading}` has no value in {lacking.table.place(row)}"
        raise error(Code.BAD_TABLE, message, node.span, "fill the cell, or leave the row out with `where`")
    return _tuples([(x.members, at) for x, at in zip(columns, places[:, has_label[0]], strict=True)])


def collected_set(member: tree.Node, inside: Context) -> IndexSet:
    """Returns the set of the values that an expression, or a tuple of them, has at the points of a `for`."""
    points = inside.builder.evaluator.points(inside.domain)
    items = tuple_parts(member)
    parts = [part for item in items for part in _values_at(item, points, inside)]
    if len(parts) > 1:
        return _tuples(parts)
    [(members, places)] = parts
    return replace(members, members=_distinct([members.members[at] for at in places.tolist()]), name="")


def _values_at(node: tree.Node, points: Points, inside: Context) -> list[tuple[IndexSet, Integers]]:
    """Returns for each part of a value a set that holds it, and its position there at each point."""
    value, evaluator = inside.value(node), inside.builder.evaluator
    if not isinstance(value, Label):
        index = to_index(as_number(value, node), inside, node.span, "a member of a set")
        numbers, places = np.unique(evaluator.index(index, points), return_inverse=True)
        return [(IndexSet(tuple(numbers.tolist())), places)]
    members, places = value.members, evaluator.index(value.position, points)
    if ((places < 0) | (places >= len(members))).any():
        raise error(Code.INDEX_OUTSIDE_SET, f"`{node.span.text}` steps out of {members}", node.span, "add an `if`")
    if isinstance(members, TupleSet):
        return list(zip(members.parts, members.places[:, places], strict=True))
    return [(members, places)]


def _tuples(parts: Sequence[tuple[IndexSet, Integers]]) -> TupleSet:
    """Builds a set of tuples from the positions of their parts.

    Parts that share labels, as the two ends of arcs do, get one set. So each can be compared with any of those labels.
    Labels that are all numbers are sorted, so that `i < j` means what it says.
    """
    factors, places = [], []
    for own, at in parts:
        related = (x for x, _ in parts if x is own or (x.has_labels and not set(x.members).isdisjoint(own.members)))
        members = _distinct([member for x in related for member in x.members])
        if own.column and None not in (numbers := {x: read_number(x) for x in members}).values():
            members = tuple(sorted(members, key=lambda x: numbers[x] or 0))
        factors.append(factor := replace(own, members=members))
        positions = {member: position for position, member in enumerate(factor.members)}
        places.append(np.array([positions[member] for member in own.members], np.int64)[at])
    return TupleSet.of(factors, np.array(places))


def _distinct(members: Sequence[Any]) -> tuple[Any, ...]:
    return tuple(dict.fromkeys(members))
