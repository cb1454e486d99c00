"""This module finds the states whose relative error matters however small they get.

A state can regrow if it lies on a cycle of gains that can multiply an amount, and whose rates change during a run:
the infected, or a tumour under treatment. A cycle that only hands amounts on, as binding does, cannot multiply them,
and a linear one with constant rates cannot turn from decay to growth. A state is magnified if a logarithm, a quotient
or a comparison turns its relative error into an absolute one.

All elements of an array count as one state.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import or_

from dsl.ir.expressions import Apply, Const, Expr
from dsl.ir.indices import Array
from dsl.ir.operations import Trait, has_trait
from dsl.ir.polarity import NOTHING, VARYING, Polarity, polarities
from dsl.ir.programs import Domain, Program, Update, backward_slice
from dsl.ir.system import TIME, Equations

SMALLEST = 1e-270
"""The least magnitude down to which a state is followed. The rest of the range of numbers is needed for its errors."""

_Product = tuple[frozenset[tuple[Expr, int]], tuple[int, ...]]
"""A term's factors, each with its count, and the shape of its loops. So `-k * x` and `k * x` are the same."""


@dataclass(frozen=True)
class SmallStates:
    """A SmallStates lists the states that can regrow from a tiny value, and those whose error is magnified."""

    regrowing: frozenset[Array]
    magnified: frozenset[Array]

    @staticmethod
    def of(equations: Equations) -> SmallStates:
        """Finds both kinds of state from the form of a model's equations."""
        analysis = _Analysis(equations, equations.program)
        return SmallStates(analysis.arrays(analysis.regrowing()), analysis.arrays(analysis.magnified))


def magnified_by(equations: Equations, output: Array) -> frozenset[Array]:
    """Finds the states that one output magnifies."""
    analysis = _Analysis(equations, backward_slice(equations.program, [output]))
    return analysis.arrays(analysis.magnified)


def signed_states(equations: Equations) -> frozenset[Array]:
    """Finds the states that may be negative, even if no param or unknown is."""
    analysis = _Analysis(equations, equations.program)
    return analysis.arrays(analysis.signed)


class _Analysis:
    """An _Analysis finds the polarity of each rate. States are numbered, and a set of them is a bit mask."""

    def __init__(self, equations: Equations, program: Program) -> None:
        self._states = equations.states
        self._numbers = {state.value: number for number, state in enumerate(self._states)}
        self._known = {array: Polarity.of_state(1 << number) for array, number in self._numbers.items()}
        self._known |= dict.fromkeys([TIME, *(quadrature.state.value for quadrature in equations.quadratures)], VARYING)
        self._terms: dict[Array, list[tuple[_Product, Polarity]]] = {state.rate: [] for state in self._states}
        self.magnified = 0
        # A sample is known only once its source is, which may stand later in the program.
        self._read(backward_slice(program, (sample.source for sample in equations.samples)))
        self._known |= {sample.values: self._known.get(sample.source, VARYING) for sample in equations.samples}
        self._read(program)
        self._changes = [self._known.get(state.rate, NOTHING) for state in self._states]
        self._jumping = 0
        for event in equations.events:
            values = {x: self._polarities(x)[x] for x in event.expressions}
            for action in event.actions:
                number, jump = self._numbers[action.target.array], values[action.value]
                self._changes[number] += jump
                self._jumping |= bool(jump.terms.factors) << number

    def arrays(self, mask: int) -> frozenset[Array]:
        """Returns the states in a bit mask."""
        return frozenset(self._states[number].value for number in _members(mask))

    def regrowing(self) -> int:
        """Finds the states on a cycle of gains that can multiply an amount."""
        changes, signed = self._changes, self.signed
        gains = [self._gains(number, change, signed) for number, change in enumerate(changes)]
        found = 0
        for cycle in _cycles(gains):
            is_varying = any((changes[x].terms.nonlinear | changes[x].hidden) & cycle for x in _members(cycle))
            if cycle & self._jumping or (is_varying and (cycle & signed or not self._is_conservative(cycle))):
                found |= cycle
        return found

    def _read(self, program: Program) -> None:
        written: dict[Array, Polarity] = {}
        terms: dict[Array, list[tuple[_Product, Polarity]]] = {}
        for statement in program:
            array, found = statement.target.array, self._polarities(statement.value)
            value = found[statement.value]
            if statement.update not in (Update.SET, Update.ADD) and value.terms.varies:
                value *= VARYING
            self._known[array] = written[array] = written.get(array, NOTHING) + value
            if array in self._terms:
                summands = _summands(statement.value)
                terms.setdefault(array, []).extend(
                    (_product(x, statement.domain), -found[x] if sign else found[x]) for x, sign in summands
                )
        self._terms |= terms

    def _polarities(self, root: Expr) -> dict[Expr, Polarity]:
        found = polarities(root, self._known)
        for node in found:
            for operand in _magnified_operands(node):
                self.magnified |= found[operand].vanishing
        return found

    @property
    def signed(self) -> int:
        """Finds the states that may be negative: a loss goes on at 0, or a gain comes from such a state."""
        signed, changes = 0, self._changes
        for number, (state, change) in enumerate(zip(self._states, changes, strict=True)):
            starts_below = self._known.get(state.initial, NOTHING).negative is not None
            signed |= (starts_below or bool(change.negative and not change.negative.common >> number & 1)) << number
        while True:
            reached = (bool(x.positive and x.positive.factors & signed) << number for number, x in enumerate(changes))
            if (grown := reduce(or_, reached, signed)) == signed:
                return signed
            signed = grown

    @staticmethod
    def _gains(number: int, change: Polarity, signed: int) -> int:
        """Finds the states in proportion to which one state may grow."""
        own, gains = 1 << number, change.hidden | (change.positive.factors if change.positive else 0)
        if losses := change.negative:
            gains |= losses.factors & ~own if signed & own else 0
            gains |= losses.nonlinear & own if losses.factors & signed & ~own else 0
        return gains

    def _is_conservative(self, cycle: int) -> bool:
        """Tells whether a cycle only moves an amount around, and cannot multiply it.

        That is so if each gain is the loss of all the states that it comes from, and splits only what also joins.
        """
        takers: dict[_Product, int] = {}
        givers: dict[_Product, int] = {}
        sources: dict[_Product, int] = {}
        for number in _members(cycle):
            for product, term in self._terms[self._states[number].rate]:
                if term.negative and not term.positive:
                    givers[product] = givers.get(product, 0) | 1 << number
                if term.hidden & cycle:
                    return False
                if term.positive and term.positive.factors & cycle:
                    if term.positive.repeated & cycle or takers.get(product, 0) >> number & 1:
                        return False
                    takers[product] = takers.get(product, 0) | 1 << number
                    sources[product] = term.positive.factors & cycle
        joined = {mask for mask in givers.values() if mask.bit_count() > 1}
        return all(
            not sources[product] & ~givers.get(product, 0) and (mask.bit_count() == 1 or mask in joined)
            for product, mask in takers.items()
        )


