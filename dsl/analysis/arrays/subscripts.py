"""This module turns values that are known in advance into subscripts and loop bounds.

A subscript is affine where it can be, and an index table otherwise. Each one is proved to lie in its set,
which is why generated code needs no bounds checks. A read may later be taken out of the loops and guards that do
not bear on its subscripts, so the proof uses only those that do.
"""

from collections.abc import Iterable

import numpy as np

from dsl.analysis.lowering.builder import checked_size
from dsl.analysis.lowering.context import Context
from dsl.analysis.lowering.entities import Label, Value
from dsl.diagnostics import Code, ModelError, Span, error, limits
from dsl.ir.evaluator import Points
from dsl.ir.expressions import ZERO, Apply, Const, Expr, IndexValue, Read, free_indices, index_value, postorder
from dsl.ir.indices import Affine, Array, Integers, Lookup, Reals
from dsl.ir.programs import Domain
from dsl.ir.sets import IndexSet, TupleSet


def as_affine(root: Expr) -> Affine | None:
    """Converts an expression to an affine index, if it is one with whole coefficients."""
    made: dict[Expr, Affine] = {}
    for node in postorder([root]):
        match node:
            case Const(value) if value.is_integer():
                made[node] = Affine(int(value))
            case IndexValue(index):
                made[node] = index
            case Apply("add", (a, b)):
                made[node] = made[a] + made[b]
            case Apply("subtract", (a, b)):
                made[node] = made[a] - made[b]
            case Apply("negate", (a,)):
                made[node] = made[a] * -1
            case Apply("multiply", (Const() as a, b)) | Apply("multiply", (b, Const() as a)):
                made[node] = made[b] * made[a].constant
            case _:
                return None
        if max(map(abs, (made[node].constant, *dict(made[node].terms).values()))) > limits.LARGEST_INDEX:
            return None
    return made[root]


def _exact(value: Expr, context: Context) -> Affine | None:
    """Converts an expression to an affine index, if that stays small enough for integers and floats to agree on it."""
    affine = as_affine(value)
    return affine if affine and max(map(abs, _extremes(affine, context))) <= limits.LARGEST_INDEX else None


def _extremes(index: Affine, context: Context) -> tuple[int, int]:
    """Bounds an index by interval arithmetic. The bounds ignore guards, and so may be too wide."""
    low = high = index.constant
    for atom, coefficient in index.terms:
        if isinstance(atom, Lookup):
            table = context.builder.tables[atom.table]
            ends = (int(table.min()), int(table.max())) if table.size else (0, 0)
        else:
            [loop] = (loop for loop in context.domain.loops if loop.index == atom)
            ends = (0, loop.size - 1) if loop.stop.terms else (loop.start.constant, loop.stop.constant - 1)
        low += min(coefficient * end for end in ends)
        high += max(coefficient * end for end in ends)
    return low, high


def to_index(value: Expr, context: Context, span: Span, role: str) -> Affine:
    """Converts a value to an index, and checks that it is known in advance and whole at every point."""
    builder = context.builder
    value = builder.fold(value, span, role)
    if affine := _exact(value, context):
        return affine
    indices = free_indices(value)
    points = context.points_of(indices)
    numbers = builder.evaluator.value(value, points)
    for number in numbers[~_is_whole(numbers)][:1]:
        code = Code.TOO_LARGE if abs(number) > limits.LARGEST_INDEX else Code.BAD_SET
        raise error(code, f"{role} is {number:g}", span, "it must be a whole number up to 10^12")
    return tabulate(np.rint(numbers).astype(np.int64), points, indices, context)


def tabulate(values: Integers, points: Points, indices: Iterable[str], context: Context) -> Affine:
    """Builds an index that has a given value at each point, where that value follows from `indices` alone."""
    if not points.count or values.min() == values.max():
        return Affine(int(values[0]) if points.count else 0)
    box = Domain(tuple(loop for loop in context.domain.loops if loop.index in indices))
    places = context.builder.evaluator.index(box.offset, points)
    slope = int(values[-1] - values[0]) // (int(places[-1] - places[0]) or 1)
    if np.array_equal(values - values[0], slope * (places - places[0])):
        return (box.offset - int(places[0])) * slope + int(values[0])
    table = np.zeros(checked_size(box.shape, context.span), np.int64)
    table[places] = values
    return Affine.of(Lookup(context.builder.table(table), box.offset))


def numbering(context: Context) -> tuple[Affine, Points]:
    """Returns an index that counts the points of the context's domain from 0, and those points."""
    points = context.builder.evaluator.points(context.domain)
    return tabulate(np.arange(points.count), points, points.indices, context), points


def element(array: Array, subscripts: tuple[Affine, ...]) -> Expr:
    """Returns a read of an element, or 0 for an empty array.

    An empty array is read only in loops without a turn. Such a read must not be left to be taken out of them.
    """
    return Read(array, subscripts) if array.size else ZERO


