"""This module emits elementary functions as inline code without branches.

LLVM would turn a vector `exp` into one library call for each lane. These are accurate to a few ulps, treat
infinities, NaN and subnormals as C does, and give the same bits for every lane count. The coefficients are
those of Taylor series, taken far enough on each reduced range.
"""

import functools
import math
from collections.abc import Callable, Sequence
from decimal import Decimal

from dsl.native.error_free_transforms import Pair, exact_product, exact_sum, pair_product
from dsl.native.values import Operand, Value

FUNCTIONS: dict[str, Callable[..., Value]] = {}
_FROM_C_LIBRARY = ("asin", "acos", "atan", "atan2", "erf", "lgamma")

_LN2 = Decimal(2).ln()
_HALF_PI = (  # fdlibm's parts of π/2: 33 bits each, so that their multiples are exact, and then the rest
    float.fromhex("0x1.921fb544p+0"),
    float.fromhex("0x1.0b4611a6p-34"),
    float.fromhex("0x1.3198a2ep-69"),
    float.fromhex("0x1.b839a252049c1p-104"),
)
_LN2_HIGH = math.ldexp(round(_LN2 * 2**32), -32)
_LN2_LOW = float(_LN2 - Decimal(_LN2_HIGH))
_ROUNDER = 1.5 * 2.0**52  # adding it leaves a whole number in the lowest bits
_FIXED_POINT = 2.0**32  # adding it leaves 20 bits of a fraction, as many as the upper half of a number has
_LARGEST_REDUCED_ANGLE = 1e6
_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6)


def call(name: str, *operands: Value) -> Value:
    """Emits the function of this name: the inline one if there is one, and else the C library's."""
    if name in FUNCTIONS:
        return FUNCTIONS[name](*operands)
    # LLVM would link a name that it cannot find to the address 0.
    assert name in _FROM_C_LIBRARY, f"`{name}` has no machine code in {__name__}"
    return operands[0].builder.library(name, *operands)


def _function(body: Callable[..., Value]) -> Callable[..., Value]:
    @functools.wraps(body)
    def emit(first: Value, *others: Operand) -> Value:
        return first.builder.call_pure(body, first, *others)

    FUNCTIONS[body.__name__.removesuffix("_")] = emit
    return emit


def _pair(number: Decimal) -> tuple[float, float]:
    return float(number), float(number - Decimal(float(number)))


