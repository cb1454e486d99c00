from functools import cache

import numpy as np
import pytest

from dsl.solvers.unconstrained.bounded_point import BoundedPoint
from dsl.solvers.unconstrained.line_search import LINE_SEARCHES, Line
from tests.solvers.unconstrained.runs import Functions, iterates, problem_of, solve

FLATNESS = {"armijo": np.inf, "wolfe": 0.9, "strict_wolfe": 0.1, "exact": 1e-8, "newton": 1e-6}


def downhill(problem):
    origin = BoundedPoint(problem, problem.x0)
    return Line(origin, -origin.gradient)


def search(name, line, guess):
    with np.errstate(all="ignore"):
        return LINE_SEARCHES[name](line, guess)


@pytest.mark.parametrize("name", LINE_SEARCHES)
@pytest.mark.parametrize("guess", [1e-9, 1, 1e9])
@pytest.mark.parametrize("objective", ["cosh(x - 3)", "x - 4*log(x) - log(5 - x)", "-x / (x^2 + 9)"])
def test_a_step_meets_its_conditions(name, guess, objective):
    line = downhill(problem_of(f"var x start 1; minimize {objective}"))
    found = search(name, line, guess)
    assert found.point.objective <= line.start.point.objective + 1e-4 * found.step * line.start.slope
    assert abs(found.slope) <= FLATNESS[name] * abs(line.start.slope)


@pytest.mark.parametrize("name", ["exact", "newton"])
def test_the_path_bends_along_a_bound(name):
    line = downhill(problem_of("var x <= 1 start 0; var y start 0; minimize (x - 9)^2 + (y - 5)^2"))
    assert search(name, line, 1).point.x == pytest.approx([1, 5])


@cache
def junctions(example, rho):
    """Three Josephson junctions, steered by `u - rho·w` for 500 Euler steps: the cost and two derivatives by `rho`."""
    span, price = {1: (16, 0.001), 2: (12, 0.001), 3: (12, 100)}[example]
    h = span / 500
    t = h * np.arange(500)
    u, w = {
        1: ([t * np.exp(-t), t**3, 0 * t], [np.exp(-t) / 10, 3 * t - t**3, 0 * t]),
        2: ([(2 - t) * np.exp(-t), 3 * t**2 + 1, (t - 1) ** 2 + 1], [t**3 + t - 1, t**3 / 3 - t, np.exp(-t) / 10]),
        3: (np.zeros((3, 500)), np.outer([1, 1, -1], np.exp(t - 12))),
    }[example]
    y, goal = np.array(
        [(1.2514, 0.7456, -0.9753), (7.4207, 6.4958, -0.3236)]
        if example == 1
        else [(0.1992, 0.1187, -0.1552), (0.1810, 0.0338, -0.0515)]
    )
    w = np.transpose(w)
    v, dy, ddy = np.transpose(u) - rho * w, np.zeros(3), np.zeros(3)
    rates, bias = h / np.array([0.7, 1.1, 0.7]), np.array([1, 0.8, -1])
    coupling = 0.1 * np.array([[1, -1, 0], [-1, 2, -1], [0, -1, 1]])
    for control, change in zip(v, w, strict=True):
        sin, cos = np.sin(y), np.cos(y)
        ddy = ddy - rates * (coupling @ ddy + cos * ddy - sin * dy * dy)
        dy = dy - rates * (change + coupling @ dy + cos * dy)
        y = y + rates * (bias + control - coupling @ y - sin)
    miss = y - goal
    return (
        (h * np.sum(v * v) + price * miss @ miss) / 2,
        np.array([price * miss @ dy - h * np.sum(v * w)]),
        np.array([[h * np.sum(w * w) + price * (dy @ dy + miss @ ddy)]]),
    )


def steering(example, start=0.0):
    return Functions(lambda x: junctions(example, x[0])[:2], lambda x: junctions(example, x[0])[2], [start])


def test_newton_takes_whole_steps_on_a_well_behaved_line():
    expected = [0.8609220213, 1.395761229, 1.470720664, 1.471471662, 1.471471730]
    assert iterates(steering(3), "newton")[:, 0] == pytest.approx(expected, abs=1e-9)


def test_the_newton_search_takes_the_same_steps():
    steps = []

    class Recorded(Line):
        def at(self, step):
            steps.append(step)
            return super().at(step)

    search("newton", Recorded(BoundedPoint(steering(3), np.zeros(1)), np.ones(1)), 1)
    assert steps == pytest.approx([0.8609220213, 1.395761229, 1.470720664, 1.471471662], abs=1e-9)


@pytest.mark.parametrize("solver", ["newton", "steepest_descent"])
@pytest.mark.parametrize(
    ("example", "start", "rho", "cost"), [(1, 0, -1.016684511, 1016.384948), (2, 0.5, 0.08462813804, 221614.6458)]
)
def test_a_ripple_in_the_curvature_does_not_mislead(solver, example, start, rho, cost):
    assert junctions(example, start)[2] < 0
    outcome = solve(steering(example, start), solver, line_search="newton" if solver != "newton" else "armijo")
    assert outcome.status == "optimal"
    assert [*outcome.x, outcome.objective] == pytest.approx([rho, cost], rel=1e-8)
