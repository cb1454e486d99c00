"""Whole numbers, and Ctrl-C."""

import itertools
import signal
import threading

import numpy as np
import pytest

from dsl.solvers import loop
from dsl.solvers.linear.highs import library_call
from dsl.solvers.linear.highs.method import Highs
from tests.solvers.linear.programs import program


def market_split():
    """Cornuéjols and Dawande's family: points are easy to find, and a proof takes hours."""
    weights = np.random.default_rng(0).integers(0, 100, (6, 50))
    halves, is_choice = weights.sum(axis=1) // 2, np.arange(62) < 50
    matrix = np.c_[weights, np.eye(6), -np.eye(6)]
    return program(~is_choice, matrix, halves, halves, upper=np.where(is_choice, 1, np.inf), integer=is_choice)


@pytest.mark.parametrize("seed", range(8))
def test_knapsacks_against_enumeration(seed):
    random = np.random.default_rng(seed)
    # The large shared part of the gains hides their differences from a loose gap.
    gains, weights = 1e6 + random.integers(1, 50, 10), random.integers(1, 30, (2, 10))
    choices = np.array(list(itertools.product([0, 1], repeat=10)))
    best = (choices @ gains)[(choices @ weights.T <= 70).all(axis=1)].max()
    outcome = loop.run(Highs(), program(-gains, weights, row_upper=70, upper=1, integer=True))
    assert (outcome.status, outcome.objective) == ("optimal", -best)


@pytest.mark.parametrize("big", [1e3, 1e6, 1e9])
def test_a_switch_is_not_left_almost_off(big):
    problem = program(
        [1, 100], [[1, -big], [1, 0]], [-np.inf, 5], [0, np.inf], upper=[np.inf, 1], integer=[False, True]
    )
    outcome = loop.run(Highs(), problem)
    assert (outcome.status, outcome.objective) == ("optimal", pytest.approx(105))


def test_a_conflict_that_only_whole_numbers_cause():
    problem = program([1, 1], [[1, 1], [2, -2], [1, 3]], [0, 1, 0], [9, 1, 20], integer=True)
    outcome = loop.run(Highs(), problem)
    assert outcome.status == "infeasible"
    assert outcome.message.startswith("`r1` cannot hold")


def test_bounds_without_a_whole_number():
    outcome = loop.run(Highs(), program([1], [], lower=0.2, upper=0.8, integer=True))
    assert (outcome.status, outcome.message) == ("infeasible", "no whole number lies between the bounds of `x0`")


def test_unbounded_in_whole_numbers():
    assert loop.run(Highs(), program([-1, 0], [[1, -2]], 0, 0, integer=True)).status == "unbounded"


def test_a_wide_gap_is_not_called_optimal():
    assert loop.run(Highs(gap=0.1), program([-3, -4], [[2, 3]], row_upper=7, integer=True)).status == "feasible"


def test_a_limit_keeps_the_best_point():
    problem = market_split()
    outcome = loop.run(Highs(max_iterations=5), problem)
    assert outcome.status == "limit"
    assert problem.constraints(outcome.x) == pytest.approx(problem.constraint_lower)


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs POSIX signals")
def test_ctrl_c_keeps_the_best_point(monkeypatch):
    class Interrupted(library_call.highspy.Highs):
        def run(self):
            unsent = [signal.SIGINT]
            main = threading.main_thread().ident
            self.cbMipImprovingSolution.subscribe(lambda _: unsent and signal.pthread_kill(main, unsent.pop()))
            return super().run()

    monkeypatch.setattr(library_call.highspy, "Highs", Interrupted)
    problem, previous = market_split(), signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        outcome = loop.run(Highs(max_iterations=2000), problem)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert (outcome.status, outcome.was_interrupted) == ("limit", True)
    assert problem.constraints(outcome.x) == pytest.approx(problem.constraint_lower)


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs POSIX signals")
def test_ctrl_c_does_not_wait_for_a_part_that_never_asks(monkeypatch):
    released = threading.Event()

    class Deaf(library_call.highspy.Highs):
        def run(self):
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            released.wait()

    monkeypatch.setattr(library_call.highspy, "Highs", Deaf)
    outcome = loop.run(Highs(), market_split())
    released.set()
    assert (outcome.status, outcome.was_interrupted) == ("limit", True)


@pytest.mark.parametrize("has_integers", [False, True])
@pytest.mark.parametrize(
    "strategy",
    [library_call.Strategy(), library_call.Strategy(algorithm=library_call.Algorithm.INTERIOR_POINT, presolves=False)],
)
def test_highs_takes_every_option(strategy, has_integers):
    highs = library_call.highspy.Highs()
    for option, value in library_call.options(
        library_call.Settings(strategy, float("inf"), 10**12, 0.0), has_integers
    ).items():
        assert highs.setOptionValue(option, value) == library_call.highspy.HighsStatus.kOk, option


def test_pivots_that_are_cut_short_do_not_pass_for_a_solution():
    random = np.random.default_rng(0)
    problem = program(random.uniform(1, 2, 40), random.uniform(0, 1, (30, 40)), row_lower=1)
    outcome = loop.run(Highs(max_iterations=1), problem)
    assert (outcome.status, outcome.message) == ("limit", "stopped by `max_iterations`; no solution was found by then")
