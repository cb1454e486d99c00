"""This module prints a syntax tree as text, for importers and for laying a file out.

The text parses to the same meaning. Comments, spellings and written brackets are kept, other brackets are added only
where the grammar needs them, and a long statement goes on in indented lines.
"""

import textwrap
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum, auto

from dsl.grammar import tree

WIDTH = 120
_INDENT = "    "
_DECLARATION_WORDS: dict[type[tree.Node], str] = {
    tree.Param: "param",
    tree.Let: "let",
    tree.State: "state",
    tree.Data: "data",
    tree.Var: "var",
    tree.Control: "control",
}


class Precedence(IntEnum):
    """A Precedence is a level of the grammar's expressions, from the loosest to the tightest."""

    CONDITIONAL = auto()
    OR = auto()
    AND = auto()
    NOT = auto()
    COMPARISON = auto()
    SUM = auto()
    PRODUCT = auto()
    SIGN = auto()
    POWER = auto()
    ATOM = auto()


_CHAIN_LEVELS = {
    **dict.fromkeys("+-", Precedence.SUM),
    **dict.fromkeys("*/", Precedence.PRODUCT),
    "or": Precedence.OR,
    "and": Precedence.AND,
    "^": Precedence.POWER,
}


def print_file(file: tree.File) -> str:
    """Returns the text of a whole file."""
    return "".join(f"{line}\n" for entry in file.entries for line in _entry_lines(entry))


def print_node(node: tree.Node) -> str:
    """Returns the text of a statement or an expression, on one line."""
    return " ".join(word.text for word in _Printer(()).words_of(node))


def number_text(value: float) -> str:
    """Returns the shortest text that reads back as the same finite number."""
    mantissa, _, exponent = repr(float(value) + 0.0).partition("e")
    return mantissa.removesuffix(".0") + (f"e{int(exponent)}" if exponent else "")


def precedence(node: tree.Node) -> Precedence:
    """Returns how tightly an expression binds without brackets."""
    match node:
        case tree.Chain(operators=operators):
            return _CHAIN_LEVELS[operators[0]]
        case tree.Unary(operator=operator):
            return Precedence.NOT if operator == "not" else Precedence.SIGN
        case tree.Number(value=value) if value < 0:
            return Precedence.SIGN
        case tree.Comparison():
            return Precedence.COMPARISON
        case tree.Conditional():
            return Precedence.CONDITIONAL
    return Precedence.ATOM


class _Break(IntEnum):
    """A _Break says how well a line would end at a space."""

    POOR = auto()
    IN_PRODUCT = auto()
    GOOD = auto()


_BREAK_BEFORE = dict.fromkeys(("=", "+=", "-=", "*="), _Break.POOR) | dict.fromkeys("*/", _Break.IN_PRODUCT)
"""How well a line would end before an operator, where that is less than good."""


@dataclass(slots=True)
class _Word:
    """A _Word is the text between two spaces, with what it takes to end a line before it."""

    text: str
    quality: _Break
    depth: int
    """The number of brackets that are open before it."""
    comments: tuple[tree.Comment, ...] = ()
    """The comments that stand before it, and so force a new line."""


def _entry_lines(entry: tree.Entry) -> Iterator[str]:
    statement, comments = entry.statement, entry.comments
    if statement is None:
        yield from (line for comment in comments for line in _comment_lines(comment)) if comments else [""]
        return
    if isinstance(statement, tree.Unreadable):  # its text holds the comments inside it
        lines, last = [statement.span.text], [x for x in comments if x.span.start >= statement.span.end]
    else:
        printer = _Printer(comments)
        lines, last = _wrapped(printer.words_of(statement)), list(printer.comments)
    if last and last[0].span is tree.NOWHERE and (len(lines) > 1 or len(f"{lines[0]}  #{last[0].text}") > WIDTH):
        yield from _comment_lines(last.pop(0))  # no author chose its place, so it may move above the statement
    _append_comments(last, lines)
    yield from lines


