"""This module turns the parser's "unexpected token" into a message about what the writer most likely meant."""

import re
from collections.abc import Container

from dsl.diagnostics import Code, ModelError, Span, error, listing, suggestion
from dsl.grammar.splitting import StatementText

_FORMS = {
    "use": 'use sir` or `use "other.mdl"',
    "set": "set Age = {child, adult}` or `set I = 1..10",
    "param": "param k = 0.3",
    "var": "var k in [0, 5] start 1",
    "let": "let N = S + I + R",
    "state": "state S = 990",
    "control": "control u in [0, 1] every 7",
    "data": 'data d = "file.csv"',
    "grid": "grid rod: x in [0, 1] cells 50",
    "mask": "mask town: land == 1",
    "stratify": "stratify S, I, R by Vax",
    "time": "time 0..100 step 1",
    "flow": "flow S -> I at rate",
    "history": "history x = 0",
    "at": "at 5, 9: x += 1",
    "when": "when h < 0: v = -v",
    "start": "start at equilibrium",
    "boundary": "boundary u: dirichlet(0)",
    "observe": "observe d.cases ~ normal(I) at d.day",
    "minimize": "minimize (x - 1)^2",
    "maximize": "maximize x * y",
    "subject": "subject to name: x + y <= 1",
    "integrate": "integrate with dopri5(rtol=1e-8)",
    "solve": "solve with levenberg_marquardt",
}
_RESERVED = {"and", "or", "not", "if", "then", "else", "for", "in", "at", "over"}
_WORD = re.compile(r"[^\W\d]\w*")
_TOKEN = re.compile(r"[^\W\d]\w*|[\d.]+|[-+*/<>=!&|]+|.")
_FOREIGN = {
    "&": "write `and`",
    "&&": "write `and`",
    "|": "write `or`, or `abs(x)`",
    "||": "write `or`",
    "!": "write `not`",
    "%": "write `mod(a, b)`; a comment starts with `#`",
    "//": "a comment starts with `#`",
    ";": "write one statement on each line",
    "=>": "write `>=`, or `->` in a flow",
    "=<": "write `<=`",
    "–": "write `-` for a minus",
    "—": "write `-` for a minus",
    "÷": "write `/`",
    "“": 'write plain quotes: `"`',
    "\\": "to continue a statement, indent the next line",
}
_FOREIGN_STATEMENTS = {
    r"[^=:']*(->|→)": "a flow starts with its word: `flow A -> B at rate`",
    r"(s\.t\.|st\b)(?!\s*[='])": "write `subject to`",
    r"deriv\(": "write a derivative as `x' = …`",
    r"initial\(|\w+\(0\)\s*=": "the initial value stands in the declaration: `state x = 1`",
    r"every\s+\w": "write `at 0..100 step 2: x += 1`",
}


def explain(written: StatementText, place: int, accepted: Container[str]) -> ModelError:
    """Returns the error for a statement that cannot go on at `place`, where only the `accepted` terminals could."""
    before, rest = written.text[:place], written.text[place:]
    found = match[0] if (match := _TOKEN.match(rest)) else ""
    span = Span(written.span.source, written.span.start + place, written.span.start + place + len(found))
    word = match[0] if (match := _WORD.match(written.text)) else ""
    opening = written.text[:place].rstrip()

    for pattern, hint in _FOREIGN_STATEMENTS.items():
        if word not in _FORMS and re.match(pattern, written.text):
            return error(Code.SYNTAX, "this is no statement of the language", written.span, hint)
    if word not in _FORMS and "'" not in before and opening in ("", word) and found not in _FOREIGN:
        return _unknown_statement(word, rest, written)
    idiom = _idiom(word, before, rest)
    if not idiom and _follows_operand(before, found) and "MULTIPLY" in accepted:
        hint = "write `*` between them to multiply"
        return error(Code.MISSING_OPERATOR, f"an operator is missing before `{found}`", span, hint)
    message = f"unexpected `{_shown(found)}`" if rest else "this statement ends too early"
    return error(Code.SYNTAX, message, span, idiom or _hint(accepted, word, before, found))


