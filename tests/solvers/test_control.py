"""Control problems with closed forms. Models are shared between tests, as most of the time goes into compiling."""

from functools import cache

import numpy as np
import pytest

from dsl.problems.dynamic import DynamicDerivatives
from tests.support import model

REGULATOR = "time 0..1\ncontrol u pieces 50 linear\nstate x = 1\nx' = u\nminimize integral(x^2 + u^2 over t)"
CART = "time 0..1\nstate x = 0\nstate v = 0\nx' = v\nv' = u\n"
SPRINT = CART + "control u in [-1, 1] pieces 20\nmaximize x(end)\nsubject to rest: v(end) == 0"
TRANSFER = CART + (
    "control u pieces 10 linear\nminimize integral(u^2 over t)\n"
    "subject to there: x(end) == 1\nsubject to rest: v(end) == 0"
)
BUDGET = CART + (
    "param stock = 0.25\ncontrol u in [0, 1] pieces 400\nmaximize x(end)\nsubject to fuel: integral(u over t) == stock"
)
compiled = cache(model)


@pytest.fixture
def no_second_order(monkeypatch):
    def refuse(*_):
        pytest.fail("the second-order adjoint was asked for")

    monkeypatch.setattr(DynamicDerivatives, "lagrangian_hessian_vector", refuse)


@pytest.mark.parametrize(
    ("text", "solver"),
    [
        (REGULATOR, "bfgs"),
        (REGULATOR.replace("50", "500"), "lbfgs"),
        (BUDGET, "projected_gradient"),
        (TRANSFER, "sqp"),
        (TRANSFER.replace("10", "500"), "auglag"),
    ],
)
def test_the_default_follows_the_structure(text, solver):
    summary = compiled(text).summary()
    assert (summary["class"], summary["solver"]) == ("optimal control", solver)


@pytest.mark.usefixtures("no_second_order")
@pytest.mark.parametrize("solver", [None, "lbfgs", "sqp", "auglag"])
def test_a_linear_quadratic_regulator(solver):
    result = compiled(REGULATOR).solve(solver=solver)
    assert (result.status, result.objective) == ("optimal", pytest.approx(np.tanh(1), rel=1e-7))
    assert result["u"] == pytest.approx(-np.sinh(1 - np.linspace(0, 1, 51)) / np.cosh(1), abs=1e-4)


def test_the_newton_line_search_ends_a_quadratic_at_once():
    steps, problem = [], compiled(REGULATOR).problem()
    result = compiled(REGULATOR).solve(
        solver="conjugate_gradient", options={"line_search": "newton"}, trace=steps.append
    )
    first, second = (problem.value_and_gradient(step.x)[1] for step in steps[:2])
    assert first @ second == pytest.approx(0, abs=1e-7 * first @ first)
    assert (result.status, result.objective) == ("optimal", pytest.approx(np.tanh(1), rel=1e-7))


@pytest.mark.usefixtures("no_second_order")
@pytest.mark.parametrize("solver", ["sqp", "auglag"])
def test_bang_bang(solver):
    result = compiled(SPRINT).solve(solver=solver)
    assert (result.status, result.objective) == ("optimal", pytest.approx(0.25))
    assert result["u"] == pytest.approx(np.repeat([1, -1], 10))


@pytest.mark.usefixtures("no_second_order")
@pytest.mark.parametrize("solver", ["sqp", "auglag", "penalty"])
def test_terminal_constraints_and_their_duals(solver):
    result = compiled(TRANSFER).solve(solver=solver)
    assert (result.status, result.objective) == ("optimal", pytest.approx(12))
    assert result.duals == pytest.approx({"there": 24, "rest": -12}, rel=1e-5)


@pytest.mark.usefixtures("no_second_order")
@pytest.mark.parametrize("solver", [None, "auglag"])
def test_a_budget_is_spent_at_once(solver):
    result = compiled(BUDGET).solve(solver=solver)
    assert (result.status, result.objective) == ("optimal", pytest.approx(0.25 - 0.25**2 / 2))
    assert result["u"] == pytest.approx(np.repeat([1, 0], [100, 300]), abs=1e-5)


@pytest.mark.filterwarnings("ignore::dsl.ModelWarning")
def test_a_budget_that_cannot_be_spent():
    result = compiled(BUDGET).solve({"stock": 2})
    assert (result.status, result.message) == ("infeasible", "`fuel` cannot hold within the bounds")


@pytest.mark.usefixtures("no_second_order")
@pytest.mark.parametrize("control", ["pieces 30", "in [0, 2] pieces 30", "pieces 6000"])
def test_a_start_at_a_saddle_is_left(control):
    cost = "integral(u^2 over t) + (x(end)^2 - 1)^2"
    result = model(f"time 0..1\ncontrol u {control} start 0\nstate x = 0\nx' = u\nminimize {cost}").solve()
    assert (result.status, result.objective) == ("optimal", pytest.approx(0.75))
