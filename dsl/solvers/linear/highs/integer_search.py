"""The search around HiGHS makes its answer to a mixed-integer program true for whole numbers.

HiGHS takes 1e-9 for a whole number and a small enough term for none, which a coefficient of 1e9 turns into a wrong
answer. So its integers are rounded and the rest is solved again, and its proof counts only where the program is well
scaled. Elsewhere the program is tightened, and then split into boxes, each bounded by a checked linear program.
"""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from dsl.problems.interface import Problem, Vector
from dsl.problems.linear import LinearProblem
from dsl.solvers.integer.node import Node
from dsl.solvers.integer.presolve import implied_bounds, with_tight_coefficients
from dsl.solvers.linear.highs.library_call import Approach, HighsRun, Settings
from dsl.solvers.linear.scaling import Scaling
from dsl.solvers.optimality import TOLERANCE, Point
from dsl.solvers.result import SolverResult
from dsl.solvers.solver import Status, Stop

SolveContinuous = Callable[[Problem, float], SolverResult]
"""It solves a linear program within some seconds, and checks the answer."""

_APPROACHES = (Approach(tolerance=1e-8), Approach(presolves=False, farthest_bound=np.inf))
_WIDEST_SPREAD = 1e5  # of the scaled numbers on either side of 1, which keeps the least far above HiGHS's tolerance
_LARGEST_SWITCH = 1e6  # times the least bound; the tolerance of a whole number then lets a hundredth of that through
_OWN_NODES, _ENTRIES_PER_NODE = 1000, 2000  # about ten seconds; a node with more entries counts as several
_MOST_RUNS = 200
_UNCONFIRMED = (
    "the numbers span too many digits for the proof of HiGHS to be checked, though two runs by different means agree; "
    "make the largest coefficients of the integer unknowns as small as the model allows"
)


