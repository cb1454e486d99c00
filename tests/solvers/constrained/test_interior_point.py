import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from tests.solvers.constrained.test_constrained import HOCK_SCHITTKOWSKI_71
from tests.support import PROJECT, model

pytestmark = pytest.mark.filterwarnings("ignore::dsl.ModelWarning")


def test_a_large_sparse_problem_gets_it_and_hangs_as_a_catenary():
    result = model((PROJECT / "benchmarks" / "models" / "hanging_chain.mdl").read_text()).solve()
    assert (result.solver, result.status) == ("interior_point", "optimal")
    a = brentq(lambda a: a * math.sinh(0.5 / a) - 1, 0.1, 1)
    assert_allclose(result["y"], a * (np.cosh((result["x"] - 0.5) / a) - math.cosh(0.5 / a)), atol=1e-5)
    assert result.iterations < 25


def test_it_ends_exactly_on_its_bounds_with_the_published_duals():
    result = model(HOCK_SCHITTKOWSKI_71).solve(solver="interior_point")
    assert (result.status, result["x"][0]) == ("optimal", 1)
    assert [result.objective, *result.duals.values()] == pytest.approx([17.0140173, 0.5522937, -0.1614686])


def test_fixed_unknowns_redundant_equations_and_no_room_inside():
    result = model("""
        var h[0..3] >= 1 start 2
        var fixed in [0.3, 0.3]
        minimize sum((h[i] - i)^2 for i in 0..3) + fixed * h[3]
        subject to first: h[0] == 1
        subject to h[2] + h[3] == 6
        subject to 2 * h[2] + 2 * h[3] == 12
        subject to h[1] + h[2] <= inf
    """).solve(solver="interior_point")
    assert (result.status, result["fixed"]) == ("optimal", 0.3)
    assert_allclose(result["h"], [1, 1, 2.575, 3.425], atol=1e-5)


@pytest.mark.parametrize(
    ("text", "status"),
    [
        ("var x[1..3] in [0, 1]\nminimize x[1]^2\nsubject to sum(x[i] for i in 1..3) >= 4", "infeasible"),
        ("var x >= 0\nvar y\nminimize y^2 - x", "unbounded"),
    ],
)
def test_problems_without_an_optimum(text, status):
    assert model(text).solve(solver="interior_point").status == status
