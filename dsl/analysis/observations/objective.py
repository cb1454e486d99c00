"""This module lowers `observe` lines to the objective that they add up to, and to its residuals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from dsl.analysis.arrays.cells import cell_number
from dsl.analysis.arrays.loops import open_loop
from dsl.analysis.arrays.subscripts import tabulate
from dsl.analysis.lowering.builder import Depends
from dsl.analysis.lowering.context import Lowering
from dsl.analysis.lowering.time_axis import Sampling
from dsl.analysis.observations.clashes import check_lines_differ, warn_if_read_after_event
from dsl.analysis.observations.distributions import Score
from dsl.analysis.observations.groups import abscissa, groups, selection
from dsl.analysis.observations.rows import ObserveLine, row_columns, select_rows, up_to
from dsl.analysis.observations.value_checks import check_arguments, check_observed, check_weight
from dsl.analysis.optimisation.objectives import OBJECTIVE
from dsl.diagnostics import Code, error
from dsl.grammar import tree
from dsl.ir.expressions import ONE, Expr, Read, apply, select
from dsl.ir.indices import Affine, Array, Integers, Reals
from dsl.ir.system import Fit, Kind, Observation, TimeSpan

_ROWS, _MAGNITUDE, _LOG_WEIGHTS = Array("(rows)"), Array("(magnitude)"), Array("(log weights)")


@dataclass(frozen=True)
class Observed:
    """An Observed is the result of lowering all `observe` lines of a model."""

    fit: Fit
    is_likelihood: bool
    observations: tuple[Observation, ...]
    instants: range
    held_out_rows: int


@dataclass
class _Residuals:
    """A _Residuals gathers the parts of `Fit.residuals` and `Fit.kink_weights`, as the lines add them."""

    squared: list[Array] = field(default_factory=list)
    absolute: list[Array] = field(default_factory=list)
    kink_weights: list[Array] = field(default_factory=list)


def lower_observations(nodes: Sequence[tree.Observe], time: TimeSpan | None, lowering: Lowering) -> Observed:
    """Lowers the lines to a sum of squares if all are `normal` without an `sd`, and else to a likelihood."""
    lines = []
    for node in nodes:
        with lowering.mistakes.attempt():
            lines.append(select_rows(node, time, lowering.context(node)))
    check_lines_differ(lines, lowering)
    is_likelihood = any(line.node.distribution.text != "normal" or "sd" in line.arguments for line in lines)
    all_rows = sum(line.points.count for line in lines)
    if time and (until := lowering.external.until) is not None:
        lines = up_to(lines, until, time)
    instants = np.unique(
        np.concatenate([[], *(x for line in lines for x in (line.sampled(time), line.since) if x is not None)])
    )
    places = lowering.feature(Sampling).schedule(instants, is_private=True)
    lines = [replace(line, context=replace(line.context, instants=places)) for line in lines]
    observations, residuals = [], _Residuals()
    for line in lines:
        with lowering.mistakes.attempt():
            observations.append(_lower_line(line, time, instants, is_likelihood, residuals))
    fit = Fit(
        lowering.builder.join("(residuals)", residuals.squared + residuals.absolute),
        _ROWS,
        _MAGNITUDE,
        _LOG_WEIGHTS,
        lowering.builder.join("(kink weights)", residuals.kink_weights),
    )
    return Observed(
        fit, is_likelihood, tuple(observations), places, all_rows - sum(line.points.count for line in lines)
    )


def _lower_line(
    line: ObserveLine, time: TimeSpan | None, instants: Reals, is_likelihood: bool, residuals: _Residuals
) -> Observation:
    """Adds a line's terms to the objective, and its residuals to the others."""
    node, context = line.node, line.context

    def sample_at(times: Reals | None) -> Affine | None:
        points = line.points
        return None if times is None else tabulate(np.searchsorted(instants, times), points, points.indices, context)

    context = replace(context, instant=sample_at(line.sampled(time)), since=sample_at(line.since))
    values = dict(zip(line.arguments, context.numbers(line.arguments.values()), strict=True))
    if context.builder.depends(*values.values()) & Depends.TIME:
        hint = f"say when each row was measured, as in `at {node.column.table.text}.time`"
        raise error(Code.DEPENDS_ON_TIME, "this prediction changes in time", node.span, hint)
    observed, weight = cell_number(node.column, context), values.pop("weight", ONE)
    check_observed(line, observed, values)
    if time:
        warn_if_read_after_event(line, [values[name] for name in line.factors], time)
    check_weight(line, weight, is_likelihood)
    if is_likelihood:
        check_arguments(line, values)

    arguments = [line.store(values[name]) for name in line.distribution.arguments if name in values]
    predicted = line.store(math.prod(arguments[: line.distribution.factors], start=ONE))
    if is_likelihood:
        term, residual = _likelihood(line, observed, arguments, weight, residuals)
    else:
        term, residual = _square(line, observed, predicted, weight, residuals)
    terms = line.store(term)
    line.add(OBJECTIVE, terms)
    line.add(_ROWS, apply("less", 0, weight))
    along, along_name = abscissa(line)
    labels, group_of = groups(line, along, along_name)
    state, elements = _observed_state(line, math.prod((values[name] for name in line.factors), start=ONE))
    return Observation(
        name=node.column.column,
        observed=line.values(observed),
        predicted=predicted.array,
        residuals=line.store(residual).array,
        terms=terms.array,
        distribution=node.distribution.text,
        arguments=tuple(argument.array for argument in arguments),
        is_scaled=is_likelihood or weight is not ONE,
        along=along,
        along_name=along_name,
        curve=_curve(line, len(instants)),
        state=state,
        elements=elements,
        groups=tuple(", ".join(map("{} = {}".format, labels, key)) for key in zip(*labels.values(), strict=True)),
        group_of=group_of,
        estimates_spread=not is_likelihood or any(map(line.varies, arguments[line.distribution.factors :])),
        skipped=line.skipped + line.at_start,
        at_start=line.at_start,
        span=node.span,
        group_labels=labels,
        selection=selection(line),
    )


