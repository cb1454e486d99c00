import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.support import differences, lines_of_code, mistakes, model

pytestmark = pytest.mark.filterwarnings("ignore::dsl.ModelWarning")

PLATE = """
grid plate: x in [1, 3] cells 4, y in [0, 1.5] cells 5
time 0..1
state u on plate = sin(3 * x) + x * y^2
param D on plate = 1 + x * y
"""
X, Y = np.meshgrid(1.25 + 0.5 * np.arange(4), 0.15 + 0.3 * np.arange(5))  # here the bottom row is first
U, D, DX, DY = np.sin(3 * X) + X * Y**2, 1 + X * Y, 0.5, 0.3


def rate(text):
    kernels = model(PLATE + text).kernels
    return kernels.residual(0, kernels.y0).reshape(-1, 5, 4)[0, ::-1]


def diffusion(u, d):
    """Of arrays with ghosts."""
    across, up = (
        (d[1:-1, 1:] + d[1:-1, :-1]) * np.diff(u[1:-1]),
        (d[1:, 1:-1] + d[:-1, 1:-1]) * np.diff(u, axis=0)[:, 1:-1],
    )
    return np.diff(across) / 2 / DX**2 + np.diff(up, axis=0) / 2 / DY**2


def test_each_boundary_condition():
    u = np.pad(U, 1, "edge")
    u[1:-1, 0] = 2 * (1 + Y[:, 0]) - U[:, 0]
    u[1:-1, -1] += 0.7 * DX
    u[0] *= (1 - DY) / (1 + DY)
    found = rate("""
boundary u: robin(2)
boundary u on left: dirichlet(x + y)
boundary u on right: neumann(0.7)
boundary u on top: neumann(0)
let spread(w) = div(D * grad(w^2))
u' = spread(u)
""")
    assert_allclose(found, diffusion(u**2, np.pad(D, 1, "edge")), rtol=1e-12)


def test_a_periodic_axis_wraps_every_field():
    u, d = (np.pad(np.pad(field, ((0, 0), (1, 1)), "wrap"), ((1, 1), (0, 0)), "edge") for field in (U, D))
    found = rate("boundary u on left, right: periodic\nlet flux = -D * grad(u)\nu' = -div(flux)")
    assert_allclose(found, diffusion(u, d), rtol=1e-12)
    assert abs(found.sum()) < 1e-12


def test_central_differences_and_upwind():
    u = np.pad(U, 1, "edge")
    along_x, along_y = (u[1:-1, 2:] - u[1:-1, :-2]) / 2 / DX, (u[2:, 1:-1] - u[:-2, 1:-1]) / 2 / DY
    assert_allclose(rate("u' = dot([2, y], grad(u))"), 2 * along_x + Y * along_y, rtol=1e-12)
    carried = 2 * (U - u[1:-1, :-2]) / DX - 3 * (u[2:, 1:-1] - U) / DY
    assert_allclose(rate("u' = div(upwind([2, -3], u))"), carried, atol=1e-12)


def test_a_sum_of_states_is_evaluated_on_their_ghosts():
    text = """
state w[k in 1..2] on plate = k * x
boundary w[k]: dirichlet(k) for k in 1..2 if k > 1
u' = laplacian(sum(w[k] for k in 1..2))
"""
    first, second = np.pad(X, 1, "edge"), 2 * 2 - np.pad(2 * X, 1, "edge")
    second[1:-1, 1:-1] = 2 * X
    assert_allclose(rate(text), diffusion(first + second, np.ones((7, 6))), atol=1e-11)


def test_a_let_repeats_its_edge_and_says_so():
    text = "boundary u: dirichlet(0)\nlet w = 2 * u\nu' = laplacian(w)"
    assert_allclose(rate(text), diffusion(np.pad(2 * U, 1, "edge"), np.ones((7, 6))), rtol=1e-12)
    assert "ignores the boundary of `u`" in model(PLATE + text).warnings[0].message


@pytest.mark.parametrize("method", ["dopri5", "stiff"])
def test_a_mode_of_a_box_decays_at_the_rate_of_the_scheme(method):
    run = model("""
        grid box: x in [0, 1] cells 6, y in [0, 2] cells 5, z in [0, 3] cells 4
        time 0..0.1
        state u on box = sin(pi * x) * cos(pi * y) * sin(2 * pi * z / 3)
        u' = laplacian(u)
        boundary u on left, right: dirichlet(0)
        boundary u on front, back: periodic
    """).simulate(t=[0, 0.1], method=method)  # fmt: skip
    decay = sum(
        (2 * math.sin(k * h / 2) / h) ** 2 for k, h in ((math.pi, 1 / 6), (math.pi, 0.4), (2 * math.pi / 3, 0.75))
    )
    assert run["u"].shape == (2, 4, 5, 6)
    assert_allclose(run["u"][1], run["u"][0] * math.exp(-0.1 * decay), atol=1e-8)


def test_events_and_delays_in_each_cell():
    run = model("""
        grid rod: x in [0, 4] cells 4
        time 0..2.1
        state u on rod = 0
        state late on rod = 0
        state seen = 0
        let share(w) = w / integral(w over rod)
        u' = x
        late' = u(t - 2)
        when u > 4: u = 0, seen += x
        at 2.05: u = share(u)
    """).simulate(t=[2.05])  # fmt: skip
    speeds = np.arange(4) + 0.5
    assert_allclose(run["u"][0], (2.05 * speeds % 4) / (2.05 * speeds % 4).sum(), rtol=1e-10)
    assert_allclose(run["late"][0], speeds * 0.05**2 / 2, rtol=1e-9)
    assert run["seen"][0] == 6


