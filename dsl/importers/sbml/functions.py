"""This module translates the functions of MathML and PEtab, and defines those that the language lacks."""

from collections.abc import Sequence

from dsl.grammar import tree
from dsl.grammar.tree import NOWHERE
from dsl.importers.formulas import (
    ONE,
    ZERO,
    BuiltIn,
    Formula,
    add,
    built_in,
    call,
    compare,
    divide,
    ids_in,
    if_else,
    logical_and,
    logical_not,
    logical_or,
    multiply,
    name,
    negate,
    number,
    power,
    reference,
    subtract,
)
from dsl.importers.names import Namespace
from dsl.importers.sbml.network import Function

_UNARY = ("abs", "sign", "floor", "ceil", "exp", "log", "sqrt")
_TRIGONOMETRIC = ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")
_X, _Y, _TWO = reference("x"), reference("y"), number(2)
_MOST_FACTORS = 170  # from 171 on, a factorial overflows with so many


def _asinh(x: Formula) -> Formula:
    """Writes each side in the form that does not cancel, and that has the right slope at 0."""
    size = built_in("sqrt", add(power(x, _TWO), ONE))
    return if_else(compare("<", x, ZERO), negate(built_in("log", subtract(size, x))), built_in("log", add(size, x)))


def _acosh(x: Formula) -> Formula:
    return built_in("log", add(x, built_in("sqrt", subtract(power(x, _TWO), ONE))))


def _atanh(x: Formula) -> Formula:
    return divide(subtract(built_in("log1p", x), built_in("log1p", negate(x))), _TWO)


def _factorial(x: Formula) -> Formula:
    """Writes a product for a whole number, which is exact as long as a float can hold it, and otherwise Γ(x + 1)."""
    whole, k = built_in("floor", x), name("k")
    steps = tree.Range(NOWHERE, ZERO, number(_MOST_FACTORS - 1), None)
    each = tree.Each(NOWHERE, (tree.Binder(NOWHERE, (k,), steps),), None)
    product = tree.Reduction(NOWHERE, BuiltIn(NOWHERE, "prod"), built_in("max", subtract(whole, k), ONE), each)
    return if_else(compare("<=", ZERO, x, whole), product, built_in("exp", built_in("lgamma", add(x, ONE))))


_DEFINITIONS = {
    "sec": divide(ONE, built_in("cos", _X)),
    "csc": divide(ONE, built_in("sin", _X)),
    "cot": divide(ONE, built_in("tan", _X)),
    "sech": divide(ONE, built_in("cosh", _X)),
    "csch": divide(ONE, built_in("sinh", _X)),
    "coth": divide(ONE, built_in("tanh", _X)),
    "asec": built_in("acos", divide(ONE, _X)),
    "acsc": built_in("asin", divide(ONE, _X)),
    "acot": built_in("atan", divide(ONE, _X)),
    "asinh": _asinh(_X),
    "acosh": _acosh(_X),
    "atanh": _atanh(_X),
    "asech": _acosh(divide(ONE, _X)),
    "acsch": _asinh(divide(ONE, _X)),
    "acoth": _atanh(divide(ONE, _X)),
    "factorial": _factorial(_X),
    # Both round towards 0, where `floor` and `mod` round down.
    "quotient": multiply(built_in("sign", divide(_X, _Y)), built_in("floor", built_in("abs", divide(_X, _Y)))),
    "rem": multiply(built_in("sign", _X), built_in("mod", built_in("abs", _X), built_in("abs", _Y))),
    "xor": logical_and(logical_or(_X, _Y), logical_not(logical_and(_X, _Y))),
}


class FunctionLibrary:
    """A FunctionLibrary builds calls of mathematical functions, and gathers the definitions that the calls need."""

    def __init__(self, ids: Namespace) -> None:
        self._ids = ids
        self._needed: dict[str, Function] = {}

    @property
    def definitions(self) -> tuple[Function, ...]:
        """Returns the definitions of the functions that were called and are not built in."""
        return tuple(self._needed.values())

    def by_name(self, name: str, arguments: Sequence[Formula]) -> Formula | None:
        """Returns a call of a function, or None if there is no such function of so many arguments."""
        if name in ("min", "max") and arguments:
            return built_in(name, *arguments) if len(arguments) > 1 else arguments[0]
        if name in _UNARY + _TRIGONOMETRIC and len(arguments) == 1:
            return built_in(name, *arguments)
        if name in _DEFINITIONS and len(arguments) == len(ids_in(_DEFINITIONS[name])):
            return self.derived(name, *arguments)
        return None

    def derived(self, name: str, *arguments: Formula) -> Formula:
        """Returns a call of a function that the language lacks, and notes that the model needs its definition."""
        if name not in self._needed:
            body = _DEFINITIONS[name]
            self._needed[name] = Function(self._ids.fresh(name), tuple(sorted(ids_in(body))), body)
        return call(self._needed[name].id, *arguments)


def logarithm(x: Formula, base: Formula) -> Formula:
    """Returns the logarithm to any base, by `log2` or `log10` where one of them applies."""
    if isinstance(base, tree.Number) and base.value in (2, 10):
        return built_in(f"log{base.value:g}", x)
    return divide(built_in("log", x), built_in("log", base))


def piecewise(pieces: Sequence[tuple[Formula, Formula]], otherwise: Formula) -> Formula:
    """Returns an `if` from pairs of a value and its condition, of which the first that holds counts."""
    for value, condition in reversed(pieces):
        otherwise = if_else(condition, value, otherwise)
    return otherwise