class IntegerSearch:
    def __init__(self, problem: Problem, solve: SolveContinuous, gap: float, deadline: float) -> None:
        self.best: SolverResult | None = None
        self.nodes = 0
        self._problem, self._solve, self._gap, self._deadline = problem, solve, gap, deadline
        self._waiting = [Node.root(problem)]
        self._runs, self._most_nodes, self._own_nodes_left = 0, 0, float(_OWN_NODES)
        self._has_doubts = self._has_gaps = False
        self._runaway = ""
        """Once the relaxation is known to be unbounded, so is the program if it has any solution (Meyer, 1974)."""

    def advance(self, most_nodes: int) -> Stop | None:
        """One box is given to HiGHS. The result is `None` while more are left."""
        self._most_nodes = most_nodes
        self._waiting += self._explored(self._waiting.pop())
        if self._runaway and self.best:
            return Stop(Status.UNBOUNDED, self._runaway)
        if self._waiting and (option := self._spent_option()):
            found = "this is the best point so far" if self.best else "no solution was found by then"
            return Stop(Status.LIMIT, f"stopped by `{option}`; {found}")
        return None if self._waiting and self._runs < _MOST_RUNS else self._conclusion()

    def _conclusion(self) -> Stop:
        if self._waiting or self._has_gaps:
            doubt = "the numbers span too many digits for `highs` to"
            advice = "make the largest coefficients of the integer unknowns as small as the model allows"
            if self.best:
                return Stop(Status.FEASIBLE, f"{doubt} show that this point is optimal; {advice}")
            return Stop(Status.FAILED, f"{doubt} find a solution, or show that there is none; {advice}")
        notes = (_UNCONFIRMED,) * self._has_doubts
        if not self.best:
            return Stop(Status.INFEASIBLE, notes=notes)
        if self._gap > TOLERANCE:
            message = f"the objective is within a `gap` of {self._gap:g} of the best possible"
            return Stop(Status.FEASIBLE, message, notes)
        return Stop(notes=notes)

    def _explored(self, node: Node) -> list[Node]:
        """What is left of a box after one run of HiGHS is returned. Its `failures` count the runs that left doubt."""
        program = self._program(node)
        is_well_scaled = not self.best and _is_well_scaled(program)
        if not is_well_scaled:
            if (tighter := self._tightened(node)) is None:
                return []
            program, is_well_scaled = tighter, _is_well_scaled(tighter)
        before = self.best
        status, x = self._run(program, _APPROACHES[min(node.failures, len(_APPROACHES) - 1)])
        if status is Status.LIMIT:
            return [node]
        if status is Status.UNBOUNDED and not self._runaway and self._relaxed(program).status is Status.UNBOUNDED:
            return [node]
        holds = status is Status.INFEASIBLE or (x is not None and self._is_matched(program, x))
        if (holds and is_well_scaled) or (self._runaway and self.best):
            return []
        for _ in self._own_search(node):
            if self.best is not before:  # its cost may bound the unknowns well enough for HiGHS
                before, tighter = self.best, self._tightened(node)
                if tighter is None or _is_well_scaled(tighter):
                    return [node] if tighter else []
            if self._own_nodes_left <= 0 or self._spent_option():
                break
        else:
            return []
        if not node.failures or self._spent_option():
            return [replace(node, failures=1)]
        if holds:
            self._has_doubts = True
            return []
        return self._split(node, program, x)

    def _run(self, program: LinearProblem, approach: Approach) -> tuple[Status, Vector | None]:
        """The point that HiGHS finds is offered as a solution, and returned if HiGHS calls it optimal."""
        scaling = Scaling.of(program)
        settings = Settings(approach, self._deadline, self._most_nodes - self.nodes, self._gap)
        run = HighsRun(scaling.apply(program), settings)
        self.nodes, self._runs = self.nodes + run.iterations, self._runs + 1
        x = None if run.x is None else program.clipped(scaling.columns * run.x)
        if run.was_interrupted:
            if x is not None:
                self._keep_if_feasible(self._rounded(x))
            raise KeyboardInterrupt
        if x is not None:
            self._offer(x)
        if run.status is Status.LIMIT and not run.is_out_of_time:
            self.nodes = max(self.nodes, self._most_nodes)
        return run.status, x if run.status is Status.OPTIMAL else None

    def _is_matched(self, program: LinearProblem, x: Vector) -> bool:
        """Whether a true solution is as good as the point that HiGHS calls optimal."""
        claim = program.objective(x)
        slack = TOLERANCE * abs(claim) + 1e-12 * float(abs(program.cost) @ np.maximum(abs(x), program.integer))
        return self.best is not None and self.best.objective <= claim + slack

    def _own_search(self, root: Node) -> Iterator[None]:
        """A depth-first branch and bound gets through a box without the proofs of HiGHS. It yields before each node."""
        waiting = [root]
        while waiting and not (self._runaway and self.best):
            yield
            node = waiting.pop()
            if node.bound >= self._cutoff or (program := self._tightened(node)) is None:
                continue
            self.nodes += 1
            self._own_nodes_left -= 1 + program.matrix.nnz / _ENTRIES_PER_NODE
            if not (program.integer & (program.lower < program.upper)).any():
                self._has_gaps |= not self._offer(program.lower)
                continue
            relaxation = self._relaxed(program)
            if relaxation.status is Status.OPTIMAL:
                node = replace(node, bound=relaxation.objective)
                if node.bound < self._cutoff and np.allclose(relaxation.x, self._rounded(relaxation.x), 0, TOLERANCE):
                    self._offer(relaxation.x)
            if relaxation.status is not Status.INFEASIBLE and node.bound < self._cutoff:
                waiting += self._split(node, program, relaxation.x)

    def _split(self, node: Node, program: LinearProblem, x: Vector | None) -> list[Node]:
        """The integer whose rounding matters most splits a box; of whole ones, that with the largest coefficient."""
        is_open = program.integer & (program.lower < program.upper)
        if not is_open.any():
            self._has_gaps |= not self._offer(program.lower)
            return []
        x = program.x0 if x is None else x
        weights = abs(program.cost) + abs(program.matrix).sum(axis=0)
        effects = is_open * weights * abs(x - np.rint(x))
        index = int((effects if effects.any() else np.where(is_open, weights, -1)).argmax())
        return list(self._narrowed(node, program.lower, program.upper).split(index, x[index]))[::-1]

    def _offer(self, x: Vector) -> bool:
        """The integers are rounded, and the rest is solved again. Returns whether that settled these integers."""
        x = self._rounded(x)
        if self._problem.integer.all():
            self._keep_if_feasible(x)
            return True
        outcome = self._solve(self._problem.with_integers_at(x), np.inf)  # also when the time is up, to keep the point
        if outcome.status is Status.UNBOUNDED:
            self._runaway = outcome.message
        if outcome.status.is_success or outcome.status is Status.UNBOUNDED:
            self._keep(outcome)
        return outcome.status in (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED)

    def _keep_if_feasible(self, x: Vector) -> None:
        if (point := Point(self._problem, x)).is_feasible:
            self._keep(SolverResult(Status.FEASIBLE, "", x, point.objective))

    def _keep(self, outcome: SolverResult) -> None:
        if self.best is None or outcome.objective < self.best.objective:
            self.best = outcome

    def _relaxed(self, program: LinearProblem) -> SolverResult:
        time_left = max(self._deadline - time.monotonic(), 0)
        outcome = self._solve(program.with_bounds(program.lower, program.upper), time_left)
        if outcome.status is Status.UNBOUNDED:
            self._runaway = outcome.message
        return outcome

    def _program(self, node: Node) -> LinearProblem:
        program = LinearProblem.reduced(self._problem.with_bounds(node.lower, node.upper))
        cost = np.zeros_like(program.cost) if self._runaway else program.cost
        return replace(program, cost=cost, integer=self._problem.integer)

    def _tightened(self, node: Node) -> LinearProblem | None:
        """The program of a box keeps all points that beat the best so far. It is `None` if there can be none."""
        program = self._program(node)
        if (bounds := implied_bounds(program, self._cutoff)) is None:
            return None
        narrowed = self._narrowed(node, *bounds)
        if np.count_nonzero(narrowed.lower == narrowed.upper) > np.count_nonzero(node.lower == node.upper):
            return self._tightened(narrowed)
        return with_tight_coefficients(program, *bounds)

    def _narrowed(self, node: Node, lower: Vector, upper: Vector) -> Node:
        integer = self._problem.integer
        return replace(node, lower=np.where(integer, lower, node.lower), upper=np.where(integer, upper, node.upper))

    def _rounded(self, x: Vector) -> Vector:
        return np.where(self._problem.integer, np.rint(x), x)

    @property
    def _cutoff(self) -> float:
        return self.best.objective - self._gap * abs(self.best.objective) if self.best else np.inf

    def _spent_option(self) -> str:
        if time.monotonic() >= self._deadline:
            return "time_limit"
        return "max_iterations" if self.nodes >= self._most_nodes else ""


