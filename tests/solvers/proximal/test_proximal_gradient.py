import numpy as np
import pytest

from dsl.solvers.registry import make_solver
from tests.solvers.unconstrained.runs import iterates, problem_of, solve
from tests.support import model

ROWS = [[1, 2, 0, 1, -1], [2, 0, 1, 1, 0], [0, 1, 3, -1, 1], [1, 1, 1, 0, 2], [3, -1, 0, 2, 1], [0, 2, -1, 1, 1]]
TARGETS = [1, 3, -4, 0, 8, 2]


def lasso(matrix, targets, weight, bounds=""):
    text = f"""
        set Row = 1..{len(matrix)}
        set I = 1..{len(matrix[0])}
        param A[Row, I] = 0
        param b[Row] = 0
        param w = 1
        var x[I] {bounds} start 0
        let residual[r in Row] = sum(A[r, i] * x[i] for i in I) - b[r]
        minimize sum(residual[r]^2 for r in Row) + w * sum(abs(x[i]) for i in I)
    """
    return model(text).problem({"A": matrix, "b": targets, "w": weight})


def test_fixed_steps():
    points = iterates(lasso(ROWS, TARGETS, 24), "proximal_gradient", step_size=1 / 64, accelerate=False)
    expected = [(0.59375, 0.4375), (0.786132813, 0.598632813), (0.843017578, 0.665374756)]
    assert points[:3, [0, 3]] == pytest.approx(np.array(expected), abs=1e-9)
    assert points[-1, [0, 3]] == pytest.approx([2 / 3, 1])
    assert not points[:, [1, 2, 4]].any()


def test_acceleration_saves_steps():
    problem = lasso(ROWS, TARGETS, 24)
    quick, slow = (solve(problem, "proximal_gradient", step_size=1 / 64, accelerate=x) for x in (True, False))
    assert [quick.objective, slow.objective] == pytest.approx([202 / 3] * 2)
    assert quick.iterations < slow.iterations / 2


def test_a_large_weight_leaves_nothing():
    outcome = solve(lasso(ROWS, TARGETS, 62), "proximal_gradient")
    assert (outcome.status, outcome.x.any()) == ("optimal", False)


def test_too_long_a_fixed_step_fails():
    outcome = solve(lasso(ROWS, TARGETS, 24), "proximal_gradient", step_size=1)
    assert outcome.status == "failed"
    assert "step_size" in outcome.message


@pytest.mark.parametrize(("decades", "bounds"), [(0, ""), (3, ""), (1, ">= 0")])
def test_optimality_conditions(decades, bounds):
    generator, weight = np.random.default_rng(0), 10
    matrix = generator.normal(size=(40, 80)) * 10 ** generator.uniform(-decades, decades, 80)
    targets = 3 * generator.normal(size=40)
    outcome = solve(lasso(matrix, targets, weight, bounds), "proximal_gradient")
    x, terms = outcome.x, 2 * (targets - matrix @ outcome.x) @ matrix
    assert outcome.status == "optimal"
    assert outcome.iterations < 3000
    assert 0 < np.count_nonzero(x) <= 40
    assert terms[x != 0] == pytest.approx(weight * np.sign(x[x != 0]))
    assert (terms if bounds else abs(terms))[x == 0].max() <= weight


def test_a_smooth_part_that_is_not_quadratic():
    text = "var x start 5; var y start 5; minimize exp(x) - 4*x + abs(x) + cosh(y - 1) + 2*abs(y)"
    outcome = solve(text, "proximal_gradient")
    assert (outcome.status, *outcome.x) == ("optimal", pytest.approx(np.log(3)), 0)


def test_a_negative_weight_is_an_obstacle():
    assert "abs(x)" in make_solver("proximal_gradient", {}).obstacle(problem_of("var x; minimize x^2 - abs(x)"))
