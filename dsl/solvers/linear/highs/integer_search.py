"""This module checks and repairs HiGHS's answer to a mixed-integer program, so that it holds for exact integers.

HiGHS takes 1e-9 for a whole number and a small enough term for none, which a coefficient of 1e9 turns into a wrong
answer. So its integers are rounded and the rest is solved again, and its proof counts only where the program is well
scaled. Elsewhere the program is presolved and then branched on, and each node is bounded by a verified linear program.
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
from dsl.solvers.linear.highs.library_call import HighsCall, Settings, Strategy
from dsl.solvers.linear.scaling import Scaling
from dsl.solvers.optimality import TOLERANCE, Point
from dsl.solvers.result import SolverResult
from dsl.solvers.solver import Status, Stop

SolveContinuous = Callable[[Problem, float], SolverResult]
"""A function that solves a linear program within some seconds, and verifies the result."""

_STRATEGIES = (Strategy(tolerance=1e-8), Strategy(presolves=False, farthest_bound=np.inf))
_WIDEST_SPREAD = 1e5  # of the scaled numbers on either side of 1, which keeps the least far above HiGHS's tolerance
_LARGEST_BIG_M = 1e6  # times the least bound; the tolerance of a whole number then lets a hundredth of that through
_FALLBACK_NODES, _ENTRIES_PER_NODE = 1000, 2000  # about ten seconds; a node with more entries counts as several
_MOST_CALLS = 200
_UNCONFIRMED = (
    "the numbers span too many digits for the proof of HiGHS to be checked, though two runs by different means agree; "
    "make the largest coefficients of the integer unknowns as small as the model allows"
)


class IntegerSearch:
    """An IntegerSearch is a branch and bound that gives its nodes to HiGHS, and keeps only verified incumbents."""

    def __init__(self, problem: Problem, solve: SolveContinuous, gap: float, deadline: float) -> None:
        self.best: SolverResult | None = None
        """The incumbent, which is the best verified solution so far."""
        self.nodes = 0
        self._problem, self._solve, self._gap, self._deadline = problem, solve, gap, deadline
        self._open_nodes = [Node.root(problem)]
        self._calls, self._most_nodes, self._fallback_nodes_left = 0, 0, float(_FALLBACK_NODES)
        self._is_unconfirmed = self._has_unresolved_nodes = False
        self._unbounded_message = ""
        """Set once the relaxation is unbounded. Then so is the program, if it has any solution (Meyer, 1974)."""

    def advance(self, most_nodes: int) -> Stop | None:
        """Gives one node to HiGHS, and returns the reason to stop, or `None` while more nodes are left."""
        self._most_nodes = most_nodes
        self._open_nodes += self._explore(self._open_nodes.pop())
        if self._unbounded_message and self.best:
            return Stop(Status.UNBOUNDED, self._unbounded_message)
        if self._open_nodes and (option := self._spent_budget()):
            found = "this is the best point so far" if self.best else "no solution was found by then"
            return Stop(Status.LIMIT, f"stopped by `{option}`; {found}")
        return None if self._open_nodes and self._calls < _MOST_CALLS else self._conclusion()

    def _conclusion(self) -> Stop:
        if self._open_nodes or self._has_unresolved_nodes:
            reason = "the numbers span too many digits for `highs` to"
            advice = "make the largest coefficients of the integer unknowns as small as the model allows"
            if self.best:
                return Stop(Status.FEASIBLE, f"{reason} show that this point is optimal; {advice}")
            return Stop(Status.FAILED, f"{reason} find a solution, or show that there is none; {advice}")
        notes = (_UNCONFIRMED,) * self._is_unconfirmed
        if not self.best:
            return Stop(Status.INFEASIBLE, notes=notes)
        if self._gap > TOLERANCE:
            message = f"the objective is within a `gap` of {self._gap:g} of the best possible"
            return Stop(Status.FEASIBLE, message, notes)
        return Stop(notes=notes)

    def _explore(self, node: Node) -> list[Node]:
        """Returns the nodes that are left of a node after one call of HiGHS.

        A node's `failures` count the calls whose answer could not be confirmed.
        """
        program = self._program(node)
        is_well_scaled = not self.best and _is_well_scaled(program)
        if not is_well_scaled:
            if (tighter := self._tightened(node)) is None:
                return []
            program, is_well_scaled = tighter, _is_well_scaled(tighter)
        before = self.best
        status, x = self._call_highs(program, _STRATEGIES[min(node.failures, len(_STRATEGIES) - 1)])
        if status is Status.LIMIT:
            return [node]
        if (
            status is Status.UNBOUNDED
            and not self._unbounded_message
            and self._relaxed(program).status is Status.UNBOUNDED
        ):
            return [node]
        holds = status is Status.INFEASIBLE or (x is not None and self._is_matched(program, x))
        if (holds and is_well_scaled) or (self._unbounded_message and self.best):
            return []
        for _ in self._fallback_search(node):
            if self.best is not before:  # its cost may bound the unknowns well enough for HiGHS
                before, tighter = self.best, self._tightened(node)
                if tighter is None or _is_well_scaled(tighter):
                    return [node] if tighter else []
            if self._fallback_nodes_left <= 0 or self._spent_budget():
                break
        else:
            return []
        if not node.failures or self._spent_budget():
            return [replace(node, failures=1)]
        if holds:
            self._is_unconfirmed = True
            return []
        return self._branch(node, program, x)

    def _call_highs(self, program: LinearProblem, strategy: Strategy) -> tuple[Status, Vector | None]:
        """Calls HiGHS, tries its point as an incumbent, and returns its status, with the point if that is optimal."""
        scaling = Scaling.of(program)
        settings = Settings(strategy, self._deadline, self._most_nodes - self.nodes, self._gap)
        call = HighsCall(scaling.apply(program), settings)
        self.nodes, self._calls = self.nodes + call.iterations, self._calls + 1
        x = None if call.x is None else program.clipped(scaling.columns * call.x)
        if call.was_interrupted:
            if x is not None:
                self._keep_if_feasible(self._rounded(x))
            raise KeyboardInterrupt
        if x is not None:
            self._try_rounding(x)
        if call.status is Status.LIMIT and not call.is_out_of_time:
            self.nodes = max(self.nodes, self._most_nodes)
        return call.status, x if call.status is Status.OPTIMAL else None

    def _is_matched(self, program: LinearProblem, x: Vector) -> bool:
        """Returns whether the incumbent is as good as the point that HiGHS calls optimal."""
        claim = program.objective(x)
        slack = TOLERANCE * abs(claim) + 1e-12 * float(abs(program.cost) @ np.maximum(abs(x), program.integer))
        return self.best is not None and self.best.objective <= claim + slack

    def _fallback_search(self, root: Node) -> Iterator[None]:
        """Searches a node by depth-first branch and bound, without the proofs of HiGHS, and yields before each node."""
        open_nodes = [root]
        while open_nodes and not (self._unbounded_message and self.best):
            yield
            node = open_nodes.pop()
            if node.bound >= self._cutoff or (program := self._tightened(node)) is None:
                continue
            self.nodes += 1
            self._fallback_nodes_left -= 1 + program.matrix.nnz / _ENTRIES_PER_NODE
            if not (program.integer & (program.lower < program.upper)).any():
                self._has_unresolved_nodes |= not self._try_rounding(program.lower)
                continue
            relaxation = self._relaxed(program)
            if relaxation.status is Status.OPTIMAL:
                node = replace(node, bound=relaxation.objective)
                if node.bound < self._cutoff and np.allclose(relaxation.x, self._rounded(relaxation.x), 0, TOLERANCE):
                    self._try_rounding(relaxation.x)
            if relaxation.status is not Status.INFEASIBLE and node.bound < self._cutoff:
                open_nodes += self._branch(node, program, relaxation.x)

    def _branch(self, node: Node, program: LinearProblem, x: Vector | None) -> list[Node]:
        """Returns the two children from branching on the integer whose rounding matters most.

        If all integers are whole, it takes the one with the largest coefficients.
        """
        is_unfixed = program.integer & (program.lower < program.upper)
        if not is_unfixed.any():
            self._has_unresolved_nodes |= not self._try_rounding(program.lower)
            return []
        x = program.x0 if x is None else x
        weights = abs(program.cost) + abs(program.matrix).sum(axis=0)
        effects = is_unfixed * weights * abs(x - np.rint(x))
        index = int((effects if effects.any() else np.where(is_unfixed, weights, -1)).argmax())
        return list(self._narrowed(node, program.lower, program.upper).branch(index, x[index]))[::-1]

    def _try_rounding(self, x: Vector) -> bool:
        """Rounds the integers, solves for the rest again, and returns whether that solve was conclusive."""
        x = self._rounded(x)
        if self._problem.integer.all():
            self._keep_if_feasible(x)
            return True
        result = self._solve(self._problem.with_integers_at(x), np.inf)  # also when the time is up, to keep the point
        if result.status is Status.UNBOUNDED:
            self._unbounded_message = result.message
        if result.status.is_success or result.status is Status.UNBOUNDED:
            self._keep(result)
        return result.status in (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED)

    def _keep_if_feasible(self, x: Vector) -> None:
        if (point := Point(self._problem, x)).is_feasible:
            self._keep(SolverResult(Status.FEASIBLE, "", x, point.objective))

    def _keep(self, result: SolverResult) -> None:
        if self.best is None or result.objective < self.best.objective:
            self.best = result

    def _relaxed(self, program: LinearProblem) -> SolverResult:
        time_left = max(self._deadline - time.monotonic(), 0)
        result = self._solve(program.with_bounds(program.lower, program.upper), time_left)
        if result.status is Status.UNBOUNDED:
            self._unbounded_message = result.message
        return result

    def _program(self, node: Node) -> LinearProblem:
        program = LinearProblem.reduced(self._problem.with_bounds(node.lower, node.upper))
        cost = np.zeros_like(program.cost) if self._unbounded_message else program.cost
        return replace(program, cost=cost, integer=self._problem.integer)

    def _tightened(self, node: Node) -> LinearProblem | None:
        """Returns a node's presolved program, which keeps all points that beat the incumbent; or `None` if none can."""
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

    def _spent_budget(self) -> str:
        if time.monotonic() >= self._deadline:
            return "time_limit"
        return "max_iterations" if self.nodes >= self._most_nodes else ""


