"""Generated code has no bounds checks. So an array from Python is refused, or acts as its plain copy does."""

import numpy as np
import pytest

import dsl
from dsl.runtime.kernels.native_kernel import NativeKernel
from tests.support import model

pytestmark = pytest.mark.filterwarnings("ignore::dsl.ModelWarning")

# Each place that is found at run time: in a table, among a control's pieces, in a timetable, and in the past.
DYNAMIC = """
time 0..4
data d = "d"
param w[1..3] = [1, 2, 3]
control u in [0, 1] pieces 3
state x[1..3] = 1
x[i]' = u - x[i] * interp(d.t, d.y, w[1] * t + x[1]) for i in 1..3
at w[2]..4 step w[3]: x[1] += 1
integrate with dopri5(max_steps=300)
"""
DELAYED = DYNAMIC + "state z = 1\nz' = -z(t - w[1])"
STATIC = """
data d = "d"
var k[1..3]
minimize sum(interp(d.t, d.y, k[i])^2 for i in 1..3)
subject to k[i]^2 <= 1 for i in 1..3
"""
TABLE = {"t": [1, 2, 3], "y": [1, 0.5, 0.25]}

PLAIN = np.array([1.0, 2, 3])
ALIKE = [
    [1, 2, 3],
    range(1, 4),
    *(PLAIN.astype(kind) for kind in ("i1", "f2", "f4", ">f8", np.longdouble, object)),
    np.repeat(PLAIN, 2)[::2],
    PLAIN[::-1].copy()[::-1],
    np.frombuffer(b"?" + PLAIN.tobytes(), offset=1),  # read-only, and not aligned
]
NO_NUMBERS = ["abc", [[1], [1, 2]], PLAIN + 1j, np.zeros(3, "f8,f8"), np.zeros(3, "M8[D]"), {1, 2}, [10**400] * 3]
MISSHAPEN = [[], PLAIN[:2], np.ones(4), np.ones((3, 1)), np.ones((3, 0)), np.ones((2, 2, 3))]
EXTREME = [np.full(3, x) for x in (np.nan, np.inf, -np.inf, 1e308, -1e308, 1e19, 5e-324, 0, -1)]

CALLS = {
    "values": lambda m, x: m["delayed"].simulate({"w": x})["z"],
    "ensemble": lambda m, x: m["delayed"].ensemble({"w": [x] * 19}, threads=2)["z"],
    "t": lambda m, x: m["delayed"].simulate(t=x)["z"],
    "data": lambda m, x: model(DYNAMIC, data={"d": TABLE | {"t": x}}).kernels.residual(1, PLAIN),
    "y": lambda m, x: m["dynamic"].kernels.residual(1, x),
    "w": lambda m, x: m["dynamic"].kernels.adjoint(1, PLAIN, None, x)[0],
    "objective": lambda m, x: m["static"].objective(x),
    "multipliers": lambda m, x: m["static"].hessian(PLAIN, x).toarray(),
    "points": lambda m, x: m["static"].evaluate_many([x] * 19).objectives,
}


@pytest.fixture(scope="module")
def models():
    dynamic, delayed, static = (model(text, data={"d": TABLE}) for text in (DYNAMIC, DELAYED, STATIC))
    return {"dynamic": dynamic, "delayed": delayed, "static": static.problem()}


@pytest.fixture(autouse=True)
def only_plain_arrays_reach_a_kernel(monkeypatch):
    run = NativeKernel.run

    def checked(kernel, call):
        for array in (call.inputs, call.arguments, call.varied, call.schedule.options, call.schedule.instants):
            assert array.dtype == np.float64 and array.flags.c_contiguous and array.flags.aligned
        return run(kernel, call)

    monkeypatch.setattr(NativeKernel, "run", checked)


@pytest.mark.parametrize("name", CALLS)
def test_any_layout_of_the_same_numbers_gives_the_same(models, name):
    expected = CALLS[name](models, PLAIN)
    assert np.isfinite(expected).all()
    for numbers in ALIKE:
        np.testing.assert_array_equal(CALLS[name](models, numbers), expected)


@pytest.mark.parametrize("name", CALLS)
def test_another_type_or_shape_is_refused(models, name):
    misshapen = [x for x in MISSHAPEN if name != "t" or np.shape(x) not in ((2,), (4,))]
    for wrong in misshapen + (NO_NUMBERS if name != "data" else []):
        with pytest.raises(dsl.ModelError):
            CALLS[name](models, wrong)


@pytest.mark.parametrize("name", CALLS)
def test_extreme_numbers_harm_no_later_call(models, name):
    expected = CALLS[name](models, PLAIN)
    for numbers in EXTREME:
        try:
            CALLS[name](models, numbers)
        except dsl.ModelError as refusal:
            assert refusal.diagnostics
    np.testing.assert_array_equal(CALLS[name](models, PLAIN), expected)


def test_an_ensemble_takes_members_in_any_order_of_memory(models):
    members = np.outer([1, 1.5, 2], PLAIN)
    by_rows, by_columns = (models["delayed"].ensemble({"w": x})["z"] for x in (members, np.asfortranarray(members)))
    np.testing.assert_array_equal(by_rows, by_columns)


def test_a_control_is_flat_beyond_the_span(models):
    kernels = models["dynamic"].kernels
    p = np.r_[PLAIN, 0.25, 0.5, 0.75]
    assert [kernels.residual(t, [0, 0, 0], p)[0] for t in (-1e300, 2, 1e300)] == [0.25, 0.5, 0.75]


@pytest.mark.parametrize("value", ["0", "4", "-1", "1.5", "1e19", "inf", "nan", "[1, 2]", "[]", "1e999", "0/0", "'"])
def test_no_setting_moves_an_index_out_of_its_set(dslc, folder, value):
    (folder / "pick.mdl").write_text("time 0..1\nparam i = 1\nparam w[1..3] = [1, 2, 3]\nstate x = w[i]")
    said = dslc("simulate", "pick.mdl", "--set", f"i={value}")
    assert said.code == 2 and said.err.startswith("error[E0")


@pytest.mark.parametrize("levels", [0.5, [], [[0.5]], [1.5], [np.nan], ["half"], None])
def test_quantiles_need_a_list_of_fractions(models, levels):
    with pytest.raises(dsl.ModelError, match="quantile"):
        models["delayed"].ensemble({"w": [PLAIN]}).quantiles(levels)


def test_what_a_mask_hides_is_no_value(models):
    with pytest.raises(dsl.ModelError, match="holds a NaN"):
        CALLS["values"](models, np.ma.masked_equal(PLAIN, 2))
