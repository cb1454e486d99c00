import numpy as np
import pytest

import dsl
from tests.support import mistakes, model, value_of


def test_params_follow_those_they_are_defined_from():
    derived = model("time 0..1\nparam days = 4\nparam rate = 1 / days\nparam w[i in 1..2] = [rate, 2]\nstate x = 0")

    def values(settings):
        run = derived.simulate(settings, t=[0], outputs=["rate", "w"])
        return [*run["rate"], *run["w"][0]]

    assert values({"days": 2}) == [0.5, 0.5, 2]
    assert values({"days": 2, "rate": 3}) == [3, 3, 2]
    assert values({"w[2]": 9}) == [0.25, 0.25, 9]
    assert values({"w": 1}) == [0.25, 1, 1]


@pytest.mark.parametrize(
    ("clauses", "start"),
    [("", 0), ("in [2, 4]", 3), (">= 0", 1), (">= -5", 0), ("<= -2", -3), ("in [0, inf]", 1), ("binary", 0.5)],
)
def test_default_start(clauses, start):
    assert model(f"var x {clauses}\nminimize x").problem().x0 == [start]


def test_an_integer_is_not_cut_off_by_rounding():
    assert model("var n in [0, 0.3 / 0.1] integer\nmaximize n").solve()["n"] == 3


def test_bounds_and_starts_follow_params():
    bounded = model("time 0..1\nparam top = 4\nvar k in [0, top] start 3\nstate x = k")
    assert bounded.ensemble({"top": [2, 5]}, t=[0])["x"][:, 0].tolist() == [2, 3]
    run = bounded.simulate({"k": 9})
    assert run["x"][0] == 4
    assert "moved to 4" in run.warnings[0]
    with pytest.raises(dsl.ModelError, match="leave no room"):
        bounded.simulate({"top": -1})


def test_a_long_chain_of_lets_in_any_order():
    lets = "\n".join(f"let a{i} = a{i + 1} + 1" for i in range(1500))
    assert value_of("a0", f"{lets}\nparam a1500 = 0") == 1500


def test_flows_and_terms_add_up():
    k = model("""
        time 0..1
        set I = 1..3
        param yield = 0.5
        state A = 2
        state B[i in I] = i
        state idle = 1
        flow split: 2 * A -> yield * B[i] at A * i for i in I
        flow B[1] -> at 1
        A' -= split
        B[3]' += 10
    """).kernels
    assert k.state_names == ["A", "B[1]", "B[2]", "B[3]", "idle"]
    assert k.residual(0, k.y0, k.p).tolist() == [-36, 0, 2, 13, 0]


def test_a_whole_rate_conflicts_only_on_its_own_element():
    head = "time 0..1\nstate x[1..3] = 1\nx[1]' = 0\n"
    assert model(head + "x[i]' = 1 for i in 2..3").kernels.residual(0, [1, 1, 1]).tolist() == [0, 1, 1]
    for clash in ("x[i]' = 1 for i in 1..3", "flow x[1] -> at 1", "x[2]' = i for i in 1..2"):
        assert [found.code for found in mistakes(head + clash)] == ["E033"]


def test_use_lets_a_file_declare_again(tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "n.csv").write_text("people\n500\n")
    (tmp_path / "parts" / "town.mdl").write_text('use sir\ndata d = "n.csv"\nparam N = d.people[1]')
    (tmp_path / "main.mdl").write_text(
        'use "parts/town.mdl"\nuse sir\ntime 0..2 step 1\nlet beta = 0\nstate I = 9\nflow recovery: I -> R at 1'
    )
    run = dsl.compile(tmp_path / "main.mdl").simulate()
    assert list(run) == ["S", "I", "R"]
    np.testing.assert_allclose([run["S"], run["I"]], [[499] * 3, [9, 8, 7]])


def test_files_that_use_each_other(tmp_path):
    (tmp_path / "a.mdl").write_text('use "b.mdl"\nlet x = from_b')
    (tmp_path / "b.mdl").write_text('use "a.mdl"')
    with pytest.raises(dsl.ModelError) as raised:
        dsl.compile(tmp_path / "a.mdl")
    assert [found.code for found in raised.value.diagnostics] == ["E011"]


def test_all_mistakes_come_in_one_run_and_each_once():
    found = mistakes(
        """
        time 0..1
        param a = one + two
        let uses_a = 2 * a
        let never_called(x) = x + three
        let f(x) = g(x)
        let g(x) = f(x)
        state s = 1
        flow s -> four at five
        """,
        values={"six": 1},
    )
    unknown = [x.span.text for x in found if x.code == "E012"]
    assert unknown == ["one", "two", "three", "four", "five"]
    assert {x.code for x in found} == {"E011", "E012", "E060"}


def test_constraints_keep_known_sides_as_bounds():
    problem = model("""
        set Age = {child, adult}
        param top = 5
        var x[Age]
        maximize x[child]
        subject to cap[a in Age]: 1 <= 2 * x[a] <= top
        subject to 3 <= x[adult]
        subject to x[child] == x[adult]
    """).problem({"top": 6})
    assert problem.constraint_names == ["cap[child]", "cap[adult]", "#2", "#3"]
    assert problem.constraint_lower.tolist() == [1, 1, 3, 0]
    assert problem.constraint_upper.tolist() == [6, 6, np.inf, 0]
    assert problem.constraints([1, 4]).tolist() == [2, 8, 4, -3]
    assert problem.objective([1, 4]) == -1


def test_only_a_param_that_can_do_nothing_is_warned_of():
    text = "use sir\nparam gamma = 0.2\nparam doubled = 2 * gamma\nparam n = 2\nparam spare[1..n] = 1"
    assert [(x.code, x.message) for x in model(text).warnings] == [("W003", "nothing reads `spare`")]


def test_the_size_of_a_table_is_its_rows():
    assert value_of("size(d)", 'data d = "d"', data={"d": {"y": [5, 5, 7]}}) == 3


def test_a_derivative_may_bind_its_indices():
    kernels = model("time 0..1\nset I = 1..3\nstate x[I] = 1\nx[i in I]' += i * j for j in {10} if i > 1").kernels
    assert kernels.residual(0, kernels.y0, kernels.p).tolist() == [0, 20, 30]


def test_a_stock_is_a_state_that_flows_change():
    states = "".join(f"state {name} = 1\n" for name in "abcde")
    text = f"time 0..1\n{states}flow 2 * a + b -> c + d at 1\nb' += 1\nat 0.5: c = 0"
    assert [name for name, x in model(text)._instance.system.symbols.items() if x.is_stock] == list("abcd")
