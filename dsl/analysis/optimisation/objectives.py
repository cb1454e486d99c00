"""This module lowers `minimize` and `maximize` lines."""

from dsl.analysis.lowering.builder import Depends
from dsl.analysis.lowering.context import Context
from dsl.diagnostics import Code, error
from dsl.grammar import tree
from dsl.ir.indices import Array
from dsl.ir.programs import Domain

OBJECTIVE = Array("(objective)")


def lower_objective(node: tree.Objective, context: Context) -> None:
    """Defines `OBJECTIVE` as the value to minimise, which for `maximize` is the negative."""
    if node.name and node.name.subscripts:
        raise error(Code.INDEX_COUNT, "an objective is one number", node.name.span, "add its parts up with `sum`")
    value = context.number(node.value)
    if context.builder.depends(value) & Depends.TIME:
        hint = "put it inside `integral(… over t)`, or take it at an instant, as in `x(end)`"
        raise error(Code.DEPENDS_ON_TIME, "the objective depends on time", node.value.span, hint)
    context.builder.define(OBJECTIVE, Domain(), -value if node.sense == "maximize" else value, node.span)
