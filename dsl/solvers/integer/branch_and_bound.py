"""This module implements branch and bound (Land and Doig; Dakin), for any problem with integer unknowns."""

import time
from bisect import insort
from dataclasses import dataclass, replace

import numpy as np

from dsl.problems.interface import Mask, Problem, Vector
from dsl.problems.linear import LinearProblem
from dsl.solvers.integer.node import Node
from dsl.solvers.integer.relaxation import (
    integer_feasible_point,
    is_convex,
    solve_relaxation,
    solve_with_fixed_integers,
)
from dsl.solvers.optimality import TOLERANCE, Point
from dsl.solvers.result import SolverResult
from dsl.solvers.solver import Iterate, Solver, Status, Stop
from dsl.solvers.verification.unboundedness import detect_unboundedness

_MOST_FAILURES = 8  # in a row, in a node that branching cannot exhaust
_DIVE_DEPTH = 4  # for each integer unknown; with no limit, a dive could follow an unbounded one for ever
_LOCAL = "this problem is not known to be convex, so `branch_and_bound` gives only a local answer; try other starts"


@dataclass(frozen=True, kw_only=True)
class State(Iterate):
    """The State of a branch and bound holds its open nodes, and the incumbent or, until there is one, the start."""

    deadline: float
    open_nodes: tuple[Node, ...]
    """The nodes left to explore, with the next one last. They are in order of their bounds, except for the next node of
    a dive.
    """
    has_incumbent: bool = False
    nodes: int = 0
    unresolved: tuple[Node, ...] = ()
    """The nodes that gave no bound and cannot be branched on."""
    unbounded: Stop | None = None
    """The stop to give as soon as there is an incumbent, if a relaxation was unbounded."""
    relaxation: SolverResult | None = None
    """The result of the last node's relaxation."""


@dataclass(frozen=True, kw_only=True)
class BranchAndBound(Solver[Problem, State]):
    """The BranchAndBound solver branches on integer unknowns, and prunes each node that cannot beat the incumbent.

    It dives until it has an incumbent, and then takes the node with the best bound. It suits tens of integer unknowns;
    `highs` is far quicker on a linear problem. Relaxations are solved locally, so the answer is a global one only if
    the problem is convex.
    """

    name = "branch_and_bound"
    is_local = False

    max_iterations: int = 10_000
    """The most nodes."""
    gap: float = 1e-9
    """How far, as a fraction, the objective may lie from the best that is possible."""

    def __post_init__(self) -> None:
        self.require(self.gap < 1, "gap", "below 1")

    @property
    def depends_on_start(self) -> bool:
        return True

    def obstacle(self, problem: Problem) -> str:
        return ""

    def init(self, problem: Problem, x: Vector) -> State | None:
        point, root = Point(problem, x), Node.root(problem)
        if not np.isfinite(point.objective):
            return None
        return State(
            x=x,
            objective=point.objective,
            violation=max(1.0, point.violation),  # it is no answer, even if it meets the constraints
            deadline=time.monotonic() + self.time_limit,
            open_nodes=(root,),
        )

    def step(self, problem: Problem, state: State) -> State:
        """Solves the relaxation of the next open node, tries its point as an incumbent, and prunes or branches."""
        node = state.open_nodes[-1]
        result = solve_relaxation(_without_cost(problem) if state.unbounded else problem, node, _time_left(state))
        state = replace(state, open_nodes=state.open_nodes[:-1], nodes=state.nodes + 1, relaxation=result)
        if result.status is Status.INFEASIBLE:
            return state
        point = integer_feasible_point(problem, result.x)
        is_unfixed = problem.integer & (node.lower < node.upper)
        if point and not (state.has_incumbent and state.objective <= point.objective):
            needs_resolve = is_unfixed.any() and not (problem.integer.all() or state.unbounded)
            found = solve_with_fixed_integers(problem, point.x, _time_left(state)) if needs_resolve else result
            if needs_resolve and found.status in (Status.OPTIMAL, Status.INFEASIBLE):
                point = Point(problem, found.x) if found.status is Status.OPTIMAL else None
            state = _with_incumbent(state, point, found.multipliers)

        # By Meyer's theorem, a linear problem with an unbounded relaxation is unbounded if it has any whole point.
        if result.status is Status.UNBOUNDED and (
            problem.structure.is_linear or (point and (not is_unfixed.any() or detect_unboundedness(problem, state)))
        ):
            return replace(state, open_nodes=(node,), unbounded=Stop(Status.UNBOUNDED, result.message))
        if result.status is Status.OPTIMAL:
            node = replace(node, bound=result.objective, failures=0)
            choice = _most_fractional(result.x, is_unfixed)
            # A relaxation can pass for whole, and owe its objective to the tolerance of a large coefficient.
            if choice is None and point and (not is_unfixed.any() or _attains(point.objective, node.bound)):
                return self._with_nodes(problem, state, ())
        else:
            node, choice = replace(node, failures=node.failures + 1), None
        choice = choice or _most_involved(problem, result.x, is_unfixed) or _widest(node, result.x, is_unfixed)
        if choice is None:
            return self._with_nodes(problem, replace(state, unresolved=(*state.unresolved, node)), ())
        return self._with_nodes(problem, state, node.branch(*choice))

    def _with_nodes(self, problem: Problem, state: State, children: tuple[Node, ...]) -> State:
        cutoff = state.objective - self.gap * abs(state.objective) if state.has_incumbent else np.inf
        is_diving = children and not state.has_incumbent and children[0].depth <= _DIVE_DEPTH * problem.integer.sum()
        dive, others = (children[:1], children[1:]) if is_diving else ((), children[::-1])
        open_nodes = list(state.open_nodes)
        for child in others:
            insort(open_nodes, child, key=lambda node: (-node.bound, -node.depth))
        return replace(
            state,
            open_nodes=tuple(node for node in (*open_nodes, *dive) if node.bound < cutoff),
            unresolved=tuple(node for node in state.unresolved if node.bound < cutoff),
        )

    def terminate(self, problem: Problem, state: State) -> Stop | None:
        if state.unbounded and state.has_incumbent:
            return state.unbounded
        if not state.open_nodes and _time_left(state):
            return self._conclusion(problem, state)
        if state.nodes < self.max_iterations and _time_left(state):
            return None
        option = "max_iterations" if _time_left(state) else "time_limit"
        found = "this is the best point so far" if state.has_incumbent else "no solution was found by then"
        return Stop(Status.LIMIT, f"stopped by `{option}`; {found}")

    def _conclusion(self, problem: Problem, state: State) -> Stop:
        reason = f"the relaxation could not be solved in {len(state.unresolved)} of the boxes, which may hide"
        if not state.has_incumbent:
            if state.unresolved:
                return Stop(Status.FAILED, f"no solution was found, but {reason} one")
            return Stop(Status.INFEASIBLE, _why_infeasible(problem, state))
        notes = () if is_convex(problem) else (_LOCAL,)
        if state.unresolved:
            return Stop(Status.FEASIBLE, f"{reason} a better point", notes)
        if self.gap > TOLERANCE:
            return Stop(Status.FEASIBLE, f"the search ended within a `gap` of {self.gap:g}", notes)
        return Stop(notes=notes)

    def describe(self, problem: Problem, state: State) -> str:
        if (result := state.relaxation) is None:
            return ""
        value = -result.objective if problem.maximizes else result.objective
        found = f"{value:.10g}" if result.status is Status.OPTIMAL else result.status
        progress = f"relaxation: {found}; boxes left: {len(state.open_nodes)}"
        return progress if state.has_incumbent else f"{progress}; no solution yet"


