"""This module finds what a solver should know of a problem's form: its polynomial degrees, and its kinks."""

import math
from collections.abc import Iterable, Iterator, Mapping

from dsl.ir.expressions import Apply, Const, Expr, Read, Search, postorder
from dsl.ir.indices import Array
from dsl.ir.operations import KINKS, OPERATIONS
from dsl.ir.programs import Program, Statement, Update, backward_slice, dependents
from dsl.ir.system import Equations


def degrees(equations: Equations) -> tuple[float, float]:
    """Returns the degrees of the objective and of the constraints in the unknowns; infinite for no polynomial."""
    found: dict[Array, float] = dict.fromkeys(equations.unknowns, 1)
    found |= {state.value: math.inf for state in equations.states}

    def settle(wanted: Iterable[Array]) -> None:
        found.update(array_degrees(backward_slice(equations.program, wanted, equations.unknowns), found))

    # An integral over time has the degree of its integrand, and a sample that of its source.
    settle(quadrature.state.rate for quadrature in equations.quadratures)
    found |= {quadrature.state.value: found.get(quadrature.state.rate, 0) for quadrature in equations.quadratures}
    settle(sample.source for sample in equations.samples)
    found |= {sample.values: found.get(sample.source, 0) for sample in equations.samples}
    settle((equations.objective, equations.constraints))
    return found.get(equations.objective, 0), found.get(equations.constraints, 0)


def array_degrees(program: Program, given: Mapping[Array, float]) -> dict[Array, float]:
    """Finds the degrees of the arrays that a program writes, from those of some that it reads.

    The others have the degree 0.
    """
    found = dict(given)
    for statement in program:
        degree = node_degrees(statement.value, found)[statement.value]
        if degree and statement.update not in (Update.SET, Update.ADD):
            degree = math.inf
        found[statement.target.array] = max(degree, found.get(statement.target.array, 0))
    return found


def _from_runs(equations: Equations) -> list[Array]:
    states = (*equations.states, *(quadrature.state for quadrature in equations.quadratures))
    return [*(state.value for state in states), *(sample.values for sample in equations.samples)]


def _program(equations: Equations) -> Program:
    return backward_slice(equations.program, (equations.objective, equations.constraints), equations.unknowns)


def node_degrees(root: Expr, arrays: dict[Array, float]) -> dict[Expr, float]:
    """Finds the degree of each node of an expression, from those of the arrays that it reads."""
    of: dict[Expr, float] = {}
    for node in postorder([root]):
        match node:
            case Read(array) if not any(of[row] for row in node.operands):
                of[node] = arrays.get(array, 0)
            case Apply("add" | "subtract" | "negate", operands):
                of[node] = max(of[operand] for operand in operands)
            case Apply("multiply", (a, b)):
                of[node] = of[a] + of[b]
            case Apply("divide", (a, b)) if not of[b]:
                of[node] = of[a]
            case Apply("pow", (base, Const(power))) if power.is_integer() and power > 0:
                of[node] = of[base] * power
            case Apply("select", (test, a, b)) if not of[test]:
                of[node] = max(of[a], of[b])
            case _:
                of[node] = math.inf if any(of[operand] for operand in node.operands) else 0
    return of


def kinks(equations: Equations) -> tuple[bool, tuple[Array, ...]]:
    """Tells whether the problem has kinks or jumps; and if all are terms `w·abs(x)` of the objective, in which vars."""
    program = _program(equations)
    active = dict.fromkeys(dependents(program, [*equations.unknowns, *_from_runs(equations)]), 1.0)
    found = {kink for statement in program for kink in _kinks_in(statement, active)}
    owners = {
        kink: kink.operands[0].array
        for kink in found
        if isinstance(kink, Apply) and kink.operation == "abs" and isinstance(kink.operands[0], Read)
    }
    is_separable = len(owners) == len(found) and set(owners.values()) <= set(equations.unknowns)
    if not is_separable or not _only_added_up(set(owners), program, active, equations.constraints):
        return True, ()
    return bool(found), tuple(array for array in equations.unknowns if array in owners.values())


def _kinks_in(statement: Statement, active: dict[Array, float]) -> Iterator[Expr]:
    of = node_degrees(statement.value, active)
    if statement.update in (Update.MIN, Update.MAX) and of[statement.value]:
        yield statement.target
    for node, degree in of.items():
        is_rough = isinstance(node, Apply) and (node.operation in KINKS or OPERATIONS[node.operation].jumps)
        if degree and (is_rough or isinstance(node, Search)):
            yield node


def _only_added_up(terms: set[Apply], program: Program, active: dict[Array, float], constraints: Array) -> bool:
    """Tells whether some terms reach the objective only through sums and constant factors, and no constraint."""
    holders: set[Array] = set()
    for statement in program:
        of, holding = node_degrees(statement.value, active), set[Expr]()
        for node in of:
            match node:
                case Read(array) if array not in holders:
                    continue
                case Apply(operation, operands) if node not in terms:
                    if holding.isdisjoint(operands):
                        continue
                    is_scaled = {
                        "multiply": not all(of[x] for x in operands),
                        "divide": not of[operands[-1]],
                        "select": not of[operands[0]],
                    }
                    if not is_scaled.get(operation, operation in ("add", "subtract", "negate")):
                        return False
                case Read() | Apply():
                    pass
                case _:
                    continue
            holding.add(node)
        if statement.value in holding:
            if statement.update not in (Update.SET, Update.ADD):
                return False
            holders.add(statement.target.array)
    return constraints not in holders
