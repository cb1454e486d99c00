"""This module builds the recurrence for a run's Taylor coefficients: a term of the rates from the states' terms up to
it.

A sum's term is the sum of its operands' terms. A product's is Cauchy's sum over all their terms so far, so those of
each factor are kept.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from dsl.dynamics.program_builder import ProgramBuilder
from dsl.ir.expressions import ZERO, Apply, Expr, Read, free_indices
from dsl.ir.indices import Affine, Array
from dsl.ir.programs import Domain, Loop, Program, Statement, Update, concatenate, sorted_by_dependency
from dsl.ir.rate_structure import RateStructure, is_product
from dsl.ir.system import TIME, State

ORDER = "(order)"
"""The index of the term that is sought, from 1. Its loops are to be pinned."""

_EARLIER = "(earlier)"


@dataclass(frozen=True)
class Recurrence:
    """A Recurrence is the program for one order of a Taylor series, and the arrays through which it is called."""

    program: Program
    factors: Array
    """The vector of all that is multiplied or divided, and is no state."""
    given: tuple[Array, ...]
    """The present term of the states, and of the time."""
    found: Array
    """The vector of the present terms of the rates and of the factors."""
    kept: tuple[Array, ...]
    """All terms of the states and of the factors, along a last axis. Only earlier ones are read."""


def recurrence(program: Program, states: Sequence[State], order: int) -> Recurrence:
    """Builds the Taylor recurrence of the rates of some states, up to an order."""
    values, rates = [state.value for state in states], [state.rate for state in states]
    expansion = _Expansion(RateStructure.of(program, rates, [TIME, *values]).factored, order)
    factors = [array for array in expansion.kept if array not in values]
    first, gather_first = concatenate("(factors)", factors)
    found, gather_found = concatenate("(terms)", [*map(_term_of, (*rates, *factors))])
    return Recurrence(
        sorted_by_dependency((*program, *expansion.statements, *gather_first, *gather_found)),
        first,
        tuple(map(_term_of, (*values, TIME))),
        found,
        tuple(_terms_of(array, order) for array in (*values, *factors)),
    )


def _term_of(array: Array) -> Array:
    return Array(f"(term of {array.name})", array.shape)


def _terms_of(array: Array, order: int) -> Array:
    return Array(f"(terms of {array.name})", (*array.shape, order + 1))


def _term(read: Read) -> Read:
    return read.in_array(_term_of(read.array))


class _Expansion:
    """An _Expansion gives each product or quotient of varying values, and each of their factors, statements
    of its own.
    """

    def __init__(self, rates: RateStructure, order: int) -> None:
        self.kept: dict[Array, None] = {}
        self._order = order
        self._builder = ProgramBuilder("series")
        self._stored: dict[tuple[Expr, Domain], Read] = {}
        self.statements = self._builder.statements
        for statement in rates.statements:
            term = self._expanded(statement, rates.varying_nodes(statement.value))
            self.statements.append(replace(statement, target=_term(statement.target), value=term))

    def _expanded(self, statement: Statement, varying: dict[Expr, None]) -> Expr:
        terms: dict[Expr, Expr] = {}

        def stored(node: Expr) -> Read:
            domain = statement.domain.projected_on(free_indices(node))
            if (node, domain) not in self._stored:
                read = self._stored[node, domain] = self._builder.store(node, domain)
                term = terms[node] if node in terms else of_product(node, read, domain)
                self.statements.append(Statement(domain, _term(read), Update.SET, term))
            return self._stored[node, domain]

        def factor(node: Expr) -> Read:
            read = node if isinstance(node, Read) else stored(node)
            self.kept[read.array] = None
            return read

        def of_product(node: Expr, result: Read, domain: Domain) -> Expr:
            left, right = node.operands
            if isinstance(node, Apply) and node.operation == "multiply":
                a, b = factor(left), factor(right)
                return self._middle(a, b, domain) + self._at(a, 0) * _term(b) + _term(a) * self._at(b, 0)
            # The dividend is the product of the other two, and that is solved for the quotient's term.
            self.kept[result.array], b = None, factor(right)
            rest = self._middle(result, b, domain) + self._at(result, 0) * _term(b)
            return (terms.get(left, ZERO) - rest) / self._at(b, 0)

        for node in varying:
            if isinstance(node, Read) or is_product(node, varying):
                terms[node] = _term(node if isinstance(node, Read) else stored(node))
            elif isinstance(node, Apply) and node.operation in ("multiply", "divide"):
                terms[node] = node.rebuilt(terms.get(x, x) for x in node.operands)
            else:
                terms[node] = node.rebuilt(terms.get(x, ZERO) for x in node.operands)
        return terms.get(statement.value, ZERO)

    def _at(self, factor: Read, order: Affine | int) -> Read:
        return factor.in_array(_terms_of(factor.array, self._order), Affine() + order)

    def _middle(self, a: Read, b: Read, domain: Domain) -> Read:
        """Builds Cauchy's sum without its two ends. It does not wait for the present terms."""
        order, earlier = Affine.of(ORDER), Affine.of(_EARLIER)
        loops = (Loop.over(ORDER, self._order), *domain.loops, Loop(_EARLIER, Affine(1), order, self._order))
        total = domain.element(self._builder.array("sum", domain.shape))
        product = self._at(a, earlier) * self._at(b, order - earlier)
        self.statements.append(Statement(replace(domain, loops=loops), total, Update.ADD, product))
        return total
