"""This module lowers the statements that a model has at most once, such as `time` and `integrate with`."""

from collections.abc import Iterable
from typing import TypeVar

from dsl.analysis.dynamics.integrals import Quadratures
from dsl.analysis.lowering.context import Context, Lowering
from dsl.analysis.lowering.time_axis import time_span
from dsl.diagnostics import Code, error, not_available
from dsl.grammar import tree
from dsl.ir.methods import Integration
from dsl.ir.system import SolverChoice, TimeSpan

Statement = TypeVar("Statement", bound=tree.Node)


def only_one(statements: Iterable[Statement], what: str, code: Code = Code.DECLARED_TWICE) -> Statement | None:
    """Returns the one statement of some kind, if there is any, and refuses a second."""
    found = list(statements)
    if len(found) > 1:
        hint = f"there is another at {found[0].span}"
        hint = "this file is used twice, so give one in the using file" if found[0].span == found[1].span else hint
        raise error(code, f"a model has only one {what}", found[1].span, hint)
    return found[0] if found else None


def lower_directives(lowering: Lowering) -> tuple[TimeSpan | None, Integration, SolverChoice | None]:
    """Lowers `time`, `integrate with` and `solve with`. One with a mistake is reported, and counts as absent."""
    time, integration, solver = None, Integration(), None
    methods = lowering.model.of_kind(tree.Method)
    with lowering.mistakes.attempt():
        if node := only_one(lowering.model.of_kind(tree.Time), "`time`"):
            time = time_span(lowering, node.span, "")
    with lowering.mistakes.attempt():
        if method := only_one((x for x in methods if x.stage == "integrate"), "`integrate with`"):
            integration = _integration(method, lowering.context(method))
    with lowering.mistakes.attempt():
        if method := only_one((x for x in methods if x.stage == "solve"), "`solve with`"):
            solver = _solver_choice(method, lowering.context(method))
    return time, integration, solver


def starts_at_equilibrium(lowering: Lowering) -> bool:
    """Tells whether the model says `start at equilibrium`, and refuses that together with delays."""
    nodes = lowering.model.of_kind(tree.Equilibrium)
    for node in nodes[:1]:
        with lowering.mistakes.attempt():
            time_span(lowering, node.span, "a start at equilibrium")
            for width in lowering.feature(Quadratures).output_windows[:1]:
                feature = "a start at equilibrium with this width, which makes a delay"
                raise not_available(feature, width, "give a width only in an `observe` line itself")
            if any(statement.is_delay for statement in lowering.builder.statements):
                raise not_available("a start at equilibrium with delays", node.span, "give the states a `history`")
    return bool(nodes)


def _integration(node: tree.Method, context: Context) -> Integration:
    options = {name: context.constant(value, "an option") for name, value in _options(node).items()}
    return Integration().updated(node.name.text, options, node.span)


def _solver_choice(node: tree.Method, context: Context) -> SolverChoice:
    def value(option: tree.Node) -> float | str:
        if isinstance(option, tree.Text) or (isinstance(option, tree.Name) and not context.knows(option)):
            return option.text
        return context.constant(option, "an option")

    return SolverChoice(node.name.text, {name: value(option) for name, option in _options(node).items()}, node.span)


def _options(node: tree.Method) -> dict[str, tree.Node]:
    options: dict[str, tree.Node] = {}
    for argument in node.arguments:
        if not isinstance(argument, tree.Keyword):
            raise error(Code.BAD_METHOD, "an option needs a name", argument.span, "write it as `name=value`")
        if options.setdefault(argument.name, argument.value) is not argument.value:
            raise error(Code.BAD_METHOD, f"`{argument.name}` is given twice", argument.span, "keep one")
    return options
