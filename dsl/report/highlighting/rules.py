"""This module lists the highlighting patterns, which see one line at a time and mean the same to Python and
Oniguruma.
"""

from enum import Enum
from typing import NamedTuple

from dsl.analysis.observations.distributions import DISTRIBUTIONS
from dsl.ir.operations import CONSTANTS, OPERATIONS


class Role(Enum):
    """A Role is a class of tokens that share a colour. Its value is TextMate's scope."""

    COMMENT = "comment.line.number-sign"
    STRING = "string.quoted.double"
    NUMBER = "constant.numeric"
    CONSTANT = "constant.language"
    DECLARATION = "storage.type"
    KEYWORD = "keyword.control"
    OPERATOR = "keyword.operator"
    BUILT_IN = "support.function"
    DECLARED = "entity.name.function"
    NAME = "variable.other"
    PUNCTUATION = "punctuation.separator"


class Rule(NamedTuple):
    """A Rule pairs a regular expression with the role of each of its groups."""

    pattern: str
    roles: tuple[Role | None, ...]
    """There is one role for each group, and `None` stands for white space."""


def _any_of(words: str) -> str:
    return rf"(?:{'|'.join(words.split())})\b"


_RESERVED = _any_of("and or not if then else for in at over")
_DECLARATIONS = _any_of("set param var let state control data grid")
_STATEMENTS = _any_of(
    r"use mask stratify time flow history when boundary observe"
    r" minimi[sz]e maximi[sz]e subject\s+to solve\s+with integrate\s+with"
)
_CLAUSES = _any_of(
    "on from step cells start every pieces integer binary logscale linear after before with"
    " as by stages where key stack"
)
_EVENT_OPTIONS = _any_of("priority initial cancellable early")
_FUNCTIONS = _any_of(
    " ".join(name for name, operation in OPERATIONS.items() if operation.public)
    + " sum prod mean interp hold integral incidence next prev first last size grad div laplacian dot upwind"
    + " dirichlet neumann robin "
    + " ".join(DISTRIBUTIONS)
)
_NAME = r"[^\W\d][\w\u0300-\u036f\u0900-\u0dff\u0e31-\u0e4e\u20d0-\u20ef]*"
_NUMBER = r"(?:[0-9]+(?:_[0-9]+)*(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?"
_BLANKS = r"[^\S\n]"
_OPERAND_FOLLOWS = rf"(?={_BLANKS}*[(\"→]|{_BLANKS}+[-−+]?[\w.(>])"
_PLAIN_NAME = rf"(?:({_BLANKS}+)({_CLAUSES}))?"
"""After a keyword, an operand is due: the `step` of `at step` is a name."""

RULES = (
    Rule(r"(#.*)", (Role.COMMENT,)),
    Rule(r'("[^"\n]*"?)', (Role.STRING,)),
    Rule(rf"^({_BLANKS}*)(start{_BLANKS}+at{_BLANKS}+equilibrium\b)", (None, Role.KEYWORD)),
    Rule(
        rf"^({_BLANKS}*)({_DECLARATIONS})({_BLANKS}+)((?!{_RESERVED}){_NAME})",
        (None, Role.DECLARATION, None, Role.DECLARED),
    ),
    Rule(rf"^({_BLANKS}*)({_STATEMENTS}){_OPERAND_FOLLOWS}{_PLAIN_NAME}", (None, Role.KEYWORD, None, Role.NAME)),
    Rule(rf"({_RESERVED}){_PLAIN_NAME}", (Role.KEYWORD, None, Role.NAME)),
    Rule(rf"(?:(?<=with)|(?<=,))({_BLANKS}*)({_EVENT_OPTIONS})(?={_BLANKS}*(?:[,=][^:#\n]*)?:)", (None, Role.KEYWORD)),
    # Two operands never stand side by side, so after one, these words are keywords.
    Rule(rf"(?<=[\w\])}}\"'’′])({_BLANKS}+)({_CLAUSES})", (None, Role.KEYWORD)),
    Rule(rf"({_FUNCTIONS})(?={_BLANKS}*\()", (Role.BUILT_IN,)),
    Rule(rf"({_any_of(' '.join([*CONSTANTS, 'periodic']))})", (Role.CONSTANT,)),
    Rule(rf"({_NAME})", (Role.NAME,)),
    Rule(r"(\.\.|[-−]>|\*\*|[-−+*<>=!]=|[-−+*/^×·⋅<>≤≥≠=~→'’′])", (Role.OPERATOR,)),
    Rule(rf"({_NUMBER})", (Role.NUMBER,)),
    Rule(rf"(\.)({_NAME})?", (Role.PUNCTUATION, Role.NAME)),
    Rule(r"([\[\](){},:])", (Role.PUNCTUATION,)),
)
"""The first rule that matches applies."""
