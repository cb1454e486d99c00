import itertools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.optimize import linprog
from scipy.sparse import coo_array

from dsl.diagnostics import Code
from tests.support import differences, lines_of_code, mistakes, model, value_of

pytestmark = pytest.mark.filterwarnings("ignore::dsl.ModelWarning")

NETWORK = """
data nodes = "nodes.csv"
data arcs = "arcs.csv" key tail, head
set Node = nodes.node
set Arc = (arcs.tail, arcs.head)
"""


def network(seed, size, extra):
    """A ring with more arcs, most of them into one hub, and supplies that add up to 0."""
    random = np.random.default_rng(seed)
    ring = [(k, (k + 1) % size) for k in range(size)]
    others = zip(
        random.integers(size, size=extra), random.integers(size, size=extra) * (random.random(extra) < 0.4), strict=True
    )
    tail, head = np.array(list(dict.fromkeys([*((i, j) for i, j in others if i != j), *ring]))).T
    cost, supply = random.uniform(1, 9, len(tail)), np.diff(random.integers(9, size=size), append=0)
    supply[-1] -= supply.sum()
    arcs = {"tail": [f"N{k}" for k in tail], "head": [f"N{k}" for k in head], "cost": cost}
    return tail, head, cost, supply, {"arcs": arcs, "nodes": {"node": [f"N{k}" for k in range(size)], "supply": supply}}


BY_PAIRS = """
var x[(i, j) in Arc] >= 0
minimize sum(arcs.cost[i, j] * x[i, j] for (i, j) in Arc)
subject to balance[n in Node]:
    sum(x[i, j] for (i, j) in Arc if i == n) - sum(x[i, j] for (i, j) in Arc if j == n) == nodes.supply[n]
"""
BY_MEMBERS = """
var x[Arc] >= 0
minimize sum(arcs.cost[a] * x[a] for a in Arc)
subject to balance[n in Node]:
    sum(x[i, j] * ((i == n) - (j == n)) for (i, j) in Arc if i == n or j == n) == nodes.supply[n]
"""
BY_ROWS = """
set Row = 1..size(arcs)
var x[Row] >= 0
let moved(n) = sum(x[a] for a in Row if arcs.tail[a] == n)
    - sum(x[a] for a in Row if arcs.cost[a] > 0 and n == arcs.head[a])
minimize sum(arcs.cost[a] * x[a] for a in Row)
subject to balance: moved(n) == nodes.supply[n] for n in Node
"""


@pytest.mark.parametrize("problem", [BY_PAIRS, BY_MEMBERS, BY_ROWS])
def test_a_least_cost_flow_costs_its_arcs(problem):
    """The product of the nodes and the arcs is beyond the limit for elements."""
    tail, head, cost, supply, data = network(0, 12_000, 14_000)
    compiled = model(NETWORK + problem, data=data)
    result, arcs = compiled.solve(), np.arange(len(tail))
    incidence = coo_array((np.repeat([1.0, -1], len(tail)), (np.r_[tail, head], np.r_[arcs, arcs])))
    assert result.objective == pytest.approx(linprog(cost, A_eq=incidence, b_eq=supply).fun, rel=1e-9)
    assert_allclose(incidence @ result["x"], supply, atol=1e-7)
    assert max(array.size for array in compiled._instance.system.equations.tables) <= 2 * len(tail)


def test_keys_of_elements():
    *_, data = network(1, 5, 0)
    compiled = model(NETWORK + "time 0..1\nparam w[Arc, 1..2] = 1\nstate s[(i, j) in Arc] = w[i, j, 2]", data=data)
    run = pickle.loads(pickle.dumps(compiled.simulate({"w[N1, N2, 2]": 7})))
    assert (run["s[N1,N2]"][0], run["s[N0,N1]"][0]) == (7, 1)
    assert list(run.to_json()["values"])[:2] == ["s[N0,N1]", "s[N1,N2]"]
    with pytest.raises(KeyError, match="`N2,N1` is not in `Arc`"):
        run["s[N2,N1]"]


