from dataclasses import replace

import numpy as np
import pytest

import dsl
from dsl.solvers.registry import make_solver
from tests.support import SCHOOL, model

pytestmark = pytest.mark.filterwarnings("ignore::dsl.ModelWarning")

BOTH = pytest.mark.parametrize("solver", ["ga", "es"])
BRIEF = {"generations": 60, "stall": 20}


@pytest.fixture(scope="module")
def ripples():
    """Rastrigin's function, turned over: 100 peaks, of which the highest is 3 at (1, -2)."""
    return model("""
        var x in [-4, 6] start 5
        var y in [-6, 4] start 3
        maximize 3 - (x - 1)^2 - (y + 2)^2 - 10 * (2 - cos(2 * pi * x) - cos(2 * pi * y))
    """)


@pytest.mark.parametrize(
    ("solver", "options"),
    [
        ("ga", {}),
        ("ga", {"coding": "binary", "bits": 12, "population": 300}),
        ("ga", {"coding": "gray", "bits": 12}),
        ("ga", {"crossover": "whole", "alpha": 0.5, "sigma": 0.1}),
        ("ga", {"crossover": "simple", "mutation": "uniform"}),
        ("ga", {"selection": "tournament", "survival": "comma", "elite": 0}),
        ("ga", {"selection": "proportional", "elite": 30, "children": 151}),
        ("es", {}),
        ("es", {"step_sizes": "one", "survival": "plus"}),
        ("es", {"recombination": "intermediate", "mates": 5}),
    ],
    ids=str,
)
def test_each_operator_finds_the_highest_peak(ripples, solver, options):
    result = ripples.solve(solver=solver, options={"generations": 60, **options})
    assert (result.status, result.solver) == ("feasible", solver)
    assert [result["x"], result["y"]] == pytest.approx([1, -2], abs=0.02)


@pytest.mark.parametrize(("survival", "elite", "kept"), [("comma", 0, 0), ("comma", 3, 3), ("plus", 10, 10)])
def test_which_parents_outlive_worse_children(ripples, survival, elite, kept):
    solver = make_solver("ga", {"population": 10, "survival": survival, "elite": elite})
    problem = ripples.problem()
    state = solver.init(problem, problem.x0)
    children = replace(state.parents, objectives=state.parents.objectives + 1000)
    survivors = solver.survivors(state, children).objectives
    assert len(survivors) == 10
    assert sorted(survivors[survivors < 500]) == state.parents.objectives[:kept].tolist()


@BOTH
def test_the_seed_alone_decides(solver):
    school = dsl.compile(SCHOOL)
    runs = [
        school.fit(solver=solver, options={"generations": 5}, seed=seed, threads=threads).values
        for seed, threads in [(1, 1), (1, 3), (2, 1)]
    ]
    assert runs[0] == runs[1] != runs[2]


@BOTH
def test_an_equality_an_inequality_and_an_integer(solver):
    result = model("""
        var x in [-3, 3]
        var y in [-3, 3]
        var n in [0, 9] integer
        minimize x + y + (n - 6.3)^2
        subject to x^2 + y^2 == 2
        subject to n + x <= 4.2
    """).solve(solver=solver, options={"generations": 100})
    assert (result.status, result["n"]) == ("feasible", 5)
    assert result["x"] ** 2 + result["y"] ** 2 == pytest.approx(2, abs=1e-9)
    assert result.objective == pytest.approx(-2 + 1.3**2, abs=0.05)


@BOTH
def test_a_tiny_rate_and_a_far_unknown_without_bounds(solver):
    text = "var k in [1e-12, 1] logscale\nvar x\nvar idle\nminimize log(k / 3e-9)^2 + (x / 5000 - 1)^2"
    result = model(text).solve(solver=solver, options=BRIEF)
    assert [result["k"], result["x"]] == pytest.approx([3e-9, 5000], rel=1e-2)
    assert not result.warnings


@BOTH
@pytest.mark.parametrize(
    ("text", "status", "said"),
    [
        ("var x\nminimize x", "unbounded", "`x` runs away"),
        ("var x >= 1\nminimize 1 / x", "feasible", "no further in `x`"),
        ("var x in [0, 1]\nminimize x\nsubject to x^2 >= 2", "failed", "does not show"),
        ("var x in [-2, -1]\nminimize log(x)", "failed", "is not a number"),
    ],
)
def test_problems_without_an_optimum(solver, text, status, said):
    result = model(text).solve(solver=solver, options={"stall": 5})
    assert result.status == status
    assert said in " ".join([result.message, *result.warnings])


def test_the_answer_is_never_worse_than_the_start(ripples):
    result = ripples.solve({"x": 1, "y": -2}, solver="ga", options={"coding": "binary", "bits": 2, "generations": 1})
    assert result.objective == 3


def test_a_target_ends_the_search_and_fills_the_progress(ripples):
    fractions = []
    result = ripples.solve(solver="es", options={"target": -0.5}, progress=fractions.append)
    assert result.objective >= -0.5 and result.iterations < 20
    assert fractions[0] == 0 and fractions[-1] == 1 and (np.diff(fractions) > 0).all()


@pytest.mark.parametrize(
    ("solver", "options", "said"),
    [
        ("ga", {"population": 1}, "from 2"),
        ("ga", {"mutation": "flip"}, "`normal` or `uniform`"),
        ("ga", {"coding": "binary", "crossover": "whole"}, "`one_point`"),
        ("ga", {"mutation_rate": 2}, "from 0 to 1"),
        ("ga", {"bits": 64}, "to 52"),
        ("ga", {"elite": 101}, "at most `population`"),
        ("ga", {"survival": "comma", "children": 10}, "at least 99"),
        ("es", {"children": 30}, "above `population`"),
        ("es", {"mates": 0}, "from 1"),
        ("hybrid", {"search": "es", "bits": 8}, "no option `bits`"),
        ("hybrid", {"population": 1}, "from 2"),
        ("hybrid", {"local": "ga"}, "a local solver"),
        ("hybrid", {"local": "levenberg_marquardt"}, "cannot take"),
    ],
    ids=str,
)
def test_bad_options(ripples, solver, options, said):
    with pytest.raises(dsl.ModelError, match=said):
        ripples.solve(solver=solver, options=options)
