"""This module lowers sets, and the loops that a `for`, a subscript's `in` and a declaration's shape open."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from dsl.analysis.arrays.columns import column_of
from dsl.analysis.arrays.guards import restricted
from dsl.analysis.arrays.subscripts import to_index
from dsl.analysis.lowering.context import Context
from dsl.analysis.lowering.entities import Label, Value, wrong_kind
from dsl.diagnostics import Code, ModelError, error, limits
from dsl.formats.tables import Table
from dsl.grammar import tree
from dsl.ir.evaluator import Points
from dsl.ir.expressions import Const, Expr, Read, apply, free_indices, index_value
from dsl.ir.indices import Affine, Lookup
from dsl.ir.programs import Domain, Loop, Update
from dsl.ir.sets import IndexSet


def index_set(node: tree.Node, context: Context) -> IndexSet:
    """Lowers a set, which has to be the same at every point of the enclosing loops."""
    match node:
        case tree.Name(subscripts=()):
            entity = context.entity(node, hint=f"declare it with `set`, or bind an index as in `{node.text} in 1..10`")
            if not isinstance(entity, IndexSet):
                hint = f"for the numbers up to it, write `1..{node.text}`"
                if isinstance(entity, Table):
                    hint = f"for its rows, write `1..size({node.text})`"
                raise wrong_kind(node, entity, "a set", hint)
            return entity
        case tree.Range():
            start, step, count = _range(node, context)
            if start.terms or count.terms:
                raise _varies(node)
            return IndexSet(range(start.constant, start.constant + step * max(count.constant, 0), step))
        case tree.Listed():
            return _listed(node, context)
        case tree.Column(subscripts=()):
            return column_of(node, context).members
    hint = f"write a set's name, `{{a, b}}`, or a range such as `1..{node.span.text}`"
    if isinstance(node, tree.Vector):
        hint = "a set's members stand in braces, as in `{a, b}`"
    raise error(Code.BAD_SET, f"`{node.span.text}` is not a set", node.span, hint)


def _varies(node: tree.Node) -> ModelError:
    hint = "use a fixed set here; only the ranges of a `for` may use outer indices"
    return error(Code.BAD_SET, "this set cannot depend on an index", node.span, hint)


def _whole_number(node: tree.Node, context: Context, role: str) -> Affine:
    return to_index(context.number(node), context, node.span, role)


def _range(node: tree.Range, context: Context) -> tuple[Affine, int, Affine]:
    """Returns a range's start, its step, and the number of its members."""
    start = _whole_number(node.start, context, "the start of a range")
    stop = _whole_number(node.stop, context, "the end of a range")
    step = _whole_number(node.step, context, "the step of a range") if node.step else Affine(1)
    if step.terms or not step.constant:
        raise error(Code.BAD_SET, "the step of a range must be one whole number other than 0", node.span)
    if abs(step.constant) == 1:
        count = (stop - start) * step.constant + 1
    else:
        count = to_index(apply("floor", index_value(stop - start) / step.constant) + 1, context, node.span, "a range")
    if not count.terms:
        limits.ELEMENTS.check(count.constant, "this range has", node.span)
    return start, step.constant, count


def _listed(node: tree.Listed, context: Context) -> IndexSet:
    """Lowers `{…}` to numbers, unless every item is a word or one of them can only be a label."""
    words = [_word(item) for item in node.items]
    is_label = (
        word is not None and not (isinstance(item, tree.Name) and context.knows(item))
        for item, word in zip(node.items, words, strict=True)
    )
    members: tuple[str, ...] | tuple[int, ...]
    if None not in words or any(is_label):
        pairs = zip(node.items, words, strict=True)
        members = tuple(item.span.text if word is None else word for item, word in pairs)
    else:
        numbers = [_whole_number(item, context, "a member of a set") for item in node.items]
        if any(number.terms for number in numbers):
            raise _varies(node)
        members = tuple(number.constant for number in numbers)
    seen = set()
    for member, item in zip(members, node.items, strict=True):
        if member in seen:
            raise error(Code.BAD_SET, f"`{member}` is in this set twice", item.span, "remove one")
        seen.add(member)
    return IndexSet(members)


def _word(item: tree.Node) -> str | None:
    match item:
        case tree.Text(text=text) | tree.Name(text=text, subscripts=()):
            return text
    return None


