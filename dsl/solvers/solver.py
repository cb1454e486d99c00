"""What a solver is: a frozen dataclass of options, with three methods that `loop.run` drives."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import StrEnum
from typing import ClassVar, Generic, Protocol, TypeVar

from dsl.runtime.problem import Problem, Vector


class Status(StrEnum):
    OK = "ok"
    OPTIMAL = "optimal"
    FEASIBLE = "feasible"
    LIMIT = "limit"
    FAILED = "failed"

    @property
    def is_success(self) -> bool:
        return self in (Status.OK, Status.OPTIMAL, Status.FEASIBLE)

    def __repr__(self) -> str:
        return repr(self.value)


class Iterate(Protocol):
    """A solver's state, of which the loop needs only this."""

    @property
    def x(self) -> Vector: ...

    @property
    def objective(self) -> float: ...


State = TypeVar("State", bound=Iterate)
Taken = TypeVar("Taken", bound=Problem)


@dataclass(frozen=True, kw_only=True)
class Solver(ABC, Generic[Taken, State]):
    name: ClassVar[str]

    max_iterations: int = 5000
    time_limit: float = float("inf")
    """In seconds."""

    @abstractmethod
    def obstacle(self, problem: Problem) -> str:
        """The feature of a problem that this method cannot take, or nothing."""

    @abstractmethod
    def init(self, problem: Taken, x: Vector) -> State | None:
        """The state at a point, or `None` if the problem is not finite there."""

    @abstractmethod
    def step(self, problem: Taken, state: State) -> State:
        """One iteration. The state that it returns is finite, and no worse."""

    @abstractmethod
    def terminate(self, problem: Taken, state: State) -> bool:
        """Whether more steps would not help. Whether the point is optimal is not the solver's to say."""
