"""The first and third problems are from De la Cruz Cuadros, Método del Punto Proximal (2022), recomputed."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize

from dsl.solvers.proximal.distances import DISTANCES, burg
from dsl.solvers.registry import make_solver
from tests.solvers.unconstrained.runs import iterates, problem_of, solve
from tests.support import differences, model

LOGS = "var x >= 0 start 4; var y >= 0 start 9; minimize log(x)^2 + log(y)^2"
BOUNDARY = "var x >= 0 start 1; var y >= 0 start 1; minimize (x - 2)^2 + (y + 0.25)^2"
BUDGET = "var x >= 0 start 1; var y >= 0 start 2; maximize sqrt(x*y); subject to 2*x + y <= 6"
INTERIOR = ["kl", "phi_log", "log_quadratic"]


def first_three(points):
    return pytest.approx(points[:3].ravel(), abs=2e-7)


@pytest.mark.parametrize(
    ("distance", "expected", "steps", "steps_if_constant"),
    [
        ("euclidean", [3.27555019, 8.49633947, 1.91748950, 7.41559826, 1.15787860, 5.56491600], 10, 26),
        ("kl", [2.00000000, 4.64600688, 1.16981272, 1.52934578, 1.02311168, 1.06620231], 8, 16),
        ("phi_log", [2.31831701, 5.56647574, 1.29237880, 2.27628929, 1.04252202, 1.19706299], 9, 17),
        ("log_quadratic", [3.77000431, 8.83662245, 3.30921832, 8.50533925, 2.63194488, 7.99615716], 15, 66),
    ],
)
def test_squared_logs(distance, expected, steps, steps_if_constant):
    runs = [iterates(LOGS, "proximal", distance=distance, rule=rule, tol=5e-7) for rule in ("harmonic", "constant")]
    assert expected == first_three(runs[0])
    flat_after = [1 + np.argmax(np.linalg.norm(2 * np.log(x) / x, axis=1) < 1e-6) for x in runs]
    assert flat_after == [steps, steps_if_constant]


@pytest.mark.parametrize(
    ("distance", "expected", "tenth"),
    [
        ("euclidean", [1.66666667, 0.166666667, 1.88888889, 0, 1.96296296, 0], 0),
        ("kl", [1.72685041, 0.319889628, 1.94143571, 0.145139688, 1.98811932, 0.0756683481], 0.00187234139),
        ("phi_log", [1.78077641, 0.425390530, 1.95535812, 0.219407491, 1.99103951, 0.125328637], 0.00565729454),
        ("log_quadratic", [1.42539053, 0.566391109, 1.66196966, 0.291616014, 1.79927746, 0.122068419], 1.28e-78),
    ],
)
def test_optimum_on_a_bound(distance, expected, tenth):
    points = iterates(BOUNDARY, "proximal", distance=distance, rule="constant")
    assert expected == first_three(points)
    assert points[9, 1] == pytest.approx(tenth, abs=1e-10)
    assert points[-1] == pytest.approx([2, 0], abs=1e-7)
    assert (points > 0).all() == (distance in INTERIOR)


@pytest.mark.parametrize(
    ("distance", "expected", "steps"),
    [
        ("euclidean", [1.61936529, 2.76126943, 1.54757004, 2.90485993, 1.51896267, 2.96207466], 11),
        ("kl", [1.49968661, 2.84476558, 1.50857092, 2.97342665, 1.50231200, 2.99481712], 7),
        ("phi_log", [1.38916147, 2.67121330, 1.47641135, 2.90132455, 1.49503535, 2.97168276], 9),
        ("log_quadratic", [1.22964176, 2.21376104, 1.41776582, 2.44936732, 1.55096438, 2.66358103], 22),
    ],
)
def test_budget(distance, expected, steps):
    points = iterates(BUDGET, "proximal", distance=distance, rule="constant", weight=0.125)
    assert expected == first_three(points)
    assert 2 + np.argmax(np.linalg.norm(np.diff(points, axis=0), axis=1) < 1e-4) == steps
    assert points[-1] == pytest.approx([1.5, 3], abs=1e-5)
    assert distance not in INTERIOR or (points @ [2, 1] < 6).all()


@pytest.mark.parametrize("distance", [*DISTANCES.values(), burg])
def test_derivatives_of_a_distance(distance):
    s, y = np.array([0.2, 1.0, 3.0]), np.array([1.5, 1.0, 0.7])
    value, slope, curvature = distance(s, y)
    assert value[1] == 0 < min(value[0], value[2])
    assert np.diag(differences(lambda s: distance(s, y)[0], s)) == pytest.approx(slope, abs=1e-8)
    assert np.diag(differences(lambda s: distance(s, y)[1], s)) == pytest.approx(curvature)


@pytest.mark.parametrize("distance", DISTANCES)
@pytest.mark.parametrize(("seed", "unit"), [(0, 1), (1, 1e6), (2, 1e-6)])
def test_a_polyhedron_from_outside_against_scipy(distance, seed, unit):
    generator = np.random.default_rng(seed)
    rows, centre, inside = generator.normal(size=(6, 10)), 1 + 3 * generator.normal(size=10), generator.random(10)
    limits = rows @ inside + 0.1
    text = """
        set Row = 1..6
        set I = 1..10
        param A[Row, I] = 0
        param b[Row] = 0
        param c[I] = 0
        param unit = 1
        var x[I] in [0, 3] start 0
        minimize unit * sum((x[i] - c[i])^2 + exp(x[i] / 3) for i in I)
        subject to row[r in Row]: sum(A[r, i] * x[i] for i in I) <= b[r]
    """
    problem = model(text).problem({"A": rows, "b": limits, "c": centre, "unit": unit})
    outcome = solve(problem, "proximal", distance=distance)
    expected = minimize(
        lambda x: np.sum((x - centre) ** 2 + np.exp(x / 3)),
        inside,
        bounds=[(0, 3)] * 10,
        constraints=LinearConstraint(rows, ub=limits),
        tol=1e-12,
    )
    assert (outcome.status, outcome.x) == ("optimal", pytest.approx(expected.x, abs=1e-5))


@pytest.mark.parametrize("distance", INTERIOR)
def test_any_kind_of_bound(distance):
    unknowns = "var a <= -1; var b in [2, 2]; var c; var d in [5, 6] start 6"
    outcome = solve(f"{unknowns}; minimize a^2 + (c + b)^2 + d^2", "proximal", distance=distance)
    assert (outcome.status, outcome.x) == ("optimal", pytest.approx([-1, 2, -2, 5]))


def test_only_euclidean_takes_any_constraint():
    for constraint, feature in [("x^2 + y^2 <= 2", "nonlinear"), ("x + 2*y == 3", "equality")]:
        problem = problem_of(f"var x; var y; minimize (x - 2)^2 + (y - 1)^2 + (y - 2)^2 - y; subject to {constraint}")
        assert feature in make_solver("proximal", {"distance": "kl"}).obstacle(problem)
        outcome = solve(problem, "proximal")
        assert (outcome.status, outcome.x) == ("optimal", pytest.approx(solve(problem, "sqp").x, abs=1e-6))


def test_a_feasible_set_with_no_inside():
    outcome = solve("var x >= 0; var y >= 0; minimize (x - 1)^2; subject to x + y <= 0", "proximal", distance="kl")
    assert outcome.status == "failed"
    assert "strictly inside" in outcome.message


@pytest.mark.parametrize("distance", DISTANCES)
def test_an_empty_feasible_set(distance):
    empty = model("var x >= 0\nvar y >= 0\nminimize x^2 + y^2\nsubject to debt: x + y <= -1")
    with pytest.warns(UserWarning, match="`debt` cannot hold"):
        assert empty.solve(solver="proximal", options={"distance": distance}).status == "infeasible"
