"""A fit can stop on a plateau, where no slope is left because the model does not respond to some unknowns.

A decay that is over before the first row is one. Locally it looks like a true optimum with an unidentifiable unknown,
so the two are told apart from afar: those unknowns are tried at many other scales, and fitted again from there.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dsl.diagnostics import listing
from dsl.problems.interface import Indices, LeastSquares, Mask, Problem, Residuals, Vector
from dsl.solvers.global_search.local_optima import including
from dsl.solvers.optimality import TOLERANCE, magnitudes
from dsl.solvers.result import SolverResult, is_solution
from dsl.solvers.solver import LocalOptimum, Status

Descend = Callable[[Problem, Vector, int], SolverResult]
"""It solves a problem from a point, in at most so many iterations."""
DataLocations = Callable[[], Vector]
"""It gives places along the data, where an unknown such as the time of a peak would have an effect."""

_WEAK = 1e-5  # of the residuals: the most that a weak unknown moves them by, when it changes by its own size
_BLIND = 1e-6  # a singular value this far below the largest leaves a combination of unknowns without effect
_INVOLVED = 1e-3  # the share of such a combination, or of a column, from which on an unknown or a row is part of it
_FACTORS = 10 ** np.r_[-16:-6:1.0, -6:0:0.25, 0.5:6.5:0.5]
_MOST_SCANNED_ALONE = 12
_SAMPLES = 64
_DESCENTS, _TRIAL_ITERATIONS, _LAST_ITERATIONS = 12, 60, 5000
_MOST_ROUNDS = 8
_LEAST_MOVE = 0.1  # of an unknown's size; a bound that is nearer holds it on that side
_FAR = 1e3  # times the size of its start


def escape_plateaus(
    problem: LeastSquares, outcome: SolverResult, descend: Descend, landmarks: DataLocations
) -> SolverResult:
    """A fit that ended on a plateau is carried on to a better optimum. If none is found, it is not called optimal."""
    if not problem.can_linearise:
        return outcome
    for _ in range(_MOST_ROUNDS):
        if not outcome.status.is_success or outcome.was_interrupted:
            return outcome
        at = problem.residuals(outcome.x)
        if not (suspects := _suspects(problem, at, outcome.status is Status.FEASIBLE)).any():
            return outcome
        search = _Search(problem, at, descend, landmarks)
        try:
            with np.errstate(all="ignore"):
                found = search.better_fit(suspects)
        except KeyboardInterrupt:
            message = "interrupted; this is the best point so far"
            return replace(outcome, status=Status.LIMIT, message=message, multipliers=None, was_interrupted=True)
        outcome = replace(outcome, iterations=outcome.iterations + search.iterations)
        if found is None:
            break
        optima = outcome.optima
        if optima and found.status is Status.OPTIMAL:
            optima = including(problem, optima, LocalOptimum(found.x, found.objective))
        outcome = replace(found, solver=outcome.solver, iterations=outcome.iterations, optima=optima)
    if not outcome.status.is_success:
        return outcome
    # An unknown that has no effect anywhere is merely idle, unless the model responds to nothing at all.
    at = problem.residuals(outcome.x)
    doubted = np.flatnonzero(suspects).tolist() if _is_weak(problem, at).all() else search.responsive
    if not (stranded := [problem.names[i] for i in doubted if _is_stranded(problem, at, i)]):
        return outcome
    message = (
        "this point is not shown to be optimal: it lies on a plateau, where the model does not respond to "
        f"{listing(stranded)}, and no better one was found; give a start at which the curve nears the data, or bounds"
    )
    return replace(outcome, status=Status.FEASIBLE, message=message, multipliers=None)


def _sizes(problem: Problem, x: Vector) -> Vector:
    return np.where(problem.logscale, x, magnitudes(problem, x))


def _is_weak(problem: Problem, at: Residuals) -> Mask:
    return np.asarray(at.column_norms * _sizes(problem, at.x) <= _WEAK * at.norm)


def _suspects(problem: LeastSquares, at: Residuals, has_stalled: bool) -> Mask:
    """An unknown is suspect if it has next to no effect, alone or together with others."""
    if not (at.is_finite and at.norm > 10 * at.noise):  # no fit beats a perfect one
        return np.zeros(len(at.x), bool)
    suspects = _is_weak(problem, at) | (has_stalled and len(at.x) <= _MOST_SCANNED_ALONE)
    if not problem.prefers_gradient:
        singular, directions = at.spectrum
        if (rank := np.count_nonzero(singular > _BLIND * singular[0])) < len(at.x):
            # The two of a product are blind everywhere, and no search would help. But a decay that reaches only its
            # first row is on a plateau, and so is a curve that has become a line as its unknowns ran away together.
            is_blind = np.linalg.norm(directions[rank:], axis=0) > _INVOLVED
            rows = np.count_nonzero(abs(at.jacobian) > _INVOLVED * at.units, axis=0)
            has_run_away = (abs(at.x) > _FAR * problem.start_sizes)[is_blind].any()
            suspects |= (is_blind & (rows < np.count_nonzero(is_blind))) | has_run_away
    return suspects & (problem.lower < problem.upper) & ~problem.integer if suspects.any() else suspects


def _is_stranded(problem: LeastSquares, at: Residuals, unknown: int) -> bool:
    """Whether nothing holds an unknown in its place: no slope against a bound, and no rise on one of its sides."""
    if not _is_weak(problem, at)[unknown]:
        return False
    if at.column_norms[unknown] and at.x[unknown] in (problem.lower[unknown], problem.upper[unknown]):
        return False
    # The step is long, since an optimum can be as flat as that of `x^4`.
    size = min(_sizes(problem, at.x)[unknown], problem.upper[unknown] - problem.lower[unknown])
    step = np.where(np.arange(len(at.x)) == unknown, size, 0)
    neighbours = [
        x for x in problem.clipped(at.x + np.array([step, -step])) if abs(x - at.x).max() > _LEAST_MOVE * size
    ]
    return any(problem.objective(x) <= at.objective + at.objective_noise for x in neighbours)


class _Search:
    def __init__(self, problem: LeastSquares, at: Residuals, descend: Descend, landmarks: DataLocations) -> None:
        self.iterations = 0
        self.responsive: list[int] = []
        """The suspects that were seen to change the objective somewhere."""
        self._problem, self._at, self._descend, self._landmarks = problem, at, descend, landmarks
        self._margin = 10 * at.objective_noise + TOLERANCE * at.norm**2

    def better_fit(self, suspects: Mask) -> SolverResult | None:
        from dsl.solvers.global_search.evaluator import PATIENCE, Evaluator

        problem, at = self._problem, self._at
        evaluator, probes = Evaluator(problem, PATIENCE, 1), self._probes(suspects)
        objectives = evaluator(probes).objectives
        responds = np.isfinite(objectives) & (abs(objectives - at.objective) > self._margin)
        self._note_responses(probes[responds], np.flatnonzero(suspects))
        ranked = probes[responds][np.argsort(objectives[responds])]
        # The lowest may be those that barely leave the plateau, so half of the starts come from all over.
        places = np.r_[: _DESCENTS // 2, np.linspace(0, len(ranked), _DESCENTS // 2, endpoint=False).astype(int)]
        limited, best, level = problem.with_max_steps(evaluator.budget), None, at.objective - self._margin
        for start in ranked[np.unique(places[places < len(ranked)])]:
            trial = self._descent(limited.with_start(start), start, _TRIAL_ITERATIONS)
            if trial.objective < (best.objective if best else level) and is_solution(problem, trial):
                best = trial
        if best is None:
            return None
        last = self._descent(problem, best.x, _LAST_ITERATIONS)
        return last if last.objective < level and is_solution(problem, last) else None

    def _descent(self, problem: Problem, start: Vector, most_iterations: int) -> SolverResult:
        outcome = self._descend(problem, start, most_iterations)
        self.iterations += outcome.iterations
        if outcome.was_interrupted:
            raise KeyboardInterrupt
        return outcome

    def _probes(self, suspects: Mask) -> Vector:
        """The suspects move by many factors, alone and together, and to the landmarks and all over their ranges."""
        from dsl.solvers.global_search.unit_cube import Space

        problem, x = self._problem, self._at.x
        alone = np.flatnonzero(suspects)[:_MOST_SCANNED_ALONE, np.newaxis] == np.arange(len(x))
        space = Space.of(problem)
        drawn = space.points(space.sample(_SAMPLES, np.random.default_rng(0)))
        scaled = np.outer(np.r_[_FACTORS, 0, -1], np.where(x != 0, x, problem.start_sizes))
        # The descent onto the plateau may have spoilt the other suspects, so they are also tried at their starts.
        others = (x, np.where(suspects, problem.x0, x))
        values = np.vstack([scaled, drawn, np.outer(self._landmarks(), np.ones(len(x)))])
        probes = [np.where(moved, values, rest) for moved in (*alone, suspects) for rest in others]
        return np.unique(problem.clipped(np.vstack(probes)), axis=0)

    def _note_responses(self, probes: Vector, suspects: Indices) -> None:
        """A suspect is responsive if it has a slope at one of these points, or is alone in changing the objective."""
        has_moved = probes != self._at.x
        is_responsive = has_moved[has_moved.sum(axis=1) == 1].any(axis=0)
        for x in probes[:: max(len(probes) // _DESCENTS, 1)] if not is_responsive[suspects].all() else ():
            is_responsive |= abs(self._problem.value_and_gradient(x)[1]) * _sizes(self._problem, x) > self._margin
        self.responsive = suspects[is_responsive[suspects]].tolist()
