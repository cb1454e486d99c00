import itertools

import pytest

from dsl.diagnostics import Collector, Source
from dsl.grammar import tree
from dsl.grammar.parser import parse
from tests.support import mistakes, model, value_of

EVERY_STATEMENT = {
    'use "other.mdl"': tree.Use,
    'set Age = {child, "65+"}': tree.Set,
    "param C[a in Age, 1..3] on town = 1": tree.Param,
    "var k[I] in [1e-6, 1] start if i > 1 then 1 else 0 logscale": tree.Var,
    "let hill(x, k) = x / (k + x)": tree.Function,
    'let m = integral(dot([1, 2], grad(u)) over town, t) + x[1](t - 1) + interp(d.x, d."y z", t)': tree.Let,
    "state u on town = 0": tree.State,
    "control v[J] >= 0 pieces 500 linear start t": tree.Control,
    'data land on town = "land.csv"': tree.Data,
    "grid town: x in [0, 300] cells 10, y in [0, 1] cells n": tree.Grid,
    'time 0..60 step 0.5 from "2020-03-01"': tree.Time,
    "flow move[i in I]: 2 * A[i] + B -> at r for j in J if j != i": tree.Flow,
    "x[i]' -= 1 for i in I": tree.Derivative,
    "history x = 0": tree.History,
    "at 0..72 step 12: gut += dose, n = 0": tree.TimedEvent,
    "when h[i] < 0: v[i] = -0.9 * v[i] for i in I": tree.StateEvent,
    "boundary u, v on left, right: robin(a)": tree.Boundary,
    "observe d.y ~ negbin(incidence(f), size, weight=2) at d.time": tree.Observe,
    "maximise gain: x(end)": tree.Objective,
    "subject to cap[i in I]: 0 <= x[i] <= 5": tree.Constraint,
    "solve with sqp(tol=1e-10)": tree.Method,
}


@pytest.mark.parametrize(("text", "kind"), EVERY_STATEMENT.items())
def test_every_statement_parses(text, kind):
    found = Collector()
    [statement] = parse(Source("", f"  {text}  # a comment"), found).statements
    found.finish()
    assert type(statement) is kind
    assert statement.span.text == text


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("-three^2", -9),
        ("2^three**2", 512),
        ("2^-1", 0.5),
        ("1/2*three", 1.5),
        ("12/three/2", 2),
        ("10 - three - 2", 5),
        ("1_000 + .5 + 1e-1 + 2.", 1002.6),
        ("1 < three <= 3", 1),
        ("not three > 2 or three == 3 and 0", 0),
        ("if three < 1 then 1 else if three < 5 then 2 else 3", 2),
        ("−three × 2 · 2 + (three ≥ 3) + (three ≤ 2)", -11),
    ],
)
def test_precedence(expression, expected):
    assert value_of(expression, "param three = 3") == expected


def test_statement_words_are_ordinary_names():
    run = model("""
        time 0..1
        param lambda = 2
        param start = 1
        param step = 3
        state flow = start
        state time[1..2] = 0
        state β = 0
        flow' = lambda
        time[i]' = step for i in 1..2
        flow -> β at 1
    """).simulate(t=[1])
    assert [run["flow"][0], run["time[2]"][0], run["β"][0]] == pytest.approx([3, 3, 1])


def test_lines_continue_by_indentation_or_brackets():
    assert value_of("a + b[2]", "param a = 1 +  # one (\n\n\t2\nparam b[1..2] = [1,\n10\n]") == 13


def test_a_sum_of_thousands_of_terms():
    *_, in_written_order = itertools.accumulate(1 / n for n in range(1, 3001))
    assert value_of(" + ".join(f"x / {n}" for n in range(1, 3001)), "param x = 1") == in_written_order


@pytest.mark.parametrize("expression", ["-" * 5000 + "1", "sin(" * 2000 + "1" + ")" * 2000, "^".join("1" * 2000)])
def test_deep_nesting_is_refused(expression):
    assert mistakes(f"let a = {expression}")[0].code == "E006"


def test_a_syntax_error_hides_no_other_mistake_and_causes_none():
    found = mistakes("param a = (1 +\nparam b = 2 3\nlet c = a + b + d\nk = 1\nlet e = k")
    assert [(x.code, x.span.line) for x in found] == [("E002", 1), ("E003", 2), ("E012", 3), ("E001", 4)]


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("dS/dt = 1", "`S' = …`"),
        ("k = 1", "`param`"),
        ("let a = 1 + if 1 then 2 else 3", "brackets"),
        ("let a = if 1 > 2 then 3", "`else` is missing"),
        ("let a = if 1 = 2 then 3 else 4", "`==`"),
        ("let a = 5 % 2", "mod"),
        ("param in = 1", "reserved"),
        ("let a = 1\n+ 2", "indent"),
        ("param a = 1\n  param b = 2", "continues"),
        ("x'' = 1", "first derivatives"),
        ("flow S -> I", "flow S -> I at rate"),
        ("param x = 1\nlet a = x²", "x^2"),
        ("let a = np.exp(1)", "just `exp`"),
        ("time 0 to 10", "`0..10`"),
        ("observe d.y ~ normal(1) at d.t weight=2", "inside the brackets"),
        ("let a = 1 if 2 > 1 else 0", "`if c then a else b`"),
        ("let a = 2 > 1 ? 1 : 0", "`if c then a else b`"),
        ("x -> y at 1", "`flow A -> B"),
        ("s.t. x <= 1", "`subject to`"),
        ("x(0) = 2", "`state x = 1`"),
        ("set A = [a, b]", "braces"),
        ("time 0..1\nstate x = 1\nx' = x[t - 1]", "`x(t - 1)`"),
        ("time 0..1\nstate x = 1\nx' = time", "`t`"),
        ("time 0..1\nstate x = 1\nminimize max(x)", "x <= peak"),
        ("time 0..1\nstate x = 1\nwhen t == 0.5: x = 0", "`at 0.5: …`"),
        ("var T\ntime 0..T", "free end"),
    ],
)
def test_hints(text, hint):
    assert hint in mistakes(text)[0].hint
