"""This module converts libSBML's trees of MathML into formulas."""

import math
from collections.abc import Callable, Mapping
from functools import partial, reduce
from typing import Any

import libsbml

from dsl.diagnostics import Code, ModelError, Span, error
from dsl.grammar import tree
from dsl.importers.formulas import (
    NAN,
    ONE,
    TIME,
    ZERO,
    CurrentTime,
    Delay,
    Formula,
    Id,
    add,
    built_in,
    call,
    compare,
    contains,
    delay,
    divide,
    logical_and,
    logical_not,
    logical_or,
    multiply,
    negate,
    number,
    power,
    rate_of,
    reference,
    rewritten,
    subtract,
    within_limit,
)
from dsl.importers.sbml.functions import FunctionLibrary, logarithm, piecewise
from dsl.importers.sbml.network import Function
from dsl.importers.sbml.parsing import unsupported

_CONSTANTS = {
    libsbml.AST_CONSTANT_TRUE: ONE,
    libsbml.AST_CONSTANT_FALSE: ZERO,
    libsbml.AST_CONSTANT_PI: number(math.pi),
    libsbml.AST_CONSTANT_E: built_in("exp", ONE),
    libsbml.AST_NAME_AVOGADRO: number(6.02214179e23),  # SBML fixes the value of 2006
    libsbml.AST_NAME_TIME: TIME,
}
_COMPARISONS = {
    libsbml.AST_RELATIONAL_EQ: "==",
    libsbml.AST_RELATIONAL_NEQ: "!=",
    libsbml.AST_RELATIONAL_LT: "<",
    libsbml.AST_RELATIONAL_LEQ: "<=",
    libsbml.AST_RELATIONAL_GT: ">",
    libsbml.AST_RELATIONAL_GEQ: ">=",
}
_SPELT_OTHERWISE = {"ln": "log", "ceiling": "ceil"}


class MathReader:
    """A MathReader converts the MathML of one model, given the lambda expressions of its function definitions."""

    def __init__(self, functions: FunctionLibrary, lambdas: Mapping[str, Any]) -> None:
        self._functions = functions
        self._lambdas = lambdas
        self._read: dict[str, Function | None] = {}

    def function(self, id: str, span: Span) -> Function:
        """Returns a function definition, which is converted when it is first needed."""
        if id not in self._read:
            self._read[id] = None
            node = self._lambdas.get(id)
            if node is None or node.getNumChildren() == node.getNumBvars():
                raise error(Code.CANNOT_IMPORT, f"the function `{id}` has no formula", span, "give it one")
            *formals, body = _children(node)
            self._read[id] = Function(id, tuple(formal.getName() for formal in formals), self.formula(body, span))
        if (function := self._read[id]) is None:  # its mistake has been reported
            raise ModelError
        return function

    def formula(self, node: Any, span: Span) -> Formula:
        """Converts a tree of MathML, and reports what it cannot convert at `span`."""
        kind = node.getType()
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if node.isNumber():
            return _number(node)
        if kind == libsbml.AST_NAME:
            return reference(node.getName())
        operands = [self.formula(child, span) for child in _operands(node)]
        if kind == libsbml.AST_FUNCTION:
            return self._call(self.function(node.getName(), span), operands, span)
        if found := _operator(kind, operands) or self._special(node, operands, span):
            return found
        name = node.getName() or node.getOperatorName()
        raise unsupported(f"this use of `{name}`", span, "check its arguments, or write it with SBML's core functions")

    def _call(self, function: Function, arguments: list[Formula], span: Span) -> Formula:
        if len(arguments) != len(function.formals):
            message = f"`{function.id}` is called with the wrong number of arguments"
            raise error(Code.CANNOT_IMPORT, message, span, f"give it {len(function.formals)}")
        if stays_a_function(function):
            return call(function.id, *arguments)
        return within_limit(with_values(function.body, dict(zip(function.formals, arguments, strict=True)), span), span)

    def _special(self, node: Any, operands: list[Formula], span: Span) -> Formula | None:
        match node.getType(), operands:
            case libsbml.AST_FUNCTION_DELAY, [value, lag]:
                return delay(value, lag)
            case libsbml.AST_FUNCTION_RATE_OF, [value]:
                return _rate_of(value, span)
            case libsbml.AST_LOGICAL_XOR, _:
                xor = partial(self._functions.derived, "xor")
                return reduce(xor, operands) if len(operands) > 1 else _logical(logical_or, operands, ZERO)
        name = node.getName() or ""
        return self._functions.by_name(_SPELT_OTHERWISE.get(name, name.replace("arc", "a")), operands)


