import pickle

import numpy as np
import pytest

from tests.support import model

STEERED = """
    time 0..1
    control u in [-2, 2] pieces 3 start 0.5
    state x = 0
    x' = u - x^2
    minimize (x(end) - 2)^2
"""


def test_a_point_with_values_can_be_explained():
    problem = model(STEERED).problem()
    assert isinstance(problem.explain(problem.x0), str)


def test_another_start_keeps_the_sizes_and_measures_the_steepness_again():
    problem = model("var x start 2\nminimize x^2").problem()
    assert problem.steepness_at_start == 8
    moved = problem.with_start(np.array([10.0]))
    assert (moved.start_sizes.tolist(), moved.steepness_at_start, problem.steepness_at_start) == ([2], 40, 8)


def test_problems_of_one_model_share_nothing_that_a_user_can_change():
    compiled = model("var x integer\nminimize x^2\nsubject to cap: x <= 1")
    changed = compiled.problem()
    changed.integer[0], changed.names[0], changed.constraint_names[0], changed.x0[0] = False, "y", "top", 7
    fresh = compiled.problem()
    assert (fresh.integer[0], fresh.names, fresh.constraint_names, fresh.x0[0]) == (True, ["x"], ["cap"], 0)


def test_a_variant_is_pickled_as_it_is():
    variant = model(STEERED).problem().with_bounds(np.ones(3), np.full(3, 2.0)).with_max_steps(1000)
    restored = pickle.loads(pickle.dumps(variant))
    assert (restored.x0.tolist(), restored.lower.tolist(), restored.max_steps) == ([1] * 3, [1] * 3, 1000)
    assert restored.objective(restored.x0) == pytest.approx((np.tanh(1) - 2) ** 2)
