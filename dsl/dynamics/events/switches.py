"""This module does discontinuity locking: each place where a program can jump or bend reads a mode that is fixed
between stops.

With every mode locked, the rates are smooth, and so is the argument of each switch. One that is then linear in time
is timed: its next instant follows from its slope. Any other is located on the dense output.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import IntEnum

from dsl.diagnostics import Span
from dsl.dynamics.delays import STEP_STARTS
from dsl.dynamics.program_builder import ProgramBuilder
from dsl.ir.expressions import Apply, Expr, Read, Search, apply, free_indices, is_number, postorder, read_row, select
from dsl.ir.indices import Array
from dsl.ir.operations import OPERATIONS
from dsl.ir.programs import Domain, Statement, Update, backward_slice, sorted_by_dependency
from dsl.ir.system import TIME

_SMOOTH = ("add", "subtract", "negate", "multiply", "divide", "pow")


class _Motion(IntEnum):
    """A _Motion classifies how a value changes between two stops."""

    STILL = 0
    LINEAR = 1
    CURVED = 2
    """It is a nonlinear function of the time alone."""
    FREE = 3


@dataclass(frozen=True)
class Switch:
    """A Switch is one discontinuity. `live` is a test of its first operand against 0, its floor, or a search for it."""

    domain: Domain
    live: Apply | Search
    mode: Read
    """What the program reads in place of `live`."""
    locked: Read
    size: Expr
    """The magnitude of the numbers whose rounding blurs the argument."""
    is_timed: bool
    span: Span | None

    @property
    def argument(self) -> Read:
        """Returns the smooth value that the switch tests."""
        argument = self.live.operands[0]
        assert isinstance(argument, Read)
        return argument

    def edge_distances(self) -> dict[int, Expr]:
        """Returns how far the argument is past each edge of the locked mode, by the sign of the mode's change there."""
        x, locked = self.argument, self.locked
        if isinstance(self.live, Search):
            return {1: x - read_row(self.live.keys, locked + 1), -1: read_row(self.live.keys, locked) - x}
        if self.live.operation == "floor":
            return {1: x - (locked + 1), -1: locked - x}
        return {0: select(locked, x, -x)}


def lock_switches(
    builder: ProgramBuilder, wanted: Iterable[Array], varying: Iterable[Array], every_kink: bool
) -> list[Switch]:
    """Rewrites the statements behind `wanted` to read modes, which the caller then has to define.

    Error control copes with a kink in the states, and so does a first derivative. A second needs `every_kink`.
    """
    rewriter = _Rewriter(builder, varying, every_kink)
    program, builder.statements = sorted_by_dependency(builder.statements), []
    behind = backward_slice(program, wanted)
    needed = set(map(id, behind)) if any(map(_may_switch, behind)) else set()
    for statement in program:
        rewritten = rewriter.statement(statement) if id(statement) in needed else statement
        builder.statements.append(rewritten)
    return list(rewriter.switches.values())


def _may_switch(statement: Statement) -> bool:
    return any(isinstance(x, Search) or (isinstance(x, Apply) and x.operation not in _SMOOTH) for x in statement.nodes)


class _Rewriter:
    """A _Rewriter replaces the discontinuities of statements by modes, and shares a mode between equal ones."""

    def __init__(self, builder: ProgramBuilder, varying: Iterable[Array], every_kink: bool) -> None:
        self.switches: dict[tuple[Expr, Domain], Switch] = {}
        self._builder = builder
        self._arrays = {TIME: _Motion.LINEAR} | dict.fromkeys(varying, _Motion.FREE)
        self._nodes: dict[Expr, _Motion] = {}
        self._freest_kink = _Motion.FREE if every_kink else _Motion.CURVED

    def statement(self, statement: Statement) -> Statement:
        """Returns a statement with its discontinuities locked. Statements must come in the program's order."""
        made: dict[Expr, Expr] = {}
        for node in statement.nodes:
            is_same = all(made[x] is x for x in node.operands)
            made[node] = self._locked(node if is_same else node.rebuilt(made[x] for x in node.operands), statement)
        value, array = made[statement.value], statement.target.array
        motion = self._motion(value)
        if motion and statement.update not in (Update.SET, Update.ADD):
            motion = max(motion, _Motion.CURVED)
        self._arrays[array] = max(motion, self._arrays.get(array, _Motion.STILL))
        return statement if value is statement.value else replace(statement, value=value)

    def _locked(self, node: Expr, statement: Statement) -> Expr:
        """Returns the node, with a mode in place of its own jump or kink."""
        motion = max(map(self._motion, node.operands), default=_Motion.STILL)
        if not motion:
            return node

        def mode(live: Expr, *sides: Expr) -> Read:
            return self._mode(live, sides or live.operands[:1], statement)

        def test(relation: str, a: Expr, b: Expr) -> Read:
            return mode(apply(relation, a - b, 0), a, b)

        match node:
            case Search(keys) if keys != STEP_STARTS:
                return mode(node)
            case Apply("less" | "less_equal" as relation, (a, b)):
                return test(relation, a, b)
            case Apply("sign", (x,)):
                return mode(apply("less", -x, 0)) - mode(apply("less", x, 0)) + _nan_or_zero(x, x)
            case Apply("floor"):
                return mode(node)
            case Apply("ceil", (x,)):
                return 0 - mode(apply("floor", -x))
            case Apply("mod", (a, b)):
                return a - apply("chain", b, mode(apply("floor", a / b)))
            case Apply("abs", (x,)) if motion <= self._freest_kink:
                return select(mode(apply("less", x, 0)), -x, x)
            case Apply("min" | "max" as extreme, (a, b)) if motion <= self._freest_kink:
                is_first = test("less_equal", *((a, b) if extreme == "min" else (b, a)))
                return select(is_first, a, b) + _nan_or_zero(a, b)
        return node

    def _mode(self, live: Expr, sides: tuple[Expr, ...], statement: Statement) -> Read:
        builder, domain = self._builder, statement.domain.projected_on(free_indices(live))
        if (live, domain) not in self.switches:
            argument, *rest = live.operands
            stored = live.rebuilt([builder.store(argument, domain, statement.span, "argument"), *rest])
            assert isinstance(stored, Apply | Search)
            self.switches[live, domain] = Switch(
                domain,
                stored,
                domain.element(builder.array("mode", domain.shape)),
                builder.discrete_variable("locked mode", domain),
                sum((apply("abs", side) for side in sides[1:]), apply("abs", sides[0])),
                self._motion(argument) <= _Motion.LINEAR,
                statement.span,
            )
        return self.switches[live, domain].mode

    def _motion(self, root: Expr) -> _Motion:
        of = self._nodes
        if root in of:
            return of[root]
        for node in postorder([root], of):
            motions = [of[x] for x in node.operands]
            most = max(motions, default=_Motion.STILL)
            match node:
                case Read(array):
                    of[node] = max(most, self._arrays.get(array, _Motion.STILL))
                # What is left of these is a test for equality, which holds only for an instant or for good.
                case Apply(operation) if OPERATIONS[operation].jumps:
                    of[node] = _Motion.STILL
                case Apply("add" | "subtract" | "negate" | "select"):
                    of[node] = most
                case Apply("multiply" | "chain") if not all(motions):
                    of[node] = most
                case Apply("divide") if not motions[1]:
                    of[node] = most
                case _:
                    of[node] = most and max(most, _Motion.CURVED)
        return of[root]


def _nan_or_zero(a: Expr, b: Expr) -> Expr:
    """Builds NaN if either operand is NaN, which a locked mode would hide, and else 0."""
    return select(apply("and", is_number(a), is_number(b)), 0, math.nan)
