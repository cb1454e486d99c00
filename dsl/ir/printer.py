"""This module writes the IR as text for people to read. Nothing parses that text."""

from collections import Counter
from collections.abc import Iterable, Iterator

from dsl.ir.expressions import Apply, Const, Expr, IndexValue, Read, RowRead, Search, postorder
from dsl.ir.flows import Flow
from dsl.ir.indices import Affine, Array
from dsl.ir.programs import Domain, Statement, Update
from dsl.ir.system import Equations, Event, Timetable

_COMPARISON, _SUM, _PRODUCT, _SIGN, _ATOM = range(5)
_INFIX = {
    "less": ("<", _COMPARISON),
    "less_equal": ("<=", _COMPARISON),
    "equal": ("==", _COMPARISON),
    "not_equal": ("!=", _COMPARISON),
    "add": ("+", _SUM),
    "subtract": ("-", _SUM),
    "multiply": ("*", _PRODUCT),
    "divide": ("/", _PRODUCT),
}
_UPDATES = {Update.SET: "=", Update.ADD: "+=", Update.MULTIPLY: "*=", Update.MIN: "min=", Update.MAX: "max="}


def equations_text(equations: Equations) -> str:
    """Returns a model's arrays, flows, events and program, each under a heading."""
    states = (*equations.states, *(quadrature.state for quadrature in equations.quadratures))
    return sections_text(
        ("inputs", map(array_text, equations.inputs)),
        ("constants", map(array_text, equations.constants)),
        ("states", (f"{array_text(x.value)} starts at {x.initial.name}, changes at {x.rate.name}" for x in states)),
        ("flows", map(_flow_text, equations.flows)),
        ("events", (line for event in equations.events for line in _event_lines(event))),
        ("samples", (f"{array_text(x.values)} holds {x.source.name}" for x in equations.samples)),
        ("program", map(statement_text, equations.program)),
    )


def sections_text(*sections: tuple[str, Iterable[str]]) -> str:
    """Returns indented lines under their headings, and leaves out a heading without lines."""
    filled = ((heading, list(lines)) for heading, lines in sections)
    return "".join(f"{heading}:\n" + "".join(f"  {x}\n" for x in lines) for heading, lines in filled if lines)


def array_text(array: Array) -> str:
    """Returns an array's name, followed by its shape if it has axes."""
    return array.name + (f"[{' x '.join(map(str, array.shape))}]" if array.shape else "")


def statement_text(statement: Statement) -> str:
    """Returns a statement on one line, as `for … if …: target update value`."""
    target, value = expression_text(statement.target), expression_text(statement.value)
    return f"{_domain_text(statement.domain)}{target} {_UPDATES[statement.update]} {value}"


def expression_text(root: Expr) -> str:
    """Returns an expression in infix form. A shared operation is written once, after `where`."""
    nodes = list(postorder([root]))
    uses = Counter(operand for node in nodes for operand in node.operands)
    written: dict[Expr, tuple[str, int]] = {}
    shared: list[str] = []
    for node in nodes:
        written[node] = _written(node, [written[operand] for operand in node.operands])
        if uses[node] > 1 and node.operands:
            shared.append(f"%{len(shared) + 1} = {written[node][0]}")
            written[node] = f"%{len(shared)}", _ATOM
    return written[root][0] + (f" where {', '.join(shared)}" if shared else "")


def _written(node: Expr, operands: list[tuple[str, int]]) -> tuple[str, int]:
    """Returns a node's text and how tightly it binds, from those of its operands."""

    def operand(place: int, loosest: int) -> str:
        text, level = operands[place]
        return text if level >= loosest else f"({text})"

    texts = [text for text, _ in operands]
    match node:
        case Const(value):
            return f"{value:.15g}", _SIGN if value < 0 else _ATOM
        case IndexValue(index):
            return f"real({_index_text(index)})", _ATOM
        case Read(array, subscripts):
            places = list(map(_index_text, subscripts))
            if isinstance(node, RowRead):
                places.insert(node.axis, texts[0])
            return array.name + (f"[{', '.join(places)}]" if places else ""), _ATOM
        case Search(keys):
            return f"search({', '.join([keys.name, *texts])})", _ATOM
        case Apply("negate"):
            return f"-{operand(0, _ATOM)}", _SIGN
        case Apply(operation) if operation in _INFIX:
            sign, level = _INFIX[operation]
            return f"{operand(0, max(level, _SUM))} {sign} {operand(1, level + 1)}", level
    assert isinstance(node, Apply)
    return f"{node.operation}({', '.join(texts)})", _ATOM


def _index_text(index: Affine) -> str:
    atoms = ((x if isinstance(x, str) else f"{x.table.name}[{_index_text(x.at)}]", n) for x, n in index.terms)
    terms = [atom if factor == 1 else f"{factor}*{atom}" for atom, factor in atoms]
    return " + ".join(terms + [str(index.constant)] * bool(index.constant or not terms)).replace("+ -", "- ")


def _domain_text(domain: Domain) -> str:
    loops = ", ".join(f"{x.index} in {_index_text(x.start)}:{_index_text(x.stop)}" for x in domain.loops)
    words = [f"for {loops}"] * bool(loops) + [f"if {expression_text(guard)}" for guard in domain.guards]
    return f"{' '.join(words)}: " if words else ""


def _flow_text(flow: Flow) -> str:
    sources, sinks = (
        " + ".join(expression_text(x.coefficient * x.state) for x in flow.changes if x.is_source is is_source)
        for is_source in (True, False)
    )
    return _domain_text(flow.domain) + f"{sources} -> {sinks}".strip() + f" at {expression_text(flow.rate)}"


def _event_lines(event: Event) -> Iterator[str]:
    if isinstance(trigger := event.trigger, Timetable):
        first, step, last = map(expression_text, (trigger.first, trigger.step, trigger.last))
        yield _domain_text(event.domain) + (f"at {first}" if first == last else f"at {first}..{last} step {step}")
    else:
        yield f"{_domain_text(event.domain)}when {expression_text(trigger)}"
    yield from (f"  {statement_text(action)}" for action in event.actions)
