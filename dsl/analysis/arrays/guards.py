"""This module turns conditions that are known in advance into guards: a `for`'s filter, or an `if` that keeps an index
in range.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

from dsl.analysis.arrays.subscripts import as_affine, to_index
from dsl.analysis.lowering.builder import Depends
from dsl.analysis.lowering.context import Context
from dsl.diagnostics import Code, ModelError, Span
from dsl.grammar import tree
from dsl.ir.expressions import ONE, Apply, Expr, apply, index_value, reads
from dsl.ir.indices import Affine
from dsl.ir.programs import Domain

_CURABLE = (Code.INDEX_OUTSIDE_SET, Code.BAD_TABLE, Code.ROW_OUTSIDE_SPAN)


def written_conjuncts(condition: tree.Node | None) -> list[tree.Node]:
    """Returns the tests that a condition joins by `and`, in their order."""
    if isinstance(condition, tree.Chain) and "and" in condition.operators:
        return list(condition.operands)
    return [condition] if condition else []


def conjuncts(condition: Expr, holds: bool = True) -> Iterator[Expr]:
    """Yields conditions that are all true exactly when `condition` is true, or with `holds=False` when it is false."""
    pending = [(condition, holds)]
    while pending:
        match pending.pop():
            case (Apply("not", (operand,)), wanted):
                pending.append((operand, not wanted))
            case (Apply("and", operands), True as wanted) | (Apply("or", operands), False as wanted):
                pending += ((operand, wanted) for operand in reversed(operands))
            case (node, wanted):
                yield node if wanted else apply("not", node)


def restricted(context: Context, condition: Expr, span: Span) -> Context:
    """Returns the context without the points at which a condition, known in advance, is false."""
    builder = context.builder
    for guard in conjuncts(builder.fold(condition, span, "a filter")):
        if reads(guard):
            guard = index_value(to_index(apply("not_equal", guard, 0), context, span, "a filter"))
        if guard is not ONE:
            domain = context.domain
            narrowed = _narrowed(domain, guard) or replace(domain, guards=(*domain.guards, guard))
            context = replace(context, domain=narrowed)
    return context


def _narrowed(domain: Domain, guard: Expr) -> Domain | None:
    """Turns a guard such as `i < 20` into a shorter loop, which then needs no branch and can be vectorised."""
    match guard:
        case Apply("less" | "less_equal" as relation, (a, b)):
            slack = as_affine(b - a - (relation == "less"))
        case Apply("not", (Apply("less" | "less_equal" as relation, (a, b)),)):
            slack = as_affine(a - b - (relation == "less_equal"))
        case _:
            return None
    if slack is None or len(slack.terms) != 1:
        return None
    [(index, sign)] = slack.terms
    for depth, loop in enumerate(domain.loops):
        if loop.index == index and abs(sign) == 1 and not loop.stop.terms and not loop.is_spatial:
            start, stop = loop.start.constant, loop.stop.constant
            start, stop = (max(start, -slack.constant), stop) if sign > 0 else (start, min(stop, slack.constant + 1))
            start, stop = (start, stop) if start < stop else (0, 0)
            shorter = replace(loop, start=Affine(start), stop=Affine(stop))
            return replace(domain, loops=(*domain.loops[:depth], shorter, *domain.loops[depth + 1 :]))
    return None


def known_conditions(context: Context) -> tuple[Expr, ...]:
    """Returns what the enclosing `if`s establish, as far as that is known before a run."""
    return tuple(test for test in context.conditions if not context.builder.depends(test) & Depends.RUN)


def guarded_read(read: Callable[[Context], Expr], context: Context) -> Expr:
    """Lowers a read whose index may be valid only because of the `if`s around it.

    Both sides of an `if` are evaluated, so such a read gets a guarded statement of its own. The params in its
    guard become structural, so the conditions that hold no other params are tried first.
    """
    try:
        return read(context)
    except ModelError as mistake:
        refusal = mistake
    builder, known = context.builder, known_conditions(context)
    settled = tuple(test for test in known if all(builder.is_folded(x.array) for x in reads(test)))
    for conditions in filter(None, dict.fromkeys([settled, known])):
        if any(found.code not in _CURABLE for found in refusal.diagnostics):
            break
        try:
            inside = context
            for condition in conditions:
                inside = restricted(inside, condition, context.span)
            return builder.store(read(inside), inside.domain, context.span)
        except ModelError as mistake:
            refusal = mistake
    raise refusal
