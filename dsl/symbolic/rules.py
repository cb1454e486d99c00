"""This module gives the partial derivatives of each operation, from a written rule or from sympy.

sympy differentiates one operation at a time, on dummies. It never sees a model's own expression, which it
would rewrite as it builds it: `x/x` to 1, or `2*(x - 1)` to `2*x - 2`.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

from dsl.ir.expressions import ONE, ZERO, Const, Expr, Read, apply, chain, substitute
from dsl.ir.indices import Array
from dsl.ir.operations import OPERATIONS


def _flat(*operands: Expr) -> Sequence[Expr]:
    return [ZERO] * len(operands)


def _one_of(first: Expr) -> Sequence[Expr]:
    return first, apply("not", first)


_WRITTEN: dict[str, Callable[..., Sequence[Expr]]] = {
    # Arithmetic, so that a model without functions need not wait for sympy to load.
    "add": lambda _a, _b: (ONE, ONE),
    "subtract": lambda _a, _b: (ONE, -ONE),
    "multiply": lambda a, b: (b, a),
    "divide": lambda a, b: (1 / b, -(a / b / b)),
    "negate": lambda _a: (-ONE,),
    # Where sympy has no rule, or one that is not finite or not accurate everywhere that the derivative is.
    **{name: _flat for name, operation in OPERATIONS.items() if operation.jumps},
    "stop_gradient": _flat,
    "chain": lambda a, b: (b, a),
    "select": lambda test, _a, _b: (ZERO, *_one_of(apply("not_equal", test, 0))),
    "min": lambda a, b: _one_of(apply("less_equal", a, b)),
    "max": lambda a, b: _one_of(apply("less_equal", b, a)),
    "mod": lambda a, b: (ONE, -apply("floor", (a - apply("mod", a, b)) / b + 0.5)),
    "pow": lambda x, p: (chain(p, apply("pow", x, p - 1)), chain(apply("pow", x, p), apply("log", x))),
    "tanh": lambda x: (4 * apply("logistic", 2 * x) * apply("logistic", -2 * x),),
    "logistic": lambda x: (apply("logistic", x) * apply("logistic", -x),),
}

_HOLES = {name: Read(Array(f"(operand {name})"), ()) for name in "abc"}


def partial_derivatives(operation: str, operands: Sequence[Expr]) -> Sequence[Expr]:
    """Returns the derivative of an operation by each of its operands."""
    if operation in _WRITTEN:
        return _WRITTEN[operation](*operands)
    filled: dict[Expr, Expr] = dict(zip(_HOLES.values(), operands, strict=False))
    return [substitute(template, filled) for template in _templates(operation)]


@functools.cache
def _templates(name: str) -> list[Expr]:
    import sympy  # here, because a run that needs no slope should not wait for it

    operation = OPERATIONS[name]
    assert operation.symbolic is not None, f"`{name}` has no derivative"
    dummies = [sympy.Dummy(name, real=True) for name in list(_HOLES)[: operation.arity]]
    return [_from_sympy(sympy.diff(operation.symbolic(sympy, *dummies), dummy)) for dummy in dummies]


def _from_sympy(node: Any) -> Expr:
    import sympy

    if node.is_number:
        return Const(float(node))
    if node.is_Dummy:
        return _HOLES[node.name]
    if node.is_Add:
        return sum(map(_from_sympy, node.args), ZERO)
    if node.is_Mul or node.is_Pow:
        return _product(sympy.Mul.make_args(node))
    for name, operation in OPERATIONS.items():
        if operation.arity == 1 and operation.symbolic and operation.symbolic(sympy, node.args[-1]) == node:
            return apply(name, _from_sympy(node.args[-1]))
    raise NotImplementedError(f"no operation computes {node}")


def _product(factors: Sequence[Any]) -> Expr:
    """Divides once for each negative power: `a/b/b` reuses `a/b`, and survives a `b²` that would overflow."""
    scale, divisors = 1.0, []
    result: Expr = ONE
    for base, exponent in (factor.args if factor.is_Pow else (factor, 1) for factor in factors):
        if base.is_number:
            scale *= float(base**exponent)
        elif exponent > 0:
            result = result * apply("pow", _from_sympy(base), float(exponent))
        elif exponent == int(exponent):
            divisors += [_from_sympy(base)] * -int(exponent)
        else:
            divisors.append(apply("pow", _from_sympy(base), -float(exponent)))
    for divisor in divisors:
        result = result / divisor
    return scale * result
