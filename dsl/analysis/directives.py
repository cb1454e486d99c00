"""The statements that a model has at most once: `time`, `integrate with` and `solve with`."""

from collections.abc import Iterable, Sequence
from typing import TypeVar

from dsl.analysis.assembler import Depends
from dsl.analysis.scope import Context, Scope
from dsl.diagnostics import Code, error, not_available
from dsl.formats.tables import read_date
from dsl.grammar import tree
from dsl.ir.methods import Integration
from dsl.ir.system import SolverChoice, TimeSpan

Statement = TypeVar("Statement", bound=tree.Node)


def only_one(statements: Iterable[Statement], what: str, code: Code = Code.DECLARED_TWICE) -> Statement | None:
    found = list(statements)
    if len(found) > 1:
        raise error(code, f"a model has only one {what}", found[1].span, f"there is another at {found[0].span}")
    return found[0] if found else None


def time_span(node: tree.Time, context: Context) -> TimeSpan:
    written = node.range
    if Depends.UNKNOWNS in context.assembler.depends(context.number(written.stop)):
        hint = "for a free end, run over `time 0..1` and multiply each rate by the duration"
        raise error(Code.NOT_KNOWN_IN_ADVANCE, "the time span cannot depend on a var", written.stop.span, hint)
    start, end = (context.constant(end, "the time span") for end in (written.start, written.stop))
    step = context.constant(written.step, "the time span") if written.step else None
    if node.origin and read_date(node.origin.text) is None:
        raise error(Code.BAD_TIME, f"`{node.origin.text}` is not a date", node.origin.span, 'write it as "2020-03-31"')
    return TimeSpan(start, end, step, node.origin.text if node.origin else "").checked(written.span)


def starts_at_equilibrium(nodes: Sequence[tree.Equilibrium], scope: Scope) -> bool:
    for node in nodes[:1]:
        with scope.mistakes.attempt():
            scope.time(node.span, "a start at equilibrium")
            for width in scope.output_windows[:1]:
                feature = "a start at equilibrium with this width, which makes a delay"
                raise not_available(feature, width, "give a width only in an `observe` line itself")
            if any(statement.is_delay for statement in scope.assembler.statements):
                raise not_available("a start at equilibrium with delays", node.span, "give the states a `history`")
    return bool(nodes)


def integration(node: tree.Method, context: Context) -> Integration:
    options = {name: context.constant(value, "an option") for name, value in _options(node).items()}
    return Integration().updated(node.name.text, options, node.span)


def solver_choice(node: tree.Method, context: Context) -> SolverChoice:
    def value(option: tree.Node) -> float | str:
        if isinstance(option, tree.Text) or (isinstance(option, tree.Name) and not context.knows(option.text)):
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