def _comment_lines(comment: tree.Comment) -> list[str]:
    """Returns a comment as lines of its own: one if an author wrote it, and otherwise as many as it needs."""
    if comment.span is not tree.NOWHERE:
        return [f"#{comment.text}"]
    return [f"# {line}" for line in textwrap.wrap(comment.text.strip(), WIDTH - 2, break_on_hyphens=False)]


def _append_comments(comments: Sequence[tree.Comment], lines: list[str]) -> None:
    for comment in comments[:1]:
        lines[-1] += f"  #{comment.text}"
    lines += (f"{_INDENT}#{comment.text}" for comment in comments[1:])


def _wrapped(words: Sequence[_Word]) -> list[str]:
    lines: list[str] = []
    first = 0
    while first < len(words):
        _append_comments(words[first].comments, lines)
        indent = _INDENT if lines else ""
        stop = _end_of_line(words, first, WIDTH - len(indent))
        lines.append(indent + " ".join(word.text for word in words[first:stop]))
        first = stop
    return lines


def _end_of_line(words: Sequence[_Word], first: int, room: int) -> int:
    """Finds the word that opens the next line: inside the fewest brackets, at the loosest operator, and then late."""
    length, candidates = len(words[first].text), []
    for place in range(first + 1, len(words)):
        word = words[place]
        if word.comments:
            return place
        if length >= room // 3:
            candidates.append((word.quality > _Break.POOR, -word.depth, word.quality, place))
        length += 1 + len(word.text)
        if length > room:
            return max(candidates)[-1] if candidates else place
    return len(words)


def _spelling(word: str) -> str:
    return word.spelling if isinstance(word, tree.Spelled) else word


