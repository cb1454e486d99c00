"""This module evaluates many points at once, with a step budget that keeps slow runs from holding up the rest."""

import time

import numpy as np

from dsl.problems.interface import Evaluations, Problem, Vector

PATIENCE = 10.0

_LEAST_BUDGET = 1000.0  # steps: so few cost next to nothing
_ENOUGH_FINISHED = 0.25
_WORTH_THREADS = 1e-3  # seconds of work; less is over before a thread has started
_WORTH_A_WARNING = 0.2  # of all runs


class PopulationEvaluator:
    """A PopulationEvaluator allows each run `patience` times the steps that the median run of the last batch took.

    The budget follows from step counts alone, and never from the clock, so a seed gives the same search anywhere.
    """

    def __init__(self, problem: Problem, patience: float, threads: int) -> None:
        self.budget = _LEAST_BUDGET if patience < np.inf else np.inf
        self.count = 0
        self._problem = problem
        self._patience = patience
        self._threads = threads
        self._given_up = 0
        self._last_seconds = np.inf

    def __call__(self, points: Vector) -> Evaluations:
        found = self._within_budget(points)
        while self._is_budget_too_low(found):
            self.budget *= 10
            found = self._within_budget(points)
        if len(steps := found.steps[found.has_value & (found.steps > 0)]):
            self.budget = max(self._patience * float(np.median(steps)), _LEAST_BUDGET)
        self.count += len(points)
        self._given_up += int(found.ran_out.sum())
        return found

    def calibrate(self, points: Vector) -> None:
        """Sets the budget from these points, and counts as given up only those that exceed that budget."""
        self(points)
        self.count = self._given_up = 0
        self(points)

    @property
    def notes(self) -> tuple[str, ...]:
        """Returns a warning if many points were given up, and else nothing."""
        if self._given_up <= _WORTH_A_WARNING * self.count:
            return ()
        return (
            f"{self._given_up:,} of {self.count:,} points were given up, as their runs took too many steps; "
            "if the optimum may be among them, narrow the ranges, or raise `patience` of `hybrid`, `ga` or `es`",
        )

    def _within_budget(self, points: Vector) -> Evaluations:
        threads, began = self._threads if self._last_seconds > _WORTH_THREADS else 1, time.process_time()
        found = self._problem.with_max_steps(self.budget).evaluate_many(points, threads)
        self._last_seconds = time.process_time() - began
        return found

    def _is_budget_too_low(self, found: Evaluations) -> bool:
        """Returns whether the budget stops typical runs, and not only outliers."""
        finished, ran_out = found.has_value.sum(), found.ran_out.sum()
        return bool(finished < _ENOUGH_FINISHED * (finished + ran_out)) and self.budget < self._problem.max_steps
