"""`observe` lines: their rows, their instants, and the objective that they add up to."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dsl.analysis.assembler import Depends
from dsl.analysis.columns import cell_number, cells_of, holds_words, table_of
from dsl.analysis.distributions import DISTRIBUTIONS, NOT_AVAILABLE, Score
from dsl.analysis.indexing import numbering, tabulate
from dsl.analysis.loops import inside_each, open_loop
from dsl.analysis.problems import OBJECTIVE, join
from dsl.analysis.scope import Context, Row, Scope
from dsl.diagnostics import Code, Collector, error, listing, not_available, suggestion
from dsl.formats.tables import is_missing
from dsl.grammar import tree
from dsl.ir.evaluator import Points
from dsl.ir.expressions import ONE, Expr, Read, apply
from dsl.ir.indices import Affine, Array, Reals
from dsl.ir.programs import Domain, Update
from dsl.ir.system import Fit, Observation, TimeSpan

_ROWS, _MAGNITUDE = Array("(rows)"), Array("(magnitude)")


@dataclass(frozen=True)
class Observed:
    fit: Fit
    is_likelihood: bool
    observations: tuple[Observation, ...]
    instants: Reals


@dataclass(frozen=True)
class _Line:
    node: tree.Observe
    arguments: dict[str, tree.Node]
    context: Context
    """Inside the loop over the rows that are used."""
    term: Affine
    points: Points
    times: Reals | None
    skipped: int

    def place(self, point: int) -> str:
        row = self.context.row
        assert row is not None
        return row.table.place(row.numbers[self.context.assembler.evaluator.index(row.index, self.points)[point]])

    def values(self, value: Expr) -> Reals:
        return np.array(self.context.assembler.evaluator.value(value, self.points))

    def store(self, value: Expr) -> Read:
        """Keep a value for each term."""
        assembler = self.context.assembler
        target = Read(Array(assembler.unique("terms"), (self.points.count,)), (self.term,))
        assembler.emit(self.context.domain, target, Update.SET, value, self.node.span)
        return target

    def add(self, total: Array, value: Expr) -> None:
        self.context.assembler.emit(self.context.domain, Read(total, ()), Update.ADD, value, self.node.span)


def lower_observations(nodes: Sequence[tree.Observe], time: TimeSpan | None, scope: Scope) -> Observed:
    lines = []
    for node in nodes:
        with scope.mistakes.attempt():
            lines.append(_select_rows(node, time, scope.context(node)))
    instants = np.unique(np.concatenate([[], *(line.times for line in lines if line.times is not None)]))
    scope.instant_count = len(instants)
    is_likelihood = any(len(line.arguments.keys() - {"weight"}) > 1 for line in lines)
    observations, residuals = [], []
    for line in lines:
        with scope.mistakes.attempt():
            observation, arrays = _lower_line(line, instants, is_likelihood)
            observations.append(observation)
            residuals += arrays
    fit = Fit(join("(residuals)", residuals, scope.assembler), _ROWS, _MAGNITUDE)
    return Observed(fit, is_likelihood, tuple(observations), instants)


def _row_columns(node: tree.Node, line: tree.Observe) -> list[tree.Column]:
    """The columns in a node that mean the line's current row."""
    found = (x for x in node.walk() if isinstance(x, tree.Column) and not x.subscripts)
    return list({x.column: x for x in found if x.table.text == line.column.table.text}.values())


def _select_rows(node: tree.Observe, time: TimeSpan | None, context: Context) -> _Line:
    if node.column.subscripts:
        hint = "an `observe` covers every row; add `for` and `if` to choose"
        raise error(Code.BAD_OBSERVATION, "the observed column takes no index", node.column.span, hint)
    arguments, table = _arguments(node), table_of(node.column, context)
    needed = Collector.map(lambda column: cells_of(column, context), _row_columns(node, node))
    kept = np.flatnonzero([not any(map(is_missing, cells)) for cells in zip(*needed, strict=True)])
    context, index = open_loop(context, len(kept))
    context = inside_each(node.each, replace(context, row=Row(table, kept, index)))
    line = _Line(node, arguments, context, *numbering(context), None, len(table.rows) - len(kept))
    if not line.points.count:
        hint = "a row is skipped if a cell that this line needs is empty"
        raise error(Code.BAD_OBSERVATION, f"`{table.path}` has no row to observe", node.column.span, hint)
    return replace(line, times=_times(line, node.instant, time)) if node.instant else line


def _arguments(node: tree.Observe) -> dict[str, tree.Node]:
    name = node.distribution
    if name.text in NOT_AVAILABLE:
        raise not_available(f"the distribution `{name.text}`", name.span, f"it has {listing(DISTRIBUTIONS)}")
    if name.text not in DISTRIBUTIONS:
        hint = suggestion(name.text, DISTRIBUTIONS) or f"choose {listing(DISTRIBUTIONS, 'or')}"
        raise error(Code.UNKNOWN_NAME, f"unknown distribution `{name.text}`", name.span, hint)
    formals = DISTRIBUTIONS[name.text].arguments
    hint = f"write `{name.text}({formals[0]})` or `{name.text}({', '.join(formals)})`, with `weight=…` if you wish"
    found: dict[str, tree.Node] = {}
    for place, argument in enumerate(node.arguments):
        if isinstance(argument, tree.Keyword):
            key, value = argument.name, argument.value
        else:
            key, value = formals[place] if place < len(formals) else "", argument
        if key not in (*formals, "weight") or key in found:
            raise error(Code.WRONG_ARGUMENTS, f"`{name.text}` cannot take this argument", argument.span, hint)
        found[key] = value
    if formals[0] not in found:
        raise error(Code.WRONG_ARGUMENTS, f"`{name.text}` needs its {formals[0]}", name.span, hint)
    return found