class _Printer:
    """A _Printer turns one statement into words. Each comment goes before the first node that followed it."""

    def __init__(self, comments: Iterable[tree.Comment]) -> None:
        self.comments = deque(comments)
        self._words = [_Word("", _Break.POOR, 0)]
        self._depth = 0
        self._operator: _Word | None = None

    def words_of(self, node: tree.Node) -> list[_Word]:
        """Returns the words of a node. The comments that follow its last part stay in `comments`."""
        self._node(node)
        return self._words

    def _write(self, text: str) -> None:
        self._words[-1].text += _spelling(text)

    def _space(self, quality: _Break = _Break.POOR) -> None:
        self._words.append(_Word("", quality, self._depth))

    def _then(self, word: str, node: tree.Node | None, loosest: Precedence = Precedence.CONDITIONAL) -> None:
        """Writes ` word node`, if there is such a node. A line may end before the word."""
        if node is not None:
            self._operator = _Word(_spelling(word), _BREAK_BEFORE.get(word, _Break.GOOD), self._depth)
            self._words += self._operator, _Word("", _Break.POOR, self._depth)
            self._node(node, loosest)

    def _open(self, words: str) -> None:
        self._write(words)
        self._space()

    def _separator(self, sign: str) -> None:
        self._write(sign)
        self._space(_Break.GOOD)

    def _items(self, nodes: Iterable[tree.Node], loosest: Precedence = Precedence.CONDITIONAL) -> None:
        for place, node in enumerate(nodes):
            if place:
                self._separator(",")
            self._node(node, loosest)

    def _bracket(self, sign: str) -> None:
        self._write(sign)
        self._depth += 1 if sign in "([{" else -1

    def _enclosed(self, pair: str, nodes: Iterable[tree.Node], loosest: Precedence = Precedence.CONDITIONAL) -> None:
        self._bracket(pair[0])
        self._items(nodes, loosest)
        self._bracket(pair[1])

    def _subscripts(self, positions: Sequence[tree.Node]) -> None:
        if positions:
            self._enclosed("[]", positions)

    def _label(self, name: tree.Name | None) -> None:
        if name:
            self._node(name)
            self._separator(":")

    def _place_comments(self, node: tree.Node) -> None:
        while (
            self.comments
            and self.comments[0].span is not tree.NOWHERE
            and self.comments[0].span.start < node.span.start
        ):
            if self._words[-1].text:
                self._space()
            word = self._operator or self._words[-1]  # an operator opens the line of its operand
            word.comments += (self.comments.popleft(),)

    def _node(self, node: tree.Node, loosest: Precedence = Precedence.CONDITIONAL) -> None:
        if self.comments:
            self._place_comments(node)
        self._operator = None
        if is_bracketed := node.brackets is not None or precedence(node) < loosest:
            self._bracket("(")
        if not (self._atom(node) or self._operation(node) or self._part(node) or self._declaration(node)):
            self._statement(node)
        if is_bracketed:
            self._bracket(")")

    def _atom(self, node: tree.Node) -> bool:
        match node:
            case tree.Name():
                self._write(node.text)
                self._subscripts(node.subscripts)
            case tree.Number():
                self._write(node.spelling or number_text(node.value))
            case tree.Text():
                self._write(_quoted(node.text))
            case tree.Rate():
                self._node(node.state)
                self._write(node.prime)
            case tree.Column():
                self._write(f"{node.table.text}.{_quoted(node.column) if node.is_quoted else node.column}")
                self._subscripts(node.subscripts)
            case tree.Vector():
                self._enclosed("[]", node.items)
            case tree.Tuple():
                self._enclosed("()", node.items)
            case tree.Call():
                self._node(node.function)
                self._enclosed("()", node.arguments)
            case tree.Reduction() | tree.Integral():
                self._node(node.function)
                self._bracket("(")
                self._node(node.body)
                if isinstance(node, tree.Reduction):
                    self._each(node.each)
                else:
                    self._listed_after("over", node.over)
                self._bracket(")")
            case _:
                return False
        return True

    def _operation(self, node: tree.Node) -> bool:
        match node:
            case tree.Chain(operands=(base, exponent), operators=("^" as sign,)):
                self._node(base, Precedence.ATOM)
                self._write(sign)
                self._node(exponent, Precedence.SIGN)
            case tree.Chain() | tree.Comparison():
                level = precedence(node)
                tighter = Precedence(level + 1)
                self._node(node.operands[0], level if isinstance(node, tree.Chain) else tighter)
                for operator, operand in zip(node.operators, node.operands[1:], strict=True):
                    self._then(operator, operand, tighter)
            case tree.Unary():
                (self._open if node.operator == "not" else self._write)(node.operator)
                self._node(node.operand, precedence(node))
            case tree.Conditional():
                for place, (condition, value) in enumerate(node.branches):
                    if place:
                        self._then("else if", condition, Precedence.OR)
                    else:
                        self._open("if")
                        self._node(condition, Precedence.OR)
                    self._then("then", value)
                self._then("else", node.otherwise, _branch_level(node.otherwise))
            case _:
                return False
        return True

    def _part(self, node: tree.Node) -> bool:
        match node:
            case tree.Keyword():
                self._write(f"{node.name}=")
                self._node(node.value)
            case tree.Range():
                self._node(node.start, Precedence.SUM)
                self._write(" .." if self._words[-1].text.endswith(".") else "..")  # `1...2` would end at `.2`
                self._node(node.stop, Precedence.SUM)
                self._then("step", node.step, Precedence.SUM)
            case tree.Listed():
                self._enclosed("{}", node.items, Precedence.SUM)
            case tree.Comprehension():
                self._bracket("{")
                self._node(node.member, Precedence.SUM)
                self._each(node.each)
                self._bracket("}")
            case tree.Binder():
                self._open(f"{print_node(node.pattern)} in")
                self._node(node.members, Precedence.SUM)
            case tree.Axis():
                self._open(f"{node.name.text} in")
                self._enclosed("[]", (node.low, node.high))
                self._then("cells", node.cells, Precedence.SUM)
            case tree.Clause(word="in"):
                self._open("in")
                self._enclosed("[]", node.values)
            case tree.Clause(word="where" | "key" | "stack"):
                self._open(node.word)
                self._items(node.values, Precedence.OR)
            case tree.Clause():
                self._write(node.word)
                for value in node.values:
                    self._space()
                    self._node(value, _branch_level(value) if node.word == "start" else Precedence.SUM)
            case tree.Action():
                self._node(node.target)
                self._write(node.prime if isinstance(node, tree.Derivative) else "")
                self._then(node.operator, node.value)
                self._each(node.each if isinstance(node, tree.Derivative) else None)
            case _:
                return False
        return True

    def _listed_after(self, word: str, nodes: Sequence[tree.Node] | None) -> None:
        if nodes:
            self._space(_Break.GOOD)
            self._open(word)
            self._operator = self._words[-2]
            self._items(nodes)

    def _each(self, each: tree.Each | None) -> None:
        if each:
            self._listed_after("for", each.binders)
            self._then("if", each.condition, Precedence.OR)

    def _declaration(self, node: tree.Node) -> bool:
        match node:
            case tree.Shaped():
                self._write(f"{_DECLARATION_WORDS[type(node)]} {node.name.text}")
                self._subscripts(node.axes)
                self._then("on", node.grid)
                self._then("=", node.source if isinstance(node, tree.Data) else getattr(node, "value", None))
                for clause in getattr(node, "clauses", ()):
                    self._space(_Break.GOOD)
                    self._node(clause)
            case tree.Set():
                self._write(f"set {node.name.text}")
                self._then("=", node.members, Precedence.SUM)
            case tree.Function():
                self._write(f"let {node.name.text}")
                self._enclosed("()", node.formals)
                self._then("=", node.body)
            case tree.Grid():
                self._open("grid")
                self._label(node.name)
                self._items(node.axes)
            case _:
                return False
        return True

    def _statement(self, node: tree.Node) -> None:
        match node:
            case tree.Use():
                self._open("use")
                self._node(node.model)
                self._then("as", node.prefix)
            case tree.Mask():
                self._open("mask")
                self._label(node.grid)
                self._node(node.condition)
            case tree.Stratify():
                self._open("stratify")
                self._items(node.states)
                self._listed_after("by", node.sets)
            case tree.Scaling():
                self._node(node.target)
                self._then("*=", node.factor)
            case tree.Time():
                self._open("time")
                self._node(node.range)
                self._then("from", node.origin)
            case tree.Flow():
                self._flow(node)
            case tree.History():
                self._open("history")
                self._node(node.target)
                self._then("=", node.value)
            case tree.TimedEvent():
                self._open("at")
                self._items(node.instants, Precedence.SUM)
                self._separator(":")
                self._items(node.actions)
            case tree.StateEvent():
                self._open("when")
                self._node(node.condition)
                self._then("after", node.delay, Precedence.SUM)
                self._listed_after("with", node.options)
                self._separator(":")
                self._items(node.actions)
            case tree.Equilibrium():
                self._write("start at equilibrium")
            case tree.Boundary():
                self._open("boundary")
                self._items(node.fields)
                self._listed_after("on", node.sides)
                self._separator(":")
                self._node(node.condition)
            case tree.Observe():
                self._open("observe")
                self._label(node.name)
                self._node(node.column)
                self._then("~", node.distribution)
                self._enclosed("()", node.arguments)
                self._then("before" if node.is_before else "at", node.instant, Precedence.SUM)
            case tree.Objective():
                self._open(node.sense)
                self._label(node.name)
                self._node(node.value)
            case tree.Constraint():
                self._open("subject to")
                self._label(node.name)
                self._node(node.relation)
            case tree.Method():
                self._write(f"{node.stage} with {node.name.text}")
                if node.arguments:
                    self._enclosed("()", node.arguments)
            case _:
                raise AssertionError(f"the language has no form for a {type(node).__name__}")
        self._each(getattr(node, "each", None))

    def _flow(self, node: tree.Flow) -> None:
        self._open("flow")
        self._label(node.name)
        if node.source:
            self._node(node.source, Precedence.SUM)
            self._space(_Break.GOOD)
        self._write(node.arrow)
        if node.sink:
            self._space()
            self._node(node.sink, Precedence.SUM)
        self._then("at", node.rate)
        self._then("stages", node.stages, Precedence.SUM)


def _branch_level(node: tree.Node) -> Precedence:
    """Returns the level that `else` and `start` ask of their value, which is a sum or another `if`."""
    return Precedence.CONDITIONAL if isinstance(node, tree.Conditional) else Precedence.SUM


def _quoted(text: str) -> str:
    assert '"' not in text and "\n" not in text, "the language has no escapes"
    return f'"{text}"'
