"""This module gives each integration method by its coefficients, and checks the options that go with it."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import zip_longest
from numbers import Real
from typing import Any

from dsl.diagnostics import Code, Span, error, listing, suggestion

Row = tuple[float, ...]


def _agree(a: float, b: float) -> bool:
    return abs(a - b) < 1e-11  # published coefficients are rounded


class Method(ABC):
    """A Method describes a one-step integration method. Each subclass is a family, which a `Scheme` turns into code."""

    order: int
    is_implicit = False
    """Whether a step solves equations, so that a kernel needs the Jacobian of the rates and its factors."""
    uses_series = False
    """Whether a kernel needs the recurrence for the solution's Taylor coefficients."""

    @property
    @abstractmethod
    def is_adaptive(self) -> bool:
        """Tells whether the method estimates its error and chooses its steps, and does not take a fixed `dt`."""

    @property
    @abstractmethod
    def degree(self) -> int:
        """Returns the degree of the dense output, the polynomial that gives the values inside a step."""

    @property
    def for_derivatives(self) -> Method:
        """Returns the method that a kernel with tangents or an adjoint takes in place of this one."""
        return self


@dataclass(frozen=True)
class Tableau(Method):
    """A Tableau is the Butcher tableau of an explicit Runge-Kutta method, with its dense output.

    The first stage is the slope at the old state, and is left out of `nodes` and `stages`. The weights `b` are one more
    row of `stages`, the last whose node is 1. Rows after it serve only the dense output. If `dense` has a row for the
    slope at the new state, that slope opens the next step (first same as last). Heun's method is

        Tableau(order=2, nodes=(1, 1), stages=((1,), (1 / 2, 1 / 2)), dense=((1, -1 / 2), (0, 1 / 2)))
    """

    order: int
    nodes: Row
    stages: tuple[Row, ...]
    """For each stage after the first, the weights of the slopes before it."""
    dense: tuple[Row, ...]
    """For each slope, the coefficients of θ, θ², … in its weight at the fraction θ of a step."""
    error: Row = ()
    """The weights `b - b̂` of the embedded error estimate. Without them the step is fixed.

    The last may be that of the slope at the new state.
    """
    second_error: Row = ()
    """The weights of a second estimate, which counts where it is the larger."""
    stable_step: float = 0
    """For an adaptive method: the length of its stability interval on the negative real axis."""

    def __post_init__(self) -> None:
        assert len(self.nodes) == len(self.stages), "give a node for each row, without the first stage's 0"
        for slopes, (node, row) in enumerate(zip(self.nodes, self.stages, strict=True), start=1):
            assert len(row) <= slopes and _agree(sum(row), node), f"row {slopes} must add up to its node"
        assert 1 in self.nodes, "the weights `b` are a row of `stages`, with the node 1"
        ends = zip_longest(map(sum, self.dense), self.stages[self.final], fillvalue=0)
        assert all(_agree(*pair) for pair in ends), "`dense` must end at the weights `b`, the last row with the node 1"

    @property
    def is_adaptive(self) -> bool:
        return bool(self.error)

    @property
    def final(self) -> int:
        """Returns the place in `stages` of the row that gives the new state."""
        return max(place for place, node in enumerate(self.nodes) if node == 1)

    @property
    def degree(self) -> int:
        return len(self.dense[0])


@dataclass(frozen=True)
class Collocation(Method):
    """A Collocation is an implicit Runge-Kutta method: a polynomial whose slope is the model's at each node.

    The last node is 1. All of its coefficients follow from the nodes.
    """

    order: int
    nodes: Row
    checks: tuple[tuple[float, float], ...] = ()
    """Fractions of a step at which the polynomial's defect is measured, each with its weight in the error.

    Without them the step is fixed.
    """
    is_implicit = True

    @property
    def is_adaptive(self) -> bool:
        return bool(self.checks)

    @property
    def degree(self) -> int:
        return sum(node > 0 for node in self.nodes)


@dataclass(frozen=True)
class TaylorSeries(Method):
    """A TaylorSeries is the explicit method that steps along the solution's own Taylor series."""

    order: int
    stable_step: float
    uses_series = True

    @property
    def is_adaptive(self) -> bool:
        return True

    @property
    def for_derivatives(self) -> Method:
        """Returns `vern7`: a derivative has up to twice the products, so a series gains little."""
        return VERN7

    @property
    def degree(self) -> int:
        return self.order


EULER = Tableau(order=1, nodes=(1,), stages=((1,),), dense=((1,),))

RK4 = Tableau(
    order=4,
    nodes=(1 / 2, 1 / 2, 1, 1),
    stages=((1 / 2,), (0, 1 / 2), (0, 0, 1), (1 / 6, 1 / 3, 1 / 3, 1 / 6)),
    dense=((1, -3 / 2, 2 / 3), (0, 1, -2 / 3), (0, 1, -2 / 3), (0, -1 / 2, 2 / 3)),
)