def _times(line: _Line, instant: tree.Node, time: TimeSpan | None) -> Reals:
    context = line.context
    if not context.scope.has_time:
        raise error(Code.NO_TIME, "`at` needs a `time` span", instant.span, "add one, or remove the `at`")
    times = line.values(context.assembler.fix(context.number(instant), instant.span, "an observation's instant"))
    if time is None:
        return times
    outside = ~((times >= time.start - time.resolution) & (times <= time.end + time.resolution))
    for point in np.flatnonzero(outside)[:1]:
        message = f"{line.place(point)} is at t = {times[point]:g}, outside the span {time.start:g}..{time.end:g}"
        raise error(Code.ROW_OUTSIDE_SPAN, message, instant.span, "widen `time`, or remove the row")
    return np.clip(times, time.start, time.end)


def _lower_line(line: _Line, instants: Reals, is_likelihood: bool) -> tuple[Observation, list[Array]]:
    """Add a line's terms to the objective. Returns its description and its residuals."""
    node, context = line.node, line.context
    if line.times is not None:
        which = tabulate(np.searchsorted(instants, line.times), line.points, line.points.indices, context)
        context = replace(context, instant=which)
    values = dict(zip(line.arguments, context.numbers(line.arguments.values()), strict=True))
    if context.assembler.depends(*values.values()) & Depends.TIME:
        hint = f"say when each row was measured, as in `at {node.column.table.text}.time`"
        raise error(Code.DEPENDS_ON_TIME, "this prediction changes in time", node.span, hint)
    observed, weight = cell_number(node.column, context), values.pop("weight", ONE)
    _check_numbers(line, observed, weight, is_likelihood)

    distribution = DISTRIBUTIONS[node.distribution.text]
    predicted = line.store(values.pop(distribution.arguments[0]))
    if is_likelihood:
        for missing in (name for name in distribution.arguments[1:] if name not in values):
            hint = "another line gives one, which makes the objective a likelihood"
            raise error(Code.BAD_OBSERVATION, f"this line needs its `{missing}`", node.span, hint)
        others = (line.store(values[name]) for name in distribution.arguments[1:])
        term, scores = distribution.term(observed, predicted, *others)
        varying = [scores[0], *(x for x in scores[1:] if context.assembler.depends(x.argument) & Depends.RUN)]
        residuals = [line.store(_scoring_residual(score, weight)) for score in varying]
        line.add(OBJECTIVE, weight * term)
        size = observed * scores[0].root_information
    else:
        residuals = [line.store(apply("sqrt", weight) * (predicted - observed))]
        line.add(OBJECTIVE, residuals[0] * residuals[0])
        size = observed
    line.add(_ROWS, apply("less", 0, weight))
    line.add(_MAGNITUDE, apply("frozen", weight * size * size))
    description = Observation(
        node.column.column,
        line.values(observed),
        predicted.array,
        *_abscissa(line),
        _curve(line),
        line.skipped,
    )
    return description, [residual.array for residual in residuals]


def _check_numbers(line: _Line, observed: Expr, weight: Expr, is_likelihood: bool) -> None:
    for point in np.flatnonzero(np.isinf(line.values(observed)))[:1]:
        message = f"the observation in {line.place(point)} is infinite"
        raise error(Code.BAD_TABLE, message, line.node.column.span, "write NA to skip the row")
    if "weight" not in line.arguments:
        return
    span = line.arguments["weight"].span
    if not line.context.assembler.depends(weight) & Depends.RUN:
        weights = line.values(weight)
        for point in np.flatnonzero(~((weights >= 0) & (weights < math.inf)))[:1]:
            message = f"the weight is {weights[point]:g} in {line.place(point)}"
            raise error(Code.BAD_OBSERVATION, message, span, "a weight must be finite and not negative")
    elif is_likelihood:
        message = "in a likelihood, a weight cannot depend on a var or a state"
        raise error(Code.BAD_OBSERVATION, message, span, "put that dependence in `sd`")


def _scoring_residual(score: Score, weight: Expr) -> Expr:
    """A residual r for which 2 r dr is the gradient and 2 dr² the Fisher information.

    Least squares on such residuals is Fisher scoring, so one solver serves every likelihood.
    """
    value, slope = (apply("frozen", x) for x in (score.slope / score.root_information, score.root_information))
    return apply("sqrt", weight / 2) * (value + slope * (score.argument - apply("frozen", score.argument)))


def _abscissa(line: _Line) -> tuple[Reals, str]:
    if line.times is not None:
        return line.times, "t"
    columns = _row_columns(next(iter(line.arguments.values())), line.node)
    if len(columns) == 1 and not holds_words(columns[0], line.context):
        return line.values(cell_number(columns[0], line.context)), columns[0].column
    return np.arange(1.0, line.points.count + 1), "row"


def _curve(line: _Line) -> Array | None:
    node, scope = line.node, line.context.scope
    prediction = line.arguments[DISTRIBUTIONS[node.distribution.text].arguments[0]]
    if line.times is None or node.each or _row_columns(prediction, node):
        return None
    return scope.assembler.store(scope.context(node).number(prediction), Domain(), node.span).array
