"""This module finds what a model's optimisation problem is, whatever the values of its params."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import overload

import numpy as np

from dsl.ir.indices import Array
from dsl.ir.system import Constraints, Kind, Symbol, System
from dsl.problems.interface import Mask, Structure
from dsl.symbolic import classify

_MOST_LISTED_NAMES = 100_000


@dataclass(frozen=True, eq=False)
class Description:
    """A Description holds the names, kinds and structure of a model's unknowns and constraints.

    Finding them takes longer than a small fit, so all problems of one model and method share one description.
    """

    system: System
    method: str | None
    """The integration method, or `None` if neither the objective nor a constraint needs a run."""
    names: Sequence[str]
    integer: Mask
    logscale: Mask
    constraint_names: list[str]
    structure: Structure
    abs_unknowns: tuple[Array, ...]
    """The unknowns that have terms `w·abs(x)` in the objective, if those are its only kinks."""

    @staticmethod
    def of(system: System, method: str | None) -> Description:
        """Returns the description of a model that has unknowns."""
        equations, symbols = system.equations, system.of_kind(Kind.VAR)
        sizes, names = [symbol.array.size for symbol in symbols], _LazyNames(symbols)
        has_kinks, abs_unknowns = classify.kinks(equations)
        objective_degree, constraint_degree = classify.degrees(equations)
        return Description(
            system=system,
            method=method,
            names=list(names) if len(names) <= _MOST_LISTED_NAMES else names,
            integer=np.array([unknown.integer for unknown in system.unknowns], bool).repeat(sizes),
            logscale=np.array([unknown.logscale for unknown in system.unknowns], bool).repeat(sizes),
            constraint_names=_row_names(system.constraints),
            structure=Structure(
                objective_degree=objective_degree,
                constraint_degree=constraint_degree,
                has_kinks=has_kinks,
                has_only_abs_terms=bool(abs_unknowns),
                needs_runs=bool(equations.samples),
                has_controls=any(symbol.pieces for symbol in symbols),
            ),
            abs_unknowns=abs_unknowns,
        )


def _row_names(constraints: Constraints) -> list[str]:
    """Returns a name for each row. A path constraint has a row for each of some instants, counted from 1."""
    owners, rows = constraints.owners, np.arange(len(constraints.owners))
    numbers = (rows - np.searchsorted(owners, owners) + 1) * (np.bincount(owners)[owners] > 1)
    named = zip(owners.tolist(), numbers.tolist(), strict=True)
    return [f"{constraints.names[owner]}#{number}" if number else constraints.names[owner] for owner, number in named]


class _LazyNames(Sequence[str]):
    """_LazyNames spell each name on request. For a control on a large grid, a list would outweigh the gradient."""

    def __init__(self, symbols: Sequence[Symbol]) -> None:
        self._symbols = symbols

    def __len__(self) -> int:
        return sum(symbol.array.size for symbol in self._symbols)

    def __iter__(self) -> Iterator[str]:
        return itertools.chain.from_iterable(symbol.element_names for symbol in self._symbols)

    @overload
    def __getitem__(self, place: int) -> str: ...

    @overload
    def __getitem__(self, place: slice) -> list[str]: ...

    def __getitem__(self, place: int | slice) -> str | list[str]:
        if isinstance(place, slice):
            return [self[x] for x in range(len(self))[place]]
        place = range(len(self))[place]
        for symbol in self._symbols:
            if place < symbol.array.size:
                break
            place -= symbol.array.size
        return symbol.element_name(place)
