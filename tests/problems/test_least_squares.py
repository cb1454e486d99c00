import numpy as np
import pytest
from numpy.testing import assert_allclose

import dsl
from tests.support import SCHOOL, differences, model


@pytest.mark.parametrize("options", [{"rtol": 1e-12}, {"method": "rk4", "dt": 0.3}, {"method": "euler", "dt": 0.3}])
def test_derivatives_through_a_run(options):
    problem, x = dsl.compile(SCHOOL).problem(**options), np.array([1.5, 0.4])
    value, gradient = problem.value_and_gradient(x)
    assert value == pytest.approx(problem.objective(x), rel=1e-9)
    assert_allclose(gradient, differences(problem.objective, x), rtol=1e-7)
    hessian = differences(lambda x: problem.value_and_gradient(x)[1], x)
    assert_allclose(problem.hessian(x).toarray(), hessian, rtol=1e-7)
    assert_allclose(problem.hessian_vector(x, [2, -3]), hessian @ [2, -3], rtol=1e-6)


def test_sensitivities_are_accurate_when_the_states_are_at_rest():
    times = np.array([0.1, 1, 100])
    text = 'data d = "d"\ntime 0..100\nvar u\nstate x = 0\nx\' = u - 5 * x\nobserve d.y ~ normal(x) at d.t'
    problem = model(text, data={"d": {"t": times, "y": times}}).problem()
    assert_allclose(problem.residuals([0]).jacobian[:, 0], (1 - np.exp(-5 * times)) / 5, rtol=1e-7)


def test_rows_in_any_order_with_gaps_and_columns_as_indices():
    rows = {"who": ["b", "a", "b", "a", "a"], "t": [2, 1, 2, 0, 3], "y": [1, 2, 3, 4, None]}
    problem = model(
        """
        data d = "d"
        set Who = d.who
        time 0..2
        var k[Who]
        state x[Who] = 1
        x[w]' = -k[w] * x[w] for w in Who
        let total = sum(x[w] for w in Who)
        observe d.y ~ normal(x[d.who] + t) at d.t
        observe d.y ~ normal(total * (w == b)) at d.t for w in Who if d.who == w
        """,
        data={"d": rows},
    ).problem()
    assert problem.names == ["k[b]", "k[a]"]
    b, a = np.exp(-0.5 * 2), np.exp(-1)
    expected = [b + 2 - 1, a + 1 - 2, b + 2 - 3, 1 - 4, b + a**2 - 1, -2, b + a**2 - 3, -4]
    assert_allclose(problem.residuals([0.5, 1]).values, expected, rtol=1e-7)


def test_a_failed_run_gives_nan_and_a_reason():
    text = 'data d = "d"\ntime 0..5\nvar a\nstate x = a\nx\' = x^2\nobserve d.y ~ normal(x) at d.y'
    problem = model(text, data={"d": {"y": [5]}}).problem()
    assert np.isnan(problem.objective([1]))
    assert "t = 1" in problem.explain([1])


def test_the_instant_of_a_jump_is_fitted():
    text = 'data d = "d"\ntime 0..5\nvar on start 3\nstate x = 1\nx\' = t > on\nobserve d.y ~ normal(x) at d.t'
    assert model(text, data={"d": {"t": [4, 5], "y": [3.4, 4.6]}}).fit()["on"] == pytest.approx(1.5)
