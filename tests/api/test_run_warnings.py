import pytest

import dsl

BYSTANDERS = "set K = 1..3\nstate full[K] = 5\nstate empty[K] = 0\n"


def warnings(text, **options):
    return dsl.compile(source=f"time 0..10\n{BYSTANDERS}{text}\nstate last = 1").simulate(**options).warnings


@pytest.mark.parametrize("element", [1, 2, 3])
@pytest.mark.parametrize("instants", [None, [10, 0, 5]])
def test_the_stock_that_is_overdrawn_is_the_one_named(element, instants):
    [warning] = warnings(f"state stock[K] = 1\nflow stock[{element}] -> at 0.5", t=instants)
    assert warning.startswith("flows take `stock` below 0")


def test_a_state_with_its_own_derivative_may_be_negative():
    assert warnings("state x = 1\nx' = -0.5") == []


def test_an_overdraft_is_seen_after_fixed_steps_from_nothing():
    model = dsl.compile(source="time 0..10\nstate stock = 0\nflow stock -> at t")
    assert "flows take `stock` below 0" in model.simulate(method="rk4", dt=0.5).warnings[0]


def test_one_overdrawn_member_is_enough():
    model = dsl.compile(source=f"time 0..10\n{BYSTANDERS}param k = 0\nstate stock = 1\nflow stock -> at k")
    assert model.ensemble({"k": [0.01, 0.05]}).warnings == []
    assert "flows take `stock` below 0" in model.ensemble({"k": [0.01, 0.5, 0.05]}).warnings[0]
