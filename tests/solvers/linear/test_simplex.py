"""The gas plant is that of Chapra and Canale, Numerical Methods for Engineers, examples 15.1 to 15.3."""

from dataclasses import replace

import numpy as np
import pytest

import dsl
from dsl.linalg.basis_factorisation import BasisFactorisation, SingularBasis
from dsl.solvers import loop
from dsl.solvers.linear.scaling import Scaling
from dsl.solvers.linear.simplex import primal
from dsl.solvers.linear.simplex.dual import DualSimplex
from dsl.solvers.linear.simplex.method import Simplex
from dsl.solvers.linear.simplex.pricing import PRICINGS, SteepestEdge
from dsl.solvers.linear.simplex.ratio_test import harris_ratio_test, phase_one_ratio_test
from dsl.solvers.linear.simplex.standard_form import StandardForm
from tests.solvers.linear.programs import GAS_PLANT, program, random_program, reference
from tests.support import model


def traced(text, pricing):
    steps = []
    model(text).solve(solver="simplex", options={"pricing": pricing}, trace=steps.append)
    return steps


def table(step):
    rows = (line.split() for line in step.detail.splitlines()[1:] if "enters" not in line and "bound" not in line)
    return {name: pytest.approx([float(cell) for cell in cells], rel=1e-6) for name, *cells in rows}


def test_the_most_negative_rule_visits_the_textbooks_vertices():
    steps = traced(GAS_PLANT, "most_negative")
    assert np.array([step.x for step in steps]) == pytest.approx(
        np.array([(0, 0), (0, 6), (11 / 7, 6), (44 / 9, 35 / 9)])
    )
    assert [step.objective for step in steps] == pytest.approx([0, 1050, 9000 / 7, 12725 / 9])


def test_the_textbooks_tableaux():
    first, second, last = traced(GAS_PLANT, "first")
    assert first.detail.split()[:8] == ["basis", "x", "y", "s(gas)", "s(hours)", "s(store_x)", "s(store_y)", "value"]
    assert first.detail.endswith("x enters, s(hours) leaves")
    assert table(first)["Z"] == [-150, -175, 0, 0, 0, 0, 0]
    assert table(second)["Z"] == [0, -55, 0, 15, 0, 0, 1200]
    assert table(last) == {
        "Z": [0, 0, 275 / 27, 425 / 54, 0, 0, 12725 / 9],
        "y": [0, 1, 5 / 27, -7 / 54, 0, 0, 35 / 9],
        "x": [1, 0, -4 / 27, 11 / 54, 0, 0, 44 / 9],
        "s(store_x)": [0, 0, 4 / 27, -11 / 54, 1, 0, 37 / 9],
        "s(store_y)": [0, 0, -5 / 27, 7 / 54, 0, 1, 19 / 9],
    }


def test_a_tableau_with_a_first_phase_a_surplus_and_a_bound():
    first, *_, last = traced(
        "var x in [0, 3]\nvar y >= 0\nminimize 2*x + 5*y + 1\nsubject to need: x + y >= 4", "first"
    )
    assert table(first)["s(need)"] == [-1, -1, 1, -4]
    assert "W" in table(first)
    assert table(last) == {"Z": [3, 0, -5, 12], "y": [1, 1, -1, 1]}
    assert last.detail.endswith("nonbasic at a bound: x = 3")


@pytest.mark.parametrize("pricing", PRICINGS)
def test_each_pricing_rule_on_random_programs(pricing):
    for problem in map(random_program, range(100, 125)):
        outcome, (status, optimum) = loop.run(Simplex(pricing=pricing), problem), reference(problem)
        assert outcome.status == status
        assert optimum is None or outcome.objective == pytest.approx(optimum, abs=1e-8)


@pytest.mark.parametrize("seed", range(12))
def test_the_dual_method_leaves_the_primal_little_to_do(seed):
    problem = random_program(seed, largest=40)
    problem = replace(problem, lower=np.maximum(problem.lower, -5), upper=np.minimum(problem.upper, 5))
    outcome, (status, optimum) = loop.run(Simplex(), problem), reference(problem)
    assert outcome.status == status
    if status == "optimal":
        dual = DualSimplex(form := StandardForm(problem))
        while not dual.is_done:
            dual.advance()
        assert [outcome.objective, problem.objective(form.unscaled(dual.values))] == pytest.approx(
            [optimum] * 2, abs=1e-6
        )


