"""A huge coefficient or bound must not let a wrong point pass as optimal."""

import numpy as np
import pytest

from dsl.solvers.solver import Iterate, Stop
from dsl.solvers.verification.final_check import verify
from tests.support import model

pytestmark = pytest.mark.filterwarnings("ignore::dsl.ModelWarning")

SWITCH = """
    param most = 1e9
    param charge = 700
    param need = 3
    param price = 400
    var open binary
    var made >= 0
    var bought >= 0
    minimize charge * open + {cost} + price * bought
    subject to made + bought >= need
    subject to plant: made <= most * open
"""


def judged(text, point):
    """The final check is given a solver's claim that this point is optimal."""
    problem, x = model(text).problem(), np.array(point, float)
    return verify(problem, "claimant", Iterate(x=x, objective=problem.objective(x)), Stop())


@pytest.mark.parametrize("solver", ["highs", "branch_and_bound"])
@pytest.mark.parametrize("most", [50, 1e7, 1e9, 1e11])
@pytest.mark.parametrize(
    ("values", "objective", "point"),
    [
        ({}, 706, [1, 3, 0]),
        ({"need": 0.05, "price": 40000}, 700.1, [1, 0.05, 0]),
        ({"charge": 80000}, 1200, [0, 0, 3]),
    ],
)
def test_nothing_trickles_through_a_large_switch(solver, most, values, objective, point):
    result = model(SWITCH.format(cost="2 * made")).solve(values | {"most": most}, solver=solver)
    assert (result.status, result.objective) == ("optimal", pytest.approx(objective, rel=1e-9))
    assert [result["open"], result["made"], result["bought"]] == pytest.approx(point, abs=1e-9)
    assert result.constraints["plant"].value <= 0


@pytest.mark.parametrize("most", [50, 1e7, 1e9, 1e11])
@pytest.mark.parametrize(("charge", "objective"), [(700, 709), (80000, 1200)])
def test_a_large_switch_with_a_curved_cost(most, charge, objective):
    result = model(SWITCH.format(cost="made^2")).solve({"most": most, "charge": charge})
    assert (result.status, result.objective) == ("optimal", pytest.approx(objective))


def test_the_check_refuses_a_trickle():
    result = judged(SWITCH.format(cost="2 * made"), (3e-9, 3, 0))
    assert result.status == "failed"
    assert "breaks `plant` by 3" in result.message


def test_the_check_refuses_integers_whose_rest_is_not_optimal():
    result = judged(SWITCH.format(cost="2 * made"), (1, 1, 2))
    assert (result.status, result.objective) == ("feasible", 1502)


@pytest.mark.parametrize("solver", ["highs", "simplex", "sqp", "interior_point", "ipopt"])
@pytest.mark.parametrize("unit", [1e-12, 1e12, 1e19, 1e25])
def test_a_bound_of_any_size_is_reached(solver, unit):
    result = model(f"var x in [0, {5 * unit}] start {unit}\nmaximize x / {unit}").solve(solver=solver)
    assert (result.status, result.objective) == ("optimal", pytest.approx(5))


@pytest.mark.parametrize(
    ("text", "point"),
    [
        ("var x in [0, 5e19] start 1e19\nmaximize x / 1e19", (1e19,)),
        ("var x in [0, 5e19] start 1\nmaximize x / 1e19", (1,)),
        ("var x in [0, 1e12] start 1\nvar y start 3\nminimize 1 + (y - 1)^2 - x / 1e12", (1, 1)),
    ],
)
def test_the_check_refuses_a_gentle_but_long_slope(text, point):
    assert judged(text, point).status == "feasible"
