"""Why a kernel gave no numbers: the time, the statement, and the likely cause.

Kernels only report that they failed. The program is then evaluated again at that point, node by node.
"""

from collections.abc import Sequence

import numpy as np

from dsl.codegen.abi import Outcome, Report
from dsl.codegen.plan import Plan, plan_for
from dsl.codegen.recipes import Recipe
from dsl.diagnostics import Span
from dsl.ir.evaluator import Evaluator
from dsl.ir.expressions import Apply, Expr, Read
from dsl.ir.indices import Array, Layout, Reals
from dsl.ir.operations import OPERATIONS
from dsl.ir.programs import Statement
from dsl.ir.system import TIME, System
from dsl.runtime.kernel import Output

_SIGNS = {"add": "+", "subtract": "-", "multiply": "*", "chain": "*", "divide": "/", "pow": "^"}
_QUOTED = 70  # characters of a statement


def diagnose(system: System, recipe: Recipe, inputs: Reals, arguments: Reals, output: Output) -> str:
    """For a call with one member whose run failed, or whose results are not all finite."""
    plan = plan_for(system.equations, recipe)
    known = system.evaluator(inputs).values | Layout(plan.arguments).split(arguments)
    if not output.finished[0]:
        return _failed_run(system, plan, known, output)
    rows = Layout(plan.records).split(output.trace[0])
    known |= {sample.values: rows[sample.source].reshape(-1) for sample in plan.samples}
    return _origin(plan, known, plan.results) or "a result is not a finite number"


def _failed_run(system: System, plan: Plan, known: dict[Array, Reals], output: Output) -> str:
    report, layout = output.reports[0], Layout(state.value for state in plan.states)
    time, step, states = report[Report.TIME], report[Report.STEP_SIZE], output.last_states[: layout.size]
    opening = f"the run failed at t = {time:.6g}"
    if origin := _origin(plan, known, [state.initial for state in plan.states]):
        return f"{opening}: {origin}"

    def at(instant: float, values: Reals) -> dict[Array, Reals]:
        return known | {TIME: np.array([instant])} | layout.split(values)

    rates = [state.rate for state in plan.states]
    evaluator = Evaluator(plan.tables, at(time, states), plan.program)
    slopes = np.concatenate([evaluator.array(rate) for rate in rates])
    with np.errstate(all="ignore"):
        if report[Report.OUTCOME] == Outcome.NOT_FINITE:
            # The trouble may lie a little ahead, in a stage of the step that failed.
            for ahead in (0, step, 4 * step):
                if origin := _origin(plan, at(time + ahead, states + ahead * slopes if ahead else states), rates):
                    return f"{opening}: {origin}"
        pace = np.nan_to_num(abs(slopes) / np.maximum(abs(states), 1e-9 * abs(states).max() + 1e-300))

    fastest = int(pace.argmax())
    state = next(state for state in plan.states if fastest < layout.slice(state.value).stop)
    element = fastest - layout.offsets[state.value]
    symbol = system.symbols.get(state.value.name)
    name = f"`{symbol.element_names[element]}`" if symbol else "a derivative by the unknowns"
    where = _quote(_largest_term(evaluator, state.rate, element))
    if report[Report.OUTCOME] == Outcome.TOO_MANY_STEPS:
        return (
            f"{opening} after {report[Report.STEPS]:,.0f} steps, the last of length {step:.2g}; {name} changes "
            f"fastest{where}. The model may be stiff, or switch back and forth; if it is only long, raise "
            "`max_steps`, as in `integrate with dopri5(max_steps=1e8)`"
        )
    if report[Report.OUTCOME] == Outcome.NOT_FINITE:
        return f"{opening}: {name} is {states[fastest]:.3g}, and is not finite after one more step{where}"
    return (
        f"{opening}: no step is short enough to follow {name}, which is {states[fastest]:.3g} and changes at "
        f"{slopes[fastest]:.3g}{where}. The solution may blow up there, or a rate may jump"
    )


def _contributions(
    evaluator: Evaluator, array: Array, element: int
) -> list[tuple[Statement, dict[Expr, float], dict[Read, int]]]:
    """Each statement that writes an element, with its nodes' values and its reads' elements at its worst point."""
    found = []
    for statement in evaluator.definitions.get(array, ()):
        points = evaluator.points(statement.domain)
        points = points[np.flatnonzero(evaluator.index(statement.target.offset, points) == element)]
        if points.count:
            point = points[abs(evaluator.value(statement.value, points)).argmax(0, keepdims=True)]
            values = {node: float(value[0]) for node, value in evaluator.nodes(statement.value, point).items()}
            elements = {x: int(evaluator.index(x.offset, point)[0]) for x in values if isinstance(x, Read)}
            found.append((statement, values, elements))
    return found


def _largest_term(evaluator: Evaluator, array: Array, element: int) -> Span | None:
    terms = _contributions(evaluator, array, element)
    return max(terms, key=lambda term: abs(term[1][term[0].value]))[0].span if terms else None


def _origin(plan: Plan, known: dict[Array, Reals], results: Sequence[Array]) -> str:
    """Follows the first result that is not finite back to the operation that made it so; empty if all are finite."""
    evaluator = Evaluator(plan.tables, known, plan.program)
    faults = ((array, int(i)) for array in results for i in np.flatnonzero(~np.isfinite(evaluator.array(array)))[:1])
    if (fault := next(faults, None)) is None:
        return ""
    span, own = None, {statement.target.array for statement in plan.equations.program}
    while True:
        terms = [term for term in _contributions(evaluator, *fault) if not np.isfinite(term[1][term[0].value])]
        if not terms or fault[0] in known:
            return f"a value is {evaluator.array(fault[0])[fault[1]]}{_quote(span)}"
        statement, values, elements = terms[0]
        span, node = statement.span or span, _deepest_fault(statement.value, values)
        if isinstance(node, Read):
            fault = node.array, elements[node]
        else:
            what = _show(node, values) if isinstance(node, Apply) else "a constant"
            context = "" if fault[0] in own else "in a derivative, "
            return f"{context}{what} is {str(values[node]).replace('nan', 'not a number')}{_quote(span)}"


def _deepest_fault(node: Expr, values: dict[Expr, float]) -> Expr:
    while isinstance(node, Apply):
        operands = node.operands
        if node.operation == "select":
            operands = (operands[1] if values[operands[0]] else operands[2],)
        if (faulty := next((x for x in operands if not np.isfinite(values[x])), None)) is None:
            break
        node = faulty
    return node


def _show(node: Apply, values: dict[Expr, float]) -> str:
    numbers = [f"{values[operand]:.6g}" for operand in node.operands]
    if node.operation in _SIGNS:
        return f" {_SIGNS[node.operation]} ".join(f"({x})" if x.startswith("-") else x for x in numbers)
    return f"{node.operation}({', '.join(numbers)})" if OPERATIONS[node.operation].public else "a value"


def _quote(span: Span | None) -> str:
    if span is None:
        return ""
    text = " ".join(span.text.split())
    return f", in `{text if len(text) <= _QUOTED else text[:_QUOTED] + '…'}` at {span.source.name}:{span.line}"