def _is_well_scaled(program: LinearProblem) -> bool:
    """Returns whether no number that matters comes near the tolerances of HiGHS. A huge bound only stands for none."""
    scaled = Scaling.of(program).apply(program)
    weights = abs(np.r_[scaled.matrix.data, scaled.cost])
    bounds = abs(np.r_[scaled.lower, scaled.upper, scaled.constraint_lower, scaled.constraint_upper])
    numbers = np.r_[weights, bounds]
    if weights.max() > _WIDEST_SPREAD or numbers[numbers > 0].min(initial=1) < 1 / _WIDEST_SPREAD:
        return False
    # Scaling can spread a big-M of 1e11 thinly over many numbers. In the units of the continuous part alone, it shows.
    continuous = csr_array(program.matrix * ~program.integer)
    continuous.eliminate_zeros()
    scaled, is_mixed = Scaling.of(replace(program, matrix=continuous)).apply(program), np.diff(continuous.indptr) > 0
    big_ms = abs(scaled.matrix[np.flatnonzero(is_mixed)] * program.integer).data
    bounds = abs(np.r_[scaled.constraint_lower[is_mixed], scaled.constraint_upper[is_mixed]])
    return bool(big_ms.max(initial=0) <= _LARGEST_BIG_M * bounds[bounds > 0].min(initial=np.inf))
