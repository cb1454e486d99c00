"""What `simplex` and `highs` both promise."""

import csv
from dataclasses import replace

import numpy as np
import pytest

import dsl
from dsl.solvers import loop
from dsl.solvers.linear.highs.method import Highs
from dsl.solvers.linear.simplex.method import Simplex
from tests.solvers.linear.programs import GAS_PLANT, in_other_units, program, random_program, reference
from tests.support import PROJECT, model

DATA = PROJECT.parent / "shared" / "data"

pytestmark = [
    pytest.mark.parametrize("kind", [Simplex, Highs]),
    pytest.mark.filterwarnings("ignore::dsl.ModelWarning"),
]
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the Netlib problems are not here")


def stop_of(solver, problem):
    return loop.descend(solver, problem, problem.x0)[1]


@pytest.mark.parametrize("decades", [0, 8])
def test_random_programs_in_any_units(kind, decades):
    seen = set()
    for seed in range(60):
        problem = random_program(seed)
        status, optimum = reference(problem)
        outcome = loop.run(kind(), in_other_units(problem, seed, decades))
        assert outcome.status == status, seed
        assert optimum is None or outcome.objective == pytest.approx(optimum, abs=1e-7), seed
        seen.add(status)
    assert seen == {"optimal", "infeasible", "unbounded"}


def test_conflicts_are_irreducible(kind):
    infeasible = [problem for problem in map(random_program, range(60)) if reference(problem)[0] == "infeasible"]
    assert len(infeasible) > 3
    for problem in infeasible:
        rows = list(stop_of(kind(), problem).conflict)
        assert reference(problem, rows)[0] == "infeasible"
        for spared in rows:
            assert reference(problem, [row for row in rows if row != spared])[0] != "infeasible"


def test_rays_descend_and_meet_no_bound(kind):
    unbounded = [problem for problem in map(random_program, range(60)) if reference(problem)[0] == "unbounded"]
    assert len(unbounded) > 3
    for problem in unbounded:
        ray = stop_of(kind(), problem).ray
        rates = np.r_[ray, problem.matrix @ ray] / abs(ray).max()
        assert problem.cost @ ray < 0
        assert np.isinf(np.r_[problem.upper, problem.constraint_upper][rates > 1e-9]).all()
        assert np.isinf(np.r_[problem.lower, problem.constraint_lower][rates < -1e-9]).all()


def test_duals_are_in_the_users_sense(kind):
    result = model(GAS_PLANT).solve(solver=kind.name)
    assert result.objective == pytest.approx(12725 / 9)
    assert result.duals == pytest.approx({"gas": 275 / 27, "hours": 425 / 54, "store_x": 0, "store_y": 0})


def test_infeasible_wins_over_a_direction_without_end(kind):
    problem = program([-1, 0], [[0, 1], [0, 1]], [2, -np.inf], [np.inf, 1])
    assert loop.run(kind(), problem).status == "infeasible"


def test_no_constraints(kind):
    assert loop.run(kind(), program([1, -2], [], lower=-1, upper=3)).x.tolist() == [-1, 3]
    assert loop.run(kind(), program([1, -1e-12], [])).status == "unbounded"


@pytest.mark.parametrize("crossed", [{"lower": 2, "upper": 1}, {"row_lower": 2, "row_upper": 1}, {"lower": np.inf}])
def test_crossed_bounds_are_infeasible(kind, crossed):
    assert loop.run(kind(), program([1], [[1]], **crossed)).status == "infeasible"


def test_huge_bounds_cost_no_digits(kind):
    problem = program([1, 1], [[1, 2], [3, 1]], [0.4, 0.7], lower=-1e30, upper=1e30)
    assert loop.run(kind(), problem).x == pytest.approx([0.2, 0.1], rel=1e-12)


def test_huge_bounds_still_bind(kind):
    problem = program([-1, 0, 0], [[1, -1, 0], [0, 1, 1]], 1, lower=[1, 1, 1], upper=[1e25, 3, 3])
    assert loop.run(kind(), problem).objective == -1e25


def test_a_small_bound_among_large_ones_counts(kind):
    problem = program([1, 1, 1], [[1, 1, 1], [0, 1, 1], *np.eye(3)], [1e12, 1e12, 1e-3, 1e12, 1e12])
    assert loop.run(kind(), problem).x == pytest.approx([1e-3, 1e12, 1e12])


def test_a_small_cost_among_large_ones_counts(kind):
    assert loop.run(kind(), program([-1e-9, 1e6, 1e6], [[1, 1, 1]], row_upper=1e15)).objective == pytest.approx(-1e6)


@pytest.mark.parametrize("length", [5, 12, 30])
def test_steep_growth_is_not_called_infeasible(kind, length):
    unit = np.eye(length)
    outcome = loop.run(kind(), program(unit[-1], unit[1:] - 100 * unit[:-1], 0, lower=unit[0]))
    assert outcome.status == "failed" or outcome.objective == pytest.approx(100.0 ** (length - 1))


@pytest.mark.parametrize("length", [5, 12, 30])
def test_steep_growth_is_not_called_unbounded(kind, length):
    unit = np.eye(length)
    problem = program(-unit[-1], unit[1:] - 100 * unit[:-1], row_upper=0, upper=np.where(unit[0], 1, np.inf))
    outcome = loop.run(kind(), problem)
    assert outcome.status == "failed" or outcome.objective == pytest.approx(-(100.0 ** (length - 1)))


def test_a_coefficient_that_is_no_number_fails(kind):
    assert loop.run(kind(), program([1], [[np.nan]], 1)).status == "failed"


def test_nonlinear_models_are_refused(kind):
    with pytest.raises(dsl.ModelError, match="cannot take a nonlinear objective"):
        model("var x\nminimize x^2").solve(solver=kind.name)


@pytest.mark.parametrize("budget", [{"max_iterations": 3}, {"time_limit": 0}])
def test_budgets(kind, budget):
    random = np.random.default_rng(0)
    outcome = loop.run(kind(**budget), program(-random.random(60), random.random((60, 60)), row_upper=1))
    assert outcome.status == "limit"
    assert next(iter(budget)) in outcome.message
    assert outcome.iterations <= 3


def test_the_problem_is_left_as_it_was(kind):
    problem = random_program(3)
    before = replace(problem, matrix=problem.matrix.copy(), cost=problem.cost.copy(), lower=problem.lower.copy())
    loop.run(kind(), problem)
    assert (problem.matrix != before.matrix).nnz == 0
    assert np.array_equal([problem.cost, problem.lower], [before.cost, before.lower])


@needs_data
@pytest.mark.parametrize("name", ["afiro", "boeing2", "degen2", "e226", "forplan", "pilot4"])
def test_netlib(kind, name):
    optima = csv.DictReader((DATA / "netlib" / "optima.csv").read_text().splitlines())
    [optimum] = [float(row["objective"]) for row in optima if row["name"] == name]
    result = dsl.read_mps(DATA / "netlib" / f"{name}.mps.gz").solve(solver=kind.name)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-8))


@needs_data
@pytest.mark.parametrize("name", ["galenet", "klein1", "pang"])
def test_netlib_infeasible(kind, name):
    assert dsl.read_mps(DATA / "netlib_infeasible" / f"{name}.mps.gz").solve(solver=kind.name).status == "infeasible"
