"""Lines of a readable width, and comments that stay comments whatever they hold."""

import re
import textwrap

_WIDTH = 120
_INDENT = "    "
_GOOD_BREAK = re.compile(r" (?=(?:[-+*/~]|[<>=]=|->|at|then|else|and|or|for|after|with) )|(?<=[,:]) ")


def comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(_one_line(text), _WIDTH - 2, break_on_hyphens=False)]


def lines(statement: str, remark: str = "") -> list[str]:
    remarked = f"{statement}  # {_one_line(remark)}"
    if statement and _one_line(remark) and len(remarked) <= _WIDTH:
        return [remarked]
    return comment(remark) + _wrapped(statement)


def _one_line(text: str) -> str:
    return " ".join("".join(character if character.isprintable() else " " for character in text).split())


def _wrapped(statement: str) -> list[str]:
    wrapped, start, indent = [], 0, ""
    while len(statement) - start > (room := _WIDTH - len(indent)) and (end := _break(statement, start, room)) > 0:
        wrapped.append(indent + statement[start:end])
        start, indent = end + 1, _INDENT
    return [*wrapped, indent + statement[start:]] if statement else []


def _break(statement: str, start: int, room: int) -> int:
    """The space at which to end a line: inside the fewest brackets, before the loosest operator, and then late."""

    def merit(space: int) -> tuple[int, bool, int]:
        depth = sum(statement.count(a, start, space) - statement.count(b, start, space) for a, b in ("()", "[]"))
        return -depth, statement[space + 1] not in "*/", space

    earliest = start + room // 3
    spaces = [found.start() for found in _GOOD_BREAK.finditer(statement, earliest, start + room)]
    return max(spaces, key=merit) if spaces else statement.find(" ", earliest)