# Dormand and Prince's 5(4) pair, with Shampine's interpolant of order 4.
DOPRI5 = Tableau(
    order=5,
    nodes=(1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1),
    stages=(
        (1 / 5,),
        (3 / 40, 9 / 40),
        (44 / 45, -56 / 15, 32 / 9),
        (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
        (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
        (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
    ),
    dense=(
        (1, -8048581381 / 2820520608, 8663915743 / 2820520608, -12715105075 / 11282082432),
        (),
        (0, 131558114200 / 32700410799, -68118460800 / 10900136933, 87487479700 / 32700410799),
        (0, -1754552775 / 470086768, 14199869525 / 1410260304, -10690763975 / 1880347072),
        (0, 127303824393 / 49829197408, -318862633887 / 49829197408, 701980252875 / 199316789632),
        (0, -282668133 / 205662961, 2019193451 / 616988883, -1453857185 / 822651844),
        (0, 40617522 / 29380423, -110615467 / 29380423, 69997945 / 29380423),
    ),
    error=(71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40),
    stable_step=3.3,
)

# Verner's "most efficient" 7(6) pair. Its last two stages serve an interpolant of
# order 6, whose weights are the one solution of the order conditions.
VERN7 = Tableau(
    order=7,
    nodes=(0.005, 49 / 450, 49 / 300, 0.4555, 0.6095094489978381, 0.884, 0.925, 1, 1, 1, 0.29, 0.125),
    stages=(
        (0.005,),
        (-1.07679012345679, 1.185679012345679),
        (0.04083333333333333, 0, 0.1225),
        (0.6389139236255726, 0, -2.455672638223657, 2.272258714598084),
        (-2.6615773750187572, 0, 10.804513886456137, -8.3539146573962, 0.820487594956657),
        (6.067741434696772, 0, -24.711273635911088, 20.427517930788895, -1.9061579788166472, 1.006172249242068),
        (12.054670076253203, 0, -49.75478495046899, 41.142888638604674, -4.461760149974004, 2.042334822239175,
         -0.09834843665406107),
        (10.138146522881808, 0, -42.6411360317175, 35.76384003992257, -4.3480228403929075, 2.0098622683770357,
         0.3487490460338272, -0.27143900510483127),
        (-45.030072034298676, 0, 187.3272437654589, -154.02882369350186, 18.56465306347536, -7.141809679295079,
         1.3088085781613787),
        (0.04715561848627222, 0, 0, 0.25750564298434153, 0.26216653977412624, 0.15216092656738558, 0.4939969170032485,
         -0.29430311714032503, 0.08131747232495111, 0),
        (0.0523222769159969, 0, 0, 0.22495861826705715, 0.017443709248776376, -0.007669379876829393,
         0.03435896044073285, -0.0410209723009395, 0.025651133005205617, 0, -0.0160443457),
        (0.053053341257859085, 0, 0, 0.12195301011401886, 0.017746840737602496, -0.0005928372667681495,
         0.008381833970853752, -0.01293369259698612, 0.009412056815253861, 0, -0.005353253107275676,
         -0.06666729992455811),
    ),
    dense=(
        (1, -7.579486522561711, 24.848590427013395, -38.850677489213055, 28.756463498550666, -8.127734295303021),
        (),
        (),
        (0, 4.551232240407179, -41.7430619799762, 125.9208614674857, -143.272432098756, 54.80090601382368),
        (0, 2.3473887668375326, -21.42965001437533, 64.01102018754548, -71.54964616066988, 26.88305376043632),
        (0, 0.6629628602948705, -5.991791209491446, 17.513588061533905, -18.790688376368347, 6.758089590598403),
        (0, -1.894931483198843, 17.845518911958195, -56.77440614885445, 70.55596299664882, -29.238147359550467),
        (0, 1.4890772334985398, -13.950680867936075, 43.93573738650648, -53.74155980604056, 21.97312293683129),
        (0, -0.5934749977625413, 5.532214575143229, -17.25057884891121, 20.766318797392557, -8.373162053537083),
        (),
        (0, 0.522970551366835, -4.935085895395326, 15.77686659406482, -19.840357707410927, 8.475606457374598),
        (0, -8.546914399461317, 71.42491845560042, -182.3743002138898, 184.66150265882072, -65.16520650107003),
        (0, 9.041175750579455, -31.600972402540865, 28.091889003732128, 2.454436197832969, -7.986528549603687),
    ),
    error=(
        0.002547011879931045, 0, 0, -0.00965839487279575, 0.04206470975639691, -0.0666822437469301,
        0.2650097464621281, -0.29430311714032503, 0.08131747232495111, -0.02029518466335628,
    ),
    # On dilution, `c' = -c/t`, the ends of a step and their estimate are exact, but the inside is not. So this small
    # multiple of a divided difference of the slopes bounds that too. On most models it stays below the first.
    second_error=(
        -0.00010787538141124008, 0, 0, 0.0003422542087745127, -0.0009700791142859736, 0.001102838979455886,
        -0.001302000675181935, 0.0009348619826487503,
    ),
    stable_step=4.6,
)  # fmt: skip

# Radau IIA. The usual estimate is the defect at 0, which sees a kink before the first node, but not how far a
# stiff state strays between the nodes. That peaks near 0.86. The weights make each the error inside the step.
RADAU = Collocation(order=5, nodes=((4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1), checks=((0, 0.25), (0.86, 1.2)))

TRAPEZOID = Collocation(order=2, nodes=(0, 1))

# At the default tolerance, the work for a given span is least, and about flat, from order 14 to 20.
TAYLOR = TaylorSeries(order=16, stable_step=7.3)

METHODS: dict[str, Method] = {
    "auto": DOPRI5,  # stands for `Equations.explicit_method`, and then for `stiff` if a run turns out to need it
    "dopri5": DOPRI5,
    "vern7": VERN7,
    "taylor": TAYLOR,
    "stiff": RADAU,
    "rk4": RK4,
    "euler": EULER,
    "crank_nicolson": TRAPEZOID,
}
SMALLEST_RTOL = 1e-15  # below this, rounding alone fails the error test


@dataclass(frozen=True)
class Integration:
    """An Integration holds the name of an integration method, and its options."""

    method: str = "auto"
    rtol: float = 1e-8
    atol: float | None = None
    """The absolute tolerance, which by default follows from the initial values."""
    dt: float | None = None
    max_steps: float = 1e6
    longest_step: float | None = None
    memory: float = 600
    """Megabytes in which a gradient by the adjoint keeps the run."""
    threads: float | None = None
    """How many threads share the loops of a large model. By default, all that there are."""

    @property
    def is_adaptive(self) -> bool:
        """Tells whether the method chooses its own steps."""
        return METHODS[self.method].is_adaptive

    def updated(self, method: str | None, options: Mapping[str, object], span: Span | None = None) -> Integration:
        """Returns these settings under another method or other options, and checks them.

        An option that is `None` is left as it is.
        """
        if method is None and not options:
            return self
        method = self.method if method is None else _method_named(method, span)
        changes: dict[str, Any] = {}
        own = ("rtol", "atol", "max_steps", "longest_step") if METHODS[method].is_adaptive else ("dt",)
        allowed = (*own, "memory", "threads")
        for name, value in options.items():
            if value is None:
                continue
            if name not in allowed:
                hint = f"it takes {listing(allowed)}"
                if span is None and name not in Integration.__match_args__:
                    hint += f'; a param goes into a dict, as in `{{"{name}": {value}}}`'
                elif name == "dt":
                    fixed = (name for name, other in METHODS.items() if not other.is_adaptive)
                    hint += f"; for a fixed step, choose {listing(fixed, 'or')}"
                raise error(Code.BAD_METHOD, f"`{method}` has no option `{name}`", span, hint)
            changes[name] = _option(name, value, span)
        chosen = replace(self, method=method, **changes)
        if not chosen.is_adaptive and chosen.dt is None:
            hint = f"write `integrate with {chosen.method}(dt=0.1)`, or pass `--dt 0.1`"
            raise error(Code.BAD_METHOD, f"`{chosen.method}` needs a step `dt`", span, hint)
        return chosen


def _method_named(name: str, span: Span | None) -> str:
    if name not in list(METHODS):
        hint = suggestion(str(name), METHODS) or f"choose {listing(METHODS, 'or')}"
        raise error(Code.BAD_METHOD, f"unknown method `{name}`", span, hint)
    return name


def _option(name: str, value: object, span: Span | None) -> float:
    number = float(value) if isinstance(value, float | Real) else math.nan
    if name == "rtol":
        valid, wanted = SMALLEST_RTOL <= number < 1, f"at least {SMALLEST_RTOL:g} and below 1"
    elif name == "threads":
        valid, wanted = number >= 1 and number.is_integer(), "a whole number, 1 or more"
    elif name == "atol":
        valid, wanted = 0 <= number < math.inf, "zero or a positive number"
    else:
        valid, wanted = 0 < number < math.inf, "a positive number"
    if not valid:
        raise error(Code.BAD_METHOD, f"`{name}` cannot be {value}", span, f"it must be {wanted}")
    return number
