from itertools import product

import numpy as np
import pytest

import dsl
from dsl.solvers.integer import branch_and_bound
from dsl.solvers.integer.relaxation import is_convex, solve_relaxation
from dsl.solvers.result import SolverResult
from dsl.solvers.solver import Status
from tests.support import PROJECT, model

pytestmark = pytest.mark.filterwarnings("ignore::dsl.ModelWarning")

PARACHUTE = PROJECT / "examples" / "parachute.mdl"
KNAPSACK = """
    set I = 1..8
    param weight[I] = [23, 31, 29, 44, 53, 38, 63, 85]
    var take[I] binary
    maximize sum((weight[i] + 10) * take[i] for i in I)
    subject to sum(weight[i] * take[i] for i in I) <= 170
"""


def solve(text, **arguments):
    return model(text).solve(solver="branch_and_bound", **arguments)


@pytest.mark.parametrize(("n", "cost"), [(5, 4411.0948), (6, 4377.2643), (7, 4435.2640)])
def test_the_cost_of_each_number_of_parachutes(n, cost):
    assert solve(f'use "{PARACHUTE.as_posix()}"\nvar n in [{n}, {n}] integer').objective == pytest.approx(
        cost, abs=1e-4
    )


def test_the_parachute_starts_from_its_relaxation_and_is_only_local():
    steps = []
    result = dsl.compile(PARACHUTE).solve(trace=steps.append)
    assert steps[1].detail.startswith("relaxation: 4375.073")
    assert (result.status, result["n"], result.iterations) == ("optimal", 6, 3)
    assert any("only a local answer" in warning for warning in result.warnings)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("objective", "extra", "is_proved"),
    [
        ("0", "", True),
        ("sum(sum(R[i, j] * x[j] for j in I)^2 for i in I)", "", True),
        ("sum(exp(x[i] / 2) for i in I)", "subject to sum(x[i]^2 for i in I) <= 7.5", False),
    ],
    ids=["linear", "quadratic", "nonlinear"],
)
def test_against_enumeration(seed, objective, extra, is_proved):
    text = f"""
        set I = 1..3
        param R[I, I] = 0
        param A[I, I] = 0
        param c[I] = 0
        var x[I] in [-3, 3] integer
        minimize {objective} + sum(c[i] * x[i] for i in I)
        subject to row[i in I]: sum(A[i, j] * x[j] for j in I) <= 2.5
        {extra}
    """
    random = np.random.default_rng(seed)
    values = {"R": random.normal(size=(3, 3)), "A": random.normal(size=(3, 3)), "c": 4 * random.normal(size=3)}
    compiled = model(text, values=values)
    problem, result = compiled.problem(), compiled.solve(solver="branch_and_bound")
    points = [x for x in product(range(-3, 4), repeat=3) if (problem.constraints(x) <= problem.constraint_upper).all()]
    assert result.status == "optimal"
    assert result["x"].tolist() == list(min(points, key=problem.objective))
    assert is_proved == all("nothing reads `R`" in warning for warning in result.warnings)


@pytest.mark.parametrize("objective", ["-(x - 0.4)^2 + y^2", "1e12*y^2 - 1e-3*(x - 0.4)^2", "x*y"])
def test_a_quadratic_that_is_not_convex(objective):
    assert not is_convex(model(f"var x integer\nvar y\nminimize {objective}").problem())


def test_a_relaxation_does_not_rest_on_a_maximum():
    assert solve("var n in [-3, 3] integer\nminimize -n^2").objective == -9


def test_a_tiny_fraction_beside_a_large_coefficient_is_not_whole():
    result = solve("var open binary\nvar x in [0, 1]\nminimize 5*open - 2*x\nsubject to x <= 1e7 * open")
    assert (result.status, result.objective) == ("optimal", 0)


def test_the_units_of_the_objective_do_not_matter():
    tiny = solve(KNAPSACK.replace("maximize", "maximize 1e-12 *"))
    assert tiny.objective / 1e-12 == pytest.approx(model(KNAPSACK).solve(solver="highs").objective)


def test_a_fit_with_a_whole_exponent():
    x = np.arange(1.0, 7.0)
    text = 'data d = "d.csv"\nvar a start 1\nvar p in [0, 6] integer start 1\nobserve d.y ~ normal(a * d.x^p)'
    result = model(text, data={"d": {"x": x, "y": 2 * x**2.8}}).fit()
    assert (result.status, result.solver, result["p"]) == ("optimal", "branch_and_bound", 3)
    assert result["a"] == pytest.approx(2 * (x**5.8).sum() / (x**6).sum())


@pytest.mark.parametrize(
    ("text", "status", "reason"),
    [
        ("var n in [0.2, 0.8] integer\nminimize n^2", "infeasible", "no whole number lies between"),
        ("var n integer\nminimize n^2\nsubject to 2*n == 1", "infeasible", "not with whole numbers"),
        ("var n in [0, 3] integer\nminimize n^2\nsubject to big: n >= 5", "infeasible", "`big`"),
        ("var n in [0, 3] integer\nvar x\nminimize x\nsubject to 2*n == 1", "infeasible", "not with whole numbers"),
        ("var n integer\nvar m integer\nminimize -n\nsubject to 3*n - 5*m == 1", "unbounded", "`n`"),
        ("var n >= 1 integer\nmaximize n^2", "unbounded", "`n`"),
        ("var n in [0, 3] integer\nvar x\nminimize (n - 1.5)^2 - x", "unbounded", "`x`"),
    ],
)
def test_problems_without_an_optimum(text, status, reason):
    result = solve(text)
    assert result.status == status
    assert reason in result.message


def test_a_limit_returns_the_incumbent():
    early, later = (solve(KNAPSACK, options={"max_iterations": nodes}) for nodes in (0, 10))
    assert (early.status, later.status) == ("limit", "limit")
    assert "no solution was found" in early.message
    assert set(later["take"]) == {0, 1}
    assert later["take"] @ [23, 31, 29, 44, 53, 38, 63, 85] <= 170


def test_a_wide_gap_proves_nothing():
    assert solve(KNAPSACK, options={"gap": 0.3}).status == "feasible"


@pytest.mark.parametrize(
    ("hopeless", "status", "best"), [((), "optimal", 2), ((2,), "feasible", 3), (range(6), "failed", None)]
)
def test_a_box_whose_relaxation_fails_is_split_or_reported(monkeypatch, hopeless, status, best):
    def unreliable(problem, node, time_limit):
        if node.lower[0] < node.upper[0] or node.lower[0] in hopeless:
            return SolverResult(Status.FAILED, "sqp", np.full(2, np.nan), np.nan)
        return solve_relaxation(problem, node, time_limit)

    monkeypatch.setattr(branch_and_bound, "solve_relaxation", unreliable)
    result = solve("var n in [0, 5] integer\nvar x\nminimize (n - 2.2)^2 + (x - n)^2")
    assert result.status == status
    assert best is None or result["n"] == best
    assert ("could not be solved" in result.message) == bool(hopeless)
