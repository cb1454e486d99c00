"""This module lowers sets, and the loops that a `for`, a subscript's `in` and a declaration's shape open."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from dsl.analysis.arrays.columns import column_of
from dsl.analysis.arrays.guards import restricted, written_conjuncts
from dsl.analysis.arrays.joins import joined
from dsl.analysis.arrays.sets import collected_set, listed_set, set_of_rows, varying_set, whole_number
from dsl.analysis.arrays.subscripts import as_real, components, member, to_index
from dsl.analysis.lowering.context import Context
from dsl.analysis.lowering.entities import Label, Value, wrong_kind
from dsl.diagnostics import Code, ModelError, error, limits
from dsl.formats.tables import Table
from dsl.grammar import tree
from dsl.grammar.rewriting import axis_set
from dsl.ir.evaluator import Points
from dsl.ir.expressions import Const, Expr, Read, apply, free_indices, index_value
from dsl.ir.indices import Affine
from dsl.ir.programs import Domain, Loop, Update
from dsl.ir.sets import IndexSet


def index_set(node: tree.Node, context: Context) -> IndexSet:
    """Lowers a set, which has to be the same at every point of the enclosing loops."""
    match node:
        case tree.Name(subscripts=()):
            if not context.knows(node) and (owners := context.model.symbols.labels.get(node.text)):
                hint = f"declare all members, as in `[v in {owners[0]}] = if v == {node.text} then … else …`"
                raise error(Code.BAD_SET, f"`{node.text}` is a label, not a set", node.span, hint)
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
                raise varying_set(node)
            return IndexSet(range(start.constant, start.constant + step * max(count.constant, 0), step))
        case tree.Listed():
            return listed_set(node, context)
        case tree.Tuple():
            return set_of_rows(node, context)
        case tree.Comprehension():
            if any(_varies(context.bound.get(x.text)) for x in _outer_names(node, context)):
                raise varying_set(node)
            return collected_set(node.member, inside_each(node.each, replace(context, domain=Domain(), conditions=())))
        case tree.Column(subscripts=()):
            return column_of(node, context).members
    hint = f"write a set's name, `{{a, b}}`, or a range such as `1..{node.span.text}`"
    if isinstance(node, tree.Vector):
        hint = "a set's members stand in braces, as in `{a, b}`"
    raise error(Code.BAD_SET, f"`{node.span.text}` is not a set", node.span, hint)


def _outer_names(node: tree.Node, context: Context) -> Iterator[tree.Name]:
    """Finds the uses in a node of the indices that are bound outside it."""
    parts, binder_of = set(node.walk()), context.model.binder_of
    return (x for x in parts if isinstance(x, tree.Name) and x in binder_of and binder_of[x] not in parts)


def _varies(value: Value | None) -> bool:
    return isinstance(value, Expr | Label) and bool(free_indices(as_real(value)))


def _range(node: tree.Range, context: Context) -> tuple[Affine, int, Affine]:
    """Returns a range's start, its step, and the number of its members."""
    start = whole_number(node.start, context, "the start of a range")
    stop = whole_number(node.stop, context, "the end of a range")
    step = whole_number(node.step, context, "the step of a range") if node.step else Affine(1)
    if step.terms or not step.constant:
        raise error(Code.BAD_SET, "the step of a range must be one whole number other than 0", node.span)
    if abs(step.constant) == 1:
        count = (stop - start) * step.constant + 1
    else:
        count = to_index(apply("floor", index_value(stop - start) / step.constant) + 1, context, node.span, "a range")
    if not count.terms:
        limits.ELEMENTS.check(count.constant, "this range has", node.span)
    return start, step.constant, count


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


def bind_member(binder: tree.Binder, axis: IndexSet, position: Affine, context: Context, siblings: set[str]) -> Context:
    """Binds an index to the member of a set at a position, or several indices to the parts of that member."""
    if len(binder.indices) == 1:
        return _bind(binder.indices[0], member(axis, position, context), context, siblings)
    if len(binder.indices) != len(axis.parts):
        hint = "write one index for each part of a member, or one for all of it"
        raise error(Code.INDEX_COUNT, f"these are {len(binder.indices)} indices for {axis}", binder.span, hint)
    for index in (x for x in binder.indices if x.text in context.bound and x.text not in siblings):
        hint = f"to pick the tuples that have it, bind another name and add `if {index.text}2 == {index.text}`"
        raise error(Code.DECLARED_TWICE, f"the index `{index.text}` is bound already", index.span, hint)
    for index, value in zip(binder.indices, components(axis, position, context), strict=True):
        context = _bind(index, value, context, siblings)
    return context


def inside_shape(positions: Iterable[tree.Node], context: Context) -> tuple[Context, tuple[IndexSet, ...]]:
    """Returns the context of one element of a declared array, and the array's sets."""
    axes, names = [], set[str]()
    for position in positions:
        axis = index_set(axis_set(position), context)
        axes.append(axis)
        context, index = open_loop(context, len(axis))
        if isinstance(position, tree.Binder):
            context = bind_member(position, axis, index, context, names)
    return context, tuple(axes)


def inside_binders(binders: Sequence[tree.Node], context: Context) -> Context:
    """Returns the context inside the loops of `i in I, j in J`, where a range may use earlier indices."""
    names: set[str] = set()
    for binder in binders:
        if not isinstance(binder, tree.Binder):
            raise error(Code.BAD_SET, "an index must be bound here", binder.span, "write it as in `i in I`")
        if isinstance(binder.members, tree.Range) and len(binder.indices) == 1:
            context, value = _inside_range(binder.members, context)
            context = _bind(binder.indices[0], value, context, names)
        else:
            axis = index_set(binder.members, context)
            context, index = open_loop(context, len(axis))
            context = bind_member(binder, axis, index, context, names)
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
    inside, tests = inside_binders(each.binders, context), written_conjuncts(each.condition)
    # Joins come first, so that no other test is tabulated over the product of the sets.
    for test in [test for test in tests if _may_be_join(test)]:
        with suppress(ModelError):  # it needs the tests before it, or the mistake comes again
            own = [loop.index for loop in inside.domain.loops if loop not in context.domain.loops]
            if matches := joined(inside, inside.builder.fold(inside.number(test), test.span, "a filter"), own):
                inside = matches
                tests.remove(test)
    for test in tests:
        inside = restricted(inside, inside.number(test), test.span)
    return inside


def _may_be_join(test: tree.Node) -> bool:
    return isinstance(test, tree.Comparison | tree.Chain) and set(test.operators) <= {"==", "or"}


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


def accumulate(term: Expr, update: Update, inside: Context, context: Context) -> Expr:
    """Emits a reduction of a term over the loops that `inside` has beyond the context's own.

    Outer loops that the result does not depend on are left out, so it is computed once and not in each turn.
    """
    inner = {loop.index for loop in inside.domain.loops} - {loop.index for loop in context.domain.loops}
    domain = inside.domain.projected_on(free_indices(term) | inner)
    needed = {*(loop.index for loop in domain.loops), *inside.joined}
    outer = Domain(tuple(loop for loop in context.domain.loops if loop.index in needed))
    builder = context.builder
    result = Read(builder.array(builder.unique("total"), outer.shape, context.span), outer.subscripts)
    target = Read(result.array, tuple(index.substituted(inside.joined) for index in result.subscripts))
    builder.emit(domain, target, update, term, context.span)
    return result
