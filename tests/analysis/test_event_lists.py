"""A long series of `at` lines is joined into one event, and must act as the lines would by themselves."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support import differences, lines_of_code, model

HEAD = """
time 0..10
set I = {p, q, r}
var k start 0.3
var dose start 2
param weight[I] = [1, 2, 3]
state a = 1
state b = 2
state x[I] = 1
state z[1..3] = 1
a' = -k * a
x[i]' = -k * weight[i] * x[i] for i in I
let total = sum(x[i] for i in I)
"""
ACTIONS = [
    "a += {n}",
    "b -= {n} * dose",
    "a = a / {n} + b, b = a / 2",
    "b = {n} + t",
    "x[{label}] += weight[{label}] * dose",
    "x[{label}] = (x[p] + x[{label}]) / {n}",
    "b = total / {n}",
    "a += a' / {n}",
    "b = if a > {n} then a / 3 else dose",
    "b = sum(x[i] for i in I) / {n}",
    "x[i] += {n} * weight[i] for i in I if i != {label}",
    "z[j] = (if j > 1 then z[j - 1] else a) + {n} for j in 1..3",
    "x[i] = x[j] / 2 + 1 for i in I, j in I if j < i",
    "a += 1 if {n} > 4",
]


def series(random, count, instants):
    def line():
        action = random.choice(ACTIONS).format(n=random.integers(2, 9), label=random.choice(list("pqr")))
        return f"at {', '.join(random.choice(instants, random.choice([1, 1, 2])))}: {action}"

    return [line() for _ in range(count)]


@pytest.mark.parametrize("seed", range(6))
def test_random_lines_do_what_they_do_when_kept_apart(seed, monkeypatch):
    instants = ["0", "0.3", "3 * 0.1", "2", "2.5", "7", "end", *["dose + 1.1", "5 * k"] * (seed % 3 == 1)]
    last = "when a > 6 with priority = 1: b += 1" if seed % 3 == 2 else "when a > 6: b += 1"
    text = HEAD + "\n".join([*series(np.random.default_rng(seed), 20, instants), last])
    joined = model(text)
    monkeypatch.setattr("dsl.analysis.dynamics.event_lists.FEWEST_JOINED", 1000)
    monkeypatch.setattr("dsl.analysis.dynamics.events.FEWEST_JOINED", 1000)
    apart = model(text + "\n# another text, for the cache")
    assert len(joined._instance.system.equations.events) == 2 < len(apart._instance.system.equations.events)
    found, expected = joined.simulate(), apart.simulate()
    assert found.status == expected.status == "ok"
    for name in "abxz":
        assert_allclose(found[name], expected[name], rtol=1e-6)


@pytest.mark.parametrize("idle", ["", "var idle[1..9]"], ids=["tangent", "adjoint"])
@pytest.mark.parametrize("lag", ["", " + dose / 10"], ids=["fixed", "moving"])
def test_the_gradient_of_alternating_doses(idle, lag):
    instants = np.random.default_rng(0).permutation(40) / 5
    lines = (f"at {at}{lag}: {'a' if n % 2 else 'x[q]'} += {n} * dose" for n, at in enumerate(instants))
    problem = model(HEAD + "\n".join([*lines, idle, "minimize a(end) + x[q](end)"])).problem()

    def expected(point):
        (k, dose), n = point, np.arange(40)
        left = np.exp(-k * (2 - n % 2) * (10 - instants - bool(lag) * dose / 10))
        return np.exp(-10 * k) + np.exp(-20 * k) + dose * n @ left

    value, gradient = problem.value_and_gradient(problem.x0)
    assert value == pytest.approx(expected(problem.x0[:2]), rel=1e-6)
    assert_allclose(gradient[:2], differences(expected, problem.x0[:2]), rtol=1e-5)


@pytest.mark.parametrize(
    "line", ["at {t}: {target} += {n}", "at {t}, {t} + 1: {target} += dose", "at {t}: x[i] += {n} for i in I"]
)
def test_the_code_does_not_grow_with_the_lines(line, target):
    def size(count):
        lines = (line.format(t=n / 100, n=n % 7 + 1, target=["a", "b", "x[p]", "x[r]"][n % 4]) for n in range(count))
        return lines_of_code(HEAD + "\n".join(lines))

    assert size(400) < 1.1 * size(100)


def test_rows_whose_instants_differ_by_rounding_keep_their_order():
    text = 'data d = "d"\ntime 0..1\nstate x = 0\nat d.t: x = 10 * x + d.digit'
    assert model(text, data={"d": {"t": [3 * 0.1, 0.3, 0.1], "digit": [2, 3, 1]}}).simulate()["x"][-1] == 123
