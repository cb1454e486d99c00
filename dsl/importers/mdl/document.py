"""Statements as a model file.

A model may run in several copies, one for each experimental condition. Its statements are given for one copy, and
whatever can differ between copies is written as an array over them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from dsl.importers.mdl import layout
from dsl.importers.mdl import statements as mdl
from dsl.importers.mdl.formulas import (
    BuiltIn,
    Cases,
    Formula,
    Name,
    Number,
    contains,
    dependants,
    ids_in,
    in_copy,
    walk,
)
from dsl.importers.mdl.names import RESERVED, Namespace, respellings
from dsl.importers.mdl.printer import Binding, Printer


@dataclass(frozen=True)
class Document:
    """What an importer makes."""

    text: str
    renamed: dict[str, str]
    """The names of the source that the model spells otherwise."""
    tables: dict[str, bytes] = field(default_factory=dict)
    """The data files that belong beside it."""
    warnings: list[str] = field(default_factory=list)


def write_document(title: Sequence[str], sections: Sequence[mdl.Section], copies: Sequence[str] = ()) -> Document:
    writer = _Writer([statement for section in sections for statement in section.statements], copies)
    paragraphs = [[line for sentence in title for line in layout.comment(sentence)], writer.set_of_copies()]
    for section in sections:
        if body := [line for x in section.statements for line in layout.lines(writer.statement(x), x.remark)]:
            paragraphs.append(layout.comment(section.heading) + body)
    return Document("\n\n".join("\n".join(lines) for lines in paragraphs if lines) + "\n", writer.renamed)


def _declared(statements: Sequence[mdl.Statement]) -> set[str]:
    return {x.id for x in statements if isinstance(x, mdl.Declaration | mdl.Flow) and x.id}


def _reserved(statements: Sequence[mdl.Statement]) -> set[str]:
    """A name may hide a built-in function, unless the model calls that."""
    parts = walk(*(formula for statement in statements for formula in statement.formulas))
    has_time = any(isinstance(statement, mdl.TimeSpan) for statement in statements)
    return {*RESERVED, *(part.head for part in parts if isinstance(part, BuiltIn)), *(["t"] if has_time else [])}


def _differing_between_copies(statements: Sequence[mdl.Statement]) -> set[str]:
    definitions = {x.id: x.value for x in statements if isinstance(x, mdl.Definition)}
    definitions |= {x.id: x.rate for x in statements if isinstance(x, mdl.Flow) and x.id}
    sources = [x.id for x in statements if isinstance(x, mdl.Flow) and x.id]
    sources += [x.id for x in statements if isinstance(x, mdl.Definition) and x.word == "state"]
    sources += [id for id, formula in definitions.items() if contains(formula, Cases)]
    return dependants(sources, definitions)


class _Writer:
    def __init__(self, statements: Sequence[mdl.Statement], copies: Sequence[str]) -> None:
        declared = _declared(statements)
        ids = declared | {formal for x in statements if isinstance(x, mdl.Function) for formal in x.formals}
        respelt = respellings(ids, _reserved(statements))
        self.renamed = {id: name for id, name in respelt.items() if id in declared}

        self._read = ids_in(*(formula for statement in statements for formula in statement.formulas))
        taken = {*ids, *respelt.values(), *RESERVED, "t", "pi", "inf"}
        free = Namespace([*taken, *copies])
        self._set, index = free.fresh("Condition"), free.fresh("c")
        self._labels = [f'"{label}"' if label in taken else label for label in copies] if len(copies) > 1 else []
        self._binder = f"{index} in {self._set}"
        self._each = f" for {self._binder}" if self._labels else ""
        self._print = Printer(ids, respelt, _differing_between_copies(statements) if self._labels else (), index)

    def set_of_copies(self) -> list[str]:
        return layout.lines(f"set {self._set} = {{{', '.join(self._labels)}}}") if self._labels else []

    def statement(self, statement: mdl.Statement) -> str:
        name, element, text = self._print.name, self._print.element, self._print.text
        match statement:
            case mdl.Verbatim(verbatim):
                return verbatim
            case mdl.TimeSpan(end):
                return f"time 0..{self._number(end)}"
            case mdl.Definition(id, "param", value) if id not in self._read and not ids_in(value):
                return f"let {self._definition(id, value)}"  # as a param, it would be warned of
            case mdl.Definition(id, word, value):
                return f"{word} {self._definition(id, value)}"
            case mdl.Listing(id, values):
                return f"param {name(id)}[1..{len(values)}] = [{self._print.listed(values)}]"
            case mdl.Function(id, formals, body):
                return (
                    f"let {name(id)}({', '.join(map(name, formals))}) = {replace(self._print, indexed=()).text(body)}"
                )
            case mdl.Var():
                return self._var(statement)
            case mdl.Data(id, path):
                return f'data {name(id)} = "{path}"'
            case mdl.Flow():
                return self._flow(statement)
            case mdl.Derivative(state, operator, value):
                return f"{element(state)}' {operator} {text(value)}{self._each}"
            case mdl.History(state, value):
                return f"history {self._definition(state, value)}"
            case mdl.When():
                return self._when(statement)
            case mdl.Restart(copy, assignments):
                return f"at 0: {_assignments(tuple((x, in_copy(y, copy)) for x, y in assignments), self._in(copy))}"
            case mdl.Observe(table, distribution, arguments):
                given = replace(self._print, index=f"{name(table)}.condition").listed(arguments)
                return f"observe {name(table)}.measurement ~ {distribution}({given}) at {name(table)}.time"
            case mdl.Objective(maximizes, value):
                return f"{'maximize' if maximizes else 'minimize'} {text(value)}"
            case mdl.Constraint():
                return f"subject to {name(statement.id)}: {self._relation(statement)}"
        raise AssertionError(f"the language has no form for {statement}")

    def _in(self, copy: int) -> Printer:
        return replace(self._print, index=self._labels[copy]) if self._labels else self._print

    def _definition(self, id: str, value: Formula) -> str:
        if contains(value, Cases):
            items = (self._in(copy).text(in_copy(value, copy)) for copy in range(len(self._labels)))
            return f"{self._print.name(id)}[{self._set}] = [{', '.join(items)}]"
        return f"{self._head(id)} = {self._print.text(value)}"

    def _head(self, id: str) -> str:
        return replace(self._print, index=self._binder).element(id)

    def _number(self, value: float) -> str:
        return self._print.text(Number(value))

    def _var(self, var: mdl.Var) -> str:
        words = ["var", self._print.name(var.id)]
        if var.is_integer and (var.lower, var.upper) == (0, 1):
            return " ".join([*words, "binary"])
        if var.lower > -math.inf and var.upper < math.inf:
            words.append(f"in [{self._number(var.lower)}, {self._number(var.upper)}]")
        elif var.lower > -math.inf:
            words.append(f">= {self._number(var.lower)}")
        elif var.upper < math.inf:
            words.append(f"<= {self._number(var.upper)}")
        if var.start is not None:
            words.append(f"start {self._number(var.start)}")
        return " ".join(words + ["logscale"] * var.is_logscale + ["integer"] * var.is_integer)

    def _flow(self, flow: mdl.Flow) -> str:
        sources, sinks = (
            " + ".join(self._print.text(coefficient * Name(state)) for coefficient, state in side)
            for side in (flow.sources, flow.sinks)
        )
        words = ["flow", flow.id and f"{self._head(flow.id)}:", sources, "->", sinks, "at", self._print.text(flow.rate)]
        return " ".join(filter(None, words)) + ("" if flow.id else self._each)

    def _when(self, when: mdl.When) -> str:
        text = self._print.text
        options = [f"priority = {text(when.priority, Binding.SUM)}"] if when.priority else []
        options += when.flags
        after = f" after {text(when.delay, Binding.SUM)}" if when.delay else ""
        head = f"when {text(when.condition, Binding.OR)}{after}{' with ' if options else ''}{', '.join(options)}"
        return f"{head}: {_assignments(when.assignments, self._print)}{self._each}"

    def _relation(self, constraint: mdl.Constraint) -> str:
        lower, upper = self._number(constraint.lower), self._number(constraint.upper)
        value = self._print.text(constraint.value)
        if constraint.lower == constraint.upper:
            return f"{value} == {upper}"
        if constraint.lower == -math.inf:
            return f"{value} <= {upper}"
        return f"{value} >= {lower}" if constraint.upper == math.inf else f"{lower} <= {value} <= {upper}"


def _assignments(assignments: mdl.Assignments, printer: Printer) -> str:
    return ", ".join(f"{printer.element(state)} = {printer.text(value)}" for state, value in assignments)
