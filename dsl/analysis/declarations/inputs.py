"""This module lowers params and vars, which are the values that can be set from outside without compiling again."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dsl.analysis.arrays.fields import where_cells_exist
from dsl.analysis.arrays.lists import element_value
from dsl.analysis.lowering.builder import Depends
from dsl.analysis.lowering.context import Context
from dsl.diagnostics import Code, Collector, error
from dsl.grammar import tree
from dsl.ir.bounds import bounds_of
from dsl.ir.expressions import ONE, ZERO, Const, Expr, Read, apply, select
from dsl.ir.grids import Pieces
from dsl.ir.indices import Array, Reals
from dsl.ir.sets import IndexSet
from dsl.ir.settings import Setting
from dsl.ir.system import Kind, Symbol, Unknown

_CLAUSES = {"in": ("lower", "upper"), ">=": ("lower",), "<=": ("upper",), "start": ("start",)}
_FLAGS = ("integer", "binary", "logscale")


def define_param(node: tree.Param, axes: tuple[IndexSet, ...], context: Context) -> Symbol:
    """Lowers a `param` line to an input, with its formula as the default."""
    value = element_value(node.value, axes, context)
    if context.builder.depends(value) & (Depends.TIME | Depends.SAMPLES):
        hint = f"write `let {node.name.text} = …` for a value that changes"
        raise error(Code.DEPENDS_ON_TIME, "a param cannot depend on time or on a state", node.value.span, hint)
    symbol = _settable(node, Kind.PARAM, axes, value, Depends.PARAMS, context)
    if not context.builder.array_depends(symbol.array) & Depends.UNKNOWNS:
        for i in np.flatnonzero(np.isnan(context.builder.evaluator.array(symbol.array)))[:1]:
            hint = "look for 0/0, or the root or logarithm of a negative number"
            raise error(Code.NOT_A_NUMBER, f"`{symbol.element_name(i)}` is not a number", node.value.span, hint)
    return symbol


def define_var(node: tree.Var, axes: tuple[IndexSet, ...], context: Context, pieces: Pieces | None = None) -> Symbol:
    """Lowers a `var` line to an input that holds its start, and records its bounds."""
    flags = {clause.word for clause in node.clauses if clause.word in _FLAGS}
    written = _written_parts(node.clauses)
    values = dict(zip(written, Collector.map(lambda x: _known(x, axes, context), written.values()), strict=True))
    lower, upper = values.get("lower", Const(-math.inf)), values.get("upper", Const(math.inf))
    if "binary" in flags:
        lower, upper = apply("max", lower, ZERO), apply("min", upper, ONE)
    start = values.get("start") or _default_start(lower, upper)
    is_integer = bool(flags & {"integer", "binary"})
    if context.grid and context.grid.mask is not None:  # outside it, nothing is left to choose
        held = apply("min", apply("max", start, lower), upper)
        held = apply("floor", held) if is_integer else held
        lower, upper, start = (where_cells_exist(x, context, held) for x in (lower, upper, start))
    unknown = Unknown(
        node.name.text,
        lower=_array_of(lower, context),
        upper=_array_of(upper, context),
        start=_array_of(start, context),
        integer=is_integer,
        logscale="logscale" in flags,
    )
    symbol = _settable(node, Kind.VAR, axes, apply("min", apply("max", start, lower), upper), Depends.UNKNOWNS, context)
    symbol = replace(symbol, pieces=pieces)
    bounds_of(unknown, symbol, context.builder.evaluator)
    context.builder.unknowns[unknown.name] = unknown
    return symbol


def _written_parts(clauses: Sequence[tree.Clause]) -> dict[str, tree.Node]:
    parts: dict[str, tree.Node] = {}
    for clause in (clause for clause in clauses if clause.word not in _FLAGS):
        if clause.word not in _CLAUSES:
            hint = "it takes `in [a, b]`, `>= a`, `<= b`, `start a`, `integer`, `binary` and `logscale`"
            raise error(Code.BAD_BOUNDS, f"a var cannot take `{clause.word}`", clause.span, hint)
        for part, value in zip(_CLAUSES[clause.word], clause.values, strict=True):
            if parts.setdefault(part, value) is not value:
                what = part if part == "start" else f"{part} bound"
                raise error(Code.BAD_BOUNDS, f"this var already has its {what}", clause.span, "keep one")
    return parts


def _known(node: tree.Node, axes: Sequence[IndexSet], context: Context) -> Expr:
    value = element_value(node, axes, context)
    if context.builder.depends(value) & Depends.RUN:
        message = "a bound or a start cannot depend on a var or on time"
        raise error(Code.NOT_KNOWN_IN_ADVANCE, message, node.span, "relate unknowns with `subject to`")
    return value


def _default_start(lower: Expr, upper: Expr) -> Expr:
    """Returns the middle of a finite range, or else 0 moved to at least 1 inside a single bound."""
    is_finite = apply("less", upper - lower, math.inf)
    return select(is_finite, lower / 2 + upper / 2, apply("min", apply("max", ZERO, lower + 1), upper - 1))


def _array_of(value: Expr, context: Context) -> Array:
    """Stores a bound or a start.

    A number that all elements share is kept once: a control on a grid can have millions.
    """
    builder, domain = context.builder, context.domain
    if not builder.depends(value):
        values = builder.evaluate(value, domain).reshape(-1)
        return builder.constant(values[:1].copy() if (values == values[:1]).all() else values)
    array = builder.array(builder.unique("bound"), domain.shape, context.span)
    builder.define(array, domain, value, context.span)
    return array


def _settable(
    node: tree.Shaped, kind: Kind, axes: tuple[IndexSet, ...], value: Expr, depends: Depends, context: Context
) -> Symbol:
    """Makes a symbol an input.

    A plain value is an input by itself. A formula yields to an input, wherever that is not NaN.
    """
    builder, domain, name = context.builder, context.domain, node.name.text
    array = builder.array(name, domain.shape, node.span, depends)
    if builder.depends(value):
        given, default = (
            builder.array(f"(given {name})", array.shape, node.span, depends),
            np.full(array.size, np.nan),
        )
        setting = Read(given, domain.subscripts)
        builder.define(array, domain, select(apply("equal", setting, setting), setting, value), node.span)
    else:
        given, default = array, builder.evaluate(value, domain)
    symbol = Symbol(name, kind, array, axes, node.span, input=given, grid=context.grid)
    builder.add_input(given, default, _with_settings(default, symbol, context))
    return symbol


def _with_settings(default: Reals, symbol: Symbol, context: Context) -> Reals:
    current = default.copy()
    lowering = context.lowering
    for setting in lowering.once(Setting, lambda: _by_name(lowering.external.settings)).get(symbol.name, ()):
        with lowering.mistakes.attempt():
            setting.write(symbol, current)
    return current


def _by_name(settings: Sequence[Setting]) -> dict[str, list[Setting]]:
    found: dict[str, list[Setting]] = {}
    for setting in settings:
        found.setdefault(setting.name, []).append(setting)
    return found
