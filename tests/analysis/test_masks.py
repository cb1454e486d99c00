import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import dsl
from dsl.diagnostics import Code
from tests.support import differences, lines_of_code, mistakes, model

pytestmark = pytest.mark.filterwarnings("ignore::dsl.ModelWarning")

ISLAND = 'grid g: x in [0, 3] cells 6, y in [0, 1] cells 5\ndata land on g = "land.csv"\nmask g: land == 1\n'
DX, DY = 0.5, 0.2


def finite_volumes(land, u, d, ghost, is_open):
    """Diffusion and drift towards the top right, cell by cell. The top row is first."""
    rate = np.full(u.shape, np.nan)
    for row, column in np.argwhere(land):
        rate[row, column], own = 0, u[row, column]
        for down, right, width, wind in ((0, 1, DX, 0.3), (0, -1, DX, -0.3), (-1, 0, DY, 0.7), (1, 0, DY, -0.7)):
            at = row + down, column + right
            if not (0 <= at[0] < 5 and 0 <= at[1] < 6):
                other, mean = own, d[row, column]
            elif land[at]:
                other, mean = u[at], (d[row, column] + d[at]) / 2
            elif is_open:
                other, mean = ghost(own, width, DX * (column + 0.5 + right / 2)), d[row, column]
            else:
                continue
            rate[row, column] += (mean * (other - own) / width - wind * (own if wind > 0 else other)) / width
    return rate


