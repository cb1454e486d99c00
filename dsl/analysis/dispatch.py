"""This module joins the features into one lowering, by sending each kind of node to the feature that lowers it."""

from dsl.analysis.declarations.definitions import define
from dsl.analysis.expressions.operators import lower_expression
from dsl.analysis.grids.stencils import component
from dsl.analysis.lowering.context import Context, Lowering
from dsl.analysis.lowering.entities import Entity, Value, as_number
from dsl.analysis.lowering.vectors import Vector
from dsl.diagnostics import Code, Span, error, limits
from dsl.grammar import tree
from dsl.ir.expressions import Expr


class ModelLowering(Lowering):
    """A ModelLowering lowers the whole language, within the limits on nesting and on work."""

    _depth = 0

    def lower_value(self, node: tree.Node, context: Context) -> Value:
        self.budget.spend(1, context.span)
        self._depth += 1
        try:
            if self._depth <= limits.NESTING.maximum:
                return lower_expression(node, context)
        except RecursionError:  # some levels take more of Python's stack than others
            raise error(Code.TOO_LARGE, "this is nested too deeply", context.span, limits.NESTING.hint) from None
        finally:
            self._depth -= 1
        raise limits.NESTING.exceeded("this is nested", node.span)

    def lower_number(self, node: tree.Node, context: Context) -> Expr:
        value = self.lower_value(node, context)
        if isinstance(value, Vector) and value.grid and value.size == 1:  # along one axis, a vector is also a number
            return component(value, 0, context)
        return as_number(value, node)

    def entity(self, declaration: tree.Node, use: Span) -> Entity:
        return self.entities.find(declaration, use, lambda: define(declaration, self.context(declaration)))
