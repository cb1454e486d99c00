"""This module lists every operation that an expression can hold.

A row makes a function known to the language, to constant folding, to error control and to sympy. Its machine code is
the function of the same name in `dsl.native.maths`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Flag, auto
from typing import Any

import numpy as np


class Trait(Flag):
    """A Trait is a fact about a function's graph, on which the error control of a run relies."""

    NONE = 0
    SATURATES = auto()
    """It has a flat tail, or its reciprocal has. It can make a narrow bump, which steps would otherwise pass over."""
    KEEPS_SIGN = auto()
    """It has the sign of its argument, and is 0 at 0."""
    POSITIVE = auto()
    """It is never negative."""
    PARTIAL = auto()
    """It is NaN for some real arguments."""
    MAGNIFIES = auto()
    """It responds to the relative error of an argument, however small that argument is."""
    LOGARITHMIC = auto()
    """Its absolute error is about the relative error of its argument."""
    EXPONENTIAL = auto()
    """Its relative error is at most the absolute error of its argument."""


_LOGARITHM = Trait.LOGARITHMIC | Trait.PARTIAL | Trait.MAGNIFIES
_EXPONENTIAL = Trait.EXPONENTIAL | Trait.POSITIVE | Trait.SATURATES


@dataclass(frozen=True)
class Operation:
    """An Operation describes an operator or a function to the parts of the compiler that need to know it."""

    arity: int
    evaluate: Callable[..., Any]
    """The function on NumPy arrays, for values that the compiler itself needs."""
    traits: Trait
    symbolic: Callable[..., Any] | None = None
    """It maps `(sympy, *arguments)` to a sympy expression. Without it, `dsl.symbolic.rules` needs a rule."""
    cost: int = 30
    """Roughly its number of machine instructions."""
    public: bool = True
    """Whether a model can call it by name."""
    jumps: bool = False
    """Whether its value is discontinuous in its arguments."""


