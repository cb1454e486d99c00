"""This module defines the `Solver` interface: a frozen dataclass of options, with methods that `loop.run` drives."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import StrEnum
from typing import ClassVar, Generic, TypeVar

import numpy as np

from dsl.diagnostics import Code, error
from dsl.problems.interface import Problem, Vector


class Status(StrEnum):
    """A Status says how a task ended."""

    OK = "ok"
    OPTIMAL = "optimal"
    FEASIBLE = "feasible"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    LIMIT = "limit"
    FAILED = "failed"

    @property
    def is_success(self) -> bool:
        """Returns whether the task ended with a usable result: `ok`, `optimal` or `feasible`."""
        return self in (Status.OK, Status.OPTIMAL, Status.FEASIBLE)

    def __repr__(self) -> str:
        return repr(self.value)


@dataclass(frozen=True)
class LocalOptimum:
    """A LocalOptimum is one of the distinct minima that a search from many starts has found."""

    x: Vector
    objective: float
    count: int = 1
    """How many starts led to it."""


@dataclass(frozen=True, kw_only=True)
class Iterate:
    """An Iterate is the part of a solver's state that the loop reads. A solver adds its own fields in a subclass."""

    x: Vector
    objective: float
    violation: float = 0.0
    """The largest amount by which a constraint is broken."""
    multipliers: Vector | None = None
    """λ in `∇f + Jᵀλ`: above 0 at a constraint's upper bound, below 0 at its lower. If absent, they are estimated."""
    iterations: int = 1
    """How many iterations the step to this state stands for."""
    optima: tuple[LocalOptimum, ...] = ()
    """The distinct minima that a search from many starts has found so far, best first."""


@dataclass(frozen=True)
class Ranging:
    """A Ranging holds the intervals of a linear program's costs and bounds in which its optimal basis stays optimal.

    Each array has two columns, of lowest and highest values.
    """

    costs: Vector
    """The range of each unknown's coefficient in the objective that is minimised."""
    bounds: Vector
    """The range of each constraint's active bound, or else of its nearest one."""


@dataclass(frozen=True)
class Stop:
    """A Stop says why a solver takes no more steps, and what it claims of its last point."""

    claim: Status = Status.OPTIMAL
    """`OPTIMAL` asks for the shared check, and also suits a solver that has stalled. `FEASIBLE` proves nothing."""
    message: str = ""
    notes: tuple[str, ...] = ()
    """Warnings for the user."""
    conflict: tuple[int, ...] = ()
    """With `INFEASIBLE`: constraints that cannot hold together, if they are known."""
    ray: Vector | None = None
    """With `UNBOUNDED`: the direction in which the objective falls for ever, if it is known."""
    ranging: Ranging | None = None


State = TypeVar("State", bound=Iterate)
Taken = TypeVar("Taken", bound=Problem)


@dataclass(frozen=True, kw_only=True)
class Solver(ABC, Generic[Taken, State]):
    """A Solver is an optimisation method, written as a frozen dataclass in which each field is an option.

    In a field's `metadata`, `choices` lists the values of a string, and `signed` lets a number be negative.
    `options_of` names the field that chooses an inner solver, whose options are then gathered in this one.
    """

    name: ClassVar[str]
    is_local: ClassVar[bool] = True
    """Whether it descends from the point given to `init`, so that it can be started again beside a saddle."""
    is_second_order: ClassVar[bool] = False
    """Whether it knows the curvature from its first step on, and so needs few."""
    proves_infeasibility: ClassVar[bool] = False
    """Whether its `INFEASIBLE` holds from any start, although it is local."""

    max_iterations: int = 5000
    time_limit: float = float("inf")
    """In seconds. The loop looks at it between steps."""

    @abstractmethod
    def obstacle(self, problem: Problem) -> str:
        """Returns the feature of a problem that this method cannot take, worded to follow "cannot take", or `""`."""

    @abstractmethod
    def init(self, problem: Taken, x: Vector) -> State | None:
        """Returns the first state at a point inside the bounds, or `None` if the problem is not finite there."""

    @abstractmethod
    def step(self, problem: Taken, state: State) -> State:
        """Returns the next state, which is finite and inside the bounds. A step should take well under a second."""

    @abstractmethod
    def terminate(self, problem: Taken, state: State) -> Stop | None:
        """Returns the reason to stop at this state, or `None` while more steps can help."""

    def describe(self, problem: Taken, state: State) -> str:
        """Returns what a trace should show besides the point, such as a bracket or a tableau."""
        return ""

    def fraction_done(self, problem: Taken, state: State) -> float | None:
        """Returns the fraction of the work that is done, or `None` if the method cannot tell."""
        return None

    @property
    def depends_on_start(self) -> bool:
        """Returns whether another start can lead the method to another optimum."""
        return self.is_local

    def require(self, holds: bool, option: str, wanted: str) -> None:
        """Refuses an option's value unless `holds`, with the hint that it must be as `wanted` says."""
        if not holds:
            raise error(Code.BAD_METHOD, f"`{option}` cannot be {getattr(self, option)}", hint=f"it must be {wanted}")


def integer_unknown(problem: Problem) -> str:
    """Returns an obstacle that names the first integer unknown, or `""` if there is none."""
    return f"the integer unknown `{problem.names[int(problem.integer.argmax())]}`" if problem.has_integers else ""


def any_constraint(problem: Problem) -> str:
    """Returns an obstacle that names the first constraint, or `""` if there is none."""
    return f"the constraint `{problem.constraint_names[0]}`" if problem.constraint_names else ""


def nonlinear_part(problem: Problem) -> str:
    """Returns an obstacle that says which part of a problem is nonlinear, or `""` for a linear program."""
    if problem.structure.is_linear:
        return ""
    return "a nonlinear objective" if problem.structure.objective_degree > 1 else "nonlinear constraints"


def nonlinear_constraint(problem: Problem) -> str:
    """Returns an obstacle if some constraint is nonlinear, and `""` otherwise."""
    return "a nonlinear constraint" if problem.constraint_names and problem.structure.constraint_degree > 1 else ""


def unbounded_unknown(problem: Problem) -> str:
    """Returns an obstacle that names the first unknown without two finite bounds, or `""` if there is none."""
    is_open = ~(np.isfinite(problem.lower) & np.isfinite(problem.upper))
    return f"`{problem.names[int(is_open.argmax())]}` without finite bounds on both sides" if is_open.any() else ""