def _square(
    line: ObserveLine, observed: Expr, predicted: Expr, weight: Expr, residuals: _Residuals
) -> tuple[Expr, Expr]:
    """Returns a row's term in a sum of squares, and the residual to show."""
    misfit = line.store(apply("sqrt", weight) * (predicted - observed))
    residuals.squared.append(misfit.array)
    line.add(_MAGNITUDE, apply("stop_gradient", weight * observed * observed))
    line.add(_LOG_WEIGHTS, apply("stop_gradient", select(apply("less", 0, weight), apply("log", weight), 0)))
    return misfit * misfit, -misfit


def _likelihood(
    line: ObserveLine, observed: Expr, arguments: Sequence[Expr], weight: Expr, residuals: _Residuals
) -> tuple[Expr, Expr]:
    """Returns a row's term in a likelihood, and the residual to show."""
    term = line.distribution.term(observed, *arguments)

    def weighted(value: Expr, factor: Expr = weight) -> Expr:
        """Weights a value. A row without weight does not count, even if it is impossible."""
        return select(apply("equal", weight, 0), 0, factor * value)

    def stored(score: Score) -> Array:
        return line.store(weighted(_scoring_residual(score), apply("sqrt", weight / 2))).array

    first, *others = term.scores
    if line.distribution.has_kink:
        residuals.absolute.append(stored(first))
        residuals.kink_weights.append(line.store(apply("sqrt", 2 * weight)).array)
    else:
        residuals.squared.append(stored(first))
    residuals.squared += [stored(score) for score in others if line.varies(score.argument)]
    size = first.argument * first.root_information
    line.add(_MAGNITUDE, apply("stop_gradient", weighted(size * size)))
    return weighted(term.value), term.residual


def _scoring_residual(score: Score) -> Expr:
    """Builds a residual r for which r dr is the gradient and dr² the Fisher information.

    Least squares on such residuals is Fisher scoring, so one solver serves every likelihood.
    """
    value, slope = (apply("stop_gradient", x) for x in (score.slope / score.root_information, score.root_information))
    return value + slope * (score.argument - apply("stop_gradient", score.argument))


def _curve(line: ObserveLine, instant_count: int) -> Array | None:
    node, lowering, factors = line.node, line.context.lowering, line.factors.values()
    if (
        line.times is None
        or line.since is not None
        or (node.each and node.each.binders)
        or any(row_columns(factor, node) for factor in factors)
    ):
        return None
    context, instant = open_loop(lowering.context(node), instant_count)
    prediction = math.prod(
        replace(context, instants=line.context.instants, instant=instant).numbers(factors), start=ONE
    )
    curve = Array(lowering.builder.unique("curve"), (instant_count,))
    lowering.builder.define(curve, context.domain, prediction, node.span)
    return curve


def _observed_state(line: ObserveLine, prediction: Expr) -> tuple[Array | None, Integers]:
    lowering = line.context.lowering
    if isinstance(prediction, Read) and Depends.SAMPLES in lowering.builder.depends(prediction):
        source = next(
            (x.source for x in reversed(lowering.feature(Sampling).samples.values()) if x.values == prediction.array),
            None,
        )
        if source and (symbol := lowering.entities.symbol_of(source)) and symbol.kind is Kind.STATE:
            return source, lowering.builder.evaluator.index(prediction.offset, line.points) % source.size
    return None, np.empty(0, np.int64)
