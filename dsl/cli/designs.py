"""This module builds the experimental design of a sweep: a grid, a Sobol sequence, lists, or the rows of a table."""

import math
import warnings
from collections.abc import Mapping

import numpy as np

from dsl.api.tasks.instants import dates_from
from dsl.cli import option_values
from dsl.diagnostics import Code, error, limits
from dsl.formats.files import read_bytes
from dsl.ir.indices import Reals
from dsl.ir.settings import bad_setting, read_numbers
from dsl.ir.system import TimeSpan

DEFAULT_SAMPLES = 256

Members = dict[str, Reals]


def members(
    varied: Mapping[str, str], table: str | None, samples: int | None, design: str | None, seed: int, origin: str
) -> Members:
    """Returns each varied parameter's value for each member of a sweep.

    Ranges are sampled together. Each list of values, and a table, is crossed with all the rest. Dates count from
    `origin`, which is the model's.
    """
    factors = [_rows(table, origin)] if table else []
    ranges = {}
    for name, text in varied.items():
        ends = option_values.range_parts(text, "--vary")
        written = ends or option_values.numbers_or_dates(option_values.split_list([text.strip("[]")]), "--vary")
        parts = read_numbers(written, f"a value of `--vary {name}`", dates_from(origin)).tolist()
        if ends is None:
            factors.append({name: np.array(parts)})
        elif not parts[0] < parts[1] or min(parts[2:], default=1) <= 0:
            raise bad_setting(f"`--vary {name}={text}` is empty", "put the lower end first, and make a step positive")
        elif len(parts) == 3:
            factors.append({name: _steps(*parts)})
        else:
            ranges[name] = parts
    if ranges:
        factors += _sampled(
            ranges, samples or DEFAULT_SAMPLES, design or ("grid" if len(ranges) == 1 else "sobol"), seed
        )
    elif factors and (samples or design):
        raise bad_setting("`--samples` and `--design` apply to ranges, and there is none", "write `--vary beta=0.1..1`")
    if not factors:
        raise bad_setting("nothing varies in this sweep", "add `--vary beta=0.1..1` or `--table FILE.csv`")
    return _crossed(factors)


def _steps(low: float, high: float, step: float) -> Reals:
    _check_size(math.floor(min((high - low) / step, 1e18)))
    values = TimeSpan(low, high, step).checked().outputs()
    return values if math.isclose(values[-1] - values[-2], step, rel_tol=1e-6) else values[:-1]


def _rows(path: str, origin: str) -> Members:
    from dsl.formats.tables import read_date, read_table

    table = read_table(read_bytes(path), path)
    columns = {name: table.numbers(name, read_date(origin)) for name in table.header if name}
    for name, column in columns.items():
        for row in np.flatnonzero(np.isnan(column))[:1]:
            raise error(Code.BAD_TABLE, f"column `{name}` has no value in {table.place(row)}", hint="fill the cell")
    return columns


def _sampled(ranges: Mapping[str, list[float]], samples: int, design: str, seed: int) -> list[Members]:
    _check_size(samples)
    if design == "grid":
        side = max(round(samples ** (1 / len(ranges))), min(samples, 2))
        return [{name: np.linspace(low, high, side)} for name, (low, high) in ranges.items()]
    from scipy.stats import qmc

    with warnings.catch_warnings(action="ignore", category=UserWarning):  # SciPy advises a power of two
        points = qmc.Sobol(len(ranges), rng=seed).random(samples)
    return [{name: low + (high - low) * x for (name, (low, high)), x in zip(ranges.items(), points.T, strict=True)}]


def _crossed(factors: list[Members]) -> Members:
    names = [name for factor in factors for name in factor]
    for name in (name for name in names if names.count(name) > 1):
        raise bad_setting(f"`{name}` is varied both by `--table` and by `--vary`", "keep one")
    sizes = [len(next(iter(factor.values()), ())) for factor in factors]
    _check_size(math.prod(sizes))
    choices = np.indices(sizes).reshape(len(sizes), math.prod(sizes))
    return {name: x[chosen] for factor, chosen in zip(factors, choices, strict=True) for name, x in factor.items()}


def _check_size(size: int) -> None:
    limits.SWEEP_MEMBERS.check(size, "this sweep has")