def _with_incumbent(state: State, point: Point | None, multipliers: Vector | None) -> State:
    if point is None or (state.has_incumbent and state.objective <= point.objective):
        return state
    return replace(
        state,
        x=point.x,
        objective=point.objective,
        violation=point.violation,
        multipliers=multipliers,
        has_incumbent=True,
    )


def _attains(objective: float, bound: float) -> bool:
    return objective - bound <= TOLERANCE * abs(bound)


def _time_left(state: State) -> float:
    return max(state.deadline - time.monotonic(), 0)


def _without_cost(problem: Problem) -> LinearProblem:
    return replace(LinearProblem.of(problem), cost=np.zeros(len(problem.names)))


def _most_fractional(x: Vector, is_unfixed: Mask) -> tuple[int, float] | None:
    """Returns the index and value of the most fractional integer, or `None` if all are whole.

    Even a tiny fraction counts: beside a large coefficient, it can be all that makes the point feasible.
    """
    fractions = abs(x - np.rint(x)) * is_unfixed
    return (int(fractions.argmax()), x[fractions.argmax()]) if fractions.any() else None


def _most_involved(problem: Problem, x: Vector, is_unfixed: Mask) -> tuple[int, float] | None:
    """Returns the index and value of the unfixed integer that weighs most in the constraints that `x` violates."""
    if (x[is_unfixed] % 1).any() or not np.isfinite(problem.upper - problem.lower)[is_unfixed].all():
        return None
    point = Point(problem, x)
    weights = np.nan_to_num((point.scaled_violations > TOLERANCE) @ point.absolute_jacobian) * is_unfixed
    return (int(weights.argmax()), x[weights.argmax()]) if weights.any() else None


def _widest(node: Node, x: Vector, is_unfixed: Mask) -> tuple[int, float] | None:
    """Returns the widest integer's index and where to branch: in the middle, or at `x` if its range is infinite."""
    widths = np.where(is_unfixed, node.upper - node.lower, 0)
    index = int(widths.argmax())
    if widths[index] == np.inf:
        return (index, x[index]) if node.failures < _MOST_FAILURES else None
    return (index, node.lower[index] + widths[index] / 2) if widths[index] else None


def _why_infeasible(problem: Problem, state: State) -> str:
    if state.nodes == 1 and state.relaxation and state.relaxation.message:
        return state.relaxation.message
    reason = "the constraints can hold with fractions, but not with whole numbers"
    if state.nodes == 1:
        reason = "the one point that the bounds allow is not feasible"
    return reason if problem.structure.constraint_degree <= 1 else f"{reason}, as far as a local search can tell"
