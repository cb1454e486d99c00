"""Every derivative rule agrees with sympy's derivative of an independent definition, evaluated to 30 digits."""

import itertools

import numpy as np
import pytest
import sympy

from dsl.ir.evaluator import Evaluator, Points
from dsl.ir.expressions import Read
from dsl.ir.indices import Array
from dsl.ir.operations import OPERATIONS
from dsl.symbolic import rules


def truth(holds):
    return sympy.Piecewise((1, holds), (0, True))


# Away from its jumps, the floor has the slope of the whole number that it is there.
def floor_at(x, point):
    return sympy.floor(x.subs(point))


DEFINITIONS = {
    "add": lambda a, b, _: a + b,
    "subtract": lambda a, b, _: a - b,
    "multiply": lambda a, b, _: a * b,
    "divide": lambda a, b, _: a / b,
    "negate": lambda a, _: -a,
    "pow": lambda a, b, _: a**b,
    "chain": lambda a, b, _: a * b,
    "less": lambda a, b, _: truth(a < b),
    "less_equal": lambda a, b, _: truth(a <= b),
    "equal": lambda a, b, _: truth(sympy.Eq(a, b)),
    "not_equal": lambda a, b, _: truth(sympy.Ne(a, b)),
    "and": lambda a, b, _: truth(sympy.Ne(a, 0) & sympy.Ne(b, 0)),
    "or": lambda a, b, _: truth(sympy.Ne(a, 0) | sympy.Ne(b, 0)),
    "not": lambda a, _: truth(sympy.Eq(a, 0)),
    "sign": lambda a, _: truth(a > 0) - truth(a < 0),
    "select": lambda test, a, b, _: sympy.Piecewise((a, sympy.Ne(test, 0)), (b, True)),
    "min": lambda a, b, _: sympy.Min(a, b),
    "max": lambda a, b, _: sympy.Max(a, b),
    "floor": floor_at,
    "ceil": lambda a, point: -floor_at(-a, point),
    "mod": lambda a, b, point: a - b * floor_at(a / b, point),
    "stop_gradient": lambda a, point: a.subs(point),
    "tanh": lambda a, _: sympy.tanh(a),
    "logistic": lambda a, _: 1 / (1 + sympy.exp(-a)),
}
NUMBERS = [-31.7, -2.3, -0.4, 0.15, 0.9, 3.8, 25.1]


def test_every_written_rule_has_a_definition_here():
    assert set(DEFINITIONS) == set(rules._WRITTEN)


@pytest.mark.parametrize("name", DEFINITIONS)
def test_a_written_rule_gives_sympy_s_derivative(name):
    operation, checked = OPERATIONS[name], 0
    symbols, arrays = sympy.symbols("a b c", real=True)[: operation.arity], [Array(x) for x in "abc"[: operation.arity]]
    partials = rules.partial_derivatives(name, [Read(array, ()) for array in arrays])
    points = itertools.permutations(NUMBERS, operation.arity)
    for numbers in itertools.product([0, 1.5], [-2.3], [3.8]) if name == "select" else points:
        if name == "pow" and numbers[0] < 0:
            continue
        point = dict(zip(symbols, map(sympy.Rational, numbers), strict=True))
        definition = DEFINITIONS[name](*symbols, point)
        assert operation.evaluate(*map(np.float64, numbers)) == pytest.approx(float(definition.subs(point)), rel=1e-12)
        evaluator = Evaluator({}, {array: np.array([float(x)]) for array, x in zip(arrays, numbers, strict=True)})
        for symbol, partial in zip(symbols, partials, strict=True):
            expected = float(sympy.diff(definition, symbol).subs(point).evalf(30))
            assert evaluator.value(partial, Points(1, {}))[0] == pytest.approx(expected, rel=1e-12, abs=0)
            checked += 1
    assert checked >= 6