def test_an_ensemble_of_fields_has_the_bits_of_single_runs():
    spreading = model(PLATE + "param k = 1\nu' = k * div(D * grad(u)) - u * integral(u over plate) / 9")
    runs = spreading.ensemble({"k": [0.01, 0.02, 0.03]}, t=[1])
    assert_array_equal(runs["u"][1], spreading.simulate({"k": 0.02}, t=[1])["u"])


def test_the_gradient_by_a_field_and_a_control():
    problem = model(PLATE + """
var k on plate start 0.01 * x
control c on plate pieces 2 linear start t * y
boundary u: robin(k)
u' = div(k * u * grad(u)) - div(upwind([c, 0.3], u)) / 9 + c * u(t - 0.3) / integral(u^2 over plate)
at 0.5: u += c^2
minimize integral(u^2 over plate, t) + integral(u(end)^3 over plate)
integrate with rk4(dt=0.1)
""").problem()  # fmt: skip
    x = problem.x0 + 0.01
    assert_allclose(problem.value_and_gradient(x)[1], differences(problem.objective, x, 1e-5), rtol=1e-6, atol=1e-8)
    v = np.sin(np.arange(len(x)))
    expected = differences(lambda s: problem.value_and_gradient(x + s * v)[1], np.zeros(1), 1e-5)[:, 0]
    assert_allclose(problem.hessian_vector(x, v), expected, rtol=1e-6, atol=1e-7)


def test_the_code_does_not_grow_with_the_grid(target):
    """Rows of both grids end in the same part of a vector, and threads share both, so they need the same loops."""
    text = PLATE.replace("cells 4", "cells n").replace("cells 5", "cells n") + "param n = 20\nu' = div(D * grad(u))"
    assert lines_of_code(text, n=16 * 16 + 3) < 1.1 * lines_of_code(text, n=4 * 16 + 3)


@pytest.mark.parametrize(
    ("lines", "says"),
    [
        ("minimize u(end)", "has a value in each cell"),
        ("state s = 0\ns' = u", "has a value in each cell"),
        ("state s = 0\nflow u -> s at u", "same grid"),
        ("u' = grad(u)", "a vector stands"),
        ("u' = dot([1, 2, 3], grad(u))", "3 and 2 components"),
        ("u' = div(grad(u) + 1)", "cannot take a vector"),
        ("boundary u on front: periodic", "no side `front`"),
        ("boundary u on left: periodic", "two opposite sides"),
        ("boundary u: dirichlet(0)\nboundary u: robin(1)", "two conditions"),
        ("boundary u: dirchlet(0)", "not a boundary condition"),
        ("boundary D: periodic", "not a state on a grid"),
        ("grid g: p in [1, 0] cells 3", "runs from 1 to 0"),
        ("u' = u(0.5)", "a rate cannot use"),
    ],
)
def test_mistakes(lines, says):
    assert says in mistakes(PLATE + lines)[0].message


@pytest.mark.parametrize("cells", [(2,), (11,), (4100,), (2, 2), (9, 3), (17, 16, 18)], ids=str)
def test_the_adjoint_of_a_stencil_on_rows_of_any_length(cells):
    axes = ", ".join(f"{name} in [0, {count}] cells {count}" for name, count in zip("xyz", cells, strict=False))
    problem = model(f"""
        grid box: {axes}
        var u on box start 2 + sin(x)
        minimize integral((div(u * grad(u)) + dot(grad(u), grad(u)))^2 over box)
    """).problem()
    x, v = problem.x0 + np.cos(np.arange(len(problem.x0))), np.sin(np.arange(len(problem.x0)) ** 2 + 1)
    expected = differences(lambda s: problem.objective(x + s * v), np.zeros(1), 1e-5)[0]
    assert problem.value_and_gradient(x)[1] @ v == pytest.approx(expected, rel=1e-6)


LARGE = """
grid town: x in [0, 1] cells 70, y in [0, 1] cells 61
time 0..0.2
control c on town pieces 2 start x
state u on town = x + y^2
u' = 1e-3 * div(u * grad(u)) + c * u(t - 0.05) - u * integral(u over town)
minimize integral(u^2 over town, t)
"""


def test_the_loops_of_a_large_grid_are_shared(target):
    assert "team.share" in model(LARGE).emit("llvm")


def test_threads_change_no_bit():
    town = model(LARGE)
    alone, shared = (town.problem(method="euler", dt=0.01, threads=threads) for threads in (1, 2))
    (value, gradient), v = alone.value_and_gradient(alone.x0), np.cos(np.arange(len(alone.x0)))
    assert shared.value_and_gradient(alone.x0)[0] == value
    assert_array_equal(shared.value_and_gradient(alone.x0)[1], gradient)
    assert gradient @ v == pytest.approx(differences(lambda s: alone.objective(alone.x0 + s * v), np.zeros(1), 0.01)[0])


def test_an_integral_in_the_rates_does_not_make_an_implicit_method_dense():
    explicit, implicit = (model(LARGE).simulate(t=[0.2], method=x, rtol=1e-6)["u"] for x in ("dopri5", "stiff"))
    assert_allclose(implicit, explicit, rtol=1e-5)


def test_a_grid_whose_name_is_taken():
    assert [x.code for x in mistakes("param g = 1\ngrid g: x in [0, 1] cells 3\nlet a = x")] == ["E010"]


def test_robin_with_an_ambient_value_rests_on_a_straight_line():
    """With u(0) = 100 and u'(1) = -3 (u(1) - 20), the slope is -60."""
    kernels = model("""
        grid rod: x in [0, 1] cells 5
        time 0..1
        state u on rod = 100 - 60 * x
        u' = laplacian(u)
        boundary u on left: dirichlet(100)
        boundary u on right: robin(3, 20)
    """).kernels
    assert_allclose(kernels.residual(0, kernels.y0), 0, atol=1e-11)
