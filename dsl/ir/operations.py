"""This module lists every operation that an expression can hold.

A row makes a function known to the language, to constant folding and to sympy. Its machine code is the
function of the same name in `dsl.native.maths`, or else the C library's.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Operation:
    """An Operation describes an operator or a function to the parts of the compiler that need to know it."""

    arity: int
    evaluate: Callable[..., Any]
    """The function on NumPy arrays, for values that the compiler itself needs."""
    symbolic: Callable[..., Any] | None = None
    """From `(sympy, *arguments)` to a sympy expression. Without it, `dsl.symbolic.rules` needs a rule."""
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
    return Operation(arity, evaluate, cost=1, public=False)


def _test(arity: int, holds: Callable[..., Any]) -> Operation:
    return Operation(arity, lambda *x: holds(*x) * 1.0, cost=1, public=False, jumps=True)


OPERATIONS: dict[str, Operation] = {
    "add": _operator(2, np.add),
    "subtract": _operator(2, np.subtract),
    "multiply": _operator(2, np.multiply),
    "divide": _operator(2, np.divide),
    "negate": _operator(1, np.negative),
    "pow": Operation(2, np.power, cost=100, public=False),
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
    "exp": Operation(1, np.exp, lambda s, x: s.exp(x)),
    "expm1": Operation(1, np.expm1, lambda s, x: s.exp(x) - 1),
    "log": Operation(1, np.log, lambda s, x: s.log(x)),
    "log2": Operation(1, np.log2, lambda s, x: s.log(x, 2)),
    "log10": Operation(1, np.log10, lambda s, x: s.log(x, 10)),
    "log1p": Operation(1, np.log1p, lambda s, x: s.log(1 + x)),
    # `log(a/b)` for `b > 0`, to full relative accuracy also where the two are close.
    "log_ratio": Operation(2, _log_ratio, lambda s, a, b: s.log(a) - s.log(b), cost=60, public=False),
    "sqrt": Operation(1, np.sqrt, lambda s, x: s.sqrt(x), cost=1),
    "abs": Operation(1, np.abs, lambda s, x: s.Abs(x), cost=1),
    "sign": Operation(1, np.sign, lambda s, x: s.sign(x), cost=4, jumps=True),
    "floor": Operation(1, np.floor, cost=1, jumps=True),
    "ceil": Operation(1, np.ceil, cost=1, jumps=True),
    "mod": Operation(2, np.mod, jumps=True),
    "min": Operation(2, np.minimum, cost=3),
    "max": Operation(2, np.maximum, cost=3),
    "sin": Operation(1, np.sin, lambda s, x: s.sin(x)),
    "cos": Operation(1, np.cos, lambda s, x: s.cos(x)),
    "tan": Operation(1, np.tan, lambda s, x: s.tan(x)),
    "asin": Operation(1, np.arcsin, lambda s, x: s.asin(x)),
    "acos": Operation(1, np.arccos, lambda s, x: s.acos(x)),
    "atan": Operation(1, np.arctan, lambda s, x: s.atan(x)),
    "atan2": Operation(2, np.arctan2, lambda s, y, x: s.atan2(y, x)),
    "sinh": Operation(1, np.sinh, lambda s, x: s.sinh(x)),
    "cosh": Operation(1, np.cosh, lambda s, x: s.cosh(x)),
    "tanh": Operation(1, np.tanh),
    "erf": Operation(1, _special("erf"), lambda s, x: s.erf(x)),
    "lgamma": Operation(1, _special("gammaln"), lambda s, x: s.loggamma(x)),
    "digamma": Operation(1, _special("digamma"), lambda s, x: s.polygamma(0, x), cost=100, public=False),
    "trigamma": Operation(1, _special("polygamma", 1), lambda s, x: s.polygamma(1, x), cost=100, public=False),
    "logistic": Operation(1, _special("expit")),
    "logit": Operation(1, _special("logit"), lambda s, x: s.log(x) - s.log(1 - x)),
}

CONSTANTS = {"pi": math.pi, "inf": math.inf}
KINKS = ("abs", "min", "max")
