"""This module emits sums and products without rounding error, as pairs of doubles (double-double arithmetic)."""

from dsl.native.values import Operand, Value

Pair = tuple[Value, Value]
"""A rounded value, and what the rounding left out."""


def exact_sum(a: Value, b: Value) -> Pair:
    """Emits `a + b` and its rounding error, by Knuth's two-sum."""
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


def exact_product(a: Value, b: Operand) -> Pair:
    """Emits `a·b` and its rounding error, by a fused multiply-add or else by Dekker's product."""
    builder = a.builder
    a, b = builder.alike(a, b)
    product = a * b
    if builder.target.fuses:
        return product, builder.multiply_add(a, b, -product)
    (a_high, a_low), (b_high, b_low) = _halves(a), _halves(b)
    return product, (a_high * b_high - product + a_high * b_low + a_low * b_high) + a_low * b_low


def pair_product(a: Pair, b: tuple[Operand, Operand]) -> Pair:
    """Emits the product of two double-double numbers."""
    high, low = exact_product(a[0], b[0])
    return high, low + (a[0] * b[1] + a[1] * b[0])


def _halves(x: Value) -> Pair:
    """Emits Veltkamp's split of a double into two numbers of 26 bits."""
    scaled = x * (2.0**27 + 1)
    high = scaled - (scaled - x)
    return high, x - high