def stays_a_function(function: Function) -> bool:
    """Returns whether a function definition becomes a function of the model, and is not inlined.

    One that reads the time, a delay or a rate is inlined, since only at its call can the instant be known.
    """
    return bool(function.formals) and not contains(function.body, CurrentTime, Delay, tree.Rate)


def with_values(formula: Formula, values: Mapping[str, Formula], span: Span) -> Formula:
    """Returns a formula with values in place of a function's arguments, or of a reaction's local parameters."""

    def change(part: Formula) -> Formula:
        if isinstance(part, tree.Rate):  # its id may have been replaced by a formula
            return _rate_of(part.state, span)
        return values.get(part.text, part) if isinstance(part, Id) else part

    return rewritten(formula, change)


def _rate_of(value: Formula, span: Span) -> Formula:
    if not isinstance(value, Id):
        raise unsupported("`rateOf` of a formula", span, "SBML allows it only of an id")
    return rate_of(value.text)


def _children(node: Any) -> list[Any]:
    return [node.getChild(place) for place in range(node.getNumChildren())]


def _operands(node: Any) -> list[Any]:
    """Returns the operands of a node, with a sum or product flattened, which libSBML nests as deep as it is long."""
    kind, operands = node.getType(), _children(node)[::-1]
    while kind in (libsbml.AST_PLUS, libsbml.AST_TIMES) and operands and operands[-1].getType() == kind:
        operands += _children(operands.pop())[::-1]
    return operands[::-1]


def _number(node: Any) -> Formula:
    if node.getType() == libsbml.AST_RATIONAL:
        return divide(number(node.getNumerator()), number(node.getDenominator()))
    if node.getType() == libsbml.AST_REAL_E and math.isfinite(node.getMantissa()):
        # libSBML multiplies by a power of ten, which rounds a second time.
        digits, _, exponent = repr(node.getMantissa()).partition("e")
        return number(float(f"{digits}e{int(exponent or 0) + node.getExponent()}"))
    return number(node.getValue())


def _operator(kind: int, operands: list[Formula]) -> Formula | None:
    match kind, operands:
        case libsbml.AST_PLUS, _:
            return add(*operands)
        case libsbml.AST_TIMES, _:
            return multiply(*operands)
        case libsbml.AST_MINUS, [a]:
            return negate(a)
        case libsbml.AST_MINUS, [a, b]:
            return subtract(a, b)
        case libsbml.AST_DIVIDE, [a, b]:
            return divide(a, b)
        case libsbml.AST_POWER | libsbml.AST_FUNCTION_POWER, [base, exponent]:
            return power(base, exponent)
        case libsbml.AST_FUNCTION_ROOT, [x] | [tree.Number(value=2), x]:
            return built_in("sqrt", x)
        case libsbml.AST_FUNCTION_ROOT, [degree, x]:
            return power(x, divide(ONE, degree))
        case libsbml.AST_FUNCTION_LOG, [base, x]:
            return logarithm(x, base)
        case libsbml.AST_FUNCTION_LOG, [x]:
            return built_in("log10", x)
        case libsbml.AST_FUNCTION_PIECEWISE, _:
            otherwise = operands[-1] if len(operands) % 2 else NAN
            return piecewise(list(zip(operands[::2], operands[1::2], strict=False)), otherwise)
        case libsbml.AST_LOGICAL_AND, _:
            return _logical(logical_and, operands, ONE)
        case libsbml.AST_LOGICAL_OR, _:
            return _logical(logical_or, operands, ZERO)
        case libsbml.AST_LOGICAL_NOT, [a]:
            return logical_not(a)
        case libsbml.AST_LOGICAL_IMPLIES, [a, b]:
            return logical_or(logical_not(a), b)
    if kind in _COMPARISONS:
        return compare(_COMPARISONS[kind], *operands) if len(operands) > 1 else ONE
    return None


def _logical(connect: Callable[..., Formula], operands: list[Formula], neutral: Formula) -> Formula:
    """Connects any number of conditions. A single one gets a neutral partner, so that any number but 0 becomes 1."""
    return connect(*operands) if len(operands) > 1 else connect(*operands, neutral)