def _magnified_operands(node: Expr) -> Sequence[Expr]:
    match node:
        case Apply(operation, operands) if has_trait(operation, Trait.MAGNIFIES):
            return operands
        case Apply("less" | "less_equal", operands):
            return operands
        case Apply("divide", (_, divisor)):
            return [divisor]
        case Apply("pow", (base, Const(power))) if power < 0:
            return [base]
        case Apply("pow", (base, Apply("negate"))):
            return [base]
    return ()


def _summands(root: Expr) -> Iterator[tuple[Expr, bool]]:
    """Yields each term of a sum, and whether it is subtracted."""
    pending = [(root, False)]
    while pending:
        match pending.pop():
            case Apply("add" | "subtract" as operation, (a, b)), sign:
                pending += [(a, sign), (b, sign != (operation == "subtract"))]
            case summand:
                yield summand


def _product(root: Expr, domain: Domain) -> _Product:
    factors: Counter[Expr] = Counter()
    pending = [root]
    while pending:
        match pending.pop():
            case Apply("multiply" | "negate", operands):
                pending += operands
            case Const(value):
                factors[Const(abs(value))] += 1
            case factor:
                factors[factor] += 1
    return frozenset(factors.items()), domain.shape


def _members(mask: int) -> Iterator[int]:
    while mask:
        lowest = mask & -mask
        yield lowest.bit_length() - 1
        mask ^= lowest


def _cycles(edges: Sequence[int]) -> Iterable[int]:
    """Finds the strongly connected components that hold a cycle, by Gabow's path-based search."""
    unseen, unassigned, on_path = (1 << len(edges)) - 1, 0, list[int]()
    calls: list[int] = []
    openers: list[int] = []
    while unseen or calls:
        if ahead := (edges[calls[-1]] if calls else unseen) & unseen:
            number = next(_members(ahead))
            unseen, unassigned = unseen ^ 1 << number, unassigned | 1 << number
            calls.append(number)
            openers.append(number)
            on_path.append(1 << number)
            continue
        number = calls.pop()
        while edges[number] & unassigned & ~on_path[-1]:  # an edge back to an earlier group joins all since then
            openers.pop()
            on_path[-2:] = [on_path[-2] | on_path[-1]]
        if openers[-1] == number:
            openers.pop()
            component = on_path.pop()
            unassigned ^= component
            if edges[number] & component:
                yield component
