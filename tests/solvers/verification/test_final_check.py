"""No solver is believed: its claim is checked against the problem."""

from dataclasses import dataclass

import numpy as np
import pytest

from dsl.solvers import loop
from dsl.solvers.solver import Iterate, Solver, Stop
from tests.support import model

pytestmark = pytest.mark.filterwarnings("ignore::dsl.ModelWarning")


@dataclass(frozen=True, kw_only=True)
class Boastful(Solver):
    """Calls its start optimal."""

    name = "boastful"
    is_local = False

    def obstacle(self, problem):
        return ""

    def init(self, problem, x):
        return Iterate(x=x, objective=problem.objective(x))

    def step(self, problem, state):
        raise KeyboardInterrupt

    def terminate(self, problem, state):
        return Stop()


def verdict(text, *x):
    return loop.run(Boastful(), model(text).problem(), start=np.array(x, float))


DISC = "var x\nvar y\nminimize x + y\nsubject to disc: x^2 + y^2 <= 2"
KINKED = "var x\nvar y\nminimize "


@pytest.mark.parametrize(
    ("text", "x", "status"),
    [
        (DISC, (-1, -1), "optimal"),
        (DISC, (1, 1), "feasible"),  # stationary, but with a multiplier of the wrong sign
        (DISC, (-0.999, -0.999), "feasible"),
        (DISC, (-1.001, -1.001), "failed"),
        ("var x\nminimize 1e9 + (x - 1)^2", (1.01,), "feasible"),
        ("var x\nminimize 1e-20 * (x - 1)^2", (1.01,), "feasible"),
        ("var x\nminimize x\nsubject to 1e-12 * x >= 1e-12", (0.9,), "failed"),
        ("var x >= 0\nvar y\nminimize 1e9 * x + (y - 1)^2", (0, 1.01), "feasible"),
        ("var x\nminimize -exp(x)", (709.7,), "feasible"),
        ("var x\nvar y >= 0\nminimize -x\nsubject to (1 - x)^3 >= y", (0.999, 0), "feasible"),
        ("var x integer\nminimize x^2", (0.4,), "failed"),
        ("var x\nminimize log(x)", (-1,), "failed"),
        (KINKED + "abs(x) + abs(y) + 0.9 * x - 0.9 * y", (0, 0), "optimal"),
        (KINKED + "abs(x) + abs(y) + 1.1 * x", (0, 0), "feasible"),
        (KINKED + "max(x + y, x - y, -x)", (0, 0), "optimal"),
        (KINKED + "abs(x - y) + 0.01 * x", (1, 1), "feasible"),
    ],
)
def test_status(text, x, status):
    assert verdict(text, *x).status == status


def test_multipliers_are_estimated_for_a_solver_that_has_none():
    assert verdict(DISC, -1, -1).multipliers == pytest.approx([0.5])


def test_ctrl_c_returns_the_best_point_so_far():
    def interrupt(step):
        seen.append(step)
        if step.iteration == 3:
            raise KeyboardInterrupt

    seen = []
    result = model("var x start -1.2\nvar y start 1\nminimize (1 - x)^2 + 100 * (y - x^2)^2").solve(trace=interrupt)
    assert (result.status, result.objective) == ("limit", min(step.objective for step in seen))
    assert len(seen) == 4


def test_a_time_limit():
    assert model(DISC).solve(options={"time_limit": 0}).status == "limit"


def test_the_default_says_when_it_falls_back():
    result = model("var x start 3\nminimize exp(x) - 2 * x").solve(options={"max_iterations": 1})
    assert result.warnings == ["`sqp` ended as limit, so `auglag` was tried, and ended as limit"]


@pytest.mark.parametrize(
    ("objective", "weights"),
    [
        ("x^2 + k * abs(x) + abs(y) / 4 + abs(x)", [3, 0.25]),
        ("total - x * y", [0, 2]),
        ("x * abs(y)", None),
        ("abs(x - 1)", None),
        ("total^2", None),
        ("abs(x) + max(x, y)", None),
    ],
)
def test_abs_terms_are_found(objective, weights):
    problem = model(f"param k = 2\nvar x\nvar y\nlet total = k * abs(y)\nminimize {objective}").problem()
    assert problem.structure.has_kinks
    assert (problem.abs_weights.tolist() if problem.structure.has_only_abs_terms else None) == weights


def test_a_tiny_root_has_its_digits():
    assert model("var h >= 0\nsubject to h^2 == 1e-14").solve()["h"] == pytest.approx(1e-7, rel=1e-6)


def test_a_staircase_is_not_optimal():
    assert model("var x start 1\nvar y\nminimize floor(x) + y^2").solve().status == "feasible"


@pytest.mark.parametrize(
    ("statements", "statuses", "objective"),
    [
        ("var x in [0, 5]; subject to 3 <= x^2 <= 1", "infeasible", None),
        ("var x; minimize x^2; subject to x >= inf", "infeasible", None),
        ("var x >= 0; minimize x; subject to 0.7 + 0.2 + 0.1 == 1", "optimal", 0),
        ("var x; minimize x^2; subject to 0.1 + 0.2 == 0.3", "optimal", 0),
        ("var x; minimize x^2 - abs(x)", "optimal", -0.25),
        ("var x; minimize min(x^2, x^2 + x)", "optimal", -0.25),
        ("var x >= 0; minimize log(x)", "feasible limit unbounded", None),
        ("var x >= 1; var y start 3; minimize y^2 - log(x)", "unbounded", None),
        ("var x >= 1; var y start 5; minimize 100 * y^2 + x^-0.1", "feasible limit", None),
        ("var x >= 1; var y start 5; minimize (y - 1)^2 + 1 / log(1 + x)", "feasible limit", None),
        ("var x >= 0; minimize 1e10 * x - log(x)", "optimal", 1 + np.log(1e10)),
        ("var n >= 0; minimize (n / 6.022e23 - 1)^2", "optimal", 0),
        ("var n >= 0; maximize sqrt(n); subject to n <= 1e16", "optimal", 1e8),
        ("var x >= 0; var y; minimize 1e9 * x + (y - 3)^4", "optimal", 0),
        ("var r >= 0; var h >= 0; minimize r^2 + r * h; subject to r^2 * h == 2e-6", "optimal", 3e-4),
        ("var x in [0, 0]; var y in [0, 4]; maximize sqrt(x) + sqrt(y)", "optimal", 2),
    ],
)
def test_edges(statements, statuses, objective):
    result = model(statements.replace("; ", "\n")).solve(options={"max_iterations": 200})
    assert result.status in statuses.split()
    assert objective is None or result.objective == pytest.approx(objective, rel=1e-12, abs=1e-9)
