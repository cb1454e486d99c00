import math

import mpmath
import numpy as np
import pytest

from dsl.ir.operations import OPERATIONS, Trait
from dsl.native import maths
from dsl.native.builder import Builder
from dsl.native.jit import NativeCode, compile_object
from dsl.native.target import host
from dsl.native.values import REAL, Buffer
from tests.support import model

SPECIAL = [0.0, -0.0, 1, -1, 0.5, -0.5, 2, -2, 3, -3, math.inf, -math.inf, math.nan, 5e-324, 1e-310, 1e308, -1e308]
SPECIAL += [709.7, 710.3, -745]
MOST_ULPS = 3


def compiled(name, lanes, *columns):
    builder, size = Builder(target := host()), len(columns[0])
    pointers = [builder.parameter(f"p{place}") for place in range(len(columns) + 1)]
    with builder.function("kernel", pointers, "i64", "export"):
        result, *operands = (Buffer(pointer, REAL, lanes) for pointer in pointers)
        with builder.loop(0, size // lanes) as i:
            result[i] = maths.call(name, *(operand[i] for operand in operands))
        builder.leave(builder.integer(0))
    arrays = [np.empty(size), *(np.array(column, float) for column in columns)]
    function = NativeCode(compile_object(builder.module(), target), target).function("kernel", len(arrays))
    function(*(array.ctypes.data for array in arrays))
    return arrays[0]


@pytest.fixture(params=["", "sse2"], ids=["host", "without_fma"], autouse=True)
def processor(request, monkeypatch):
    if request.param and not host().has("sse2"):
        pytest.skip("not an x86-64 processor")
    monkeypatch.setenv("DSLC_CPU", request.param)


def ulps(got, exact):
    return (abs(got - exact) / np.spacing(abs(exact))).max()


def draw(low, high, logarithmic=False):
    numbers = np.random.default_rng(1).uniform(low, high, 400)
    return 10**numbers if logarithmic else numbers


POSITIVE = np.r_[draw(-323, 308, True), draw(0.5, 2)]
MODERATE = np.r_[draw(-700, 700), draw(-2, 2), draw(-300, 0, True)]
ANGLES = np.r_[draw(-10, 10), draw(-1e6, 1e6), np.arange(1, 401) * np.pi / 2, draw(5, 300, True)]
CASES = {
    "exp": (mpmath.exp, np.r_[MODERATE, draw(-745, -700)]),
    "expm1": (mpmath.expm1, MODERATE),
    "sinh": (mpmath.sinh, MODERATE),
    "cosh": (mpmath.cosh, MODERATE),
    "tanh": (mpmath.tanh, MODERATE),
    "logistic": (mpmath.sigmoid, MODERATE),
    "log": (mpmath.log, POSITIVE),
    "log2": (lambda x: mpmath.log(x, 2), POSITIVE),
    "log10": (mpmath.log10, POSITIVE),
    "log1p": (mpmath.log1p, np.r_[POSITIVE, draw(-1, 0)]),
    "logit": (lambda p: mpmath.log(p / (1 - p)), np.r_[draw(0, 1), draw(-300, 0, True), draw(0.4999, 0.5001)]),
    "sin": (mpmath.sin, ANGLES),
    "cos": (mpmath.cos, ANGLES),
    "tan": (mpmath.tan, ANGLES),
}


@pytest.mark.parametrize("name", CASES)
def test_accuracy_and_lanes(name):
    reference, x = CASES[name]
    with mpmath.workprec(120):
        exact = np.array([float(reference(mpmath.mpf(value))) for value in x])
    got = compiled(name, 8, x)
    assert ulps(got, exact) <= MOST_ULPS
    assert np.array_equal(got, compiled(name, 1, x))


def test_pow_stays_accurate_for_large_exponents():
    x = np.r_[draw(0.7, 1.45), draw(-300, 300, True), -draw(0.1, 9)]
    y = np.r_[draw(-1800, 1800)[::-1], draw(-1, 1)[::-1], np.round(draw(-200, 200))[::-1]]
    with mpmath.workprec(120):
        exact = np.array([float(mpmath.power(a, b)) for a, b in zip(x, y, strict=True)])
    assert ulps(compiled("pow", 8, x, y), exact) <= MOST_ULPS


@pytest.mark.parametrize("name", [*(name for name in CASES if hasattr(np, name)), "pow", "mod"])
def test_special_values(name):
    columns = [np.repeat(SPECIAL, len(SPECIAL)), np.tile(SPECIAL, len(SPECIAL))][: 1 + (name in ("pow", "mod"))]
    with np.errstate(all="ignore"):
        expected = getattr(np, name.replace("pow", "power"))(*columns)
    np.testing.assert_allclose(compiled(name, 4, *columns), expected, rtol=1e-15, atol=5e-324)


def test_powers_of_the_base_have_whole_logarithms():
    powers = np.arange(-20, 20)
    assert np.array_equal(compiled("log10", 4, [float(f"1e{power}") for power in powers]), powers)
    assert np.array_equal(compiled("log2", 4, 2.0**powers), powers)


@pytest.mark.filterwarnings("ignore::dsl.ModelWarning")
@pytest.mark.parametrize("name", [name for name, operation in OPERATIONS.items() if operation.public])
def test_every_function_of_the_language_has_machine_code_and_true_traits(name):
    operation, x = OPERATIONS[name], np.array([-30, -2, -0.5, 0, 0.25, 2, 30])
    call = f"{name}({', '.join(['x[i]', '0.75'][: operation.arity])})"
    values = model(f"time 0..1\nparam x[1..7] = {x.tolist()}\nlet y[i in 1..7] = {call}").simulate(outputs=["y"])["y"][
        0
    ]
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(values, operation.evaluate(*[x, 0.75][: operation.arity]), rtol=1e-13)
    is_real = ~np.isnan(values)
    assert (Trait.PARTIAL in operation.traits) == (not is_real.all())
    assert Trait.POSITIVE not in operation.traits or (values[is_real] >= 0).all()
    assert Trait.KEEPS_SIGN not in operation.traits or (np.sign(values) == np.sign(x))[is_real].all()