@pytest.mark.parametrize(
    ("condition", "ghost"),
    [
        ("", None),
        ("dirichlet(1 + x)", lambda u, _, x: 2 * (1 + x) - u),
        ("neumann(0.4)", lambda u, h, _: u + 0.4 * h),
        ("robin(2, 0.5)", lambda u, h, _: 0.5 + (u - 0.5) * (1 - h) / (1 + h)),
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_rates_on_a_ragged_island(seed, condition, ghost):
    random = np.random.default_rng(seed)
    land, u, d = random.random((5, 6)) < 0.7, random.random((5, 6)), 1 + random.random((5, 6))
    text = f"""{ISLAND}time 0..1\ndata D on g = "d.csv"\nstate u on g = 0
        \nu' = div(D * grad(u)) - div(upwind([0.3, 0.7], u))\n"""
    text += f"boundary u on edge: {condition}" if condition else ""
    found = model(text, data={"land": land * 1.0, "D": np.where(land, d, np.nan)}).kernels.residual(0, u.ravel())
    assert_allclose(found.reshape(5, 6)[land], finite_volumes(land, u, d, ghost, bool(condition))[land], atol=1e-12)
    assert not found.reshape(5, 6)[~land].any()


TOWN = """
time 0..2 step 0.5
var D in [0.01, 1] start 0.1
param people on g = 1 + log(x - 1) / 10
control spray on g in [0, 2] every 1 start 0.2
state S on g = people
state I on g = 0.1 * exp(-(x - 2)^2 - y^2)
state alarms = 0
flow infection: S -> I at 2 * S * I(t - 0.3) / (S + I)
flow I -> at spray * I
I' += D * laplacian(I) + 0.1 * dot([1, 0], grad(I))
at 0.7: S = S / people
when I > 0.12: alarms += 1
let cases = integral(infection over g, t)
minimize cases + integral(spray^2 over g, t) + (D - 0.2)^2
subject to floor: S(end) >= 0.3
"""
SMALL = f"grid g: x in [1, 3] cells 4, y in [0.5, 2] cells 3\nboundary I: robin(0.5){TOWN}"
LARGE = f"""grid g: x in [0, 4] cells 8, y in [0, 3] cells 6\nmask g: 1 < x < 3\nmask g: 0.5 < y < 2
boundary I on edge: robin(0.5){TOWN}"""


@pytest.mark.parametrize("method", ["auto", "stiff"])
def test_a_masked_rectangle_runs_as_a_smaller_grid(method):
    small, large = (model(x).simulate(method=method, outputs=["cases", "people", "spray"]) for x in (SMALL, LARGE))
    assert large.warnings == small.warnings
    for name in ("S", "I", "people", "spray"):
        assert_allclose(large[name][:, 2:5, 2:6], small[name], rtol=1e-7)
        assert np.isnan(large[name]).sum() == 5 * (48 - 12)
    assert_allclose([large["cases"], large["alarms"]], [small["cases"], small["alarms"]], rtol=1e-7)
    assert str(large).split("field")[1] == str(small).split("field")[1]


def test_a_masked_rectangle_is_optimised_as_a_smaller_grid():
    small, large = model(SMALL).solve(), (compiled := model(LARGE)).solve()
    assert (small.status, large.status) == ("optimal", "optimal")
    assert large.objective == pytest.approx(small.objective, rel=1e-6)
    assert_allclose(large.values["spray"][:, 2:5, 2:6], small.values["spray"], atol=1e-3)
    assert np.isnan(large.values["spray"]).sum() == 2 * 36
    assert len(large.duals) == len(small.duals) == 12
    again = compiled.simulate({name: large.values[name] for name in ("spray", "D")}, outputs=["cases"])
    assert again["cases"][-1] == pytest.approx(large.values["cases"], rel=1e-6)
    assert not again.warnings


def test_an_ensemble_has_gaps_and_means_over_the_cells_that_exist():
    small, large = (model(x).ensemble({"D": [0.1, 0.2, 0.3]}) for x in (SMALL, LARGE))
    assert_allclose(large["I"][:, :, 2:5, 2:6], small["I"], rtol=1e-7)
    assert np.isnan(large["I"][:, :, 0]).all()
    assert str(large).splitlines()[1:] == str(small).splitlines()[1:]


def test_gradients_on_an_island():
    text = f"""{ISLAND}time 0..0.3\nvar k on g start 0.5\nvar a start 0.3\nstate u on g = x + y
        \nu' = div(k * grad(u^2))\nboundary u on edge: dirichlet(a)\nminimize integral(u^2 over g, t)"""
    land = np.random.default_rng(0).random((5, 6)) < 0.7
    problem = model(text + "\nintegrate with rk4(dt=0.001)", data={"land": land * 1.0}).problem()
    _, gradient = problem.value_and_gradient(problem.x0)
    assert_allclose(gradient, differences(problem.objective, problem.x0), atol=1e-9)
    assert not gradient[:30][~land.ravel()].any()


def test_a_periodic_side_does_not_reach_a_cell_that_is_masked():
    text = "grid g: x in [0, 5] cells 5\nmask g: x < 4\ntime 0..50\nstate u on g = x\nu' = laplacian(u)\n"
    assert_allclose(model(text + "boundary u: periodic").simulate()["u"][-1], [2, 2, 2, 2, np.nan], rtol=1e-6)


def test_only_an_element_with_a_condition_is_carried_across_the_edge():
    text = """
        grid g: x in [0, 4] cells 4
        mask g: 1 < x < 3
        time 0..1
        state u[1..2] on g = 1
        u[i]' = -div(upwind(1, u[i])) for i in 1..2
        boundary u[2] on edge: neumann(0)"""
    kernels = model(text).kernels
    assert_array_equal(kernels.residual(0, kernels.y0), [0, -1, 1, 0, 0, 0, 0, 0])


def test_rasters_may_lack_data_outside_the_mask(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.asc").write_text("ncols 3\nnrows 2\nNODATA_value -1\n-1 2 1\n1 1 -1\n")
    (tmp_path / "a.csv").write_text("NA,2,1\n1,1,\n")
    Image.fromarray(np.uint8([[[0, 0], [2, 255], [1, 255]], [[1, 255], [1, 255], [0, 0]]])).save("a.png")
    text = """
        grid g: x in [0, 3] cells 3, y in [0, 2] cells 2
        data land on g = "a.asc"
        param worth[1..2] = [5, 0]
        mask g: worth[land] > 0
        time 0..1
        state u on g = worth[land]"""
    for path in ("a.asc", "a.csv", "a.png"):
        compiled = model(text, data={"land": path})
        assert_array_equal(compiled.simulate()["u"][0], [[np.nan, np.nan, 5], [5, 5, np.nan]])
    assert_array_equal(compiled.simulate({"worth": [0, 7]})["u"][0], [[np.nan, 7, np.nan], [np.nan] * 3])
    [found] = mistakes(text.replace("worth[land] > 0", "y > 1"))
    assert found.message == "row 1, column 1 of `a.asc` has no data, and lies inside the mask"
    compiled.save("island.mdlc")
    assert np.isnan(dsl.load("island.mdlc").simulate()["u"]).sum() == 3 * 101


@pytest.mark.parametrize(("sides", "warnings"), [("", 0), ("on right", 0), ("on left", 1), ("on left, edge", 0)])
def test_a_condition_that_reaches_no_cell_is_warned_of(sides, warnings):
    text = f"grid g: x in [0, 4] cells 4\nmask g: x > 1\ntime 0..1\nstate u on g = 1\nboundary u {sides}: dirichlet(0)"
    assert len(model(text).warnings) == warnings


def test_the_code_does_not_grow_with_the_mask():
    text = "param n = 8\ngrid g: x in [0, 1] cells n, y in [0, 1] cells n\nmask g: x < y\ntime 0..1\nstate u on g = x\n"
    assert lines_of_code(text + "u' = laplacian(u)", n=60) < 1.1 * lines_of_code(text + "u' = laplacian(u)", n=30)


@pytest.mark.parametrize(
    ("lines", "code"),
    [
        ("mask g: x > 9", Code.BAD_GRID),
        ("mask g: u > 0", Code.NOT_KNOWN_IN_ADVANCE),
        ("mask g: sqrt(x - 0.5)", Code.NOT_A_NUMBER),
        ("mask u: x > 0", Code.WRONG_KIND),
        ("mask town: x > 0", Code.UNKNOWN_NAME),
        ("boundary u on edge: neumann(1)", Code.BAD_BOUNDARY),
        ("mask g: x > 0.5\nboundary u on edge: periodic", Code.BAD_BOUNDARY),
    ],
)
def test_mistakes(lines, code):
    assert [x.code for x in mistakes(f"grid g: x in [0, 1] cells 4\ntime 0..1\nstate u on g = 1\n{lines}")] == [code]
