"""This module restarts a fit that has stopped on a plateau, where the model is insensitive to some unknowns.

A decay that is over before the first row is an example. Locally it looks like a true optimum with an unidentifiable
unknown. To tell the two apart, those unknowns are tried at many other scales, and fitted again from there.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dsl.diagnostics import listing
from dsl.problems.interface import Indices, LeastSquares, Mask, Problem, Residuals, Vector
from dsl.solvers.global_search.local_optima import add_optimum
from dsl.solvers.optimality import TOLERANCE, magnitudes
from dsl.solvers.result import SolverResult, is_solution
from dsl.solvers.solver import LocalOptimum, Status

Descend = Callable[[Problem, Vector, int], SolverResult]
"""A function that solves a problem from a point, in at most so many iterations."""
DataLocations = Callable[[], Vector]
"""A function that returns instants or places of the data, where an unknown such as a peak's time has an effect."""

_INSENSITIVE = 1e-5  # of the residuals: the most that an insensitive unknown moves them, when it changes by its size
_RANK_TOLERANCE = 1e-6  # a singular value this far below the largest leaves a combination of unknowns without effect
_INVOLVED = 1e-3  # the share of such a combination, or of a column, from which on an unknown or a row is part of it
_FACTORS = 10 ** np.r_[-16:-6:1.0, -6:0:0.25, 0.5:6.5:0.5]
_MOST_SCANNED_ALONE = 12
_SAMPLES = 64
_DESCENTS, _TRIAL_ITERATIONS, _LAST_ITERATIONS = 12, 60, 5000
_MOST_ROUNDS = 8
_LEAST_STEP = 0.1  # of an unknown's size; a bound that is nearer holds it on that side
_FAR = 1e3  # times the size of its start


def escape_plateaus(
    problem: LeastSquares, result: SolverResult, descend: Descend, locations: DataLocations
) -> SolverResult:
    """Returns a better optimum for a fit that ended on a plateau, or lowers its status to `feasible` if none is found.

    A result that lies on no plateau is returned as it is.
    """
    if not problem.can_linearise:
        return result
    for _ in range(_MOST_ROUNDS):
        if not result.status.is_success or result.was_interrupted:
            return result
        at = problem.residuals(result.x)
        if not (candidates := _candidates(problem, at, result.status is Status.FEASIBLE)).any():
            return result
        search = _RestartSearch(problem, at, descend, locations)
        try:
            with np.errstate(all="ignore"):
                found = search.better_fit(candidates)
        except KeyboardInterrupt:
            message = "interrupted; this is the best point so far"
            return replace(result, status=Status.LIMIT, message=message, multipliers=None, was_interrupted=True)
        result = replace(result, iterations=result.iterations + search.iterations)
        if found is None:
            break
        optima = result.optima
        if optima and found.status is Status.OPTIMAL:
            optima = add_optimum(problem, optima, LocalOptimum(found.x, found.objective))
        result = replace(found, solver=result.solver, iterations=result.iterations, optima=optima)
    if not result.status.is_success:
        return result
    # An unknown that has no effect anywhere is merely unidentifiable, unless the model responds to nothing at all.
    at = problem.residuals(result.x)
    unproven = np.flatnonzero(candidates).tolist() if _is_insensitive(problem, at).all() else search.responsive
    if not (on_plateau := [problem.names[i] for i in unproven if _is_on_plateau(problem, at, i)]):
        return result
    message = (
        "this point is not shown to be optimal: it lies on a plateau, where the model does not respond to "
        f"{listing(on_plateau)}, and no better one was found; give a start at which the curve nears the data, or bounds"
    )
    return replace(result, status=Status.FEASIBLE, message=message, multipliers=None)


def _sizes(problem: Problem, x: Vector) -> Vector:
    return np.where(problem.logscale, x, magnitudes(problem, x))


def _is_insensitive(problem: Problem, at: Residuals) -> Mask:
    return np.asarray(at.column_norms * _sizes(problem, at.x) <= _INSENSITIVE * at.norm)


def _candidates(problem: LeastSquares, at: Residuals, has_stalled: bool) -> Mask:
    """Returns which unknowns may lie on a plateau: those with next to no effect, alone or in combination."""
    if not (at.is_finite and at.norm > 10 * at.noise):  # no fit beats a perfect one
        return np.zeros(len(at.x), bool)
    candidates = _is_insensitive(problem, at) | (has_stalled and len(at.x) <= _MOST_SCANNED_ALONE)
    if not problem.prefers_gradient:
        singular, directions = at.spectrum
        if (rank := np.count_nonzero(singular > _RANK_TOLERANCE * singular[0])) < len(at.x):
            # The factors of a product are dependent everywhere, and no search would help. But a decay that reaches only
            # its first row is on a plateau, and so is a curve that has become a line as its unknowns diverged together.
            is_in_null_space = np.linalg.norm(directions[rank:], axis=0) > _INVOLVED
            rows = np.count_nonzero(abs(at.jacobian) > _INVOLVED * at.units, axis=0)
            has_diverged = (abs(at.x) > _FAR * problem.start_sizes)[is_in_null_space].any()
            candidates |= (is_in_null_space & (rows < np.count_nonzero(is_in_null_space))) | has_diverged
    return candidates & (problem.lower < problem.upper) & ~problem.integer if candidates.any() else candidates


