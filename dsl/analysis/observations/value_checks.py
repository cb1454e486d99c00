"""This module refuses an `observe` line whose numbers its distribution cannot take, and names the row."""

import math

import numpy as np

from dsl.analysis.observations.rows import ObserveLine
from dsl.diagnostics import Code, error
from dsl.ir.expressions import Expr


def check_observed(line: ObserveLine, observed: Expr, values: dict[str, Expr]) -> None:
    """Refuses an observation outside the distribution's support."""
    name, span = line.node.distribution.text, line.node.column.span
    numbers, support = line.values(observed), line.distribution.support
    for point in np.flatnonzero(np.isinf(numbers))[:1]:
        message = f"the observation in {line.place(point)} is infinite"
        raise error(Code.BAD_TABLE, message, span, "write NA to skip the row")
    for point in np.flatnonzero(~support.holds(numbers))[:1]:
        message = f"the observation in {line.place(point)} is {numbers[point]:.15g}, which `{name}` cannot give"
        hint = f"it must be {support.wording}; choose another distribution, or write NA to skip the row"
        raise error(Code.BAD_OBSERVATION, message, span, hint)
    if "n" in values and not line.varies(values["n"]):
        trials = line.values(values["n"])
        for point in np.flatnonzero(numbers > trials)[:1]:
            message = f"{line.place(point)} has {numbers[point]:.15g} successes in {trials[point]:.15g} trials"
            raise error(Code.BAD_OBSERVATION, message, span, "the number of trials comes first: `binomial(n, p)`")


def check_arguments(line: ObserveLine, values: dict[str, Expr]) -> None:
    """Refuses a missing argument, or a known one outside its range."""
    for name, allowed in line.distribution.arguments.items():
        if name not in values:
            hint = "another line makes the objective a likelihood, so give a number or a var"
            raise error(Code.BAD_OBSERVATION, f"this line needs its `{name}`", line.node.span, hint)
        if line.varies(values[name]):
            continue
        numbers = line.values(values[name])
        for point in np.flatnonzero(~allowed.holds(numbers))[:1]:
            message = f"`{name}` is {numbers[point]:.15g} in {line.place(point)}"
            raise error(Code.BAD_OBSERVATION, message, line.arguments[name].span, f"it must be {allowed.wording}")


def check_weight(line: ObserveLine, weight: Expr, is_likelihood: bool) -> None:
    """Refuses a negative or infinite weight, and in a likelihood one that depends on the unknowns."""
    if "weight" not in line.arguments:
        return
    span = line.arguments["weight"].span
    if not line.varies(weight):
        weights = line.values(weight)
        for point in np.flatnonzero(~((weights >= 0) & (weights < math.inf)))[:1]:
            message = f"the weight is {weights[point]:g} in {line.place(point)}"
            raise error(Code.BAD_OBSERVATION, message, span, "a weight must be finite and not negative")
    elif is_likelihood:
        message = "in a likelihood, a weight cannot depend on a var or a state"
        raise error(Code.BAD_OBSERVATION, message, span, "put that dependence in the distribution's other arguments")