def polynomial(x: Value, coefficients: Sequence[float]) -> Value:
    """Emits a polynomial by Horner's rule, from its coefficients with the lowest power first.

    A long one runs its even and odd halves side by side, which halves the latency.
    """
    if len(coefficients) > 6:
        square = x * x
        return x.builder.multiply_add(x, polynomial(square, coefficients[1::2]), polynomial(square, coefficients[::2]))
    result = x.builder.constant(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        result = x.builder.multiply_add(result, x, coefficient)
    return result


def _inverse_factorials(powers: range) -> list[float]:
    return [1 / math.factorial(power) for power in powers]


def _copy_sign(magnitude: Value, sign: Value) -> Value:
    return sign.builder.intrinsic("copysign", magnitude, sign)


def _nearest(x: Value) -> tuple[Value, Value]:
    """Emits the nearest whole number to a moderate `x`, as a real and as an integer."""
    shifted = x + _ROUNDER
    return shifted - _ROUNDER, (shifted.bits() << 32) >> 32


def _power_of_two(exponent: Value) -> Value:
    return ((exponent + 1023) << 52).from_bits()


# Exponentials


def _reduced_expm1(x: Value, tail: Operand | None = None) -> tuple[Value, Value]:
    """Emits `(q, k)` for which `exp(x + tail) = (1 + q)·2^k`."""
    fused = x.builder.multiply_add
    turns, k = _nearest(x * float(1 / _LN2))
    r = fused(turns, -_LN2_HIGH, x) + (turns * -_LN2_LOW if tail is None else fused(turns, -_LN2_LOW, tail))
    return fused(r * r, polynomial(r, _inverse_factorials(range(2, 14))), r), k


def _scaled_exp(x: Value, shift: int = 0, tail: Value | None = None) -> Value:
    """Emits `exp(x + tail)·2^shift`. Scaling in two steps reaches both the subnormals and infinity."""
    q, k = _reduced_expm1(x.at_least(-750).at_most(750), tail)
    half = k >> 1
    return (q + 1) * _power_of_two(half) * _power_of_two(k - half + shift)


@_function
def exp(x: Value) -> Value:
    """Emits the exponential function."""
    return _scaled_exp(x)


@_function
def expm1(x: Value) -> Value:
    """Emits `exp(x) - 1`, to full relative accuracy near 0."""
    q, k = _reduced_expm1(x.at_least(-50).at_most(710))
    half_scale = _power_of_two(k - 1)
    return x.equals(0).where(x, k.equals(0).where(q, x.builder.multiply_add(half_scale, q, half_scale - 0.5) * 2))


@_function
def cosh(x: Value) -> Value:
    """Emits the hyperbolic cosine."""
    half = _scaled_exp(abs(x), -1)
    return half + 0.25 / half


@_function
def sinh(x: Value) -> Value:
    """Emits the hyperbolic sine."""
    half, square = _scaled_exp(abs(x), -1), x * x
    series = x.builder.multiply_add(x * square, polynomial(square, _inverse_factorials(range(3, 21, 2))), x)
    return (abs(x) < 1).where(series, _copy_sign(half - 0.25 / half, x))


@_function
def tanh(x: Value) -> Value:
    """Emits the hyperbolic tangent."""
    grown = expm1((2 * abs(x)).at_most(50))
    return _copy_sign(grown / (grown + 2), x)


@_function
def logistic(x: Value) -> Value:
    """Emits `1 / (1 + exp(-x))`."""
    small = exp(-abs(x))
    return (x < 0).where(small, 1) / (1 + small)


# Logarithms


def _reduced(x: Value) -> tuple[Value, Value]:
    """Emits `(f, k)` for which a positive `x` is `(1 + f)·2^k`, with `1 + f` between √½ and √2."""
    is_subnormal = x < 2.0**-1022
    bits = abs(is_subnormal.where(x * 2.0**54, x)).bits()
    k = (bits - x.builder.constant(math.sqrt(0.5)).bits()) >> 52
    # Not every processor converts 64-bit integers in vectors, so `k` is placed into a double's bits.
    turns = (k + x.builder.constant(_ROUNDER).bits()).from_bits() - _ROUNDER
    return (bits - (k << 52)).from_bits() - 1, turns - is_subnormal.where(54, 0)


def _on_log_domain(x: Value, result: Value) -> Value:
    outside = x.equals(0).where(-math.inf, (x < 0).where(math.nan, x))
    return ((x > 0) & (x < math.inf)).where(result, outside)


@_function
def log(x: Value) -> Value:
    """Emits the natural logarithm, by `log(1 + f) = 2·atanh(s)`, where `s = f / (2 + f)` and so `2s = f - s·f`."""
    f, k = _reduced(x)
    s = f / (2 + f)
    rest = s * s * polynomial(s * s, [2 / power for power in range(3, 23, 2)])
    return _on_log_domain(x, k * _LN2_HIGH + (f - (s * (f - rest) - k * _LN2_LOW)))


def _precise_log(x: Value) -> Pair:
    """Emits the logarithm to about 64 bits, which `pow` needs because its exponent magnifies the error."""
    f, k = _reduced(x)
    divisor, divisor_tail = exact_sum(f, x.builder.constant(2))
    reciprocal = 1 / divisor
    high = f * reciprocal
    back, back_tail = exact_product(high, divisor)
    s = high, (f - back - back_tail - high * divisor_tail) * reciprocal
    square = pair_product(s, s)
    cube = pair_product(square, s)
    third, third_tail = pair_product(cube, _pair(Decimal(2) / 3))
    rest = cube[0] * square[0] * polynomial(square[0], [2 / power for power in range(5, 27, 2)])
    series, first_tail = exact_sum(2 * high, third)
    total, second_tail = exact_sum(k * _LN2_HIGH, series)
    return exact_sum(total, (k * _LN2_LOW + rest) + (2 * s[1] + third_tail + first_tail + second_tail))


def _log_to_base(x: Value, base: int) -> Value:
    """Emits a logarithm through the precise one, so that powers of the base give whole numbers."""
    high, low = pair_product(_precise_log(x), _pair(1 / Decimal(base).ln()))
    return _on_log_domain(x, high + low)


@_function
def log2(x: Value) -> Value:
    """Emits the logarithm to base 2."""
    return _log_to_base(x, 2)


@_function
def log10(x: Value) -> Value:
    """Emits the logarithm to base 10."""
    return _log_to_base(x, 10)


@_function
def log1p(x: Value) -> Value:
    """Emits `log(1 + x)`, to full relative accuracy near 0."""
    total, lost = exact_sum(x, x.builder.constant(1))
    return x.equals(0).where(x, _on_log_domain(total, log(total) + lost / total))


@_function
def log_ratio(a: Value, b: Value) -> Value:
    """Emits `log(a/b)` for `b > 0`, to full relative accuracy also where the two are close."""
    return (a < b * 0.5).where(log(a / b), log1p((a - b) / b))


@_function
def logit(p: Value) -> Value:
    """Emits `log(p / (1 - p))`."""
    is_central = p > 0.25
    odds, excess = p / (1 - p), (2 * p - 1) / (1 - p)
    return is_central.where(log1p(excess), log(odds))


@_function
def pow_(x: Value, y: Value) -> Value:
    """Emits a power with any real exponent."""
    y = y.at_least(-(2.0**100)).at_most(2.0**100)  # changes no result, and makes an infinite y an even number
    high, low = _precise_log(abs(x))
    product, tail = exact_product(_on_log_domain(abs(x), high), y)
    magnitude = _scaled_exp(product, tail=(abs(product) < 750).where(tail + low * y, 0))
    is_whole = x.builder.intrinsic("floor", y).equals(y)
    is_odd = is_whole & x.builder.intrinsic("floor", y * 0.5).differs(y * 0.5)
    result = ((x < 0) & (x > -math.inf) & ~is_whole).where(math.nan, is_odd.where(_copy_sign(magnitude, x), magnitude))
    return (y.equals(0) | x.equals(1)).where(1, result)


def rough_log2(x: Value) -> Value:
    """Emits a piecewise linear `log2` of a positive number, from its bits. That is enough to choose a step size."""
    return ((x.bits() >> 32) | x.builder.constant(_FIXED_POINT).bits()).from_bits() - (_FIXED_POINT + 1023)


def rough_exp2(x: Value) -> Value:
    """Emits the inverse of `rough_log2`, for `|x|` below 1,000."""
    return ((x + (_FIXED_POINT + 1023)).bits() << 32).from_bits()


# Angles


def _sine_and_cosine(x: Value) -> tuple[Value, Value]:
    fused = x.builder.multiply_add
    turns, quadrant = _nearest(x * (2 / math.pi))
    r = x
    for part in _HALF_PI:
        r = fused(turns, -part, r)
    minus_square = -(r * r)
    sine = fused(r * minus_square, polynomial(minus_square, _inverse_factorials(range(3, 19, 2))), r)
    cosine = fused(minus_square, polynomial(minus_square, _inverse_factorials(range(2, 18, 2))), 1)
    is_odd = (quadrant & 1).differs(0)
    sine, cosine = is_odd.where(cosine, sine), is_odd.where(-sine, cosine)
    is_opposite = (quadrant & 2).differs(0)
    return x.equals(0).where(x, is_opposite.where(-sine, sine)), is_opposite.where(-cosine, cosine)


def _unless_huge(name: str, x: Value, inline: Value) -> Value:
    """Emits the one branch of this module: angles too large for the reduction above go to the C library."""
    result, is_huge = x.builder.variable(inline), abs(x) > _LARGEST_REDUCED_ANGLE
    with x.builder.when(is_huge.any()):
        result.set(x.builder.library(name, x), where=is_huge)
    return result.value


@_function
def sin(x: Value) -> Value:
    """Emits the sine."""
    return _unless_huge("sin", x, _sine_and_cosine(x)[0])


@_function
def cos(x: Value) -> Value:
    """Emits the cosine."""
    return _unless_huge("cos", x, _sine_and_cosine(x)[1])


@_function
def tan(x: Value) -> Value:
    """Emits the tangent."""
    sine, cosine = _sine_and_cosine(x)
    return _unless_huge("tan", x, sine / cosine)


# The derivatives of lgamma: reflect, recur upwards by 10, then use the asymptotic series.


def _angle_of_fraction(x: Value) -> Value:
    return (x - x.builder.intrinsic("floor", x + 0.5)) * math.pi


@_function
def digamma(x: Value) -> Value:
    """Emits the digamma function, the derivative of `lgamma`."""
    z = (x < 0).where(1 - x, x)
    inverse = 1 / (z + 10)
    series = polynomial(inverse * inverse, [number / (2 * n) for n, number in enumerate(_BERNOULLI, start=1)])
    result = log(z + 10) - inverse * (0.5 + inverse * series)
    for step in reversed(range(10)):
        result = result - 1 / (z + step)
    return (x < 0).where(result - math.pi / tan(_angle_of_fraction(x)), result)


@_function
def trigamma(x: Value) -> Value:
    """Emits the trigamma function, the derivative of `digamma`."""
    z = (x < 0).where(1 - x, x)
    inverse = 1 / (z + 10)
    result = inverse * (1 + inverse * (0.5 + inverse * polynomial(inverse * inverse, _BERNOULLI)))
    for step in reversed(range(10)):
        result = result + 1 / ((z + step) * (z + step))
    ratio = math.pi / sin(_angle_of_fraction(x))
    return (x < 0).where(ratio * ratio - result, result)


@_function
def mod(a: Value, b: Value) -> Value:
    """Emits the remainder of `a / b`, with the sign of `b`."""
    remainder = a.builder.library("fmod", a, b)
    return (remainder.differs(0) & ((remainder < 0) ^ (b < 0))).where(remainder + b, remainder)
