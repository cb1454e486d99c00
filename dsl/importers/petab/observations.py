"""This module translates each observable and its measurements into a data file and an `observe` line."""

import re
from collections.abc import Sequence
from dataclasses import replace

import petab.v1 as petab

from dsl.grammar import tree
from dsl.grammar.printer import number_text
from dsl.grammar.tree import NOWHERE
from dsl.importers.formulas import (
    ONE,
    Formula,
    add,
    built_in,
    column,
    contains,
    divide,
    ids_in,
    multiply,
    name,
    number,
    reference,
    structure,
    substituted,
)
from dsl.importers.names import Namespace
from dsl.importers.petab.conditions import ExperimentalDesign, instant_of
from dsl.importers.petab.expressions import read_formula
from dsl.importers.petab.tables import Row
from dsl.importers.sbml.functions import FunctionLibrary
from dsl.importers.sbml.network import Kind, Network, Quantity
from dsl.importers.statements import entry

_PLACEHOLDERS = {"observableParameter": petab.OBSERVABLE_PARAMETERS, "noiseParameter": petab.NOISE_PARAMETERS}


class Observations:
    """Observations gathers the statements that observe a network, and their data files, whose names start
    with `stem`.
    """

    def __init__(self, network: Network, design: ExperimentalDesign, stem: str) -> None:
        self.statements: list[tree.Entry] = []
        self.tables: dict[str, bytes] = {}
        self._network = network
        self._design = design
        self._stem = stem
        self._functions = FunctionLibrary(network.ids)
        self._quantities = dict(network.quantities)
        self._file_names = Namespace()

    @property
    def network(self) -> Network:
        """Returns the network with the observables that were added, and the functions that they need."""
        functions = self._network.functions + self._functions.definitions
        return replace(self._network, quantities=self._quantities, functions=functions)

    def add(self, id: str, observable: Row, measurements: Sequence[Row]) -> None:
        """Adds an observable, with a data file and an `observe` line if it has measurements."""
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
        data = tree.Data(NOWHERE, name(series.table), (), None, tree.Text(NOWHERE, path))
        self.statements += [entry(data), *series.listings]
        self.statements.append(_observe(observable, series.table, prediction, noise))

    def _named(self, id: str, observable: Row, formula: Formula) -> Formula:
        """Returns a name for a formula, unless the formula differs from row to row and so is no function of time."""
        if contains(formula, tree.Column) or any(_placeholder(x, id) for x in ids_in(formula)):
            return formula
        comment = "" if (title := observable.get(petab.OBSERVABLE_NAME)) == id else title
        self._quantities[id] = Quantity(id, Kind.OBSERVABLE, comment, observable.span, rule=formula)
        return reference(id)


def _placeholder(id: str, observable: str) -> re.Match[str] | None:
    return re.fullmatch(rf"({'|'.join(_PLACEHOLDERS)})([1-9]\d*)_{observable}", id)


def _observe(observable: Row, table: str, prediction: Formula, noise: Formula) -> tree.Entry:
    """Returns the line whose term is PEtab's negative log-likelihood: that of the measurement itself, whatever the
    transformation.
    """
    transformation = observable.get(petab.OBSERVABLE_TRANSFORMATION, petab.LIN)
    is_normal = observable.get(petab.NOISE_DISTRIBUTION, petab.NORMAL) == petab.NORMAL
    if transformation == petab.LIN:
        return _observe_line(table, "normal" if is_normal else "laplace", (prediction, noise))
    if transformation == petab.LOG10:
        noise = multiply(noise, built_in("log", number(10)))
    if is_normal:
        return _observe_line(table, "lognormal", (prediction, noise))
    measured = column(table, "measurement")
    arguments = (
        add(measured, multiply(measured, built_in("log", divide(prediction, measured)))),
        multiply(measured, noise),
    )
    return _observe_line(table, "laplace", arguments, "Laplace errors in the logarithm, scaled to each measurement")


def _observe_line(table: str, distribution: str, arguments: tuple[Formula, ...], comment: str = "") -> tree.Entry:
    measured, instant = column(table, "measurement"), column(table, "time")
    return entry(tree.Observe(NOWHERE, None, measured, name(distribution), arguments, instant, False, None), comment)


class _Series:
    """A _Series builds the data table of one observable from its measurements."""

    def __init__(self, observable: str, rows: Sequence[Row], design: ExperimentalDesign, ids: Namespace) -> None:
        self.table = ids.fresh(f"{observable}_data")
        self.listings: list[tree.Entry] = []
        self._observable = observable
        self._rows = rows
        self._ids = ids
        self._overrides: dict[str, Formula] = {}
        self._columns = {"time": [number_text(instant_of(row)) for row in rows]}
        if len(design.labels) > 1:
            self._columns["condition"] = [design.label_of(row) for row in rows]
        self._columns["measurement"] = [number_text(row.number(petab.MEASUREMENT)) for row in rows]

    def filled(self, formula: Formula) -> Formula:
        """Returns a formula with each placeholder replaced by what the rows give for it."""
        for id in sorted(ids_in(formula) - self._overrides.keys()):
            if found := _placeholder(id, self._observable):
                self._overrides[id] = self._override(found[1], int(found[2]))
        return substituted(formula, self._overrides)

    def content(self) -> bytes:
        """Returns the table as CSV. Its cells are numbers and identifiers, so none needs quotes."""
        rows = [self._columns.keys(), *zip(*self._columns.values(), strict=True)]
        return "".join(",".join(row) + "\n" for row in rows).encode()

    def _override(self, kind: str, position: int) -> Formula:
        """Returns what stands for a placeholder: the value that all rows give, or else a new column of the table."""
        values = [_nth_value(row, _PLACEHOLDERS[kind], position) for row in self._rows]
        distinct, heading = {structure(value): value for value in values}, f"{kind}{position}"
        if len(distinct) == 1:
            return values[0]
        if all(isinstance(value, tree.Number) for value in values):
            self._columns[heading] = [number_text(value.value) for value in values if isinstance(value, tree.Number)]
            return column(self.table, heading)
        # A cell cannot hold a parameter, so it holds a place in a list of them.
        places = {key: str(place) for place, key in enumerate(distinct, 1)}
        self._columns[heading] = [places[structure(value)] for value in values]
        id, axis = self._ids.fresh(f"{heading}_{self._observable}"), tree.Range(NOWHERE, ONE, number(len(places)), None)
        items = tree.Vector(NOWHERE, tuple(distinct.values()))
        self.listings.append(entry(tree.Param(NOWHERE, name(id), (axis,), None, items)))
        return tree.Name(NOWHERE, id, (column(self.table, heading),))


def _nth_value(row: Row, heading: str, position: int) -> Formula:
    if len(texts := row[heading].split(petab.PARAMETER_SEPARATOR)) < position:
        raise row.mistake(f"`{heading}` has no value number {position}", "give one for each placeholder")
    return row.value(texts[position - 1])
