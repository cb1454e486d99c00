"""How large an error each state may have, and the norm in which errors are compared with that."""

import math
import sys
from collections.abc import Callable

from dsl.codegen.abi import Option
from dsl.codegen.frame import Frame
from dsl.native.builder import Form
from dsl.native.values import Buffer, Value

EPSILON = sys.float_info.epsilon
TINY = 1e-300

_ATOL_PER_RTOL = 1e-3  # times the smallest initial magnitude
_WIDEST_RATIO, _ONE, _INFINITY = (exponent << 52 for exponent in (1000, 1023, 2047))  # as bits
_SOON = 0.01  # of the span


def larger(a: Value, b: Value) -> Value:
    """The larger magnitude, or NaN if there is one.

    Magnitudes order as their bits do, and an integer maximum can be vectorised without changing its result.
    """
    return a.builder.intrinsic("smax", abs(a).bits(), abs(b).bits()).from_bits()


def largest(frame: Frame, items: int, term: Callable[[Value], Value], smallest: bool = False) -> Value:
    """As `larger`, over all items. A mean would let the quiet states of a large model excuse the busy ones."""
    sign, empty = (-1, -_INFINITY) if smallest else (1, 0)
    [extreme] = frame.joined(items, "max", [empty], lambda item: [abs(term(item)).bits() * sign])
    return (extreme * sign).from_bits()


def largest_ratio(frame: Frame, items: int, term: Callable[[Value], tuple[Value, Value]]) -> Value:
    """Of a magnitude to a positive bound, or NaN if either is not finite.

    A difference of bits is a ratio's logarithm to within an eighth, and is right about which of the two is larger.
    """
    builder = frame.builder

    def excess_and_extreme(item: Value) -> list[Value]:
        magnitude, bound = (x.bits() for x in map(abs, term(item)))
        return [magnitude - bound, builder.intrinsic("smax", magnitude, bound)]

    excess, extreme = frame.joined(items, "max", [-_WIDEST_RATIO, 0], excess_and_extreme)
    return (builder.intrinsic("smin", excess, _WIDEST_RATIO) + _ONE).from_bits() + extreme.from_bits() * 0


def all_finite(frame: Frame, values: Buffer, items: int) -> Value:
    return are_finite(frame, items, values.__getitem__)


def are_finite(frame: Frame, items: int, term: Callable[[Value], Value]) -> Value:
    """`x - x` has no bit set, unless `x` is infinite or NaN."""
    [bits] = frame.joined(items, "or", [0], lambda item: [((x := term(item)) - x).bits()], Form.LIGHT)
    return bits.equals(0)


class Tolerance:
    """`atol + rtol·magnitude`. The first `own_states` states are the model's; the rest are their sensitivities."""

    def __init__(self, frame: Frame, own_states: int) -> None:
        self.own_states = own_states
        self.atol = frame.variable()
        """NaN for as long as the run has nothing to take its scale from."""
        self._frame = frame

    @property
    def rtol(self) -> Value:
        return self._frame.option(Option.RTOL)

    def __call__(self, magnitude: Value) -> Value:
        atol = self.atol.value
        return self._frame.builder.multiply_add(self.rtol, abs(magnitude), (atol > TINY).where(atol, TINY))

    def start(self, state: Buffer, slope: Buffer) -> None:
        frame, given = self._frame, self.atol.value
        noise = 16 * EPSILON * largest(frame, self.own_states, slope.__getitem__)

        def magnitude(item: Value) -> Value:
            """A state that starts at 0 counts with what its slope soon adds, or a large neighbour would swamp it."""
            speed = abs(slope[item])
            return state[item].equals(0).where((speed > noise).where(speed * frame.span * _SOON, math.inf), state[item])

        least = largest(frame, self.own_states, magnitude, smallest=True)
        self.atol.set(given.is_nan().where((least < math.inf).where(self._default(least), math.nan), given))

    def settle(self, size: int, state: Buffer, error: Callable[[Value], Value]) -> None:
        """A run that starts from nothing takes its scale from the first step that credibly reaches something."""
        frame, is_open = self._frame, self.atol.value.is_nan()
        with frame.builder.when(is_open.any()):
            reached = largest(frame, size, state.__getitem__)
            is_credible = largest(frame, size, error) < 0.1 * reached
            self.atol.set(self._default(reached), where=is_open & is_credible & (reached < math.inf))

    def _default(self, magnitude: Value) -> Value:
        return magnitude * self.rtol * _ATOL_PER_RTOL