def test_flows_along_arcs_follow_the_matrix_exponential():
    tail, head, cost, supply, data = network(2, 9, 20)
    text = """
time 0..1
state x[n in Node] = 10 + nodes.supply[n]
flow arrival[n in Node]: x[i] -> x[j] at arcs.cost[i, j] * x[i] / 9 for (i, j) in Arc if j == n
"""
    run, rates = model(NETWORK + text, data=data).simulate(outputs=["arrival"]), np.zeros((9, 9))
    rates[head, tail] = cost / 9
    expected = expm(rates - np.diag(rates.sum(axis=0))) @ (10 + supply)
    assert_allclose(run["x"][-1], expected, rtol=1e-7)
    assert_allclose(run["arrival"][-1], rates @ expected, rtol=1e-7)


FILTERS = [
    "u[a] == i",
    "i == u[a] and a != j",
    "u[a] == i and v[a] == j",
    "u[a] == i or v[a] == i",
    "u[a] + v[a] == i + j",
    "a > i and u[a - i] == j",
    "u[a] == 9 + i",
    "u[a] / 2 == w[i]",
    "a == i",
    "u[a] == v[a]",
]


@pytest.mark.parametrize("function", ["sum", "prod", "max", "mean"])
def test_joins_agree_with_loops_and_so_do_their_derivatives(function):
    random = np.random.default_rng(0)
    known = {"u": random.integers(1, 5, 12), "v": random.integers(1, 4, 12), "w": np.array([0.5, 1, 1, 7])}
    lines = [f"param {name}[1..{len(x)}] = {x.tolist()}" for name, x in known.items()]
    lines += ["var x[a in 1..12] start 1 + sin(a) / 2", "var y[i in 1..4] start i / 3"]
    guard = "if {0} > 0 then {0} else 0"  # of no terms, `max` and `mean` are not finite
    for k, test in enumerate(FILTERS):
        lines.append(f"let r{k}[i in 1..4, j in 1..3] = {function}(x[a]^2 * y[i] + j for a in 1..12 if {test})")
        lines.append(f"subject to c{k}[i in 1..4, j in 1..3]: ({guard.format(f'r{k}[i, j]')}) <= 99")
    problem = model("\n".join([*lines, "minimize x[1]"])).problem()
    scope = {name: dict(enumerate(x, 1)) for name, x in known.items()}

    def expected(point):
        values = []
        for test, i, j in itertools.product(FILTERS, range(1, 5), range(1, 4)):
            terms = [
                point[a - 1] ** 2 * point[11 + i] + j
                for a in range(1, 13)
                if eval(test, {**scope, "a": a, "i": i, "j": j})
            ]
            values.append(getattr(np, function)(terms) if terms or function == "prod" else 0)
        return np.array(values)

    x, weights = problem.x0, random.random(12 * len(FILTERS))
    assert_allclose(problem.constraints(x), expected(x), rtol=1e-13)
    assert_allclose(problem.jacobian(x).toarray(), differences(expected, x), rtol=1e-7, atol=1e-7)
    hessian = differences(lambda point: weights @ problem.jacobian(point), x)
    assert_allclose(problem.constraint_hessian(x, weights).toarray(), hessian, rtol=1e-6, atol=1e-6)


