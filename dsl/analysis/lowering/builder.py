"""This module collects a model's program as it is lowered, and answers what can be known before a run."""

from __future__ import annotations

import itertools
import math
from collections.abc import Container, Iterable, Sequence
from enum import Flag, auto

import numpy as np

from dsl.diagnostics import Code, Span, error, limits
from dsl.ir.evaluator import Evaluator, Points
from dsl.ir.expressions import Const, Expr, Read, free_indices, reads, substitute
from dsl.ir.indices import Array, Integers, Reals
from dsl.ir.programs import Domain, Statement, Update, concatenate
from dsl.ir.system import TIME, Unknown


class Depends(Flag):
    """A Depends says what a value is computed from, besides numbers and data."""

    NOTHING = 0
    PARAMS = auto()
    UNKNOWNS = auto()
    CLOCK = auto()
    STATES = auto()
    CONTROLS = auto()
    SAMPLES = auto()
    OUTPUTS = auto()
    """It depends on the instant of the previous output."""

    TIME = CLOCK | STATES | CONTROLS
    RUN = UNKNOWNS | TIME | SAMPLES


def checked_size(shape: tuple[int, ...], span: Span) -> int:
    """Returns the number of elements of a shape, and refuses one that is too large."""
    limits.ELEMENTS.check(size := math.prod(shape), "this needs", span)
    return size


class ModelBuilder:
    """A ModelBuilder collects statements, tables, constants and inputs, and tracks what each array depends on."""

    def __init__(self) -> None:
        self.statements: list[Statement] = []
        self.tables: dict[Array, Integers] = {}
        self.constants: dict[Array, Reals] = {}
        self.inputs: dict[Array, Reals] = {}
        self.structural: set[Array] = set()
        self.unknowns: dict[str, Unknown] = {}
        self.rates_read: dict[Array, Span] = {}
        """The rates that expressions read as `x'`, perhaps before their terms are there, and where."""
        self.evaluator = Evaluator(self.tables)
        self._depends = {TIME: Depends.CLOCK}
        self._tables_by_content: dict[bytes, Array] = {}
        self._stored: dict[tuple[Expr, Domain], Read] = {}
        self._serial = itertools.count(1)

    def unique(self, stem: str) -> str:
        """Returns a new name that no model can declare."""
        return f"({stem} {next(self._serial)})"

    def array(self, name: str, shape: tuple[int, ...], span: Span, depends: Depends = Depends.NOTHING) -> Array:
        """Returns a new array, after checking its size."""
        checked_size(shape, span)
        array = Array(name, shape)
        self._depends[array] = depends
        return array

    def declare(self, array: Array, depends: Depends) -> None:
        """Sets what an array depends on, in place of what its statements show."""
        self._depends[array] = depends

    def table(self, values: Integers) -> Array:
        """Returns the index table with these values, and reuses an equal one."""
        table = self._tables_by_content.setdefault(values.tobytes(), Array(self.unique("table"), (values.size,)))
        self.tables[table] = values.reshape(-1)
        return table

    def constant(self, values: Reals) -> Array:
        """Returns a new array that holds these numbers."""
        array = Array(self.unique("constant"), values.shape)
        self.constants[array] = self.evaluator.values[array] = values.reshape(-1)
        return array

    def add_input(self, array: Array, default: Reals, current: Reals) -> None:
        """Makes an array an input, with its default and the value that it has during analysis."""
        self.inputs[array] = default
        self.evaluator.values[array] = current

    def emit(self, domain: Domain, target: Read, update: Update, value: Expr, span: Span | None) -> None:
        """Adds the statement with these parts to the program."""
        self.add(Statement(domain, target, update, value, span))

    def add(self, statement: Statement) -> None:
        """Adds a statement to the program, and refuses loops with too many turns."""
        if len(loops := statement.domain.loops) > 1:
            turns = math.prod(loop.size for loop in loops if not loop.stop.terms)
            limits.LOOP_TURNS.check(turns, "these loops have", statement.span)
        self.statements.append(statement)
        self.evaluator.add(statement)
        self._depends[statement.target.array] = self.depends(statement.target, statement.value)

    def define(self, array: Array, domain: Domain, value: Expr, span: Span) -> None:
        """Gives a value to each element of an array that has the domain's shape."""
        self.emit(domain, Read(array, domain.subscripts), Update.SET, value, span)

    def store(self, value: Expr, domain: Domain, span: Span) -> Read:
        """Computes a value once, in a statement of its own, and only over the loops that it needs."""
        domain = domain.projected_on(free_indices(value))
        array = self.array(self.unique("value"), domain.shape, span)
        self.define(array, domain, value, span)
        return Read(array, domain.subscripts)

    def store_once(self, value: Expr, domain: Domain, span: Span) -> Read:
        """Stores a value unless an equal one is stored already, for one that is costly."""
        key = (value, domain.projected_on(free_indices(value)))
        if key not in self._stored:
            self._stored[key] = self.store(value, domain, span)
        return self._stored[key]

    def join(self, name: str, parts: Sequence[Array]) -> Array:
        """Builds a vector that holds some arrays end to end."""
        joined, statements = concatenate(name, parts)
        for statement in statements:
            self.add(statement)
        return joined

    def depends(self, *values: Expr) -> Depends:
        """Returns what some expressions depend on."""
        found = Depends.NOTHING
        for read in reads(*values):
            found |= self.array_depends(read.array)
        return found

    def array_depends(self, array: Array) -> Depends:
        """Returns what an array depends on, by its statements so far."""
        return self._depends.get(array, Depends.NOTHING)

    def is_folded(self, array: Array) -> bool:
        """Tells whether `fold` could use an array without making any more params structural."""
        return array in self.structural or not self.array_depends(array)

    def dependencies(self, arrays: Iterable[Array], known: Container[Array] = ()) -> list[Array]:
        """Returns some arrays and all that they are computed from. Those in `known` are neither listed nor entered."""
        found, pending = dict[Array, None](), list(arrays)
        while pending:
            if (array := pending.pop()) not in found and array not in known:
                found[array] = None
                pending += (x for statement in self.evaluator.definitions.get(array, ()) for x in statement.sources)
        return list(found)

    def evaluate(self, value: Expr, domain: Domain) -> Reals:
        """Evaluates an expression at each point of a domain, under the present values of the inputs."""
        return np.array(self.evaluator.value(value, self.evaluator.points(domain)))

    def fold(self, value: Expr, span: Span, role: str) -> Expr:
        """Folds a value that must be known at compile time. The params behind it become structural."""
        depends = self.depends(value)
        if depends & Depends.RUN:
            cause = "time" if depends & (Depends.TIME | Depends.SAMPLES) else "a var"
            hint = "it may use numbers, indices, params and data"
            raise error(Code.NOT_KNOWN_IN_ADVANCE, f"{role} cannot depend on {cause}", span, hint)
        self.structural.update(self.dependencies((read.array for read in reads(value)), self.structural))
        plain = [read for read in reads(value) if not free_indices(read)]
        numbers = (Const(float(self.evaluator.value(read, Points(1, {}))[0])) for read in plain)
        return substitute(value, dict(zip(plain, numbers, strict=True)))
