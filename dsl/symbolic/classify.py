"""A problem's class, from the polynomial degree of its objective and constraints."""

import math

from dsl.ir.expressions import Apply, Const, Expr, Read, postorder
from dsl.ir.indices import Array
from dsl.ir.programs import Update, needed_for
from dsl.ir.system import Equations, System


def problem_class(system: System) -> str:
    if system.equations.fit:
        return "likelihood" if system.sense == "likelihood" else "least squares"
    if not system.unknowns or not (system.sense or system.constraints.names):
        return "simulation" if system.time else "none"
    objective, constraints = degrees(system.equations)
    kind = "nonlinear" if constraints > 1 or objective > 2 else "quadratic" if objective == 2 else "linear"
    return f"mixed-integer {kind}" if any(unknown.integer for unknown in system.unknowns) else kind


def degrees(equations: Equations) -> tuple[float, float]:
    """Of the objective and of the constraints, in the unknowns; infinite for what is no polynomial."""
    found: dict[Array, float] = dict.fromkeys(equations.unknowns, 1)
    found |= {state.value: math.inf for state in equations.states}
    results = (equations.objective, equations.constraints)
    for statement in needed_for(equations.program, results, equations.unknowns):
        degree = _degree(statement.value, found)
        if degree and statement.update not in (Update.SET, Update.ADD):
            degree = math.inf
        found[statement.target.array] = max(degree, found.get(statement.target.array, 0))
    return found.get(results[0], 0), found.get(results[1], 0)


def _degree(root: Expr, arrays: dict[Array, float]) -> float:
    of: dict[Expr, float] = {}
    for node in postorder([root]):
        match node:
            case Read(array):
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
            case Apply(_, operands) if any(of[operand] for operand in operands):
                of[node] = math.inf
            case _:
                of[node] = 0
    return of[root]
