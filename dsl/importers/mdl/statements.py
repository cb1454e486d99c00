"""The statements that importers write."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from typing import Literal

from dsl.importers.mdl.formulas import Formula

Terms = tuple[tuple[Formula, str], ...]
"""States, each after its coefficient."""
Assignments = tuple[tuple[str, Formula], ...]


@dataclass(frozen=True)
class Statement:
    remark: str = field(default="", kw_only=True)

    @property
    def formulas(self) -> Iterator[Formula]:
        pending = [getattr(self, part.name) for part in fields(self)]
        while pending:
            if isinstance(value := pending.pop(), Formula):
                yield value
            elif isinstance(value, tuple):
                pending += value


@dataclass(frozen=True)
class Declaration(Statement):
    id: str


@dataclass(frozen=True)
class Verbatim(Statement):
    """A statement without names. If it is empty, only its remark is written."""

    text: str = ""


@dataclass(frozen=True)
class TimeSpan(Statement):
    end: float


@dataclass(frozen=True)
class Definition(Declaration):
    word: Literal["param", "let", "state"]
    value: Formula


@dataclass(frozen=True)
class Listing(Declaration):
    """A param whose elements count from 1."""

    values: tuple[Formula, ...]


@dataclass(frozen=True)
class Function(Declaration):
    formals: tuple[str, ...]
    body: Formula


@dataclass(frozen=True)
class Var(Declaration):
    lower: float
    upper: float
    start: float | None = None
    is_logscale: bool = False
    is_integer: bool = False


@dataclass(frozen=True)
class Data(Declaration):
    path: str


@dataclass(frozen=True)
class Flow(Statement):
    id: str | None
    sources: Terms
    sinks: Terms
    rate: Formula


@dataclass(frozen=True)
class Derivative(Statement):
    state: str
    operator: Literal["=", "+=", "-="]
    value: Formula


@dataclass(frozen=True)
class History(Statement):
    state: str
    value: Formula


@dataclass(frozen=True)
class When(Statement):
    condition: Formula
    assignments: Assignments
    delay: Formula | None
    priority: Formula | None
    flags: tuple[str, ...]


@dataclass(frozen=True)
class Restart(Statement):
    """An event at the start, in one copy of the model."""

    copy: int
    assignments: Assignments


@dataclass(frozen=True)
class Observe(Statement):
    """Of a table with the columns `time` and `measurement`, and `condition` if the model has copies."""

    table: str
    distribution: str
    arguments: tuple[Formula, ...]


@dataclass(frozen=True)
class Objective(Statement):
    maximizes: bool
    value: Formula


@dataclass(frozen=True)
class Constraint(Declaration):
    lower: float
    value: Formula
    upper: float


@dataclass(frozen=True)
class Section:
    heading: str
    statements: list[Statement]
