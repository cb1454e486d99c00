"""This module defines the Pygments lexer, which Sphinx, MkDocs and minted find under the name `mdl`."""

from pygments import token
from pygments.lexer import RegexLexer, bygroups

from dsl.report.highlighting.rules import RULES, Role

_TOKENS = {
    Role.COMMENT: token.Comment.Single,
    Role.STRING: token.String.Double,
    Role.NUMBER: token.Number,
    Role.CONSTANT: token.Name.Constant,
    Role.DECLARATION: token.Keyword.Declaration,
    Role.KEYWORD: token.Keyword,
    Role.OPERATOR: token.Operator,
    Role.BUILT_IN: token.Name.Builtin,
    Role.DECLARED: token.Name.Variable,
    Role.NAME: token.Name,
    Role.PUNCTUATION: token.Punctuation,
    None: token.Whitespace,
}


class MdlLexer(RegexLexer):
    """An MdlLexer splits a model's text into Pygments tokens, by the shared rules."""

    name = "dslc model"
    aliases = ("mdl", "dslc")
    filenames = ("*.mdl",)
    mimetypes = ("text/x-mdl",)
    tokens = {  # noqa: RUF012  (Pygments declares it so)
        "root": [
            *((rule.pattern, bygroups(*(_TOKENS[role] for role in rule.roles))) for rule in RULES),  # type: ignore[no-untyped-call]
            (r"[\s\u200b\ufeff]", token.Whitespace),  # singly, so that the next line's rules find its start
        ]
    }
