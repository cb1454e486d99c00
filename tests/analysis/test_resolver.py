import numpy as np
import pytest

from dsl.analysis.resolve.resolver import resolve
from dsl.diagnostics import Collector, ModelError, Source
from dsl.grammar.parser import parse
from dsl.ir.evaluator import Evaluator
from tests.support import model


def resolved(text):
    mistakes = Collector()
    return resolve(parse(Source("", text), mistakes).statements, mistakes), mistakes


def meanings(tree, word):
    """For each use of a word in the last statement: the line and column that it refers to, or None."""
    uses = [name for name in tree.mentions[tree.statements[-1]] if name.text == word]
    targets = [tree.binder_of.get(name) or tree.declaration_of.get(name) for name in uses]
    return [target and (target.span.line, target.span.column) for target in targets]


@pytest.mark.parametrize(
    ("statement", "expected"),
    [
        ("let a = i + sum(i for i in 1..i)", [(1, 1), (2, 23), (2, 23), (1, 1)]),
        ("let f(i) = i", [(2, 7), (2, 7)]),
        ("param a[i in 1..2] = [i, 2]", [(2, 9), (1, 1)]),
        ("flow f[i in 1..2]: x[i] -> at j for j in 1..i", [(2, 8)] * 3),
        ("control u[i in 1..2] <= i every i", [(2, 11), (2, 11), (1, 1)]),
        ("history x[i in 1..2] = i", [(2, 11)] * 2),
        ("at i: x = 1 for i in 1..2", [(2, 17)] * 2),
    ],
)
def test_an_index_hides_a_declaration_only_in_its_scope(statement, expected):
    assert meanings(resolved(f"param i = 1\n{statement}")[0], "i") == expected


def test_names_are_resolved_in_spite_of_mistakes():
    tree, mistakes = resolved("param a = 1\nparam a = 2\nparam b = (1 +\nlet c = a + b + nowhere + pi")
    assert mistakes.failed
    assert [meanings(tree, word) for word in ("a", "b", "nowhere", "pi")] == [[(1, 1)], [(3, 1)], [None], [None]]


def test_declarations_come_after_those_that_they_mention():
    tree, _ = resolved("let c = b + a\nlet b = sum(c for c in 1..a)\nparam a = 1")
    assert [node.name.text for node in tree.in_dependency_order()] == ["a", "b", "c"]


def test_the_flows_of_the_ir_give_the_rates():
    compiled = model("""
        time 0..1
        param n = 3
        state A[1..3] = [2, 3, 5]
        state B = 7
        flow bind: 2 * A[1] + B -> n * A[2] + B at A[1] * B
        flow A[i] -> A[i + 1] at i * A[i] for i in 1..2
        flow B -> at 0.5 * B
    """)
    system, kernels, y = compiled._instance.system, compiled.kernels, np.array([2.0, 3, 5, 7])
    equations, layout = system.equations, system.equations.state_layout
    evaluator = Evaluator(
        equations.tables, system.evaluator(system.defaults).values | layout.split(y), equations.program
    )
    rates = np.zeros(4)
    for flow in equations.flows:
        points = evaluator.points(flow.domain)
        for change in flow.changes:
            amounts = evaluator.value(change.coefficient * flow.rate, points) * (-1 if change.is_source else 1)
            np.add.at(rates, layout.offsets[change.state.array] + evaluator.index(change.state.offset, points), amounts)
    assert [flow.name for flow in equations.flows] == ["bind", "", ""]
    assert list(rates) == [-30, 38, 6, -3.5] == list(kernels.residual(0, y, kernels.p))


@pytest.mark.parametrize("line", ["at d.t: x += 1", "observe d.y ~ normal(x) at d.t"])
def test_a_table_that_an_index_hides_is_not_called_unknown(line):
    text = f'data d = "d"\ntime 0..3\nvar k\nstate x = 1\nx\' = -k * x\n{line} for d in 1..2'
    with pytest.raises(ModelError, match="`d` is an index, not a table"):
        model(text, data={"d": {"t": [1, 2], "y": [1, 2]}})


def test_a_tree_that_is_too_deep_to_list_is_refused():
    unused = model("param p[1..1] = 1\nlet f(a) = a[" + "p[" * 3000 + "a" + "]" * 3001)
    with pytest.raises(ModelError, match="nested too deeply"):
        unused.emit("tree")
