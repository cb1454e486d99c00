import numpy as np
import pytest
from numpy.testing import assert_allclose

from dsl.codegen.plan.unguarded_chain_rule import unguarded_chain_rule
from dsl.ir.expressions import apply, chain, scalar, select
from dsl.ir.indices import Array
from dsl.ir.programs import Domain, Statement, Update
from tests.support import model

A, B, PRODUCT, RESULT = (scalar(Array(name)) for name in ("a", "b", "product", "result"))


def unguarded_values(*assignments):
    program = tuple(Statement(Domain(), target, Update.SET, value) for target, value in assignments)
    return [statement.value for statement in unguarded_chain_rule(program)]


def test_products_on_the_way_to_a_result_become_plain():
    assert unguarded_values((PRODUCT, chain(A, B)), (RESULT, select(A, chain(PRODUCT, B), 1) / B)) == [
        A * B,
        select(A, PRODUCT * B, 1) / B,
    ]


def test_a_product_whose_nan_a_test_would_hide_is_kept():
    test = apply("less", PRODUCT, chain(B, B))
    assert unguarded_values((PRODUCT, chain(A, B)), (RESULT, select(test, chain(B, B), 0))) == [
        chain(A, B),
        select(test, B * B, 0),
    ]


def test_a_product_with_the_weight_of_a_branch_or_a_singular_slope_is_kept():
    products = [chain(apply("less", A, B), B), chain(1 / apply("sqrt", A), B)]
    assert unguarded_values(*zip((PRODUCT, RESULT), products, strict=True)) == products


@pytest.mark.parametrize("unknowns", [1, 12], ids=["tangent", "adjoint"])
@pytest.mark.parametrize("method", ["", "integrate with rk4(dt=0.01)"])
def test_a_zero_still_clears_an_infinite_slope(unknowns, method):
    """The slope of the last term is 0 times infinity."""
    text = f"""
        time 0..3
        var k[1..{unknowns}] start 0.5
        let rate = mean(k[i] for i in 1..{unknowns})
        state heat = 0
        state x = 1
        heat' = -rate * heat
        x' = -rate * x + exp(-1 / (heat * heat))
        minimize x(end)
        {method}
    """
    problem = model(text).problem()
    for rate in (0.5, 0.7):
        gradient = problem.value_and_gradient(np.full(unknowns, rate))[1]
        assert_allclose(gradient, -3 * np.exp(-3 * rate) / unknowns, rtol=1e-7)
