"""Observables and their measurements: a data file and an `observe` line for each."""

import re
from collections.abc import Sequence
from dataclasses import replace

import petab.v1 as petab

from dsl.importers.mdl.formulas import (
    Cell,
    Element,
    Formula,
    Name,
    Number,
    built_in,
    contains,
    ids_in,
    substituted,
)
from dsl.importers.mdl.names import Namespace
from dsl.importers.mdl.printer import number_text
from dsl.importers.mdl.statements import Data, Listing, Observe, Statement
from dsl.importers.petab.conditions import Design, instant_of
from dsl.importers.petab.expressions import read_formula
from dsl.importers.petab.tables import Row
from dsl.importers.sbml.functions import Functions
from dsl.importers.sbml.network import Kind, Network, Quantity

_PLACEHOLDERS = {"observableParameter": petab.OBSERVABLE_PARAMETERS, "noiseParameter": petab.NOISE_PARAMETERS}


class Observations:
    """The statements that observe a network, and their data files, whose names start with `stem`."""

    def __init__(self, network: Network, design: Design, stem: str) -> None:
        self.statements: list[Statement] = []
        self.tables: dict[str, bytes] = {}
        self._network = network
        self._design = design
        self._stem = stem
        self._functions = Functions(network.ids)
        self._quantities = dict(network.quantities)
        self._file_names = Namespace()

    @property
    def network(self) -> Network:
        """With the observables that were added."""
        functions = self._network.functions + self._functions.definitions
        return replace(self._network, quantities=self._quantities, functions=functions)

    def add(self, id: str, observable: Row, measurements: Sequence[Row]) -> None:
        if id in self._quantities or id in self._network.definitions:
            raise observable.mistake(f"the observable `{id}` has the id of a part of the model", "rename it")
        formula = read_formula(observable, petab.OBSERVABLE_FORMULA, self._functions)
        if not measurements:
            self._named(id, observable, formula)
            return
        series = _Series(id, measurements, self._design, self._network.ids)
        prediction = self._named(id, observable, series.filled(formula))
        noise = series.filled(read_formula(observable, petab.NOISE_FORMULA, self._functions))
        # Two names that differ only in case are one file on some systems.
        count = self._file_names.fresh(id.lower()).removeprefix(id.lower())
        path = f"{self._stem}_{id}{count}.csv"
        self.tables[path] = series.content()
        self.statements += [Data(series.table, path), *series.listings]
        self.statements.append(_observe(observable, series.table, prediction, noise))

    def _named(self, id: str, observable: Row, formula: Formula) -> Formula:
        """What differs from row to row has no course in time, and so gets no name."""
        if contains(formula, Cell) or any(_placeholder(x, id) for x in ids_in(formula)):
            return formula
        remark = "" if (name := observable.get(petab.OBSERVABLE_NAME)) == id else name
        self._quantities[id] = Quantity(id, Kind.OBSERVABLE, remark, observable.span, rule=formula)
        return Name(id)


def _placeholder(id: str, observable: str) -> re.Match[str] | None:
    return re.fullmatch(rf"({'|'.join(_PLACEHOLDERS)})([1-9]\d*)_{observable}", id)


def _observe(observable: Row, table: str, prediction: Formula, noise: Formula) -> Observe:
    """Its term is PEtab's negative log-likelihood: that of the measurement itself, whatever the transformation."""
    transformation = observable.get(petab.OBSERVABLE_TRANSFORMATION, petab.LIN)
    is_normal = observable.get(petab.NOISE_DISTRIBUTION, petab.NORMAL) == petab.NORMAL
    if transformation == petab.LIN:
        return Observe(table, "normal" if is_normal else "laplace", (prediction, noise))
    if transformation == petab.LOG10:
        noise *= built_in("log", Number(10))
    if is_normal:
        return Observe(table, "lognormal", (prediction, noise))
    measured = Cell(table, "measurement")
    arguments = (measured + measured * built_in("log", prediction / measured), measured * noise)
    return Observe(table, "laplace", arguments, remark="Laplace errors in the logarithm, scaled to each measurement")


class _Series:
    """The measurements of one observable."""

    def __init__(self, observable: str, rows: Sequence[Row], design: Design, ids: Namespace) -> None:
        self.table = ids.fresh(f"{observable}_data")
        self.listings: list[Statement] = []
        self._observable = observable
        self._rows = rows
        self._ids = ids
        self._overrides: dict[str, Formula] = {}
        self._columns = {"time": [number_text(instant_of(row)) for row in rows]}
        if len(design.labels) > 1:
            self._columns["condition"] = [design.label_of(row) for row in rows]
        self._columns["measurement"] = [number_text(row.number(petab.MEASUREMENT)) for row in rows]

    def filled(self, formula: Formula) -> Formula:
        """With each placeholder replaced by what the rows give for it."""
        for id in sorted(ids_in(formula) - self._overrides.keys()):
            if found := _placeholder(id, self._observable):
                self._overrides[id] = self._override(found[1], int(found[2]))
        return substituted(formula, self._overrides)

    def content(self) -> bytes:
        """Its cells are numbers and identifiers, so none needs quotes."""
        rows = [self._columns.keys(), *zip(*self._columns.values(), strict=True)]
        return "".join(",".join(row) + "\n" for row in rows).encode()

    def _override(self, kind: str, number: int) -> Formula:
        values = [_nth_value(row, _PLACEHOLDERS[kind], number) for row in self._rows]
        distinct, column = tuple(dict.fromkeys(values)), f"{kind}{number}"
        if len(distinct) == 1:
            return distinct[0]
        if all(isinstance(value, Number) for value in distinct):
            self._columns[column] = [number_text(value.value) for value in values if isinstance(value, Number)]
            return Cell(self.table, column)
        # A cell cannot hold a parameter, so it holds a place in a list of them.
        self._columns[column] = [str(distinct.index(value) + 1) for value in values]
        self.listings.append(listing := Listing(self._ids.fresh(f"{column}_{self._observable}"), distinct))
        return Element(listing.id, (Cell(self.table, column),))


def _nth_value(row: Row, column: str, number: int) -> Formula:
    if len(texts := row[column].split(petab.PARAMETER_SEPARATOR)) < number:
        raise row.mistake(f"`{column}` has no value number {number}", "give one for each placeholder")
    return row.value(texts[number - 1])