def _is_on_plateau(problem: LeastSquares, at: Residuals, unknown: int) -> bool:
    """Returns whether an unknown is insensitive, is held by no bound, and can move far to one side without a rise."""
    if not _is_insensitive(problem, at)[unknown]:
        return False
    if at.column_norms[unknown] and at.x[unknown] in (problem.lower[unknown], problem.upper[unknown]):
        return False
    # The step is long, since an optimum can be as flat as that of `x^4`.
    size = min(_sizes(problem, at.x)[unknown], problem.upper[unknown] - problem.lower[unknown])
    step = np.where(np.arange(len(at.x)) == unknown, size, 0)
    neighbours = [
        x for x in problem.clipped(at.x + np.array([step, -step])) if abs(x - at.x).max() > _LEAST_STEP * size
    ]
    return any(problem.objective(x) <= at.objective + at.objective_noise for x in neighbours)


class _RestartSearch:
    """A _RestartSearch evaluates probes far from a plateau, and fits again from those that change the objective."""

    def __init__(self, problem: LeastSquares, at: Residuals, descend: Descend, locations: DataLocations) -> None:
        self.iterations = 0
        self.responsive: list[int] = []
        """The candidates that were seen to change the objective somewhere."""
        self._problem, self._at, self._descend, self._locations = problem, at, descend, locations
        self._margin = 10 * at.objective_noise + TOLERANCE * at.norm**2

    def better_fit(self, candidates: Mask) -> SolverResult | None:
        """Returns a clearly lower fit from other values of the candidate unknowns, or `None` if none is found."""
        from dsl.solvers.global_search.evaluator import PATIENCE, PopulationEvaluator

        problem, at = self._problem, self._at
        evaluator, probes = PopulationEvaluator(problem, PATIENCE, 1), self._probes(candidates)
        objectives = evaluator(probes).objectives
        responds = np.isfinite(objectives) & (abs(objectives - at.objective) > self._margin)
        self._note_responses(probes[responds], np.flatnonzero(candidates))
        ranked = probes[responds][np.argsort(objectives[responds])]
        # The lowest may be those that barely leave the plateau, so half of the starts come from all over.
        ranks = np.r_[: _DESCENTS // 2, np.linspace(0, len(ranked), _DESCENTS // 2, endpoint=False).astype(int)]
        limited, best, threshold = problem.with_max_steps(evaluator.budget), None, at.objective - self._margin
        for start in ranked[np.unique(ranks[ranks < len(ranked)])]:
            trial = self._descent(limited.with_start(start), start, _TRIAL_ITERATIONS)
            if trial.objective < (best.objective if best else threshold) and is_solution(problem, trial):
                best = trial
        if best is None:
            return None
        last = self._descent(problem, best.x, _LAST_ITERATIONS)
        return last if last.objective < threshold and is_solution(problem, last) else None

    def _descent(self, problem: Problem, start: Vector, most_iterations: int) -> SolverResult:
        result = self._descend(problem, start, most_iterations)
        self.iterations += result.iterations
        if result.was_interrupted:
            raise KeyboardInterrupt
        return result

    def _probes(self, candidates: Mask) -> Vector:
        """Returns points with the candidates, alone and together, rescaled, sampled, or at the data's locations."""
        from dsl.solvers.global_search.unit_cube import UnitCube

        problem, x = self._problem, self._at.x
        alone = np.flatnonzero(candidates)[:_MOST_SCANNED_ALONE, np.newaxis] == np.arange(len(x))
        cube = UnitCube.of(problem)
        drawn = cube.points(cube.sample(_SAMPLES, np.random.default_rng(0)))
        scaled = np.outer(np.r_[_FACTORS, 0, -1], np.where(x != 0, x, problem.start_sizes))
        # The descent onto the plateau may have spoilt the other candidates, so they are also tried at their starts.
        others = (x, np.where(candidates, problem.x0, x))
        values = np.vstack([scaled, drawn, np.outer(self._locations(), np.ones(len(x)))])
        probes = [np.where(moved, values, rest) for moved in (*alone, candidates) for rest in others]
        return np.unique(problem.clipped(np.vstack(probes)), axis=0)

    def _note_responses(self, probes: Vector, candidates: Indices) -> None:
        """Records each candidate that has a slope at one of these points, or is alone in changing the objective."""
        has_moved = probes != self._at.x
        is_responsive = has_moved[has_moved.sum(axis=1) == 1].any(axis=0)
        for x in probes[:: max(len(probes) // _DESCENTS, 1)] if not is_responsive[candidates].all() else ():
            is_responsive |= abs(self._problem.value_and_gradient(x)[1]) * _sizes(self._problem, x) > self._margin
        self.responsive = candidates[is_responsive[candidates]].tolist()