def member(axis: IndexSet, position: Affine, context: Context) -> Value:
    """Returns the member of a set at a position, as a number or a label."""
    if axis.has_labels:
        return Label(axis, position)
    if isinstance(axis.members, range):
        return index_value(position * axis.members.step + axis.members.start)
    return index_value(Affine.of(Lookup(context.builder.table(np.array(axis.members, np.int64)), position)))


def open_loop(context: Context, size: int, count: Affine | None = None) -> tuple[Context, Affine]:
    """Returns the context inside one more loop, and that loop's index, which counts from 0."""
    loop = Loop(context.builder.unique("index"), Affine(), count or Affine(size), size)
    loops = (*context.domain.loops, loop)
    if not loop.stop.terms:
        loops = tuple(sorted(loops, key=lambda other: other.is_spatial and not context.domain.is_ragged))
    return replace(context, domain=replace(context.domain, loops=loops)), Affine.of(loop.index)


def _bind(name: tree.Name, value: Value, context: Context, siblings: set[str]) -> Context:
    if name.text in siblings:
        raise error(Code.DECLARED_TWICE, f"the index `{name.text}` is bound twice", name.span, "rename one")
    siblings.add(name.text)
    return context.binding(name.text, value)


def inside_shape(positions: Iterable[tree.Node], context: Context) -> tuple[Context, tuple[IndexSet, ...]]:
    """Returns the context of one element of a declared array, and the array's sets."""
    axes, names = [], set[str]()
    for position in positions:
        axis = index_set(position.members if isinstance(position, tree.Binder) else position, context)
        axes.append(axis)
        context, index = open_loop(context, len(axis))
        if isinstance(position, tree.Binder):
            context = _bind(position.name, member(axis, index, context), context, names)
    return context, tuple(axes)


def inside_binders(binders: Sequence[tree.Node], context: Context) -> Context:
    """Returns the context inside the loops of `i in I, j in J`, where a range may use earlier indices."""
    names: set[str] = set()
    for binder in binders:
        if not isinstance(binder, tree.Binder):
            raise error(Code.BAD_SET, "an index must be bound here", binder.span, "write it as in `i in I`")
        value: Value
        if isinstance(binder.members, tree.Range):
            context, value = _inside_range(binder.members, context)
        else:
            axis = index_set(binder.members, context)
            context, index = open_loop(context, len(axis))
            value = member(axis, index, context)
        context = _bind(binder.name, value, context, names)
    return context


def _inside_range(node: tree.Range, context: Context) -> tuple[Context, Expr]:
    start, step, count = _range(node, context)
    # A loop's end is worked out also where a guard then fails, so its size has to cover those points.
    evaluator, unguarded = context.builder.evaluator, Domain(context.domain.loops)
    size = int(evaluator.index(count, evaluator.points(unguarded.projected_on(count.indices))).max(initial=0))
    limits.ELEMENTS.check(size, "this range has", node.span)
    context, index = open_loop(context, size, count if count.terms else None)
    return context, index_value(start + index * step)


def inside_each(each: tree.Each | None, context: Context) -> Context:
    """Returns the context of whatever a `for … if …` follows."""
    if each is None:
        return context
    context = inside_binders(each.binders, context)
    return restricted(context, context.number(each.condition), each.condition.span) if each.condition else context


def unrolled(inside: Context, points: Points) -> list[Context]:
    """Returns a context without loops for each point of a `for`, in which its indices are constants."""
    evaluator = inside.builder.evaluator

    def members(value: Value | None) -> list[Value]:
        if isinstance(value, Label):
            return [Label(value.members, Affine(k)) for k in evaluator.index(value.position, points).tolist()]
        assert isinstance(value, Expr)
        return list(map(Const, evaluator.value(value, points).tolist()))

    bound = {name: members(value) for name, value in inside.bound.items()}
    return [replace(inside, domain=Domain(), bound={x: bound[x][k] for x in bound}) for k in range(points.count)]


def accumulate(term: Expr, update: Update, domain: Domain, context: Context) -> Expr:
    """Emits a reduction of a term over the loops that `domain` has beyond the context's own.

    Outer loops that the result does not depend on are left out, so it is computed once and not in each turn.
    """
    inner = {loop.index for loop in domain.loops} - {loop.index for loop in context.domain.loops}
    domain = domain.projected_on(free_indices(term) | inner)
    outer = Domain(tuple(loop for loop in domain.loops if loop.index not in inner))
    builder = context.builder
    result = Read(builder.array(builder.unique("total"), outer.shape, context.span), outer.subscripts)
    builder.emit(domain, result, update, term, context.span)
    return result
