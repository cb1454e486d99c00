"""Derivatives at zeros, kinks and untaken branches."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import digamma, polygamma

from dsl.ir.operations import OPERATIONS
from tests.random_models import KINKED, SMOOTH
from tests.support import model


def slopes(expression, x, y=0.0, declarations=""):
    """By the adjoint and by the sparse Jacobian, which must agree."""
    problem = model(f"var x\nvar y\n{declarations}\nminimize {expression}\nsubject to ({expression}) <= 0").problem()
    gradient = problem.value_and_gradient([x, y])[1]
    assert_allclose(problem.jacobian([x, y]).toarray()[0], gradient, rtol=1e-14)
    return gradient


@pytest.mark.parametrize(
    ("expression", "x", "y", "expected"),
    [
        ("x^2 + x^1.5 + x^2.7", 0, 0, [0, 0]),
        ("x^y", 0, 1.5, [0, 0]),
        ("x^y", 0, 1, [1, 0]),
        ("x * sqrt(x)", 0, 0, [0, 0]),
        ("x^3", -2, 0, [12, 0]),
        ("abs(x)", 0, 0, [0, 0]),
        ("min(x, y) + 10 * max(x, y)", 1, 1, [11, 0]),
        ("if x > 0 then sqrt(x) * y else 3 * x", -1, 2, [3, 0]),
        ("0 * sqrt(x) + y", 0, 0, [0, 1]),
        ("logistic(x) + tanh(y)", -800, 800, [0, 0]),
        ("tanh(x)", 30, 0, [4 * math.exp(-60), 0]),
        ("x / y", 1e-200, 1e-200, [1e200, -1e200]),
        ("lgamma(x) + lgamma(y)", 0.01, -2.3, [digamma(0.01), digamma(-2.3)]),
    ],
)
def test_slope(expression, x, y, expected):
    assert_allclose(slopes(expression, x, y), expected, rtol=1e-13)


def test_a_nan_in_a_let_stays_in_the_untaken_branch():
    assert list(slopes("x^2 + (if x > 0 then twice else 0)", -1, 1, "let root = sqrt(x)\nlet twice = root * y")) == [
        -2,
        0,
    ]


def test_cancellation_does_not_widen_a_domain():
    problem = model("var x\nminimize x / x + sqrt(x - 1)^2").problem()
    assert math.isnan(problem.objective([0]))
    assert math.isnan(problem.objective([0.5]))


@pytest.mark.parametrize("x", [[2, 3, 5, 7], [2, 0, 5, 7], [0, 3, 0, 7], [0, 0, 0, 7]])
def test_product_to_second_order_at_zero_factors(x):
    problem = model("var x[1..4]\nminimize prod(x[i] for i in 1..4)").problem()

    def without(*left_out):
        return math.prod(value for i, value in enumerate(x) if i not in left_out)

    hessian = np.array([[without(i, j) * (i != j) for j in range(4)] for i in range(4)])
    assert_allclose(problem.value_and_gradient(x)[1], [without(i) for i in range(4)])
    assert_allclose(problem.hessian(x).toarray(), hessian, atol=1e-13)
    assert_allclose(problem.hessian_vector(x, [1, 2, 3, 4]), hessian @ [1, 2, 3, 4], atol=1e-13)


def test_one_of_several_equal_minima_carries_the_slope():
    problem = model("var x[1..4]\nminimize min(x[i] for i in 1..4)").problem()
    assert list(problem.value_and_gradient([2, 1, 1, 1])[1]) == [0, 1, 0, 0]


def test_second_derivative_of_lgamma():
    problem = model("var x[1..3]\nminimize sum(lgamma(x[i]) for i in 1..3)").problem()
    assert_allclose(problem.hessian([0.1, 25, -1.4]).diagonal(), polygamma(1, [0.1, 25, -1.4]), rtol=1e-13)


def test_jacobian_of_a_long_chain_is_banded():
    k = model("""
        time 0..1
        set I = 1..5000
        state x[I] = 1
        flow x[i] -> x[i + 1] at 3 * x[i] for i in I if i < 5000
    """).kernels
    jacobian = k.jacobian(0, k.y0, k.p)
    assert jacobian.nnz == 2 * 4999
    assert set(jacobian.diagonal(-1)) == {3}


def test_random_models_use_every_function():
    forms = " " + " ".join(SMOOTH + KINKED).replace("(", "( ")
    assert all(f" {name}(" in forms for name, operation in OPERATIONS.items() if operation.public)


@pytest.mark.parametrize(
    ("statements", "expected"),
    [
        ("minimize 2 * x - y / k\nsubject to k^2 * x <= y", "linear"),
        ("minimize (x - k)^2 + x * y", "quadratic"),
        ("minimize x\nsubject to x * y <= 1", "nonlinear"),
        ("minimize abs(x)", "nonlinear"),
        ("minimize max(i * x for i in 1..2)", "nonlinear"),
        ("var z binary\nminimize x + z", "mixed-integer linear"),
        ("time 0..1", "simulation"),
    ],
)
def test_problem_class(statements, expected):
    assert model(f"param k = 2\nvar x start k\nvar y\n{statements}").summary()["class"] == expected