def _special(name: str, *leading: int) -> Callable[..., Any]:
    def evaluate(x: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(*leading, x)

    return evaluate


def _log_ratio(a: Any, b: Any) -> Any:
    return np.where(a < b / 2, np.log(a / b), np.log1p((a - b) / b))


def _operator(arity: int, evaluate: Callable[..., Any]) -> Operation:
    return Operation(arity, evaluate, Trait.NONE, cost=1, public=False)


def _test(arity: int, holds: Callable[..., Any]) -> Operation:
    return Operation(arity, lambda *x: holds(*x) * 1.0, Trait.NONE, cost=1, public=False, jumps=True)


OPERATIONS: dict[str, Operation] = {
    "add": _operator(2, np.add),
    "subtract": _operator(2, np.subtract),
    "multiply": _operator(2, np.multiply),
    "divide": _operator(2, np.divide),
    "negate": _operator(1, np.negative),
    "pow": Operation(2, np.power, Trait.NONE, cost=100, public=False),
    "less": _test(2, np.less),
    "less_equal": _test(2, np.less_equal),
    "equal": _test(2, np.equal),
    "not_equal": _test(2, np.not_equal),
    "and": _test(2, np.logical_and),
    "or": _test(2, np.logical_or),
    "not": _test(1, np.logical_not),
    "select": _operator(3, lambda test, a, b: np.where(test != 0, a, b)),
    # The product of the chain rule: a zero factor gives zero, even beside an infinity or a NaN.
    "chain": _operator(2, lambda a, b: np.where((a == 0) | (b == 0), 0.0, a * b)),
    # Its argument, held constant by every derivative.
    "stop_gradient": _operator(1, np.positive),
    # `(x, instant)`: what the element `x` was at that instant. Analysis appends its value before the start.
    # Only a run knows the rest, and replaces the node by a read of its own past.
    "delayed": _operator(3, lambda *_: np.float64(math.nan)),
    "exp": Operation(1, np.exp, _EXPONENTIAL, lambda s, x: s.exp(x)),
    "expm1": Operation(1, np.expm1, Trait.KEEPS_SIGN | Trait.SATURATES, lambda s, x: s.exp(x) - 1),
    "log": Operation(1, np.log, _LOGARITHM, lambda s, x: s.log(x)),
    "log2": Operation(1, np.log2, _LOGARITHM, lambda s, x: s.log(x, 2)),
    "log10": Operation(1, np.log10, _LOGARITHM, lambda s, x: s.log(x, 10)),
    "log1p": Operation(1, np.log1p, Trait.KEEPS_SIGN | Trait.PARTIAL, lambda s, x: s.log(1 + x)),
    # `log(a/b)` for `b > 0`, to full relative accuracy also where the two are close.
    "log_ratio": Operation(2, _log_ratio, Trait.MAGNIFIES, lambda s, a, b: s.log(a) - s.log(b), cost=60, public=False),
    "sqrt": Operation(1, np.sqrt, Trait.KEEPS_SIGN | Trait.PARTIAL, lambda s, x: s.sqrt(x), cost=1),
    "abs": Operation(1, np.abs, Trait.NONE, lambda s, x: s.Abs(x), cost=1),
    "sign": Operation(1, np.sign, Trait.MAGNIFIES, lambda s, x: s.sign(x), cost=4, jumps=True),
    "floor": Operation(1, np.floor, Trait.NONE, cost=1, jumps=True),
    "ceil": Operation(1, np.ceil, Trait.NONE, cost=1, jumps=True),
    "mod": Operation(2, np.mod, Trait.NONE, jumps=True),
    "min": Operation(2, np.minimum, Trait.NONE, cost=3),
    "max": Operation(2, np.maximum, Trait.NONE, cost=3),
    "sin": Operation(1, np.sin, Trait.NONE, lambda s, x: s.sin(x)),
    "cos": Operation(1, np.cos, Trait.NONE, lambda s, x: s.cos(x)),
    "tan": Operation(1, np.tan, Trait.NONE, lambda s, x: s.tan(x)),
    "asin": Operation(1, np.arcsin, Trait.KEEPS_SIGN | Trait.PARTIAL, lambda s, x: s.asin(x)),
    "acos": Operation(1, np.arccos, Trait.POSITIVE | Trait.PARTIAL, lambda s, x: s.acos(x)),
    "atan": Operation(1, np.arctan, Trait.KEEPS_SIGN, lambda s, x: s.atan(x)),
    "atan2": Operation(2, np.arctan2, Trait.MAGNIFIES, lambda s, y, x: s.atan2(y, x)),
    "sinh": Operation(1, np.sinh, Trait.KEEPS_SIGN | Trait.SATURATES, lambda s, x: s.sinh(x)),
    "cosh": Operation(1, np.cosh, _EXPONENTIAL, lambda s, x: s.cosh(x)),
    "tanh": Operation(1, np.tanh, Trait.KEEPS_SIGN | Trait.SATURATES),
    "erf": Operation(1, _special("erf"), Trait.KEEPS_SIGN | Trait.SATURATES, lambda s, x: s.erf(x)),
    "lgamma": Operation(1, _special("gammaln"), Trait.MAGNIFIES, lambda s, x: s.loggamma(x)),
    "digamma": Operation(1, _special("digamma"), Trait.NONE, lambda s, x: s.polygamma(0, x), cost=100, public=False),
    "trigamma": Operation(
        1, _special("polygamma", 1), Trait.NONE, lambda s, x: s.polygamma(1, x), cost=100, public=False
    ),
    "logistic": Operation(1, _special("expit"), _EXPONENTIAL),
    "logit": Operation(1, _special("logit"), Trait.PARTIAL | Trait.MAGNIFIES, lambda s, x: s.log(x) - s.log(1 - x)),
}


def has_trait(operation: str, trait: Trait) -> bool:
    """Tells whether the operation of this name has a trait."""
    return trait in OPERATIONS[operation].traits


CONSTANTS = {"pi": math.pi, "inf": math.inf}
KINKS = ("abs", "min", "max")