def test_perturbation_ends_a_cycle(monkeypatch):
    matrix = [[0.5, 0.25, -1.5, -0.25], [-7, -1.5, 7, 0.5], [1, 1, 1, 1]]
    problem = program([-20, -19, 103, 4.5], matrix, row_upper=[0, 0, 12])
    # Scaling happens to break this cycle too.
    monkeypatch.setattr(Scaling, "of", lambda _: Scaling(np.ones(3), np.ones(4), 1.0))
    solver = Simplex(pricing="most_negative", max_iterations=200)
    assert loop.run(solver, problem).x == pytest.approx([0, 6, 0, 6], abs=1e-12)
    monkeypatch.setattr(primal.PrimalSimplex, "_perturb", lambda _: None)
    assert loop.run(solver, problem).status == "limit"


def test_a_singular_basis_is_a_setback_and_no_more(monkeypatch):
    random, made = np.random.default_rng(0), []
    problem = program(-random.random(30), random.random((30, 30)), row_upper=1)

    def second_is_singular(*arguments):
        made.append(arguments)
        if len(made) == 2:
            raise SingularBasis
        return BasisFactorisation(*arguments)

    monkeypatch.setattr(primal, "BasisFactorisation", second_is_singular)
    outcome = loop.run(Simplex(), problem)
    assert (outcome.status, outcome.objective) == ("optimal", pytest.approx(reference(problem)[1]))
    assert len(made) > 3


def test_steepest_edge_keeps_the_true_lengths():
    random = np.random.default_rng(1)
    form = StandardForm(program(-random.random(20), random.random((15, 20)), row_upper=1))
    simplex = primal.PrimalSimplex(form, np.arange(20, 35), SteepestEdge)
    for _ in range(5):
        simplex.advance()
    basic, dense = simplex.basis.variables, form.matrix.toarray()
    others = np.setdiff1d(np.arange(35), basic)
    lengths = (others < 20) + (np.linalg.solve(dense[:, basic], dense[:, others])[basic < 20] ** 2).sum(axis=0)
    assert simplex._pricing.scores(others, np.ones(20)) == pytest.approx(1 / lengths)


def test_harris_prefers_a_large_pivot_to_an_exact_tie():
    blocking = harris_ratio_test(np.array([0, 1e-10]), np.array([-1e-6, -1]), np.zeros(2), np.full(2, np.inf), 1e-9)
    assert blocking == (1, 0, 1e-10)


def test_the_first_phase_passes_bounds_while_the_breach_falls():
    values, rates = np.array([-1.0, -2, -5, -1]), np.array([1, 1, 1, -1.5])
    assert phase_one_ratio_test(values, rates, np.zeros(4), np.full(4, np.inf), -np.ones(4), 1e-9) == (1, 0, 2)


def test_whole_numbers_are_refused():
    with pytest.raises(dsl.ModelError, match="cannot take the integer unknown `n`"):
        model("var n >= 0 integer\nminimize n").solve(solver="simplex")


def test_ranging_of_the_gas_plant():
    ranging = model(GAS_PLANT.replace("x <= 9", "x + 1 <= 10")).solve(solver="simplex").ranging
    assert ranging["costs"]["x"] == pytest.approx((175 * 7 / 11, 175 * 10 / 8))
    assert ranging["bounds"]["gas"] == pytest.approx((56, 88.4))
    assert ranging["bounds"]["store_x"] == pytest.approx((44 / 9 + 1, np.inf))


def probes(ends):
    """A value just inside and one just outside each end of a range, with whether it is inside."""
    for end, outwards in zip(ends, (-1, 1), strict=True):
        if np.isinf(end):
            yield 1e3 * outwards, True
        else:
            yield from ((end - 1e-6 * outwards, True), (end + 1e-2 * outwards, False))


@pytest.mark.parametrize("seed", range(4))
def test_ranging_by_solving_again(seed):
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(5, 6))
    values = matrix @ random.random(6)
    below, above = random.random((2, 5)) * [[np.inf, 1, 1, 0, 1], [1, np.inf, 1, 0, 1]]
    problem = program(random.normal(size=6), matrix, values - below, values + above, upper=2)
    best = loop.run(Simplex(), problem)

    for j, ends in enumerate(best.ranging.costs):
        for cost, is_inside in probes(ends):
            changed = replace(problem, cost=np.where(np.arange(6) == j, cost, problem.cost))
            assert (changed.objective(best.x) - reference(changed)[1] < 1e-8) == is_inside

    sides = np.array([problem.constraint_lower, problem.constraint_upper])
    for i, ends in enumerate(best.ranging.bounds):
        nearest = sides[abs(sides[:, i] - matrix[i] @ best.x).argmin(), i]
        for bound, is_inside in probes(ends):
            lower, upper = np.where(sides == nearest, bound, sides)
            optimum = reference(replace(problem, constraint_lower=lower, constraint_upper=upper))[1]
            predicted = best.objective - best.multipliers[i] * (bound - nearest)
            assert (optimum is not None and abs(optimum - predicted) < 1e-8) == is_inside