def test_a_join_in_an_observation_keeps_its_row_and_its_window():
    text = """
        data d = "d.csv"
        set Arc = {(1, 2), (3, 2), (2, 1)}
        time 0..4
        var k start 1
        state x[1..3] = 0
        flow f[(i, j) in Arc]: -> x[j] at k * i * t
        observe d.y ~ normal(sum(incidence(f[i, j], 2) for (i, j) in Arc if j == d.node)) at d.t"""
    result = model(text, data={"d": {"t": [1, 2, 4, 3], "node": [2, 2, 1, 2], "y": [99, 24, 36, 48]}}).fit()
    assert result.values["k"] == pytest.approx(3)
    assert result.objective == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("sum(w[a] for a in Old)", 6),
        ("size(Old) + 10 * size(Odd) + 100 * size(Pair)", 2 + 30 + 300),
        ("sum(i for i in Odd)", 9),
        ("sum(w[a] * w[b] for (a, b) in Pair)", 2 + 4 + 8),
        ("sum(1 for (a, b) in Pair if b == child)", 0),
        ("sum(i * j for (i, j) in {(1, 2), (3, 4)})", 14),
        ("sum(w[a] * i for (a, i) in {(child, 2), (senior, 3)})", 14),
        ("sum(1 for c in {b for (a, b) in Pair})", 2),
        ("sum(1 for (a, b, j) in {(p, i) for p in Pair, i in Odd})", 9),
        ("sum(w[b] for b in {a for a in Age if w[a] > 9})", 0),
        ("sum(w) + 10 * max(w) + 100 * prod(m[adult]) + mean(m)", 7 + 40 + 800 + 3.5),
    ],
)
def test_subsets_tuples_and_whole_arrays(expression, expected):
    declarations = """
        set Age = {child, adult, senior}
        set Old = {a for a in Age if a != child}
        set Odd = {2 * i - 1 for i in 1..3}
        set Pair = {(a, b) for a in Age, b in Age if a < b}
        param w[Age] = [1, 2, 4]
        param m[a in Age, i in 1..2] = w[a] * i"""
    assert value_of(expression, declarations) == expected


def test_parts_that_are_numbers_are_ordered_by_value():
    declarations, data = 'data d = "d.csv"\nset Arc = (d.a, d.b)', {"d": {"a": [30, 1, 2], "b": [1, 2, 30]}}
    assert value_of("sum(i < j for (i, j) in Arc) + 10 * sum(j > 1 for (i, j) in Arc)", declarations, data=data) == 22


def test_numbers_that_are_labels_out_of_order_are_warned_of():
    compiled = model('data d = "d.csv"\nset N = d.a\nset Big = {i for i in N if i >= 2}', data={"d": {"a": [3, 1, 2]}})
    assert [warning.code for warning in compiled.warnings] == ["W014"]


def test_the_code_does_not_grow_with_the_tuples():
    text = """
        param n = 9
        set Arc = {(i, mod(i * k, n) + 1) for i in 1..n, k in 2..4}
        time 0..1
        state x[1..n] = 1
        x[m]' = sum(x[i] - x[j] for (i, j) in Arc if j == m) for m in 1..n"""
    assert lines_of_code(text, n=2000) < 1.1 * lines_of_code(text, n=500)


@pytest.mark.parametrize(
    ("line", "code"),
    [
        ("let z = c[b, a]", Code.INDEX_OUTSIDE_SET),
        ("let z = c[a]", Code.INDEX_COUNT),
        ("let z = sum(1 for (i, j, k) in Arc)", Code.INDEX_COUNT),
        ("let z = sum(1 for (i, i) in Arc)", Code.DECLARED_TWICE),
        ("let z = sum(1 for (i, 2) in Arc)", Code.SYNTAX),
        ("let z[i in {a, b}] = sum(c[i, j] for (i, j) in Arc)", Code.DECLARED_TWICE),
        ("let z = (1, 2)", Code.WRONG_KIND),
        ("set P = (Arc, Arc)", Code.BAD_SET),
        ("set P = {(1, 2), (1, 2)}", Code.BAD_SET),
        ("set P = {(1, 2), 3}", Code.BAD_SET),
        ("let z[k in 1..3] = sum(j for j in {i for i in 1..3 if i < k})", Code.BAD_SET),
    ],
)
def test_mistakes(line, code):
    assert [x.code for x in mistakes(f"set Arc = {{(a, b), (b, e)}}\nparam c[Arc] = 1\n{line}")] == [code]
