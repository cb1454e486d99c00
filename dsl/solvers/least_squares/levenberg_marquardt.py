"""This module implements the Levenberg-Marquardt method, in the trust-region form of Moré (1978)."""

from dataclasses import dataclass

from dsl.problems.interface import LeastSquares
from dsl.solvers.least_squares.linearisation import LeastSquaresSolver, State, try_step


@dataclass(frozen=True, kw_only=True)
class LevenbergMarquardt(LeastSquaresSolver):
    """The LevenbergMarquardt solver minimises the linearised residuals in a trust region.

    It is local, and suits any smooth fit, also from a poor start or with unknowns that the data cannot fix. Each
    unknown is scaled by the largest norm that its column of the Jacobian has had, so units do not matter, and an
    unknown whose effect fades cannot diverge.
    """

    name = "levenberg_marquardt"
    is_second_order = True

    def step(self, problem: LeastSquares, state: State) -> State:
        model, radius = state.model, state.radius
        while step := model.step(radius):
            trial = try_step(problem, model, step, model.relinearised)
            if trial.reduction_ratio < 0.25:
                radius = min(radius, step.length) / 4
            elif trial.reduction_ratio > 0.75:
                radius = max(radius, 2 * step.length)
            if trial.model:
                return State.at(trial.model, radius)
        return State.at(model, 0.0)