def _is_well_scaled(program: LinearProblem) -> bool:
    """Whether no number that matters comes near the tolerances of HiGHS. A huge bound only stands for none."""
    scaled = Scaling.of(program).apply(program)
    weights = abs(np.r_[scaled.matrix.data, scaled.cost])
    bounds = abs(np.r_[scaled.lower, scaled.upper, scaled.constraint_lower, scaled.constraint_upper])
    numbers = np.r_[weights, bounds]
    if weights.max() > _WIDEST_SPREAD or numbers[numbers > 0].min(initial=1) < 1 / _WIDEST_SPREAD:
        return False
    # Scaling can spread a switch's 1e11 thinly over many numbers. In the units of the continuous part alone, it shows.
    continuous = csr_array(program.matrix * ~program.integer)
    continuous.eliminate_zeros()
    scaled, is_mixed = Scaling.of(replace(program, matrix=continuous)).apply(program), np.diff(continuous.indptr) > 0
    switches = abs(scaled.matrix[np.flatnonzero(is_mixed)] * program.integer).data
    bounds = abs(np.r_[scaled.constraint_lower[is_mixed], scaled.constraint_upper[is_mixed]])
    return bool(switches.max(initial=0) <= _LARGEST_SWITCH * bounds[bounds > 0].min(initial=np.inf))
