"""This module parses the formulas in PEtab's tables, without evaluating anything in them.

petab's own parser builds them with sympy, which works out `9^9^9^9^9` to unbounded size, even when told not to.
"""

import re
from collections.abc import Callable, Mapping
from functools import partial

from dsl.diagnostics import ModelError, count
from dsl.importers.formulas import (
    ONE,
    TIME,
    ZERO,
    Formula,
    add,
    built_in,
    compare,
    divide,
    ids_in,
    logical_and,
    logical_not,
    logical_or,
    multiply,
    negate,
    number,
    power,
    reference,
    subtract,
)
from dsl.importers.names import Namespace, is_identifier
from dsl.importers.petab.tables import Row
from dsl.importers.sbml.functions import FunctionLibrary, logarithm, piecewise

_NUMBER = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)
_TOKEN = re.compile(rf"{_NUMBER.pattern}|\w+|[<>=!]=|&&|\|\||\S", re.ASCII)
_WORDS = {"true": ONE, "false": ZERO, "inf": number(float("inf")), "time": TIME}
_RESERVED = ("true", "false", "inf", "nan")  # in any letter case
_TRIGONOMETRIC = re.compile(r"(arc)?(sin|cos|tan|sec|csc|cot)h?")
# All bind to the left. The loosest come first, and `&&` binds no tighter than `||`.
_OPERATORS: tuple[Mapping[str, Callable[[Formula, Formula], Formula]], ...] = (
    {"&&": logical_and, "||": logical_or},
    {comparison: partial(compare, comparison) for comparison in ("<", "<=", ">", ">=", "==", "!=")},
    {"+": add, "-": subtract},
    {"*": multiply, "/": divide},
)


def read_formula(row: Row, column: str, functions: FunctionLibrary) -> Formula:
    """Parses the formula in one cell of a row."""
    return _Parser(row, column, functions).formula()


def ids_in_formula(row: Row, column: str) -> list[str]:
    """Returns the ids that the formula in a cell reads, in alphabetical order."""
    return sorted(ids_in(read_formula(row, column, FunctionLibrary(Namespace()))))


class _Parser:
    """A _Parser reads one formula by recursive descent."""

    def __init__(self, row: Row, column: str, functions: FunctionLibrary) -> None:
        self._row, self._column, self._functions = row, column, functions
        self._unread: list[str] = ["", *reversed(_TOKEN.findall(row[column]))]

    def formula(self) -> Formula:
        """Parses the whole text of the cell."""
        formula = self._binary()
        self._expect("")
        return formula

    def _binary(self, level: int = 0) -> Formula:
        if level == len(_OPERATORS):
            return self._unary()
        result = self._binary(level + 1)
        while self._unread[-1] in _OPERATORS[level]:
            result = _OPERATORS[level][self._unread.pop()](result, self._binary(level + 1))
        return result

    def _unary(self) -> Formula:
        if self._accept("+"):
            return self._unary()
        if self._accept("-"):
            return negate(self._unary())
        if self._accept("!"):
            return logical_not(self._unary())
        base = self._atom()
        return power(base, self._unary()) if self._accept("^") else base

    def _atom(self) -> Formula:
        if self._accept("("):
            inner = self._binary()
            self._expect(")")
            return inner
        if _NUMBER.fullmatch(token := self._unread.pop()):
            return number(float(token))
        if token in _WORDS:
            return _WORDS[token]
        if not is_identifier(token) or token.lower() in _RESERVED:
            raise self._unexpected(token)
        return self._call(token) if self._accept("(") else reference(token)

    def _call(self, name: str) -> Formula:
        arguments = [self._binary()]
        while self._accept(","):
            arguments.append(self._binary())
        self._expect(")")
        if found := _applied(name, arguments, self._functions):
            return found
        raise self._mistake(f"calls `{name}` with {count(len(arguments), 'argument')}, and there is no such function")

    def _accept(self, token: str) -> bool:
        if is_next := self._unread[-1] == token:
            self._unread.pop()
        return is_next

    def _expect(self, token: str) -> None:
        if not self._accept(token):
            raise self._unexpected(self._unread[-1])

    def _unexpected(self, token: str) -> ModelError:
        return self._mistake(f"has an unexpected `{token}`" if token else "ends too early")

    def _mistake(self, fault: str) -> ModelError:
        hint = "write it in PEtab's notation, as in `scale * log(A^2 + 1)`"
        return self._row.mistake(f"invalid PEtab: `{self._column}` {fault}", hint)


def _applied(name: str, arguments: list[Formula], functions: FunctionLibrary) -> Formula | None:
    match name, arguments:
        case "pow", [base, exponent]:
            return power(base, exponent)
        case "log", [x, base]:
            return logarithm(x, base)
        case "ln", [x]:
            return built_in("log", x)
        case "exp" | "log" | "log2" | "log10" | "sqrt" | "abs" | "sign", [_]:
            return built_in(name, *arguments)
        case "min" | "max", [_, _]:
            return built_in(name, *arguments)
        case "piecewise", [*pieces, otherwise] if len(pieces) % 2 == 0:
            return piecewise(list(zip(pieces[::2], pieces[1::2], strict=True)), otherwise)
    return functions.by_name(name.replace("arc", "a"), arguments) if _TRIGONOMETRIC.fullmatch(name) else None
