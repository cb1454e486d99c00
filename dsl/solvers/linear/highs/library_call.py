"""This module makes one call of the HiGHS library, which Ctrl-C can interrupt."""

import threading
import time
from concurrent.futures import wait
from dataclasses import dataclass
from enum import Enum

import highspy
import numpy as np

from dsl.interruptible import start_in_thread, wait_for
from dsl.problems.interface import Vector
from dsl.problems.linear import LinearProblem
from dsl.solvers.solver import Status

_SECONDS_TO_STOP = 0.4
_LARGEST_COUNT = 2**31 - 1
_OPTIONS = {
    "output_flag": False,
    "threads": 1,  # by default it takes half the cores, whatever `--threads` says, and its path could depend on them
    # By default HiGHS drops small numbers, and refuses large ones or reads them as infinite.
    "small_matrix_value": 1e-12,
    "large_matrix_value": np.inf,
    "infinite_bound": np.inf,
    "infinite_cost": np.inf,
    "mip_abs_gap": 0.0,
}
_STATUSES = {
    "kOptimal": Status.OPTIMAL,
    "kInfeasible": Status.INFEASIBLE,
    "kUnbounded": Status.UNBOUNDED,
    "kUnboundedOrInfeasible": Status.UNBOUNDED,
    **dict.fromkeys(("kTimeLimit", "kIterationLimit", "kSolutionLimit", "kInterrupt"), Status.LIMIT),
}


class Algorithm(Enum):
    """An Algorithm is a method of HiGHS for linear programs, with the name that HiGHS gives it as its value."""

    SIMPLEX = "simplex"
    INTERIOR_POINT = "ipm"


@dataclass(frozen=True, kw_only=True)
class Strategy:
    """A Strategy holds the choices in which two attempts of HiGHS at one program differ."""

    tolerance: float = 1e-10
    """The feasibility tolerance. The default is the least that HiGHS takes."""
    presolves: bool = True
    algorithm: Algorithm = Algorithm.SIMPLEX
    """An interior point is followed by a crossover to a vertex. With integer unknowns, HiGHS chooses by itself."""
    farthest_bound: float = 1e15
    """Bounds beyond this are left out, since they ruin the precision. A point that passes one is a failure."""


@dataclass(frozen=True)
class Settings:
    """The Settings of a call hold its strategy, its budgets, and the relative gap at which a search may stop."""

    strategy: Strategy
    deadline: float
    max_iterations: int
    gap: float


class HighsCall:
    """A HighsCall solves a program by HiGHS when it is made, and holds what HiGHS reported.

    The status `UNBOUNDED` says only that there is no optimum: the program may also be infeasible.
    """

    def __init__(self, problem: LinearProblem, settings: Settings) -> None:
        self.status, self.reason, self.iterations = Status.LIMIT, "interrupted", 0
        self.x: Vector | None = None
        self.duals: Vector | None = None
        self.certificate: Vector | None = None
        """A Farkas weight for each row. There is none if presolve or integers showed the infeasibility."""
        self.is_feasible = self.is_out_of_time = False
        highs, far = highspy.Highs(), settings.strategy.farthest_bound
        for option, value in options(settings, problem.has_integers).items():
            highs.setOptionValue(option, value)
        highs.passModel(_model(problem, far))
        self.was_interrupted, has_ended = _run(highs, problem.has_integers)
        if has_ended:
            self._read(highs, problem.has_integers, far)

    def _read(self, highs: highspy.Highs, has_integers: bool, far: float) -> None:
        status, solution, info = highs.getModelStatus(), highs.getSolution(), highs.getInfo()
        self.status, self.reason = _STATUSES.get(status.name, Status.FAILED), highs.modelStatusToString(status).lower()
        self.is_out_of_time = status == highspy.HighsModelStatus.kTimeLimit
        # A simplex method that is cut short has values too, which need not meet the constraints.
        self.is_feasible = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
        self.x = np.array(solution.col_value) if solution.value_valid else None
        self.duals = np.array(solution.row_dual) if solution.dual_valid else None
        pivots = info.simplex_iteration_count, info.ipm_iteration_count, info.crossover_iteration_count
        self.iterations = sum(max(count, 0) for count in ([info.mip_node_count] if has_integers else pivots))
        if self.status is Status.OPTIMAL and abs(np.r_[solution.col_value, solution.row_value]).max() > far:
            self.status, self.reason = Status.FAILED, "its values are too large"
        # Asked for a ray that it does not have, HiGHS would solve the program again, deaf to Ctrl-C.
        if self.status is Status.INFEASIBLE and not has_integers and highs.getDualRayExist()[1]:
            self.certificate = np.array(highs.getDualRay()[2])


def options(settings: Settings, has_integers: bool) -> dict[str, object]:
    """Returns the options of HiGHS for these settings."""
    strategy, most = settings.strategy, min(settings.max_iterations, _LARGEST_COUNT)
    return _OPTIONS | {
        **dict.fromkeys(
            ["mip_max_nodes"] if has_integers else ["simplex_iteration_limit", "ipm_iteration_limit"], most
        ),
        **dict.fromkeys((f"{kind}_feasibility_tolerance" for kind in ("primal", "dual", "mip")), strategy.tolerance),
        "time_limit": max(settings.deadline - time.monotonic(), 0.0),
        "mip_rel_gap": settings.gap,
        "presolve": "choose" if strategy.presolves else "off",
        "solver": "choose" if has_integers else strategy.algorithm.value,
    }


def _run(highs: highspy.Highs, has_integers: bool) -> tuple[bool, bool]:
    """Runs HiGHS, and returns whether Ctrl-C came and whether HiGHS has ended.

    After Ctrl-C it is not waited for in its presolve, which never checks for an interrupt.
    """
    cancelled = threading.Event()
    polls = [highs.cbMipInterrupt] if has_integers else [highs.cbSimplexInterrupt, highs.cbIpmInterrupt]

    def run() -> None:
        for poll in polls:
            poll.subscribe(lambda event: event.interrupt() if cancelled.is_set() else None)
        highs.run()
        for poll in polls:
            poll.clear()
        highspy.Highs.resetGlobalScheduler(False)  # this thread's; on Windows its end could otherwise deadlock

    running = None
    try:
        wait_for(running := start_in_thread(run))
    except KeyboardInterrupt:
        cancelled.set()
        return True, running is not None and bool(wait([running], _SECONDS_TO_STOP).done)
    return False, True


def _model(problem: LinearProblem, far: float) -> highspy.HighsLp:
    model, matrix = highspy.HighsLp(), problem.matrix.tocsc()
    model.num_row_, model.num_col_ = matrix.shape
    model.col_cost_, model.offset_ = problem.cost, problem.offset
    model.col_lower_, model.col_upper_ = _without_far_bounds(*problem.attainable_bounds, far)
    model.row_lower_, model.row_upper_ = _without_far_bounds(problem.constraint_lower, problem.constraint_upper, far)
    model.a_matrix_.start_, model.a_matrix_.index_, model.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
    if problem.has_integers:
        model.integrality_ = [highspy.HighsVarType(int(is_whole)) for is_whole in problem.integer]
    return model


def _without_far_bounds(lower: Vector, upper: Vector, far: float) -> tuple[Vector, Vector]:
    return np.where(lower < -far, -np.inf, lower), np.where(upper > far, np.inf, upper)
