"""This module lowers calls of built-in functions and of the model's own, and reductions such as `sum`."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce

from dsl.analysis.arrays.columns import column_of, holds_words
from dsl.analysis.arrays.fields import grid_of, mentioned_grids, not_one_number, on_cells
from dsl.analysis.arrays.loops import accumulate, index_set, inside_each
from dsl.analysis.arrays.references import element_of, inside_remaining_axes
from dsl.analysis.arrays.subscripts import member
from dsl.analysis.dynamics.delays import delayed
from dsl.analysis.dynamics.incidence import incidence
from dsl.analysis.expressions.interpolation import look_up
from dsl.analysis.grids import stencils
from dsl.analysis.lowering.context import Context
from dsl.analysis.lowering.entities import Label, Value, cycle, wrong_kind
from dsl.diagnostics import Code, Collector, count, error, listing
from dsl.formats.tables import Table
from dsl.grammar import tree
from dsl.ir.expressions import ONE, Const, Expr, apply
from dsl.ir.indices import Affine
from dsl.ir.operations import OPERATIONS
from dsl.ir.programs import Update
from dsl.ir.system import Symbol

_REDUCTIONS = {
    "sum": Update.ADD,
    "mean": Update.ADD,
    "prod": Update.MULTIPLY,
    "min": Update.MIN,
    "max": Update.MAX,
}
_SPELT_OTHERWISE = {
    "ln": "write `log`",
    "pow": "write `x^y`",
    "round": "write `floor(x + 0.5)`",
    **dict.fromkeys(("ifelse", "where", "piecewise"), "write `if c then a else b`"),
    **dict.fromkeys(("len", "length", "nrow"), "write `size`"),
}

_PYTHON_MODULES = ("np", "numpy", "math", "jnp")


def call(node: tree.Call, context: Context) -> Value:
    """Lowers `name(…)`. A function of the model is inlined, and hides a built-in one of the same name."""
    name = node.function.text
    if context.knows(node.function):
        return _call_declared(node, context)
    if node.function.subscripts:
        raise context.unknown_name(node.function)
    if name in ("min", "max") and len(node.arguments) >= 2:
        return reduce(partial(apply, name), context.numbers(_arguments(node, len(node.arguments))))
    if name in _REDUCTIONS and (whole := _over_array(node, context)):
        return whole
    if name in _REDUCTIONS or name == "integral":
        message = f"`{name}` needs something to range over"
        raise error(Code.WRONG_ARGUMENTS, message, node.span, _range_hint(node, context))
    if name in OPERATIONS and OPERATIONS[name].public:
        return apply(name, *context.numbers(_arguments(node, OPERATIONS[name].arity)))
    if name in _SPECIAL_FORMS:
        arity, lower = _SPECIAL_FORMS[name]
        arity += name in _WITH_OPTIONAL_ARGUMENT and len(node.arguments) > arity
        return lower(node, _arguments(node, arity), context)
    if name.partition(".")[0] in _PYTHON_MODULES:
        hint = f"write just `{name.partition('.')[2]}`"
        raise error(Code.UNKNOWN_NAME, f"unknown function `{name}`", node.function.span, hint)
    if name in _SPELT_OTHERWISE:
        raise error(Code.UNKNOWN_NAME, f"unknown function `{name}`", node.function.span, _SPELT_OTHERWISE[name])
    hint = f"define it, as in `let {name}(x) = …`"
    raise context.unknown_name(node.function, hint, (*_REDUCTIONS, *_SPECIAL_FORMS))


def _over_array(node: tree.Call, context: Context) -> Expr | None:
    """Lowers `sum(x)` or `sum(x[i])`, over the indices that are left out; or returns `None` if there are none."""
    match node.arguments:
        case [tree.Name() as name] if context.knows(name) and isinstance(symbol := context.entity(name), Symbol):
            inside, rest = inside_remaining_axes(name, symbol, context)
            if rest:
                return _reduced(node.function.text, element_of(name, symbol.running(), inside, rest), inside, context)
    return None


def _range_hint(node: tree.Call, context: Context) -> str:
    name, [argument, *_] = node.function.text, node.arguments or [node]
    entity = context.entity(argument) if isinstance(argument, tree.Name) and context.knows(argument) else None
    if isinstance(entity, Symbol) and not entity.axes and (entity.grid or entity.running().in_time):
        if name in ("min", "max"):
            bound = f"subject to {entity.name} {'<=' if name == 'max' else '>='} peak"
            return f"for its extreme over time or cells, optimise a `var peak` with `{bound}`"
        return f"write `integral({entity.name} over {entity.grid.name if entity.grid else 't'})`"
    return "write `integral(x over t)`" if name == "integral" else f"write `{name}(x[i] for i in I)`"


def _arguments(node: tree.Call, wanted: int) -> Sequence[tree.Node]:
    name = node.function.text
    for keyword in (argument for argument in node.arguments if isinstance(argument, tree.Keyword)):
        raise error(Code.WRONG_ARGUMENTS, f"`{name}` takes no named argument", keyword.span, "give the value alone")
    if len(node.arguments) != wanted:
        message = f"`{name}` takes {count(wanted, 'argument')}, not {len(node.arguments)}"
        form = ", ".join("xyz"[:wanted]) if wanted <= 3 else "…"
        raise error(Code.WRONG_ARGUMENTS, message, node.span, f"write `{name}({form})`")
    return node.arguments


def _call_declared(node: tree.Call, context: Context) -> Value:
    name = node.function
    function = context.entity(name)
    times = f"to multiply, write `{name.span.text} * (…)`"
    if isinstance(function, Symbol) and function.running().in_time:
        return delayed(node, _arguments(node, 1)[0], context)
    if not isinstance(function, tree.Function) or name.subscripts:
        is_array = isinstance(function, Symbol) and function.axes and not name.subscripts
        raise wrong_kind(name, function, "a function", f"index it as `{name.text}[…]`" if is_array else times)
    if name.text in context.calling:
        raise cycle([*context.calling[context.calling.index(name.text) :], name.text], name.span)
    inside = on_cells(context, *mentioned_grids(node.arguments, context))  # the function may add their cells up
    values = Collector.map(inside.value_if_known, _arguments(node, len(function.formals)))
    bound = {formal.text: value for formal, value in zip(function.formals, values, strict=True)}
    result = replace(inside, bound=bound, calling=(*context.calling, name.text), row=None).value(function.body)
    grid = grid_of([result], inside, node.span) if isinstance(result, Expr) else getattr(result, "grid", None)
    if grid and grid not in context.grids:
        raise not_one_number(f"`{node.span.text}`", grid, node.span)
    return result


def _size(node: tree.Call, arguments: Sequence[tree.Node], context: Context) -> Expr:
    """Lowers `size`, the number of a set's members or of a table's rows."""
    [of] = arguments
    is_declared = isinstance(of, tree.Name) and not of.subscripts and context.knows(of)
    if isinstance(of, tree.Name) and is_declared and isinstance(table := context.entity(of), Table):
        return Const(float(len(table.rows)))
    size = len(index_set(of, context))
    if isinstance(of, tree.Column) and not (holds_words(of, context) or column_of(of, context).is_made_a_set):
        hint = f"for the number of rows, write `size({of.table.text})`; if it is meant, declare it as a `set`"
        context.lowering.warn(
            Code.DISTINCT_COUNTED, f"this counts the distinct values of `{of.column}`", node.span, hint
        )
    return Const(float(size))


def _end_member(node: tree.Call, arguments: Sequence[tree.Node], context: Context) -> Value:
    axis = index_set(arguments[0], context)
    if not axis:
        raise error(Code.BAD_SET, f"an empty set has no {node.function.text} member", node.span)
    position = 0 if node.function.text == "first" else len(axis) - 1
    end = axis.members[position]
    return member(axis, Affine(position), context) if isinstance(end, str) else Const(float(end))


def _neighbour(node: tree.Call, arguments: Sequence[tree.Node], context: Context) -> Label:
    [argument] = arguments
    label, step = context.value(argument), 1 if node.function.text == "next" else -1
    if not isinstance(label, Label):
        hint = f"for a number, write `{argument.span.text} {'+' if step > 0 else '-'} 1`"
        raise error(Code.WRONG_ARGUMENTS, f"`{node.function.text}` steps through labels", node.span, hint)
    return Label(label.members, label.position + step)


# The functions that take more than numbers, each with its arity. Those of numbers are rows of `OPERATIONS`.
_SPECIAL_FORMS: dict[str, tuple[int, Callable[[tree.Call, Sequence[tree.Node], Context], Value]]] = {
    "size": (1, _size),
    "first": (1, _end_member),
    "last": (1, _end_member),
    "next": (1, _neighbour),
    "prev": (1, _neighbour),
    "interp": (3, look_up),
    "hold": (3, look_up),
    "incidence": (1, incidence),
    "grad": (1, stencils.grad),
    "div": (1, stencils.div),
    "laplacian": (1, stencils.laplacian),
    "dot": (2, stencils.dot),
    "upwind": (2, stencils.upwind),
}
_WITH_OPTIONAL_ARGUMENT = ("incidence",)


def reduction(node: tree.Reduction, context: Context) -> Expr:
    """Lowers `sum(… for …)` and its like to a statement that accumulates."""
    name = node.function
    if context.knows(name):
        raise wrong_kind(name, context.entity(name), "a reduction", f"its declaration hides the built-in `{name.text}`")
    if name.text not in _REDUCTIONS or name.subscripts:
        hint = f"only {listing(_REDUCTIONS)} do"
        raise error(Code.WRONG_ARGUMENTS, f"`{name.text}` does not take a `for`", name.span, hint)
    inside = inside_each(node.each, context)
    return _reduced(name.text, inside.number(node.body), inside, context)


def _reduced(function: str, term: Expr, inside: Context, context: Context) -> Expr:
    result = accumulate(term, _REDUCTIONS[function], inside, context)
    return result / accumulate(ONE, Update.ADD, inside, context) if function == "mean" else result
