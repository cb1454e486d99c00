import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, minimize

from dsl.solvers.proximal.projection import Region
from dsl.solvers.registry import make_solver
from tests.solvers.unconstrained.runs import problem_of, smoothed_signal, solve


@pytest.mark.parametrize("seed", range(30))
def test_projection_against_scipy(seed):
    generator = np.random.default_rng(seed)
    inside, point, metric = generator.normal(size=8), 3 * generator.normal(size=8), generator.uniform(0.5, 2, 8)
    lower, upper = (inside + side * generator.choice([0, 0.5, 1, np.inf], 8) for side in (-1, 1))
    normal = generator.choice([-2.0, -1, 0, 1, 1, 3], 8)
    least, most = normal @ inside + np.array([(0, 0), (-np.inf, 0), (0, np.inf), (-0.5, 0.5)][seed % 4])
    x, multiplier = Region(lower, upper, normal, least, most).project(point, metric)
    expected = minimize(
        lambda x: (np.sum((x - point) ** 2 / metric), 2 * (x - point) / metric),
        inside,
        jac=True,
        bounds=Bounds(lower, upper),
        constraints=LinearConstraint(normal, least, most),
        tol=1e-13,
    )
    assert x == pytest.approx(expected.x, abs=1e-5)
    assert x == pytest.approx(np.clip(point - multiplier * metric * normal, lower, upper))


def test_a_far_point_lands_on_the_constraint():
    simplex = Region(np.zeros(3), np.full(3, np.inf), np.ones(3), 1, 1)
    x, _ = simplex.project(np.array([1e12 + 0.1, 1e12 + 0.4, 0]), np.full(3, 0.7))
    assert (x.sum(), x[2]) == (pytest.approx(1, abs=1e-14), 0)


@pytest.mark.parametrize(
    ("constraint", "answer", "multiplier"),
    [("x + y + 1 <= 2", [0, 1], 4), ("x + y == 6", [2, 4], -2), ("x + y >= 6", [2, 4], -2), ("x + y <= 9", [1, 3], 0)],
)
def test_answer_and_multiplier(constraint, answer, multiplier):
    text = f"var x >= 0; var y >= 0; minimize (x - 1)^2 + (y - 3)^2; subject to {constraint}"
    outcome = solve(text, "projected_gradient")
    assert outcome.status == "optimal"
    assert [*outcome.x, *outcome.multipliers] == pytest.approx([*answer, multiplier], abs=1e-7)


def test_a_start_whose_projection_has_no_value():
    text = "var x >= 0 start 5; var y >= 0 start 1; maximize log(x) + 2*log(y); subject to x + y <= 1"
    assert solve(text, "projected_gradient").x == pytest.approx([1 / 3, 2 / 3])


def test_a_box_that_misses_the_constraint():
    outcome = solve("var x >= 0; var y >= 0; minimize x^2 + y^2; subject to debt: x + y <= -1", "projected_gradient")
    assert outcome.status == "infeasible"
    assert "`debt`" in outcome.message


def test_a_budget_over_many_unknowns():
    problem = smoothed_signal(20_000, budget=1000)
    outcome = solve(problem, "projected_gradient")
    slopes = problem.value_and_gradient(outcome.x)[1] + outcome.multipliers
    assert (outcome.status, outcome.x.sum()) == ("optimal", pytest.approx(1000, rel=1e-12))
    assert outcome.iterations < 150
    assert abs(outcome.x - np.clip(outcome.x - slopes, 0, 1)).max() < 1e-6


@pytest.mark.parametrize(
    ("constraints", "obstacle"),
    [("x*y <= 1", "a nonlinear constraint"), ("x + y <= 1; subject to x - y <= 1", "more than one constraint")],
)
def test_obstacles(constraints, obstacle):
    problem = problem_of(f"var x; var y; minimize x^2; subject to {constraints}")
    assert make_solver("projected_gradient", {}).obstacle(problem) == obstacle
