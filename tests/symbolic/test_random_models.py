import os

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dsl
from dsl.codegen.kernel_spec import Forward, KernelSpec
from dsl.ir.system import TIME
from tests.random_models import RandomModel
from tests.support import differences

SEEDS = range(int(os.environ.get("RANDOM_MODELS", 24)))


def assert_agrees_with_differences(exact, function, x):
    """A kink may lie within the wider stencil, and rounding spoils the narrower, so either may agree."""
    misses = [abs(differences(function, x, step) - exact) / (1 + abs(exact)) for step in (1e-4, 1e-7)]
    assert np.minimum(*misses).max() < 2e-6


def tangent(model, t, y, direction):
    """`df/dy · direction`, by the tangent transform."""
    instance = model._instance
    states = instance.system.equations.states
    values = tuple(state.value for state in states)
    spec = KernelSpec(tuple(state.rate for state in states), (TIME, *values), values, (Forward(1),))
    return instance.kernels[spec](instance.inputs, np.concatenate([[t], y, direction])).results[0]


@pytest.mark.parametrize("seed", SEEDS)
def test_kernels(seed):
    plain, random = RandomModel(seed), np.random.default_rng(seed)
    model = dsl.compile(source=plain.text, values={"w": random.uniform(-1, 1, 4), "c": random.uniform(-1, 1, 3)})
    k = model.kernels
    t, (y, w, v) = 0.4, random.uniform(-1.5, 1.5, (3, len(k.y0)))

    def rates(y, p):
        found = plain.rates(t, dict(zip(k.state_names + k.param_names, [*y, *p], strict=True)))
        return np.array([found[name] for name in k.state_names])

    assert_allclose(k.residual(t, y, k.p), rates(y, k.p), rtol=1e-11, atol=1e-12)
    jacobian, (by_states, by_params) = k.jacobian(t, y, k.p).toarray(), k.adjoint(t, y, k.p, w)
    assert_agrees_with_differences(jacobian, lambda y: rates(y, k.p), y)
    assert_agrees_with_differences(by_params, lambda p: w @ rates(y, p), k.p)
    assert_allclose(by_states, w @ jacobian, rtol=1e-10, atol=1e-11)
    assert by_states @ v == pytest.approx(w @ tangent(model, t, y, v), rel=1e-10, abs=1e-11)


@pytest.mark.parametrize("seed", SEEDS[::2])
def test_problems(seed):
    plain, random = RandomModel(seed, static=True), np.random.default_rng(seed)
    problem = dsl.compile(source=plain.text).problem()
    params = {"k": 0.7, "c[young]": 1, "c[middle]": 1, "c[old]": 1} | {f"w[{i}]": 0.3 * i for i in range(1, 5)}
    (x, v), multipliers = random.uniform(-1.5, 1.5, (2, len(problem.x0))), random.normal(size=3)

    def functions(x):
        term = plain.evaluate(0, params | dict(zip(problem.names, x, strict=True)))
        return np.array([term("objective"), *(term("rows", i=i) for i in (1, 3, 4))])

    def slopes(x):
        return np.vstack([problem.value_and_gradient(x)[1], problem.jacobian(x).toarray()])

    assert_allclose([problem.objective(x), *problem.constraints(x)], functions(x), rtol=1e-11, atol=1e-12)
    assert_agrees_with_differences(slopes(x), functions, x)
    hessian = problem.hessian(x, multipliers).toarray()
    assert_agrees_with_differences(hessian, lambda x: np.r_[1, multipliers] @ slopes(x), x)
    assert_allclose(problem.hessian_vector(x, v), problem.hessian(x) @ v, rtol=1e-9, atol=1e-10)


@pytest.mark.filterwarnings("ignore::dsl.ModelWarning")
@pytest.mark.parametrize("seed", SEEDS[::4])
def test_lanes_give_the_bits_of_a_single_run(seed):
    model, values = dsl.compile(source=RandomModel(seed).text), np.linspace(0.2, 0.9, 5)
    options = {"method": "rk4", "dt": 0.01, "t": [0.025, 0.05], "outputs": ["b1"]}
    runs = model.ensemble({"k": values}, **options)
    for member, k in enumerate(values):
        run = model.simulate({"k": k}, **options)
        assert run.status == "ok"
        for name in run:
            assert np.array_equal(runs[name][member], run[name])
