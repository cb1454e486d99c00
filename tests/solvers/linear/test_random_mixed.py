"""Seeded mixed-integer programs, with coefficients from 1e-3 to 1e11, are checked against exact enumeration."""

import math

import pytest

from dsl.solvers.linear.highs import integer_search
from tests.solvers.linear.exact import optimum
from tests.solvers.linear.random_mixed import random_program, solved

pytestmark = pytest.mark.filterwarnings("ignore::dsl.ModelWarning")


def verdict(seed, is_linear=True):
    """An answer is `right`, `wrong`, or `undecided` if its status claims nothing false."""
    program = random_program(seed)
    best, result = float(optimum(program)), solved(program, is_linear)
    claimed = {"optimal": result.objective, "infeasible": math.inf, "unbounded": -math.inf}.get(result.status)
    if claimed is not None:
        return "right" if claimed == pytest.approx(best, rel=1e-6, abs=1e-9) else "wrong"
    # No true solution beats the optimum.
    return "wrong" if result.objective < best and result.objective != pytest.approx(best, rel=1e-6) else "undecided"


@pytest.mark.parametrize("seed", range(42))
def test_a_share_of_the_programs(seed):
    assert verdict(seed) == "right"


@pytest.mark.parametrize("seed", range(7))
def test_a_share_by_the_nonlinear_branch_and_bound(seed):
    assert verdict(seed, is_linear=False) == "right"


def test_an_answer_says_so_if_its_proof_could_not_be_checked(monkeypatch):
    """Without nodes of its own, the search is where a large program would leave it."""
    monkeypatch.setattr(integer_search, "_FALLBACK_NODES", 0)
    doubted = [seed for seed in range(42) if any("two runs" in x for x in solved(random_program(seed)).warnings)]
    assert doubted and {verdict(seed) for seed in doubted} == {"right"}


@pytest.mark.slow
def test_500_programs():
    verdicts = {seed: verdict(seed) for seed in range(500)}
    assert [seed for seed, found in verdicts.items() if found == "wrong"] == []
    assert list(verdicts.values()).count("undecided") < 5
