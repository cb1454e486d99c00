import numpy as np
import pytest
from scipy.optimize import linprog

import dsl
from dsl.solvers.constrained.grg.feasibility import restore_constraints
from dsl.solvers.constrained.grg.tableau import Tableau
from dsl.solvers.optimality import Point
from tests.support import PROJECT, model

pytestmark = pytest.mark.filterwarnings("ignore::dsl.ModelWarning")

TANK = PROJECT / "examples" / "tank.mdl"
D, L, VOLUME, WIDTH, LENGTH = range(5)


def tank_with_length_basic(diameter):
    start = Tableau.at(Point(dsl.compile(TANK).problem(), np.array([1.0, 2.0])), np.array([L, WIDTH, LENGTH]))
    return restore_constraints(start, np.array([diameter, 1.9, 0.8, diameter, 1.9]))


def test_the_reduced_gradient_of_the_tank():
    tableau = tank_with_length_basic(1.0)
    assert tableau.values[L] == pytest.approx(1.018592, abs=1e-6)
    assert tableau.point.objective == pytest.approx(5724.6897, abs=1e-4)
    assert tableau.reduced_gradient[D] == pytest.approx(184.4627, abs=1e-4)


def test_a_basic_variable_that_passes_its_bound_is_swapped_out():
    tableau = tank_with_length_basic(0.65)
    assert set(tableau.basic) == {D, L, WIDTH}
    assert tableau.point.x == pytest.approx([(1.6 / np.pi) ** 0.5, 2])


@pytest.mark.parametrize(("capacity", "cost", "width_dual"), [(0.8, 5723.15118, 0), (1.2, 7504.529728, -1647.217318)])
def test_it_stays_feasible_and_descends_after_the_first_phase(capacity, cost, width_dual):
    steps = []
    result = dsl.compile(TANK, values={"capacity": capacity}).solve(solver="grg", trace=steps.append)
    later = [step for step in steps if step.detail.startswith("reduced gradient")]
    assert steps[0].violation > 0.3
    assert max(step.violation for step in later) < 1e-10
    assert np.diff([step.objective for step in later]).max(initial=0) < 1e-7
    assert (result.status, result.objective) == ("optimal", pytest.approx(cost))
    assert result.duals["bed_width"] == pytest.approx(width_dual)


@pytest.mark.parametrize("seed", range(30))
def test_degenerate_linear_programs(seed):
    random = np.random.default_rng(seed)
    rows, cost, limits = random.integers(-2, 4, (7, 5)), random.integers(-5, 3, 5), random.choice([-1, 0, 0, 2, 4], 7)
    text = """
        set I = 1..7
        set J = 1..5
        param A[I, J] = 0
        param b[I] = 0
        param c[J] = 0
        var x[J] >= 0
        minimize sum(c[j] * x[j] for j in J)
        subject to row[i in I]: sum(A[i, j] * x[j] for j in J) <= b[i]
    """
    result = model(text, values={"A": rows, "b": limits, "c": cost}).solve(solver="grg")
    expected = linprog(cost, rows, limits, options={"presolve": False})
    assert result.status == {0: "optimal", 2: "infeasible", 3: "unbounded"}[expected.status]
    if expected.success:
        assert result.objective == pytest.approx(expected.fun, abs=1e-8)


@pytest.mark.parametrize(
    ("constraints", "best"),
    [
        (["x^2 + y^2 == 2"], -2),  # its gradient vanishes at the start
        (["x^2 + y^2 == 2", "3*x^2 + 3*y^2 == 6", "(x^2 + y^2)^2 == 4"], -2),
        (["x^2 + y^2 <= 2", "x >= -1", "y >= -1", "x + y >= -2"], -2),
        (["x == 1", "y == 2", "x * y == 2"], 3),
    ],
)
def test_degenerate_constraints(constraints, best):
    text = "var x\nvar y\nminimize x + y\n" + "\n".join(f"subject to {line}" for line in constraints)
    result = model(text).solve(solver="grg")
    assert (result.status, result.objective) == ("optimal", pytest.approx(best))


@pytest.mark.parametrize(
    ("text", "status"),
    [
        ("var x\nvar y\nminimize x\nsubject to x^2 + y^2 <= 1\nsubject to x + y >= 2", "infeasible"),
        ("var x start 1\nvar y\nmaximize y\nsubject to y == x^2", "unbounded"),
    ],
)
def test_problems_without_an_optimum(text, status):
    assert model(text).solve(solver="grg").status == status


def test_it_refuses_what_its_dense_matrices_cannot_hold():
    with pytest.raises(dsl.ModelError, match="cannot take more than 2000 unknowns"):
        model("var x[1..3000]\nminimize sum(x[i]^2 for i in 1..3000)").solve(solver="grg")
