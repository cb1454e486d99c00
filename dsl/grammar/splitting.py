"""This module finds where statements begin and end, from comments, indentation and brackets."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from dsl.diagnostics import Code, ModelError, Source, Span, error

_COMMENT_OR_STRING = re.compile(r'#[^\n]*|"[^"\n]*"')
_BRACKET_OR_STRING = re.compile(r'"[^"\n]*"|["()\[\]{}]')
_LINE = re.compile(r"^([^\S\n]*+)(\S(?:.*\S)?)", re.MULTILINE)
_CLOSERS = {"(": ")", "[": "]", "{": "}"}


@dataclass(frozen=True)
class StatementText:
    """A StatementText is one statement, with blanks in place of comments so that offsets stay the source's."""

    span: Span
    text: str
    mistake: ModelError | None


def find_comments(source: Source) -> Iterator[Span]:
    """Yields the span of each comment, from its `#` to the end of its line."""
    return (Span(source, *found.span()) for found in _COMMENT_OR_STRING.finditer(source.text) if found[0][0] == "#")


def split_statements(source: Source) -> Iterator[StatementText]:
    """Yields the statements of a file. One goes on while lines are indented further or a bracket is open."""
    text = _COMMENT_OR_STRING.sub(lambda found: found[0] if found[0][0] == '"' else " " * len(found[0]), source.text)
    lines = list(_LINE.finditer(text))
    first = 0
    while first < len(lines):
        stop, mistake = _find_end(source, text, lines, first)
        start, end = lines[first].start(2), lines[stop - 1].end(2)
        yield StatementText(Span(source, start, end), text[start:end], mistake)
        first = stop


def _find_end(source: Source, text: str, lines: list[re.Match[str]], first: int) -> tuple[int, ModelError | None]:
    """Returns the line after the statement that opens at line `first`, and what is wrong with its brackets."""

    def is_indented(line: int) -> bool:
        return line < len(lines) and len(lines[line][1].expandtabs()) > len(lines[first][1].expandtabs())

    opened: list[Span] = []
    line = first
    try:
        while line == first or is_indented(line) or (opened and line < len(lines)):
            for found in _BRACKET_OR_STRING.finditer(text, *lines[line].span()):
                _track(Span(source, *found.span()), opened)
            line += 1
        if opened:
            raise _unclosed(opened[-1])
    except ModelError as mistake:
        # With its brackets in doubt, only indentation tells where the statement ends.
        place = mistake.diagnostics[0].span
        assert place is not None
        line = first + 1
        while is_indented(line) or (line < len(lines) and lines[line].start() <= place.start):
            line += 1
        return line, mistake
    return line, None


def _track(mark: Span, opened: list[Span]) -> None:
    if mark.text == '"':
        raise error(Code.UNCLOSED, "this quote is never closed", mark, 'add a `"` on the same line')
    if mark.text in _CLOSERS:
        opened.append(mark)
    elif mark.text in _CLOSERS.values():
        if not opened:
            raise error(Code.UNCLOSED, f"this `{mark.text}` closes nothing", mark, "remove it, or add its partner")
        if _CLOSERS[opened[-1].text] != mark.text:
            raise _unclosed(opened[-1])
        opened.pop()


def _unclosed(bracket: Span) -> ModelError:
    return error(Code.UNCLOSED, f"this `{bracket.text}` is never closed", bracket, f"add a `{_CLOSERS[bracket.text]}`")
