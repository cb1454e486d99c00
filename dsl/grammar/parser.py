"""This module parses a file with lark's LALR(1) parser, one statement at a time so that no mistake hides the next."""

import functools
import io
import re
import sys
from collections import deque
from collections.abc import Iterator
from pathlib import Path

import lark

from dsl.diagnostics import Collector, Source, Span
from dsl.formats import cache
from dsl.grammar import tree
from dsl.grammar.splitting import StatementText, find_comments, split_statements
from dsl.grammar.syntax_errors import explain
from dsl.grammar.tree_builder import STATEMENT_SPAN, TreeBuilder

_GRAMMAR = Path(__file__).with_name("mdl.lark")
_FIRST_WORDS = re.compile(r"(\w*)\s*(\w*)")


def parse(source: Source, mistakes: Collector) -> tree.File:
    """Returns the syntax tree of a file. A statement with a syntax error is reported, and stands as `Unreadable`."""
    statements = []
    for written in split_statements(source):
        statement: tree.Node | None = None
        with mistakes.attempt():
            statement = _parse_statement(written)
        statements.append(statement or _unreadable(written))
    entries = _with_blank_lines(_with_comments(statements, source), source)
    return tree.File(Span(source, 0, len(source.text)), tuple(entries))


@functools.cache
def _lark_parser() -> lark.Lark:
    """Loads the parser from the cache, since building its tables takes ten times as long as checking a small model.

    lark's option `cache` would write in place and to a shared folder, so its bytes go through dslc's own cache.
    """
    name = cache.key(lark.__version__, sys.version) + ".parser"
    if saved := cache.load(name):
        return lark.Lark.load(io.BytesIO(saved))
    parser = lark.Lark(_GRAMMAR.read_text("utf-8"), start="statement", parser="lalr", transformer=TreeBuilder())
    parser.save(content := io.BytesIO())
    cache.store(name, content.getvalue())
    return parser


def _parse_statement(written: StatementText) -> tree.Node:
    if written.mistake:
        raise written.mistake
    earlier = STATEMENT_SPAN.set(written.span)
    try:
        statement = _lark_parser().parse(written.text)
    except (lark.UnexpectedToken, lark.UnexpectedCharacters) as failure:
        is_at_end = isinstance(failure, lark.UnexpectedToken) and failure.token.type == "$END"
        place = len(written.text) if is_at_end else failure.pos_in_stream or 0
        raise explain(written, place, failure.interactive_parser.accepts()) from None  # type: ignore[no-untyped-call]
    finally:
        STATEMENT_SPAN.reset(earlier)
    assert isinstance(statement, tree.Node)
    return statement


def _unreadable(written: StatementText) -> tree.Unreadable:
    words = _FIRST_WORDS.match(written.text)
    assert words is not None
    return tree.Unreadable(written.span, words[1], tree.Name(written.span, words[2]) if words[2] else None)


def _with_comments(statements: list[tree.Node], source: Source) -> Iterator[tree.Entry]:
    """Gives each statement the comments on its lines, and makes an entry of each other comment."""
    comments = deque(tree.Comment(span, span.text[1:].rstrip()) for span in find_comments(source))
    for statement in statements:
        span, own = statement.span, []
        while comments and (comment := comments[0]).span.start < span.start:
            yield tree.Entry(comment.span, None, (comments.popleft(),))
        while comments and source.text.find("\n", span.end, comments[0].span.start) < 0:
            own.append(comments.popleft())
        yield tree.Entry(span, statement, tuple(own))
    yield from (tree.Entry(comment.span, None, (comment,)) for comment in comments)


def _with_blank_lines(entries: Iterator[tree.Entry], source: Source) -> Iterator[tree.Entry]:
    """Puts one blank entry wherever blank lines part two others."""
    end = None
    for entry in entries:
        if end is not None and source.text.count("\n", end, entry.span.start) > 1:
            yield tree.Entry(Span(source, end, entry.span.start))
        yield entry
        end = entry.span.end
