import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq, lsq_linear

from dsl.linalg.least_squares.subproblem import TrustRegionSubproblem


def subproblem(jacobian, values, x=1.0, lower=-np.inf, upper=np.inf, logscale=False):
    ones = np.ones(jacobian.shape[1])
    return TrustRegionSubproblem.at(x * ones, jacobian, values, lower, upper, logscale, abs(x) * ones)


def random_problem(seed):
    """Of any shape and rank, with columns of length 1."""
    random = np.random.default_rng(seed)
    rows, unknowns = random.integers(1, 14, 2)
    rank = random.integers(1, min(rows, unknowns) + 1) if seed % 2 else min(rows, unknowns)
    left, right = (np.linalg.qr(random.normal(size=(size, rank)))[0] for size in (rows, unknowns))
    jacobian = left @ right.T
    return jacobian / np.linalg.norm(jacobian, axis=0), random.normal(size=rows)


@pytest.mark.parametrize("seed", range(40))
def test_a_free_step_is_the_shortest_least_squares_solution(seed):
    jacobian, values = random_problem(seed)
    expected, model = np.linalg.lstsq(jacobian, -values, rcond=1e-12)[0], subproblem(jacobian, values)
    step, removed = model.solve(), np.linalg.norm(jacobian @ expected)
    assert_allclose(step.x - 1, expected, atol=1e-10)
    assert (model.reducible_norm, step.decrease, step.length) == pytest.approx(
        (removed, removed**2, np.linalg.norm(expected))
    )


@pytest.mark.parametrize("seed", range(40))
def test_a_step_in_a_radius_is_the_best_of_its_length(seed):
    jacobian, values = random_problem(seed)
    model = subproblem(jacobian, values)
    radius = model.solve().length / 5
    step = model.solve(radius)

    def damped(damping):
        return np.linalg.solve(jacobian.T @ jacobian + damping * np.eye(len(step.x)), -values @ jacobian)

    assert radius * 0.999 <= step.length <= radius * 1.1
    assert_allclose(step.x - 1, damped(brentq(lambda x: np.linalg.norm(damped(x)) - step.length, 1e-6, 1e6)), atol=1e-8)


def test_an_unknown_lands_on_its_bound_and_the_other_makes_up_for_it():
    model = subproblem(np.array([[1.0, 0], [1, 1]]), np.array([-3.0, -3]), lower=0, upper=np.array([1.3, 9]))
    assert model.solve().x.tolist() == [1.3, pytest.approx(3.7)]
    assert model.solve(fraction=0.5).x == pytest.approx([1.15, 2.35])


def test_an_unknown_that_is_pressed_against_its_bound_removes_nothing():
    model = subproblem(np.eye(2), np.array([5.0, -2]), lower=1)
    assert (model.reducible_norm, *model.solve().x) == pytest.approx((2, 1, 3))
    assert subproblem(np.eye(2), np.ones(2), lower=1).solve() is None


def test_a_logscale_unknown_moves_by_a_factor():
    step = subproblem(np.array([[0.25]]), np.array([3.0]), x=4, lower=1e-9, logscale=True).solve()
    assert step.x == pytest.approx(4 * np.exp(-3))


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_no_square_of_a_slope_overflows(unit):
    jacobian, values = random_problem(0)
    step = subproblem(jacobian * unit, values, x=1 / unit).solve()
    assert_allclose(step.x * unit, subproblem(jacobian, values).solve().x)


@pytest.mark.parametrize("slope", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("row", [0, 2])
def test_a_slope_that_is_not_finite_is_noticed(slope, row):
    jacobian = np.arange(6.0).reshape(3, 2)
    assert subproblem(jacobian, np.ones(3)).is_finite
    jacobian[row, 1] = slope
    assert not subproblem(jacobian, np.ones(3)).is_finite


@pytest.mark.parametrize("rows", [0, 3])
def test_without_slopes_there_is_no_step(rows):
    model = subproblem(np.zeros((rows, 2)), np.ones(rows))
    assert (model.is_finite, model.reducible_norm, model.solve()) == (True, 0, None)


@pytest.mark.parametrize("seed", range(10))
def test_repeated_steps_reach_the_bounded_solution_of_scipy(seed):
    random = np.random.default_rng(seed)
    jacobian, values, x = random.normal(size=(9, 5)), 3 * random.normal(size=9), np.ones(5)
    model = subproblem(jacobian, values, lower=0.5, upper=1.5)
    while model.reducible_norm > 1e-10:
        x = model.solve().x
        model = model.relinearised(x, jacobian, values + jacobian @ (x - 1))
    assert_allclose(x - 1, lsq_linear(jacobian, -values, (-0.5, 0.5), "bvls").x, atol=1e-9)


@pytest.mark.parametrize("shape", [(2, 2), (3, 1)])
def test_a_jacobian_of_the_wrong_shape_is_refused(shape):
    with pytest.raises(ValueError, match="does not match"):
        subproblem(np.ones((3, 2)), np.ones(3)).relinearised(np.ones(2), np.ones(shape), np.ones(3))
