"""The functions of MathML and PEtab. A model that uses one which the language lacks gets its definition."""

from collections.abc import Sequence

from dsl.importers.mdl.formulas import ONE, ZERO, Call, Formula, Index, Loop, Name, Number, built_in, ids_in, operation
from dsl.importers.mdl.names import Namespace
from dsl.importers.mdl.statements import Function

_UNARY = ("abs", "sign", "floor", "ceil", "exp", "log", "sqrt")
_TRIGONOMETRIC = ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")
_X, _Y, _TWO = Name("x"), Name("y"), Number(2)
_MOST_FACTORS = 170  # from 171 on, a factorial overflows with so many


def _asinh(x: Formula) -> Formula:
    """Each side in the form that does not cancel, and has the right slope at 0."""
    size = built_in("sqrt", x**_TWO + ONE)
    return operation("if", operation("<", x, ZERO), -built_in("log", size - x), built_in("log", size + x))


def _acosh(x: Formula) -> Formula:
    return built_in("log", x + built_in("sqrt", x**_TWO - ONE))


def _atanh(x: Formula) -> Formula:
    return (built_in("log1p", x) - built_in("log1p", -x)) / _TWO


def _factorial(x: Formula) -> Formula:
    """A whole number's is a product, which is exact as long as a float can hold it. Any other's is Γ(x + 1)."""
    whole, k = built_in("floor", x), Index("k")
    factors = Loop(k.name, (built_in("max", whole - k, ONE), ZERO, Number(_MOST_FACTORS - 1)))
    gamma = built_in("exp", built_in("lgamma", x + ONE))
    return operation("if", operation("<=", ZERO, x, whole), built_in("prod", factors), gamma)


_DEFINITIONS = {
    "sec": ONE / built_in("cos", _X),
    "csc": ONE / built_in("sin", _X),
    "cot": ONE / built_in("tan", _X),
    "sech": ONE / built_in("cosh", _X),
    "csch": ONE / built_in("sinh", _X),
    "coth": ONE / built_in("tanh", _X),
    "asec": built_in("acos", ONE / _X),
    "acsc": built_in("asin", ONE / _X),
    "acot": built_in("atan", ONE / _X),
    "asinh": _asinh(_X),
    "acosh": _acosh(_X),
    "atanh": _atanh(_X),
    "asech": _acosh(ONE / _X),
    "acsch": _asinh(ONE / _X),
    "acoth": _atanh(ONE / _X),
    "factorial": _factorial(_X),
    # Both round towards 0, where `floor` and `mod` round down.
    "quotient": built_in("sign", _X / _Y) * built_in("floor", built_in("abs", _X / _Y)),
    "rem": built_in("sign", _X) * built_in("mod", built_in("abs", _X), built_in("abs", _Y)),
    "xor": operation("and", operation("or", _X, _Y), operation("not", operation("and", _X, _Y))),
}


class Functions:
    """Calls functions by name, and gathers the definitions that the calls need."""

    def __init__(self, ids: Namespace) -> None:
        self._ids = ids
        self._needed: dict[str, Function] = {}

    @property
    def definitions(self) -> tuple[Function, ...]:
        return tuple(self._needed.values())

    def call(self, name: str, arguments: Sequence[Formula]) -> Formula | None:
        """None if there is no such function of so many arguments."""
        if name in ("min", "max") and arguments:
            return built_in(name, *arguments) if len(arguments) > 1 else arguments[0]
        if name in _UNARY + _TRIGONOMETRIC and len(arguments) == 1:
            return built_in(name, *arguments)
        if name in _DEFINITIONS and len(arguments) == len(ids_in(_DEFINITIONS[name])):
            return self.defined(name, *arguments)
        return None

    def defined(self, name: str, *arguments: Formula) -> Formula:
        if name not in self._needed:
            body = _DEFINITIONS[name]
            self._needed[name] = Function(self._ids.fresh(name), tuple(sorted(ids_in(body))), body)
        return Call(self._needed[name].id, arguments)


def logarithm(x: Formula, base: Formula) -> Formula:
    if isinstance(base, Number) and base.value in (2, 10):
        return built_in(f"log{base.value:g}", x)
    return built_in("log", x) / built_in("log", base)


def piecewise(pieces: Sequence[tuple[Formula, Formula]], otherwise: Formula) -> Formula:
    """Each piece is a value and its condition. The first that holds counts."""
    for value, condition in reversed(pieces):
        otherwise = operation("if", condition, value, otherwise)
    return otherwise
