"""This module helps passes to extend a program, and defines the transitions that change a run at a stop."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import Enum, auto

from dsl.diagnostics import Span
from dsl.ir.expressions import Const, Expr, Read, RowRead, reads, scalar
from dsl.ir.indices import Affine, Array
from dsl.ir.programs import Domain, Program, Statement, Update

RESOLUTION = Array("(resolution)")
"""The distance below which two instants count as one."""

POINT = Domain()


class Modes(Enum):
    """A Modes says which side of each switch a program sees."""

    LOCKED = auto()
    """The side that was chosen at the last stop, so that a step is smooth even if it passes the switch."""
    NEXT = auto()
    """The side that holds from now on."""
    LIVE = auto()
    """The side that the model's own text gives at this very instant."""


@dataclass(frozen=True)
class Transition:
    """A Transition is a set of writes to states or discrete variables. Every value is computed before the
    first write.
    """

    writes: Program
    modes: Modes = Modes.LOCKED
    is_formal: bool = False
    """Whether it is never made, and only stands for its derivative."""

    @property
    def sources(self) -> list[Array]:
        """Returns the arrays that the writes read."""
        return [read.array for write in self.writes for read in reads(write.value, *write.target.operands)]


class ProgramBuilder:
    """A ProgramBuilder collects new statements in any order. Its `name` keeps its arrays apart from others."""

    def __init__(self, name: str, statements: Iterable[Statement] = ()) -> None:
        self.statements = list(statements)
        self.discrete: list[Array] = []
        self.active_discrete: list[Array] = []
        self._name = name
        self._serial = itertools.count(1)

    def array(self, role: str, shape: tuple[int, ...]) -> Array:
        """Returns a new array with a name of its own."""
        return Array(f"({self._name} {role} {next(self._serial)})", shape)

    def discrete_variable(self, role: str, domain: Domain, differentiable: bool = False) -> Read:
        """Returns a new array that keeps its value until a transition writes it. It starts at 0."""
        array = self.array(role, domain.shape)
        (self.active_discrete if differentiable else self.discrete).append(array)
        return domain.element(array)

    def store(self, value: Expr, domain: Domain = POINT, span: Span | None = None, role: str = "value") -> Read:
        """Adds a statement that computes a value at each point of a domain, and returns its target."""
        target = domain.element(self.array(role, domain.shape))
        self.statements.append(Statement(domain, target, Update.SET, value, span))
        return target

    def reduce(self, update: Update, terms: Sequence[tuple[Domain, Expr]]) -> Read:
        """Combines terms over all the points of their domains, into one number."""
        parts = self.array("parts", (len(terms),))
        for number, (domain, term) in enumerate(terms):
            part = scalar(self.array("part", ()))
            self.statements += [
                Statement(domain, part, update, term),
                Statement(POINT, Read(parts, (Affine(number),)), Update.SET, part),
            ]
        total, box = scalar(self.array("total", ())), Domain.box(parts.shape)
        self.statements.append(Statement(box, total, update, box.element(parts)))
        return total

    def join(self, role: str, terms: Sequence[tuple[Domain, Expr]]) -> Array:
        """Builds a vector with an element for each point of each term's domain."""
        joined = self.array(role, (sum(math.prod(domain.shape) for domain, _ in terms),))
        for (domain, term), place in zip(terms, places(domain for domain, _ in terms), strict=True):
            self.statements.append(Statement(domain, Read(joined, (place,)), Update.SET, term))
        return joined

    def write(self, target: Read, value: Expr, domain: Domain = POINT, update: Update = Update.SET) -> Statement:
        """Returns one of a transition's writes, and stores its value beforehand."""
        if isinstance(target, RowRead):
            target = RowRead(target.array, target.subscripts, target.axis, (self.store(target.operands[0], domain),))
        return Statement(
            domain, target, update, value if isinstance(value, Const) else self.store(value, domain, role="update")
        )


def places(domains: Iterable[Domain]) -> list[Affine]:
    """Returns where `ProgramBuilder.join` puts the current point of each domain."""
    found, start = [], 0
    for domain in domains:
        found.append(domain.offset + start)
        start += math.prod(domain.shape)
    return found