def member(axis: IndexSet, position: Affine, context: Context) -> Expr | Label:
    """Returns the member of a set at a position, as a number or a label."""
    if axis.has_labels:
        return Label(axis, position)
    if isinstance(axis.members, range):
        return index_value(position * axis.members.step + axis.members.start)
    return index_value(Affine.of(Lookup(context.builder.table(np.array(axis.members, np.int64)), position)))


def components(axis: IndexSet, position: Affine, context: Context) -> list[Expr | Label]:
    """Returns the parts of the tuple at a position in a set, or its member if it holds no tuples."""
    if not isinstance(axis, TupleSet):
        return [member(axis, position, context)]
    places = (Affine.of(Lookup(context.builder.table(row), position)) if len(axis) else Affine() for row in axis.places)
    return [member(part, place, context) for part, place in zip(axis.parts, places, strict=True)]


def as_real(value: Expr | Label) -> Expr:
    """Returns a number as it is, and a label as its position in its set."""
    return index_value(value.position) if isinstance(value, Label) else value


def position_in(axis: IndexSet, value: Expr | Label, context: Context, span: Span, strict: bool = True) -> Affine:
    """Returns the index at which a value stands in a set. Unless `strict`, one that is no member stands at -1."""
    members, direct = axis.members, None
    if isinstance(value, Label) and not value.members:  # so its loop has no turn
        return Affine()
    if isinstance(value, Label):
        number = index_value(value.position)
        direct = value.position if value.members == axis else None
    else:
        number = context.builder.fold(value, span, "an index")
        if isinstance(members, range) and members.step == 1 and (affine := _exact(number, context)):
            number, direct = index_value(affine), affine - members.start
    if direct is not None and all(0 <= end < len(axis) for end in _extremes(direct, context)):
        return direct

    indices = free_indices(number)
    points = context.points_of(indices)
    numbers = context.builder.evaluator.value(number, points)
    found = _positions(axis, value, numbers)
    for point in np.flatnonzero(found < 0)[:strict]:
        raise outside_set(axis, member_text(value, float(numbers[point])), context, points[np.array([point])], span)
    return direct if direct is not None and strict and points.count else tabulate(found, points, indices, context)


def _positions(axis: IndexSet, value: Expr | Label, numbers: Reals) -> Integers:
    if isinstance(members := axis.members, range) and not isinstance(value, Label):
        is_whole = _is_whole(numbers)
        steps, rest = np.divmod(np.rint(np.where(is_whole, numbers, 0)).astype(np.int64) - members.start, members.step)
        return np.where(is_whole & (rest == 0) & (steps >= 0) & (steps < len(members)), steps, -1)
    distinct, which = np.unique(numbers, return_inverse=True)
    texts = (member_text(value, number) for number in distinct.tolist())
    return np.array([-1 if text is None else axis.find(text) for text in texts], np.int64)[which]


def member_text(value: Value, number: float) -> str | None:
    """Spells the member that a value stands for where `as_real` of it is `number`, unless that is outside its set."""
    if isinstance(value, Label):
        return str(value.members.members[int(number)]) if 0 <= number < len(value.members) else None
    return str(round(number)) if _is_whole(np.array(number)) else repr(number)


def _is_whole(numbers: Reals) -> np.ndarray:
    """Tells which numbers are whole, allowing for rounding as in `0.1 * 30`."""
    with np.errstate(invalid="ignore"):
        return np.asarray((abs(numbers - np.rint(numbers)) <= 1e-9) & (abs(numbers) <= limits.LARGEST_INDEX))


def outside_set(axis: IndexSet, text: str | None, context: Context, point: Points, span: Span) -> ModelError:
    """Returns the error for an index that is no member of a set at one point of the loops."""
    places = [f"{name} = {members[0]}" for name, members in bound_members(context, point).items() if members]
    if (row := context.row) and row.index.indices <= point.indices.keys():
        places.append(row.table.place(row.numbers[context.builder.evaluator.index(row.index, point)[0]]))
    subject = f"`{span.text}` steps out of" if text is None else f"the index {text} is not in"
    hint = f"at {', '.join(places)}; rule it out with an `if`" if places else ""
    return error(Code.INDEX_OUTSIDE_SET, f"{subject} {axis}", span, hint)


def bound_members(context: Context, points: Points) -> dict[str, list[str]]:
    """Returns the value of each named index at each point, as text."""
    found = {}
    for name, value in context.bound.items():
        number = index_value(value.position) if isinstance(value, Label) else value
        if value and isinstance(number, IndexValue | Const) and free_indices(number) <= points.indices.keys():
            numbers = context.builder.evaluator.value(number, points).tolist()
            found[name] = [member_text(value, x) or "?" for x in numbers]
    return found
