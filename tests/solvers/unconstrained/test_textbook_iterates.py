"""The worked examples of Chapra and Canale, Numerical Methods for Engineers, chapters 13 and 14, recomputed."""

from itertools import pairwise

import numpy as np
import pytest

from tests.solvers.unconstrained.runs import iterates, solve, states

PEAK = "maximize 2*sin(x) - x^2/10"
BRACKETED = f"var x in [0, 4] start 1; {PEAK}"
TOP = 1.4275517788
HILL = "maximize 2*x*y + 2*x - x^2 - 2*y^2"
FROM_THE_SIDE, FROM_THE_ORIGIN = f"var x start -1; var y start 1; {HILL}", f"var x start 0; var y start 0; {HILL}"


def close_to(values):
    return pytest.approx(np.array(values), abs=1e-6)


@pytest.mark.parametrize(
    ("step", "row"),
    [
        (1, [0, 1.527864, 1.764720, 2.472136, 0.629974, 4]),
        (2, [0, 0.944272, 1.530976, 1.527864, 1.764720, 2.472136]),
        (3, [0.944272, 1.527864, 1.764720, 1.888544, 1.543223, 2.472136]),
        (8, [1.390097, 1.442719, 1.775475, 1.475242, 1.773242, 1.527864]),
    ],
)
def test_golden(step, row):
    before, after = states(BRACKETED, "golden", step)[-2:]
    (left, _, right), probes = before.points, (after.left, after.best, after.right)
    a, b = (probe for probe in probes if left < probe.x[0] < right)
    assert [left, a.x[0], -a.objective, b.x[0], -b.objective, right] == close_to(row)


def test_parabolic():
    brackets = states(BRACKETED, "parabolic", 5)
    probes = [(set(new.points) - set(old.points)).pop() for old, new in pairwise(brackets)]
    assert probes == close_to([1.505535, 1.490253, 1.425636, 1.426602, 1.427548])


def test_brent_needs_far_fewer_probes_than_golden():
    brent, golden = (solve(BRACKETED, solver, tol=1e-8) for solver in ("brent", "golden"))
    assert [*brent.x, *golden.x] == close_to([TOP, TOP])
    assert brent.iterations <= 10 < 35 <= golden.iterations


def test_newton_in_one_unknown():
    points = iterates(f"var x start 2.5; {PEAK}", "newton")
    assert points[:4, 0] == close_to([0.995082, 1.469011, 1.427642, 1.427552])


@pytest.mark.parametrize("start", [3, 3.5])
def test_newton_climbs_where_the_plain_rule_goes_astray(start):
    assert solve(f"var x start {start}; {PEAK}", "newton").x == close_to([TOP])


def test_coordinate():
    assert iterates(FROM_THE_ORIGIN, "coordinate")[:4] == close_to([(1, 0), (1, 0.5), (1.5, 0.5), (1.5, 0.75)])
    assert iterates(FROM_THE_SIDE, "coordinate") == close_to([(2, 1)])


def test_powell():
    assert iterates(FROM_THE_ORIGIN, "powell") == close_to([(1, 0), (1, 0.5), (2, 1)])


@pytest.mark.parametrize("line_search", ["exact", "newton"])
def test_steepest_descent(line_search):
    found = states(FROM_THE_SIDE, "steepest_descent", 4, line_search=line_search)[1:]
    assert np.array([[*s.last_step.direction, s.last_step.step, *s.x, -s.objective] for s in found]) == close_to(
        [
            (6, -6, 0.2, 0.2, -0.2, 0.2),
            (1.2, 1.2, 1, 1.4, 1, 1.64),
            (1.2, -1.2, 0.2, 1.64, 0.76, 1.928),
            (0.24, 0.24, 1, 1.88, 1, 1.9856),
        ]
    )


def test_conjugate_gradient():
    last = states(FROM_THE_SIDE, "conjugate_gradient", 2, line_search="exact")[-1]
    assert [*last.last_step.direction, last.last_step.step, *last.x] == close_to([1.44, 0.96, 1.25, 2, 1])


def test_newton_finishes_a_quadratic_in_one_step():
    assert iterates(FROM_THE_SIDE, "newton") == close_to([(2, 1)])


def test_marquardt():
    expected = [(-0.560976, 0.634146), (0.769401, 0.434590), (1.866024, 0.920856)]
    assert iterates(FROM_THE_SIDE, "marquardt", damping=10)[:3] == close_to(expected)


@pytest.mark.parametrize(
    ("solver", "inverse", "step"),
    [("dfp", np.array([[103, 47], [47, 53]]) / 130, 1.3), ("bfgs", [[0.82, 0.38], [0.38, 0.42]], 1.25)],
)
def test_quasi_newton(solver, inverse, step):
    _, first, second = states(FROM_THE_SIDE, solver, 2, line_search="exact")
    assert first.memory == close_to(inverse)
    assert [second.last_step.step, *second.x] == close_to([step, 2, 1])


def test_random_search():
    box = "var x in [-2, 2]; var y in [1, 3]; maximize y - x - 2*x^2 - 2*x*y - y^2"
    first, again, other = (solve(box, "random_search", seed=seed, max_iterations=2000) for seed in (1, 1, 2))
    assert (first.status, first.iterations) == ("feasible", 2000)
    assert 1.23 < -first.objective <= 1.25
    assert first.objective == again.objective != other.objective
