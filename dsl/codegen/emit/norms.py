"""This module emits maximum norms and tests of whole vectors, whose results do not depend on the order of the items."""

import sys
from collections.abc import Callable

from dsl.codegen.emit.frame import Frame
from dsl.native.builder import LoopHint
from dsl.native.values import Buffer, Value

EPSILON = sys.float_info.epsilon
TINY = 1e-300

_WIDEST_RATIO, _ONE, _INFINITY = (exponent << 52 for exponent in (1000, 1023, 2047))  # as bits


def larger(a: Value, b: Value) -> Value:
    """Emits the larger of two magnitudes, or NaN if either is one.

    Magnitudes order as their bits do, and an integer maximum can be vectorised without changing its result.
    """
    return a.builder.intrinsic("smax", abs(a).bits(), abs(b).bits()).from_bits()


def largest(
    frame: Frame, items: int, term: Callable[[Value], Value], smallest: bool = False, form: LoopHint = LoopHint.VECTORS
) -> Value:
    """Emits the maximum norm of some terms, or NaN if one is.

    A mean would let the quiet states of a large model excuse the busy ones.
    """
    sign, empty = (-1, -_INFINITY) if smallest else (1, 0)
    [extreme] = frame.reduce(items, "max", [empty], lambda item: [abs(term(item)).bits() * sign], form)
    return (extreme * sign).from_bits()


def largest_ratio(frame: Frame, items: int, term: Callable[[Value], tuple[Value, Value]]) -> Value:
    """Emits the largest ratio of a magnitude to a positive bound, or NaN if either is not finite.

    A difference of bits is a ratio's logarithm to within an eighth, and is right about which of the two is larger.
    """
    builder = frame.builder

    def excess_and_extreme(item: Value) -> list[Value]:
        magnitude, bound = (x.bits() for x in map(abs, term(item)))
        return [magnitude - bound, builder.intrinsic("smax", magnitude, bound)]

    excess, extreme = frame.reduce(items, "max", [-_WIDEST_RATIO, 0], excess_and_extreme)
    return (builder.intrinsic("smin", excess, _WIDEST_RATIO) + _ONE).from_bits() + extreme.from_bits() * 0


def all_finite(frame: Frame, values: Buffer, items: int) -> Value:
    """Emits the mask of the lanes in which all items of a buffer are finite."""
    return are_finite(frame, items, values.__getitem__)


def are_finite(frame: Frame, items: int, term: Callable[[Value], Value]) -> Value:
    """Emits the mask of the lanes in which all terms are finite.

    `x - x` has no bit set, unless `x` is infinite or NaN.
    """
    [bits] = frame.reduce(items, "or", [0], lambda item: [((x := term(item)) - x).bits()], LoopHint.LIGHT)
    return bits.equals(0)


def holds_for_any(frame: Frame, items: int, test: Callable[[Value], Value], form: LoopHint = LoopHint.VECTORS) -> Value:
    """Emits the mask of the lanes in which a test holds for some item."""
    [bits] = frame.reduce(items, "or", [0], lambda item: [test(item).to_integer()], form)
    return bits.differs(0)


def has_sign_bit(frame: Frame, values: Buffer, items: int) -> Value:
    """Emits the mask of the lanes in which some item is negative, or -0. It costs half as much as comparing each."""
    [bits] = frame.reduce(items, "or", [0], lambda item: [values[item].bits()], LoopHint.LIGHT)
    return bits < 0
