import numpy as np
import pytest

import dsl
from dsl.problems.interface import Problem
from dsl.solvers.global_search.evaluator import PopulationEvaluator
from tests.support import model

# The steps of a run grow with the frequency.
OSCILLATOR = """
    data d = "d.csv"
    time 0..10
    var w in [0, 1e4] start 1
    var height in [-1, 4] start w0
    param w0 = 1
    state x = sqrt(height)
    state v = 0
    x' = w * v
    v' = -w * x
    observe d.x ~ normal(x) at d.time
    subject to w * height <= 5
"""


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "d.csv"
    path.write_text("time,x\n" + "".join(f"{t},{np.cos(t)}\n" for t in range(11)))
    return model(OSCILLATOR, data={"d": path}).problem()


@pytest.mark.parametrize("threads", [1, 3])
def test_a_batch_has_the_bits_of_single_evaluations(problem, threads):
    points = np.random.default_rng(0).uniform(-1, 4, (37, 2))
    points[5, 1] = np.nan
    batch, singly = problem.evaluate_many(points, threads), Problem.evaluate_many(problem, points)
    np.testing.assert_array_equal(batch.objectives, singly.objectives)
    assert (batch.has_value == (points[:, 1] >= 0)).all() and not batch.ran_out.any()
    assert (batch.constraints == singly.constraints)[batch.has_value].all()


def test_points_of_the_wrong_shape_are_refused(problem):
    with pytest.raises(dsl.ModelError, match="shape"):
        problem.evaluate_many([1, 2])


def test_a_step_limit_holds_for_the_copy_alone(problem):
    assert np.isnan(problem.with_max_steps(100).objective([50, 1]))
    assert np.isfinite(problem.objective([50, 1]))
    assert problem.with_max_steps(np.inf).max_steps == problem.max_steps


def test_a_crawling_member_is_given_up(problem):
    found = PopulationEvaluator(problem, patience=10, threads=1)(np.array([[1.0, 1]] * 9 + [[2000, 1]]))
    assert found.ran_out.tolist() == [False] * 9 + [True]
    assert found.steps.max() <= 1000


def test_the_budget_grows_to_what_typical_members_need(problem):
    evaluator = PopulationEvaluator(problem, patience=10, threads=1)
    found = evaluator(np.array([[200.0, 1]] * 9 + [[1, 1]]))
    assert found.has_value.all()
    assert evaluator.budget == 10 * found.steps[0] > 10_000


def test_the_user_hears_when_many_are_given_up(problem):
    points = np.array([[1.0, 1], [200, 1]])
    unguarded_chain_rule, patient = (PopulationEvaluator(problem, patience, threads=1) for patience in (10, np.inf))
    assert (
        not unguarded_chain_rule(points).has_value.all()
        and "1 of 2 points were given up" in unguarded_chain_rule.notes[0]
    )
    assert patient(points).has_value.all() and not patient.notes
