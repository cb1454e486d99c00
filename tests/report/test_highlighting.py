import json
import tomllib
from importlib.metadata import EntryPoint

import onigurumacffi
import pytest
from pygments import token

from dsl.report.highlighting import textmate
from dsl.report.highlighting.lexer import MdlLexer
from tests.support import PROJECT

GRAMMAR = PROJECT / "editors" / "vscode" / "syntaxes" / "mdl.tmLanguage.json"
FOLDERS = ("stdlib_models", "examples", "benchmarks", "tests")
MODELS = [path for folder in FOLDERS for path in sorted((PROJECT / folder).rglob("*.mdl"))]
PATTERNS = json.loads(GRAMMAR.read_text())["patterns"]
SCANNER = onigurumacffi.compile_regset(*(pattern["match"] for pattern in PATTERNS))


def by_pygments(text):
    """Each token, and whether it is a keyword."""
    tokens = [(kind, word) for kind, word in MdlLexer().get_tokens(text) if kind is not token.Whitespace]
    assert [word for kind, word in tokens if kind is token.Error] == []
    return [(word, kind in token.Keyword) for kind, word in tokens]


def by_textmate(text):
    """As an editor scans: by line, with Oniguruma, taking the earliest match."""
    tokens = []
    for line in text.splitlines(keepends=True):
        place = 0
        while place < len(line) and (found := SCANNER.search(line, place))[1]:
            (rule, match), place = found, found[1].end()
            for group, scope in PATTERNS[rule]["captures"].items():
                if word := match[int(group)]:
                    tokens.append((word, scope["name"].startswith(("keyword.control", "storage"))))
    return tokens


def test_both_highlighters_cover_every_model_and_agree():
    assert len(MODELS) > 30
    for path in MODELS:
        text = path.read_text(encoding="utf-8")
        assert by_textmate(text) == by_pygments(text), path


@pytest.mark.parametrize("highlight", [by_pygments, by_textmate])
@pytest.mark.parametrize(
    ("line", "keywords"),
    [
        ("var start in [0, step] integer start 1", "var|in|integer|start"),
        ("flow' = time * d.start", ""),
        ("time[1]' = -flow  # if at", ""),
        ('  time -1..1e3 step 0.5 from "at 2020"', "time|step|from"),
        ("flow → S at step × β", "flow|at"),
        ("subject to c[i in I]: f(a, initial, b) ≤ 1", "subject to|in"),
        ("state u on town = if x > 0 then 1 else start", "state|on|if|then|else"),
        (
            "when x' > 0 after 7 with priority = 1, initial, cancellable, early: early = x'",
            "when|after|with|priority|initial|cancellable|early",
        ),
        ("observe before: d.y ~ normal(before) before d.before if d.kind == 0", "observe|before|if"),
        ("start at equilibrium", "start at equilibrium"),
    ],
)
def test_a_word_is_a_keyword_only_where_one_can_stand(highlight, line, keywords):
    assert "|".join(word for word, is_keyword in highlight(line + "\n") if is_keyword) == keywords


def test_the_grammar_file_is_up_to_date():
    advice = f"run `python -m dsl.report.highlighting.textmate > {GRAMMAR.relative_to(PROJECT)}`"
    assert GRAMMAR.read_text().strip() == textmate.grammar(), advice


def test_the_entry_point_names_the_lexer():
    points = tomllib.loads((PROJECT / "pyproject.toml").read_text())["project"]["entry-points"]["pygments.lexers"]
    assert EntryPoint("mdl", points["mdl"], "pygments.lexers").load() is MdlLexer