def _idiom(word: str, before: str, rest: str) -> str:
    """Returns what to write in place of an expression from another language, if this is one."""
    if word == "flow" and re.match(r"stages\b", rest) and re.search(r"\bfor\b", before):
        return "`stages` stands before the `for`"
    if word not in _FORMS and ("*=" in before or rest.startswith("/=")):
        return "the form is `infection[full] *= 0.3`, and the factor may be `if t > 10 then 0.3 else 1`"
    if re.match(r"in\b", rest) and re.search(r"\bif\b(?!.*\bfor\b)", before):
        return "loop over that set, and compare its indices, as in `for (i, j) in Arc if i == n`"
    if word == "time" and re.match(r"to\b|:|,", rest):
        return "write the span as `0..10`"
    if word == "observe" and re.match(r",?\s*weight\b", rest):
        return "it goes inside the brackets, as in `normal(I, weight=2)`"
    if rest.startswith("?") or (re.match(r"if\b(?!.*\bthen\b).*\belse\b", rest)):
        return "write `if c then a else b`"
    return ""


def _hint(accepted: Container[str], word: str, before: str, found: str) -> str:
    last_line = before.rpartition("\n")[2]
    if _WORD.match(found) and "\n" in before and not last_line.strip():
        return "this line continues the one above, by its indentation or an open bracket"
    if found in _FOREIGN:
        return _FOREIGN[found]
    if before.endswith("/") and found == "/":
        return _FOREIGN["//"]
    if found == "=" and "COMPARE" in accepted and (word == "subject" or "if" in before.split()):
        return "write `==` to compare"
    if found == "if" and "NUMBER" in accepted:
        return "put an `if` that is part of a larger expression in brackets"
    if found in _RESERVED and "NAME" in accepted and before.strip() == word:
        return f"`{found}` is reserved; choose another name"
    if found in ("'", "’", "′") and "=" in before:
        return "only a state has a rate, as in `x'`; for a second derivative, add a state"
    if word == "observe" and "~" not in before:
        return "only a plain column can be observed; the form is `observe d.cases ~ normal(I) at d.day`"
    if found in ("'", "’", "′") and word not in _FORMS:
        return "only first derivatives can be written: add a state, as in `x' = v`"
    if not found and re.search(r"[-+*/^,]$", before):
        return "to continue a statement, indent the next line"
    for terminal, keyword in (("_THEN", "then"), ("_ELSE", "else")):
        if terminal in accepted:
            return f"`{keyword}` is missing: write `if c then a else b`"
    form = _FORMS.get(word, "x' = -k * x` or `x[i]' = -x[i] for i in I")
    return f"the form is `{form}`"


def _unknown_statement(word: str, rest: str, written: StatementText) -> ModelError:
    span = Span(written.span.source, written.span.start, written.span.start + max(1, len(word)))
    if not word and re.match(r"[-+*/−]", written.text):
        hint = "to continue the line above, indent this one"
    elif word and rest.startswith(("=", "<-")):
        hint = f"start with `param`, `let` or `state`; a derivative is `{word}' = …`"
    elif word.startswith("d") and re.match(r"/\s*dt\b", rest):
        hint = f"write a derivative as `{word[1:] or 'x'}' = …`"
    else:
        common = ("param", "state", "flow", "let", "var", "time")
        hint = suggestion(word, _FORMS) or f"most start with {listing(common, 'or')}"
    return error(Code.SYNTAX, f"`{_shown(span.text)}` does not start a statement", span, hint)


def _follows_operand(before: str, found: str) -> bool:
    starts_operand = bool(re.match(r"[\w(]", found)) and found not in _RESERVED
    return (
        starts_operand and bool(re.search(r"[\w)\].][^\S\n]*$", before)) and (found not in _FORMS or found == "start")
    )


def _shown(text: str) -> str:
    return text if text.isprintable() else text.encode("unicode_escape").decode()
