import random
import re
from dataclasses import replace

import pytest

from dsl.diagnostics import Collector, Source
from dsl.formats.text import decode
from dsl.grammar import tree
from dsl.grammar.parser import parse
from dsl.grammar.printer import WIDTH, print_file, print_node
from tests.grammar.test_parser import EVERY_STATEMENT
from tests.support import PROJECT

FILES = [
    *(
        path
        for folder in ("stdlib_models", "examples", "benchmarks", "tests")
        for path in (PROJECT / folder).rglob("*.mdl")
    ),
    *(PROJECT.parent / "shared").rglob("*.mdl"),
]
TOKEN = re.compile(r'#[^\n]*|"[^"\n]*"|\w+|\S')


def parsed(text):
    return parse(Source("", text), Collector())


def meaning(value):
    """A tree without its places, brackets and spellings."""
    if isinstance(value, tree.Unreadable):
        return value.span.text
    if isinstance(value, tree.Node):
        fields = {name: x for name, x in vars(value).items() if name not in ("span", "brackets", "spelling")}
        return type(value).__name__, *map(meaning, fields.values())
    return tuple(map(meaning, value)) if isinstance(value, tuple | list) else value


def comments(text):
    return [token.rstrip() for token in TOKEN.findall(text) if token[0] == "#"]


def tokens(text):
    return [token for token in TOKEN.findall(text) if token[0] not in "#()"]


def assert_round_trip(text):
    printed = print_file(parsed(text))
    assert meaning(parsed(printed).statements) == meaning(parsed(text).statements)
    assert comments(printed) == comments(text)
    assert tokens(printed) == tokens(text)
    assert print_file(parsed(printed)) == printed


def test_every_file_keeps_its_comments_its_spellings_and_its_meaning():
    assert len(FILES) > 20
    for path in FILES:
        assert_round_trip(decode(path.read_bytes()))


@pytest.mark.parametrize(
    "text",
    [
        *EVERY_STATEMENT,
        "let a = 1_000 × 2.50**−b ≤ (c) + 1E−3",
        "flow S → I at (k * S)",
        "x[i in I]′ −= -(-x[i]’)",
        "start at equilibrium",
        "when x > 1 after 2 with priority=1, early: x = 0",
        'observe cases: d."y" ~ poisson(x) before d.größe if d.kind == "# no comment"',
        "at d.time: x += d.dose if d.kind == 1",
        "set I = 1. ..2",
    ],
)
def test_a_tidy_statement_is_printed_as_it_was_written(text):
    assert print_file(parsed(f"{text}  # why")) == f"{text}  # why\n"


def test_comments_stay_beside_what_they_describe():
    text = "\n\n# Contacts\n\n\nparam C[A,A]=[ # by age\n[1,2], # young\n # aside\n [3,4]] # old\n"
    text += "let n = a # first\n  + b\n#end"
    assert print_file(parsed(text)).split("\n") == [
        "# Contacts",
        "",
        "param C[A, A] = [  # by age",
        "    [1, 2],  # young",
        "    # aside",
        "    [3, 4]]  # old",
        "let n = a  # first",
        "    + b",
        "#end",
        "",
    ]


@pytest.mark.parametrize("text", EVERY_STATEMENT)
def test_a_comment_may_follow_any_word(text):
    words = re.findall(r'(?:"[^"]*"|\S)+', text)
    assert_round_trip("".join(f"{word}  # {place}\n  " for place, word in enumerate(words)))


def test_a_statement_with_a_syntax_error_is_left_as_it_is():
    assert print_file(parsed("param a=1\nlet b = 2 # one\n  3 # two")) == "param a = 1\nlet b = 2 # one\n  3  # two\n"


def test_a_long_statement_is_wrapped_but_never_inside_a_text():
    text = "let a = " + " + ".join(f'k{n} * x["a + b, c", {n}]' for n in range(40))
    assert_round_trip(text)
    first, *others = print_file(parsed(text)).splitlines()
    assert len(first) <= WIDTH and others and all(len(x) <= WIDTH and x.startswith("    + k") for x in others)


def random_expression(rng, depth):
    if not depth:
        return rng.choice(["a", "2", "x[1]", "d.y"])
    a, b, c = (f"({random_expression(rng, depth - 1)})" for _ in range(3))
    sign = rng.choice(["+", "-", "*", "/", "^", "<", "and", "or"])
    return rng.choice([f"f{a} {sign} {b}", f"{b} {sign} {c}", f"-{a}", f"not {a}", f"if {a} then {b} else {c}"])


def without_brackets(node):
    return replace(node.map_children(without_brackets), brackets=None)


def as_binary(node):
    """`(a + b) + c` and `a + b + c` mean the same."""
    node = node.map_children(as_binary)
    while isinstance(node, tree.Chain) and len(node.operands) > 2:
        head = tree.Chain(node.span, node.operands[:2], node.operators[:1])
        node = tree.Chain(node.span, (head, *node.operands[2:]), node.operators[1:])
    return node


def test_a_tree_without_brackets_gets_those_that_it_needs():
    rng = random.Random(0)
    for _ in range(200):
        [statement] = parsed(f"let a = {random_expression(rng, 3)}").statements
        [again] = parsed(print_node(without_brackets(statement))).statements
        assert meaning(as_binary(again)) == meaning(as_binary(statement))


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (2, ["start at equilibrium  # note note"]),
        (20, ["#" + " note" * 20, "start at equilibrium"]),
        (25, ["#" + " note" * 23, "# note note", "start at equilibrium"]),
    ],
)
def test_a_generated_comment_moves_above_its_statement_if_it_does_not_fit(words, expected):
    comment = tree.Comment(tree.NOWHERE, " note" * words)
    entry = tree.Entry(tree.NOWHERE, tree.Equilibrium(tree.NOWHERE), (comment,))
    assert print_file(tree.File(tree.NOWHERE, (entry,))).splitlines() == expected
